"""A first model for a tall table, from a random sample of its rows."""

import math

import numpy as np

from ..._types import Array
from ...problem.blocks import Block, Sums
from ...problem.monitor import Monitor
from ...problem.problem import Problem
from . import fewer_rows

_LOOSEST_TOL = 1e-3
_ROWS_PER_FEATURE, _FEWEST_ROWS, _SHARE, _LARGEST_SHARE = 300, 2000, 1 / 16, 1 / 6


def size_for(problem: Problem) -> int:
    """0 if no sample would pay. One can be separable where the whole is not, unless every coefficient has a penalty."""
    data, loss = problem.data, problem.loss
    if loss.quadratic or loss.n_outputs > 1 or problem.penalty.unbounded:
        return 0
    size = max(_ROWS_PER_FEATURE * data.n_features, _FEWEST_ROWS, int(_SHARE * data.n_rows))
    if not data.is_local:
        size = min(size, fewer_rows.MOST_TRAVELLING_ENTRIES * data.n_rows // max(data.n_stored, 1))
    return size if size <= _LARGEST_SHARE * data.n_rows else 0


def fit(
    problem: Problem, monitor: Monitor, size: int, steps: int, seed: int, method: fewer_rows.Method
) -> tuple[Array, float]:
    """(the model, about its relative distance from the optimum on all the rows)."""
    pieces, _ = problem.blocks.run(_draw, None, size / problem.data.n_rows, seed)
    error = problem.data.n_features / size  # of the sample's own optimum
    tol = min(error, _LOOSEST_TOL)
    _, model, _, gap = fewer_rows.solve(problem, pieces, None, monitor, tol, steps, method)
    return model, error + min(gap, tol) / fewer_rows.GAP_PER_ERROR


def _draw(block: Block, state: None, share: float, seed: int) -> tuple[fewer_rows.Piece, Sums]:
    """One row from each of so many stretches."""
    weighted = None if block.weights.strides == (0,) else block.weights.nonzero()[0]
    count = block.X.n_rows if weighted is None else len(weighted)
    if not count:
        return fewer_rows.Piece(None), ()
    size = math.ceil(share * count)
    places = np.arange(size) + np.random.default_rng([seed, block.number]).random(size)
    rows = np.minimum((places * (count / size)).astype(np.intp), count - 1)
    rows = rows if weighted is None else weighted[rows]
    return fewer_rows.Piece(block.take(rows, block.weights[rows])), ()
