"""A first model for a tall table, from a random sample of its rows."""

import math

import numpy as np

from ...._utils.types import Array
from ....problem.blocks import Block, Sums
from ....problem.monitor import Monitor
from ....problem.problem import Problem
from . import subset

_LOOSEST_TOL = 1e-3


def fit(
    problem: Problem, monitor: Monitor, size: int, steps: int, seed: int, method: subset.Method
) -> tuple[Array, float]:
    """(the model, about its relative distance from the optimum on all the rows)."""
    pieces, _ = problem.blocks.run(_draw, None, size / problem.data.n_rows, seed)
    error = problem.data.n_features / size  # of the sample's own optimum
    tol = min(error, _LOOSEST_TOL)
    _, model, _, gap = subset.solve(problem, pieces, None, monitor, tol, steps, method)
    return model, error + min(gap, tol) / subset.GAP_PER_ERROR


def _draw(block: Block, state: None, share: float, seed: int) -> tuple[subset.Piece, Sums]:
    """One row from each of so many stretches."""
    weighted = None if block.has_equal_weights else block.weights.nonzero()[0]
    count = block.X.n_rows if weighted is None else len(weighted)
    if not count:
        return subset.Piece(None), ()
    size = math.ceil(share * count)
    places = np.arange(size) + np.random.default_rng([seed, block.number]).random(size)
    rows = np.minimum((places * (count / size)).astype(np.intp), count - 1)
    rows = rows if weighted is None else weighted[rows]
    return subset.Piece(block.take(rows)), ()
