"""Proximal Newton with coordinate descent for each quadratic model (Yuan, Ho and Lin, JMLR 13, 2012)."""

import time

import numpy as np

from ..._utils.types import Array
from ...matrix.rows import Matrix
from ...problem.blocks import Block, PerBlock
from ...problem.monitor import Monitor
from ...problem.problem import Problem
from ..newton.line_search import find_length
from ._descent import Descent

_FORCING = 0.01  # each model is solved until its gap is this fraction of the last step's gain
_MOST_STEPS = 30  # before the whole problem is looked at again
_MOST_PASSES = 1000  # over the set, between looks at the clock


def descend(
    part: Problem, transposed: Matrix, model: Array, monitor: Monitor, tol: float, allowance: float
) -> tuple[Array, PerBlock, bool]:
    """Solve the problem on a working set, reading no more entries of X than the `allowance`.

    Return the model, its alpha, and whether descent gave up. It never does so under an infinite allowance.
    """
    data, penalty, loss, block = part.data, part.penalty, part.loss, part.data.local.whole
    z, gain = block.scores(model), np.inf
    for _ in range(_MOST_STEPS):
        gradient = loss.responses(block.y, z, z, 0.0)
        curvature = loss.curvatures(block.y, gradient, 0.0)
        primal = loss.sum_values(block.y, block.weights, z) + penalty.value(model)
        goal = 0.5 * tol * primal if loss.quadratic else max(0.5 * tol * primal, _FORCING * min(gain, 0.1 * primal))
        rows = block.weights * curvature[:, 0], block.weights * gradient[:, 0]
        descent = Descent(transposed, penalty, model, *rows)
        model_gap = descent.run(goal, min(allowance, _MOST_PASSES * data.epoch_work))
        end, change = descent.result()
        alpha = loss.projected(block.y, gradient - curvature * change)
        monitor.epoch, allowance = monitor.epoch + 1, allowance - descent.entries_read

        value = loss.sum_values(block.y, block.weights, z + change)
        gain = primal - value - penalty.value(end)
        if gain >= -1e-14 * primal:
            model, z = end, z + change
        else:
            length = _search(part, block, model, end - model, z, change)
            model, z, gain = penalty.project(model + length * (end - model)), z + length * change, np.inf
        loss_gap = value + loss.sum_conjugates(block.y, block.weights, alpha) + _weighted(block, alpha * z)
        if gain < np.inf and model_gap + loss_gap <= tol * (primal - gain):
            break
        if (
            allowance <= 0
            or monitor.epoch >= monitor.budget.max_epochs
            or time.perf_counter() > monitor.budget.deadline
        ):
            break
    else:
        allowance = 0 if allowance < np.inf else allowance
    is_flat = not rows[0].any() or (penalty.unbounded and allowance < np.inf)  # exact conditions need exact steps
    return model, part.blocks.split(alpha), allowance <= 0 or (is_flat and allowance < np.inf)


def _weighted(block: Block, terms: Array) -> float:
    return float(np.einsum("i,ij->", block.weights, terms))


def _search(part: Problem, block: Block, model: Array, step: Array, z: Array, change: Array) -> float:
    def slope(length: float) -> float:
        moved = z + length * change
        loss_slope = -_weighted(block, block.loss.responses(block.y, moved, moved, 0.0) * change)
        return loss_slope + penalty_slope + part.penalty.slope_rise(model, step, length)

    penalty_slope = part.penalty.slope(model, step, np.zeros(model.shape))
    decrement = -slope(0.0)
    if not (decrement > 0 and slope(1.0) > 0):
        return 0.0
    return find_length(lambda length: slope(length) / decrement, slope(1.0) / decrement)
