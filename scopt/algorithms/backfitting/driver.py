"""Proximal Newton for a smooth loss, as in newton/smooth.py, with each subproblem solved by backfitting."""

import time
from functools import partial

import numpy as np

from ..._utils.threads import check_still_wanted
from ...problem.curvature import predicted_alpha
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from .groups import Group
from .step import ROUNDING, Point, SharedHessian, newton_step, weighted_derivatives

_ACCURACY, _ACCURACY_IF_QUADRATIC = 1e-3, 1e-5  # of a subproblem
_SLOWEST = 0.25  # a step with old blocks must multiply the decrement by this factor or less, or they are formed again
_MOST_STEPS = 60  # after these, the fit is left to another method


def run(
    problem: Problem, start: Certificate, monitor: Monitor, groups: list[Group], hessian: SharedHessian | None
) -> None:
    """Each sweep counts as an epoch. This may leave the monitor unfinished."""
    monitor.begin("backfitting")
    rows, hessian = problem.data.local.whole, hessian or SharedHessian()
    mean_loss = partial(rows.loss.sum_values, rows.y, rows.weights)
    accuracy = _ACCURACY_IF_QUADRATIC if rows.loss.quadratic else _ACCURACY

    model, z = start.model, rows.scores(start.model)
    last_decrement, is_slow = np.inf, False
    for _ in range(_MOST_STEPS):
        alpha = rows.loss.responses(rows.y, z, z, 0.0)
        point = Point(model, z, *weighted_derivatives(rows.loss, rows.y, rows.weights, alpha))
        old_blocks = hessian.blocks
        if is_slow and old_blocks is not None and (old_blocks.curvatures != point.curvatures).any():
            hessian.blocks = None
        monitor.epoch += 1
        move = newton_step(mean_loss, problem.penalty, point, groups, hessian, accuracy, partial(_may_sweep, monitor))
        model, z = move.model, move.z
        is_slow = move.decrement <= 0 or (move.blocks is old_blocks and move.decrement > _SLOWEST * last_decrement)
        last_decrement = move.decrement

        # The alpha that the quadratic model predicts is the one whose correlation matches the subproblem's answer.
        curvatures = np.divide(move.blocks.curvatures, rows.weights, out=np.zeros(len(z)), where=rows.weights > 0)
        predicted = predicted_alpha(rows, alpha, curvatures[:, None], move.full_change[:, None])
        certificate = problem.certify(model, problem.blocks.split(predicted))
        if monitor.record(certificate, expected=move.decrement <= ROUNDING * certificate.primal):
            return


def _may_sweep(monitor: Monitor) -> bool:
    """Count one more epoch, if the budget has room for it."""
    check_still_wanted()
    if monitor.epoch >= monitor.budget.max_epochs or time.perf_counter() >= monitor.budget.deadline:
        return False
    monitor.epoch += 1
    return True
