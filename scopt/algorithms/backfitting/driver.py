"""Proximal Newton for a smooth loss, as in newton/smooth.py, with each subproblem solved by backfitting.

The Hessian's blocks cost many passes, so they are kept with the data, for later steps and for later fits.
"""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._utils.threads import check_still_wanted
from ..._utils.types import Array
from ...penalty.penalty import Penalty
from ...problem.curvature import predicted_alpha
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from .groups import Group, is_whole
from .subproblem import Backfitting, BlockHessian, Step

_ACCURACY, _ACCURACY_IF_QUADRATIC = 1e-3, 1e-5  # of a subproblem
_SLOWEST = 0.25  # a step with old blocks must multiply the decrement by this factor or less, or they are formed again
_LEAST_CURVATURE = 1e-8  # relative to the mean
_SUFFICIENT_DECREASE = 0.01  # Armijo's constant
_ROUNDING = 1e-13  # of the objective, relative to it
_MOST_HALVINGS = 60
_MOST_STEPS = 60  # after these, the fit is left to another method


def run(problem: Problem, start: Certificate, monitor: Monitor, groups: list[Group]) -> None:
    """Each sweep counts as an epoch. This may leave the monitor unfinished."""
    monitor.begin("newton" if is_whole(groups) else "backfitting")
    data, rows, penalty, model = problem.data, problem.data.local.whole, problem.penalty, start.model
    mean_loss = partial(rows.loss.sum_values, rows.y, rows.weights)
    accuracy = _ACCURACY_IF_QUADRATIC if rows.loss.quadratic else _ACCURACY

    def may_go_on() -> bool:
        check_still_wanted()
        if monitor.epoch >= monitor.budget.max_epochs or time.perf_counter() >= monitor.budget.deadline:
            return False
        monitor.epoch += 1
        return True

    z, last_decrement, is_slow = rows.scores(model), np.inf, False
    for _ in range(_MOST_STEPS):
        alpha = rows.loss.responses(rows.y, z, z, 0.0)
        curvatures = rows.loss.curvatures(rows.y, alpha, 0.0)[:, 0]
        least = _LEAST_CURVATURE * (np.einsum("i,i", rows.weights, curvatures) or 1 / rows.loss.gamma)
        alphas, curvatures = rows.weights * alpha[:, 0], rows.weights * np.maximum(curvatures, least)
        hessian = data.block_hessian
        if hessian is None or hessian.is_stale(curvatures) or (is_slow and (hessian.curvatures != curvatures).any()):
            hessian = data.block_hessian = BlockHessian(groups, curvatures)
            last_decrement = np.inf
        monitor.epoch += 1
        step = Backfitting(groups, hessian).minimise(penalty, model, alphas, accuracy, may_go_on)
        held = np.divide(hessian.curvatures, rows.weights, out=np.zeros(len(z)), where=rows.weights > 0)
        predicted = predicted_alpha(rows, alpha, held[:, None], step.change[:, None])
        model, z, decrement = search_line(mean_loss, penalty, model, z, alphas, step)
        is_slow, last_decrement = not 0 < decrement <= _SLOWEST * last_decrement, decrement
        certificate = problem.certify(model, problem.blocks.split(predicted))
        if monitor.record(certificate, expected=decrement <= _ROUNDING * certificate.primal):
            return


def search_line(
    mean_loss: Callable[[Array], float], penalty: Penalty, model: Array, z: Array, alphas: Array, step: Step
) -> tuple[Array, Array, float]:
    """Halve the step until Armijo's test passes. Return the new model, its scores, and Newton's decrement."""
    move, length = step.end - model, 1.0
    decrement = float(np.einsum("i,i", alphas, step.change) - np.sum(penalty.l2_table() * model * move))
    primal = mean_loss(z) + penalty.value(model)
    for _ in range(_MOST_HALVINGS):
        end = step.end if length == 1 else penalty.project(model + length * move)
        new_z = z + length * step.change[:, None]
        if (
            mean_loss(new_z) + penalty.value(end)
            <= primal * (1 + _ROUNDING) - _SUFFICIENT_DECREASE * length * decrement
        ):
            return end, new_z, decrement
        length /= 2
    return model, z, 0.0
