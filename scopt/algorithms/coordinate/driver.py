"""Proximal Newton on working sets, with coordinate descent for each quadratic model (Yuan, Ho and Lin, JMLR 13, 2012).

Where the set is small, or descent crawls as it does on correlated columns, the set's Hessian is formed instead, and
the model is solved exactly.
"""

import time
from functools import partial

import numpy as np

from ..._types import Array
from ...matrix.columns import transpose
from ...problem.blocks import Block, PerBlock
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import start_from
from .. import costs
from ..interface import Algorithm, Driver, Option, Settings
from ..newton import driver as newton
from ..newton.line_search import find_length
from ..newton.smooth import SmoothNewton
from . import working_sets
from ._descent import Descent

_FORCING = 0.01  # each model is solved until its gap is this fraction of the last step's gain
_MOST_STEPS = 30  # before the whole problem is looked at again
_MOST_PASSES = 1000  # over the set, between looks at the clock
_MOST_PART_EPOCHS = 1000


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    monitor.begin("coordinate")
    working_sets.run(problem, start, monitor, partial(_solve_part, settings))


def solve_part_by(
    driver: Driver, settings: Settings, part: Problem, model: Array, alpha: PerBlock | None, whole: Monitor, tol: float
) -> tuple[Array, PerBlock]:
    """Hand a working set to another algorithm."""
    monitor = whole.for_part(part, max(tol, 1e-14), _MOST_PART_EPOCHS)
    if not monitor.record(first := start_from(part, model, alpha)):
        driver(part, first, monitor, settings)
    whole.epoch += monitor.epoch
    if "coordinate" not in whole.algorithms:
        whole.algorithms += [name for name in monitor.algorithms if name not in whole.algorithms]
    return monitor.best.model, part.alpha_of(monitor.best)


def _solve_part(
    settings: Settings, part: Problem, model: Array, alpha: PerBlock | None, monitor: Monitor, tol: float
) -> tuple[Array, PerBlock | None]:
    memo = part.data.memo
    if "descent crawls" not in memo:  # on a few columns it costs more to set up than the Hessian does
        memo["descent crawls"] = costs.newton(part) <= costs.descent(part)
    if memo["descent crawls"] and part.loss.quadratic and alpha is None:
        return SmoothNewton(part, model).direction()[0], None
    if not memo["descent crawls"]:
        model, alpha = _descend(part, model, monitor, tol)
        if not memo["descent crawls"] or monitor.epoch >= monitor.budget.max_epochs:
            return model, alpha
    return solve_part_by(newton.run, settings, part, model, alpha, monitor, tol)


def _descend(part: Problem, model: Array, monitor: Monitor, tol: float) -> tuple[Array, PerBlock]:
    """Notes in the part's `memo` if descent has cost more than Newton's method would, or cannot move."""
    data, penalty, loss, block = part.data, part.penalty, part.loss, part.data.local.whole
    if "transpose" not in data.memo:
        data.memo["transpose"] = transpose(block.X)
    allowance = costs.newton(part) / costs.DESCENT_ENTRY
    z, gain = block.scores(model), np.inf
    for _ in range(_MOST_STEPS):
        gradient = loss.responses(block.y, z, z, 0.0)
        curvature = loss.curvatures(block.y, gradient, 0.0)
        primal = loss.sum_values(block.y, block.weights, z) + penalty.value(model)
        goal = 0.5 * tol * primal if loss.quadratic else max(0.5 * tol * primal, _FORCING * min(gain, 0.1 * primal))
        rows = block.weights * curvature[:, 0], block.weights * gradient[:, 0]
        descent = Descent(data.memo["transpose"], penalty, model, *rows)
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
    data.memo["descent crawls"] = allowance <= 0 or (is_flat and allowance < np.inf)
    return model, part.blocks.split(alpha)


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


_REASONS = {Option.ROUGH_LOSS: "it needs one curvature for each row", Option.SUM: "it moves one coefficient at a time"}
ALGORITHM = Algorithm(
    "coordinate", run, frozenset({*_REASONS, Option.AVERAGING, Option.DASK}), _REASONS, stochastic=False
)
