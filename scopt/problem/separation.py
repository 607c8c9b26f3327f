"""Finds out whether a loss that saturates has no optimum (Albert and Anderson, Biometrika 71, 1984).

That is so if the unpenalised coefficients can move for ever in a direction that lowers no row's margin and raises
some. A fit has already run far along any such direction, so the search starts from its coefficients. Rows whose
margin falls are then held level, by projecting the direction, until none falls or nothing is left of it.
"""

import numpy as np

from .._utils.types import Array
from ..matrix.products import absolute_correlations, column_moments, scores
from ..penalty.quadratic import QuadraticModel
from .blocks import Block, Sums
from .curvature import MOST_COEFFICIENTS, hessian
from .problem import Problem

_FALLING, _RISING = -1e-8, 1e-2  # margins, in the model's own units of score
_MOST_PROJECTIONS = 30
_DAMPING = 1e-9  # of a projection, which is then repeated
_LEADING_SHARE = 0.25  # of the largest effect, from which a column is to blame


def separating_columns(problem: Problem, model: Array) -> Array | None:
    """The columns that do most to separate the classes, strongest first. None if they were not found separable."""
    if not (problem.data.definition._link.saturates and problem.penalty.unbounded):
        return None
    cone, counts = problem.penalty.free_directions(), problem.data.definition._link.is_log
    columns = cone.movable_columns()
    data = problem.data if len(columns) == problem.data.n_features else problem.data.on_columns(columns)
    cone, n_outputs = cone.on_columns(columns), problem.loss.n_outputs
    direction, level = cone.project(model[np.append(columns, -1)]), None
    for attempt in range(_MOST_PROJECTIONS):
        level, (falling, rising) = data.blocks.run(_compare_margins, level, direction, counts)
        if not (rising or (counts and falling and attempt == 0)):
            break
        if not falling:
            _, (squares, magnitudes) = data.blocks.run(_sizes_where_rising, None, direction, counts)
            sizes = abs(direction[:-1, 0]) if n_outputs == 1 else np.ptp(direction[:-1], axis=1)
            effects = sizes * squares / np.maximum(magnitudes, 1e-300)  # the ratio is the size of a value that is not 0
            order = np.argsort(-effects, kind="stable")
            return columns[order[effects[order] > _LEADING_SHARE * effects.max()]]
        if len(columns) * n_outputs > MOST_COEFFICIENTS:
            break
        _, (gram,) = data.blocks.run(_level_gram, level, counts)
        projection = QuadraticModel(gram, _DAMPING * np.append(data.column_squares, 1.0).repeat(n_outputs))
        for _ in range(3):
            direction = projection.minimise(cone, direction, -(gram @ direction.ravel()).reshape(direction.shape))
    return None


def _margins(block: Block, direction: Array, counts: bool) -> Array:
    """Of each row's class over the other, or over each class. A count of 0 gains from a lower score, and any other
    count loses by a change either way."""
    z = scores(block.X, direction)
    if counts:
        return np.where(block.y[:, None] == 0, -z, -abs(z)) * (block.weights > 0)[:, None]
    margins = (
        z * block.y[:, None] if z.shape[1] == 1 else np.take_along_axis(z, block.y.astype(np.intp)[:, None], 1) - z
    )
    return margins * (block.weights > 0)[:, None]


def _compare_margins(block: Block, level: Array | None, direction: Array, counts: bool) -> tuple[Array, Sums]:
    margins = _margins(block, direction, counts)
    falling = margins < _FALLING
    return falling if level is None else falling | level, (int(falling.sum()), int((margins > _RISING).sum()))


def _level_gram(block: Block, level: Array, counts: bool) -> tuple[None, Sums]:
    """Equal probabilities on the classes that are held level give a Hessian whose null space keeps them so."""
    if counts:
        return None, (hessian(block, level.astype(float)),)
    shares = level / (level.sum(axis=1, keepdims=True) + 1)
    alpha = block.loss.projected(block.y, shares * (block.y[:, None] if level.shape[1] == 1 else -1))
    return None, (hessian(block, block.loss.curvatures(block.y, alpha, 0.0)),)


def _sizes_where_rising(block: Block, state: None, direction: Array, counts: bool) -> tuple[None, Sums]:
    rising = _margins(block, direction, counts).max(axis=1, keepdims=True) > _RISING
    magnitudes = absolute_correlations(block.X, block.weights, rising.astype(float))[:-1, 0]
    return None, (column_moments(block.X, block.weights * rising[:, 0], False)[1], magnitudes)
