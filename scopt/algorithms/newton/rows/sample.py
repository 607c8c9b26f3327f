"""A first model for a tall table, from a random sample of its rows.

The optimum on a sample of m rows with d features misses the objective on all the rows by about d / m, relatively.
So the sample is solved no more accurately than it needs to be, and the result is only a start for another method.
"""

import math

import numpy as np

from ...._utils.types import Array
from ....problem.blocks import Block, Sums
from ....problem.monitor import Monitor
from ....problem.problem import Problem
from . import subset

_LOOSEST_TOL = 1e-3  # the sample is solved at least this accurately


def fit(
    problem: Problem, monitor: Monitor, size: int, steps: int, seed: int, method: subset.Method
) -> tuple[Array, float]:
    """Return the model, and an estimate of its relative error in the objective on all the rows."""
    pieces, _ = problem.blocks.run(_draw, None, size / problem.data.n_rows, seed)
    error = problem.data.n_features / size  # of the sample's own optimum
    tol = min(error, _LOOSEST_TOL)
    _, model, _, gap = subset.solve(problem, pieces, None, monitor, tol, steps, method)
    return model, error + min(gap, tol) / subset.GAP_PER_ERROR


def _draw(block: Block, state: None, share: float, seed: int) -> tuple[subset.Piece, Sums]:
    """Draw this share of the rows that have weight: cut them into equal strata, and take one row from each."""
    if block.has_equal_weights:
        with_weight = None
        count = block.X.n_rows
    else:
        with_weight = block.weights.nonzero()[0]
        count = len(with_weight)
    if not count:
        return subset.Piece(None), ()
    size = math.ceil(share * count)
    positions = np.arange(size) + np.random.default_rng([seed, block.number]).random(size)
    rows = np.minimum((positions * (count / size)).astype(np.intp), count - 1)
    if with_weight is not None:
        rows = with_weight[rows]
    return subset.Piece(block.take(rows)), ()
