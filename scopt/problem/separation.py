"""Finds out whether a loss that saturates has no optimum (Albert and Anderson, Biometrika 71, 1984).

That is so if the unpenalised coefficients can move for ever in a direction d that separates the classes. For two:

    y_i x_i.d >= 0 for every row, and > 0 for some

A fit has already run far along any such direction, so the search starts from its coefficients. The direction is then
projected so that the margins that were falling are held constant, until none falls or nothing is left of it.
"""

import numpy as np

from .._utils.types import Array
from ..matrix.by_rows.products import absolute_correlations, column_moments, scores
from ..penalty.constrained_qp import ConstrainedModel
from .blocks import Block, Sums
from .curvature import MOST_COEFFICIENTS, hessian
from .problem import Problem

_FALLING = -1e-8  # a margin falls along the direction if it changes by less than this, in units of the score
_RISING = 1e-2  # and it rises if it changes by more than this
_MOST_PROJECTIONS = 30
_DAMPING = 1e-9  # added to the diagonal of a projection's Gram matrix, relative to each column's mean square
_REFINEMENTS = 3  # each projection is solved this many times, to remove the error that the damping causes
_LEADING_SHARE = 0.25  # a column is reported if its effect is more than this share of the largest


def separating_columns(problem: Problem, model: Array) -> Array | None:
    """Return the columns that do most to separate the classes, strongest first, or None if none were found."""
    if not (problem.data.definition._link.saturates and problem.penalty.unbounded):
        return None
    ends = _saturating_ends(problem)
    n_outputs = problem.loss.n_outputs
    cone = problem.penalty.free_directions()
    columns = cone.movable_columns()
    data = problem.data
    if len(columns) != data.n_features:
        data = data.on_columns(columns)
    cone = cone.on_columns(columns)
    direction = cone.project(model[np.append(columns, -1)])
    held = None  # for each block, a mask of the margins that are held constant
    for attempt in range(_MOST_PROJECTIONS):
        held, (falling, rising) = data.blocks.run(_compare_margins, held, direction, ends)
        if not (rising or (ends and falling and attempt == 0)):
            break
        if not falling:
            _, (squares, magnitudes) = data.blocks.run(_sizes_where_rising, None, direction, ends)
            sizes = abs(direction[:-1, 0]) if n_outputs == 1 else np.ptp(direction[:-1], axis=1)
            # sum(x^2) / sum(|x|) is the typical size of a column's values that are not 0.
            effects = sizes * squares / np.maximum(magnitudes, 1e-300)
            order = np.argsort(-effects, kind="stable")
            return columns[order[effects[order] > _LEADING_SHARE * effects.max()]]
        if len(columns) * n_outputs > MOST_COEFFICIENTS:
            break
        _, (gram,) = data.blocks.run(_held_gram, held, ends)
        projection = ConstrainedModel(gram, _DAMPING * np.append(data.column_squares, 1.0).repeat(n_outputs))
        for _ in range(_REFINEMENTS):
            direction = projection.minimise(cone, direction, -(gram @ direction.ravel()).reshape(direction.shape))
    return None


def _saturating_ends(problem: Problem) -> tuple[float, ...]:
    """For a regression, the value of y that only a score of minus infinity fits, and any that plus infinity does."""
    link = problem.data.definition._link
    if link.is_proportion:
        return 0.0, 1.0
    return (0.0,) if link.is_log else ()


def _margins(block: Block, direction: Array, ends: tuple[float, ...]) -> Array:
    """Return how each row's margins change along the direction, or 0 for a row without weight.

    With two classes the change is y z. With more, it is z_y - z_c for each class c. A count of 0 gains from a lower
    score, so its change is -z, and a proportion of 1 gains z. Any other y loses from a long move either way, so its
    change is -|z|.
    """
    z = scores(block.X, direction)
    if ends:
        margins = np.where(block.y[:, None] == ends[0], -z, -abs(z))
        if len(ends) == 2:
            margins = np.where(block.y[:, None] == ends[1], z, margins)
    elif z.shape[1] == 1:
        margins = z * block.y[:, None]
    else:
        margins = np.take_along_axis(z, block.y.astype(np.intp)[:, None], 1) - z
    return margins * (block.weights > 0)[:, None]


def _compare_margins(block: Block, held: Array | None, direction: Array, ends: tuple[float, ...]) -> tuple[Array, Sums]:
    """Add the falling margins to those that are held, and count the falling and the rising ones."""
    margins = _margins(block, direction, ends)
    falling = margins < _FALLING
    held = falling if held is None else falling | held
    return held, (int(falling.sum()), int((margins > _RISING).sum()))


def _held_gram(block: Block, held: Array, ends: tuple[float, ...]) -> tuple[None, Sums]:
    """Return a matrix whose null space consists of the directions that leave the held margins unchanged.

    For a classifier, it is the loss's Hessian when each row gives equal probability to its own class and its held ones.
    """
    if ends:
        return None, (hessian(block, held.astype(float)),)
    shares = held / (held.sum(axis=1, keepdims=True) + 1)
    signs = block.y[:, None] if held.shape[1] == 1 else -1
    alpha = block.loss.projected(block.y, shares * signs)
    return None, (hessian(block, block.loss.curvatures(block.y, alpha, 0.0)),)


def _sizes_where_rising(block: Block, state: None, direction: Array, ends: tuple[float, ...]) -> tuple[None, Sums]:
    rising = _margins(block, direction, ends).max(axis=1, keepdims=True) > _RISING
    magnitudes = absolute_correlations(block.X, block.weights, rising.astype(float))[:-1, 0]
    return None, (column_moments(block.X, block.weights * rising[:, 0], False)[1], magnitudes)
