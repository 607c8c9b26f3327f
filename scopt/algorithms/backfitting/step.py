"""One step of proximal Newton by backfitting. The driver takes these, and so does the search for the terms' sizes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...losses._kernel import Kernel
from ...penalty.penalty import Penalty
from .groups import Group
from .subproblem import Backfitting, BlockHessian, Step

LEAST_CURVATURE = 1e-8  # relative to the mean
ROUNDING = 1e-13  # of the objective, relative to it
_SUFFICIENT_DECREASE = 0.01  # Armijo's constant
_MOST_HALVINGS = 60


@dataclass
class SharedHessian:
    """The blocks cost many passes, so each step leaves them here: for the next step, and for the next fit of the same
    rows that is given this object."""

    blocks: BlockHessian | None = None


class Point(NamedTuple):
    """A model, with its rows' scores and their `weighted_derivatives`."""

    model: Array
    z: Array
    alphas: Array
    curvatures: Array


class Move(NamedTuple):
    """Where a step has led."""

    model: Array
    z: Array
    decrement: float  # 0 if no length of step lowered the objective
    full_change: Array  # of the scores, had the step not been shortened
    blocks: BlockHessian  # that it was solved with


def weighted_derivatives(
    loss: Kernel, y: Array, weights: Array, alpha: Array, sigma: float = 0.0, least_share: float = LEAST_CURVATURE
) -> tuple[Array, Array]:
    """Return each row's alpha and curvature, times its weight. No curvature is below `least_share` of their mean."""
    curvatures = loss.curvatures(y, alpha, sigma)[:, 0]
    least = least_share * (float(np.einsum("i,i", weights, curvatures)) or 1 / (loss.gamma + sigma))
    return weights * alpha[:, 0], weights * np.maximum(curvatures, least)


def newton_step(
    mean_loss: Callable[[Array], float],
    penalty: Penalty,
    point: Point,
    groups: list[Group],
    hessian: SharedHessian,
    accuracy: float,
    may_go_on: Callable[[], bool] = lambda: True,
) -> Move:
    """Solve the subproblem to this `accuracy`, and search along the line to its answer."""
    if hessian.blocks is None or hessian.blocks.is_stale(point.curvatures):
        hessian.blocks = BlockHessian(groups, point.curvatures)
    step = Backfitting(groups, hessian.blocks).minimise(penalty, point.model, point.alphas, accuracy, may_go_on)
    return Move(*_search_line(mean_loss, penalty, point, step), step.change, hessian.blocks)


def _search_line(
    mean_loss: Callable[[Array], float], penalty: Penalty, point: Point, step: Step
) -> tuple[Array, Array, float]:
    """Halve the step until Armijo's test passes. Return the new model, its scores, and Newton's decrement."""
    model, z, alphas, _ = point
    move, length = step.end - model, 1.0
    decrement = float(np.einsum("i,i", alphas, step.change) - np.sum(penalty.l2_table() * model * move))
    highest = (mean_loss(z) + penalty.value(model)) * (1 + ROUNDING)
    for _ in range(_MOST_HALVINGS):
        end = step.end if length == 1 else penalty.project(model + length * move)
        new_z = z + length * step.change[:, None]
        if mean_loss(new_z) + penalty.value(end) <= highest - _SUFFICIENT_DECREASE * length * decrement:
            return end, new_z, decrement
        length /= 2
    return model, z, 0.0
