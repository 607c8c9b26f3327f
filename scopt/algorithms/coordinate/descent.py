"""Proximal Newton with coordinate descent for each quadratic model (Yuan, Ho and Lin, JMLR 13, 2012).

With alpha_i = -phi_i'(z_i) and h_i = phi_i''(z_i) at the present scores z, each step approximately solves

    minimise  sum_i weights_i (h_i c_i^2 / 2 - alpha_i c_i) + g(w)    where c is the change of the scores

and then searches along the result. No Hessian is formed. The dual point is the model's prediction, alpha - h c.
"""

import time

import numpy as np

from ..._utils.types import Array
from ...matrix.rows import Matrix
from ...problem.blocks import Block, PerBlock
from ...problem.monitor import Monitor
from ...problem.problem import Problem
from ..newton.line_search import find_length
from ._descent import Descent

_FORCING = 0.01  # each model is solved until its gap is this fraction of the last step's decrease of the objective
_LARGEST_DECREASE = 0.1  # for that purpose, the decrease counts as at most this share of the objective
_ROUNDING = 1e-14  # a relative rise of the objective that is too small to call for a line search
_MOST_STEPS = 30  # before the whole problem is certified again
_MOST_PASSES = 1000  # over the working set, between two checks of the deadline


def descend(
    part: Problem, transposed: Matrix, model: Array, monitor: Monitor, tol: float, allowance: float
) -> tuple[Array, PerBlock, bool]:
    """Solve the problem on a working set, reading no more entries of X than the `allowance`.

    Return the model, its alpha, and whether descent gave up. It never does so under an infinite allowance.
    """
    data, penalty, loss = part.data, part.penalty, part.loss
    block = data.local.whole
    z = block.scores(model)
    decrease = np.inf  # of the objective in the last step; infinite where that is not known
    is_out_of_steps = False
    for _ in range(_MOST_STEPS):
        negative_gradient = loss.responses(block.y, z, z, 0.0)
        curvature = loss.curvatures(block.y, negative_gradient, 0.0)
        primal = loss.sum_values(block.y, block.weights, z) + penalty.value(model)
        goal = 0.5 * tol * primal
        if not loss.quadratic:  # the model is only an approximation, so it need not be solved exactly
            goal = max(goal, _FORCING * min(decrease, _LARGEST_DECREASE * primal))
        weighted_curvature = block.weights * curvature[:, 0]
        descent = Descent(transposed, penalty, model, weighted_curvature, block.weights * negative_gradient[:, 0])
        model_gap = descent.run(goal, min(allowance, _MOST_PASSES * data.epoch_work))
        end, change = descent.result()
        alpha = loss.projected(block.y, negative_gradient - curvature * change)
        monitor.epoch += 1
        allowance -= descent.entries_read

        end_loss = loss.sum_values(block.y, block.weights, z + change)
        decrease = primal - end_loss - penalty.value(end)
        if decrease >= -_ROUNDING * primal:
            model = end
            z = z + change
        else:
            length = _search(part, block, model, end - model, z, change)
            model = penalty.project(model + length * (end - model))
            z = z + length * change
            decrease = np.inf
        # After a full step, the duality gap is the model's gap plus the Fenchel-Young gap of the loss.
        loss_gap = end_loss + loss.sum_conjugates(block.y, block.weights, alpha) + _weighted_sum(block, alpha * z)
        if decrease < np.inf and model_gap + loss_gap <= tol * (primal - decrease):
            break
        budget = monitor.budget
        if allowance <= 0 or monitor.epoch >= budget.max_epochs or time.perf_counter() > budget.deadline:
            break
    else:
        is_out_of_steps = True

    # Descent cannot move without curvature. And the dual constraint of an unpenalised coefficient is an equation, which
    # only an exact Newton step satisfies.
    needs_newton = not weighted_curvature.any() or penalty.unbounded
    gave_up = allowance < np.inf and (allowance <= 0 or is_out_of_steps or needs_newton)
    return model, part.blocks.split(alpha), gave_up


def _weighted_sum(block: Block, terms: Array) -> float:
    return float(np.einsum("i,ij->", block.weights, terms))


def _search(part: Problem, block: Block, model: Array, step: Array, z: Array, change: Array) -> float:
    """Return a step length near the minimum along `step`, or 0 if the slope does not change sign within the step."""

    def slope(length: float) -> float:
        moved = z + length * change
        loss_slope = -_weighted_sum(block, block.loss.responses(block.y, moved, moved, 0.0) * change)
        return loss_slope + penalty_slope + part.penalty.slope_rise(model, step, length)

    penalty_slope = part.penalty.slope(model, step, np.zeros(model.shape))
    decrement = -slope(0.0)
    if not (decrement > 0 and slope(1.0) > 0):
        return 0.0
    return find_length(lambda length: slope(length) / decrement, slope(1.0) / decrement)
