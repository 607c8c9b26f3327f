"""The first certificate of a fit: a cold start from a constant score, or a warm start from an earlier model."""

from typing import Any

import numpy as np

from .._utils.types import Array
from ..penalty.separable_qp import Separable, solve_separable
from .blocks import Block, PerBlock, Sums
from .dual import DualPoint
from .gradient import gradient_alpha
from .problem import Certificate, Problem

_CERTAIN = 40.0  # a score whose probability rounds to 1
_PAST_MARGIN = 1 + 1e-10  # a score whose hinge loss is 0 in spite of rounding
_GOOD_WARM_GAP = 0.5  # a warm start with a smaller relative gap is used without a comparison with the cold start
# A warm start is dropped if its objective is this many times that of the cold start, as it can be after a column has
# been shifted or rescaled.
_FAR_WORSE = 1e3
_LEAST_CURVATURE = 1e-8  # relative to the largest, in the metric of a constrained start
_LABELS = np.array([-1.0, 1.0])


def cold_start(problem: Problem) -> Certificate:
    """Start from the feasible coefficients nearest 0, a good intercept, and alpha = 0."""
    data, loss = problem.data, problem.loss
    model = problem.penalty.simplest()
    linear = problem.penalty.linear
    if linear is not None and (linear.touches_intercept or np.count_nonzero(model)):
        model = _constrained_start(problem)
    scores_are_constant = not (np.count_nonzero(model) or data.has_offset)
    if problem.penalty.has_free_intercept:
        model[-1] = _constant_score(problem, model)
        model = data.origin.representable(model, problem.penalty)
    score = float(model[-1, 0])
    # With constant scores, the mean loss may follow from the moments of y, which saves a pass over the rows.
    if scores_are_constant and data.definition.task == "binary":
        shares = np.array([max(1 - data.mean_y, 0) / 2, max(1 + data.mean_y, 0) / 2])
        value = loss.sum_values(_LABELS, shares, np.array([[score], [score]]))
    elif scores_are_constant and loss.quadratic:
        value = (max(data.mean_square_y - data.mean_y**2, 0) + (data.mean_y - score) ** 2) / 2 / loss.gamma
    else:
        value = mean_loss(problem, model)
    if np.count_nonzero(model[:-1]):
        return problem.bound(model, value, None)
    # The start is held for the whole fit, so the coefficients and the correlation share one array of zeros.
    shared = np.zeros((len(model) + 1, model.shape[1]))
    shared[-1] = model[-1]
    return problem.bound(shared[1:], value, DualPoint(None, shared[:-1], 0.0))


def _constrained_start(problem: Problem) -> Array:
    """Return the feasible model nearest the null model, where each coefficient counts by its effect on the objective.

    The nearest in plain distance could put its weight on a large column, and make the scores absurd.
    """
    penalty, linear = problem.penalty, problem.penalty.linear
    assert linear is not None
    model = np.zeros((penalty.n_features + 1, 1))
    if penalty.fit_intercept:
        model[-1] = _constant_score(problem, model)
    l2, _, lower, upper = penalty.tables()[:, linear.entries, 0]
    curvatures = l2 + problem.data.typical_curvatures[linear.entries]
    step_sizes = 1 / np.maximum(curvatures, _LEAST_CURVATURE * curvatures.max() or 1.0)
    x, _, is_solved = solve_separable(
        linear.rows, Separable(step_sizes, 0 * l2, lower, upper), model[linear.entries, 0]
    )
    model[linear.entries, 0] = x if is_solved else linear.feasible
    return penalty.project(model)


def _constant_score(problem: Problem, model: Array) -> float:
    """Return a good intercept for these coefficients. For one-sided data, it makes the loss 0 to rounding."""
    data, link = problem.data, problem.data.definition._link
    if data.is_one_sided:
        sign = 1.0 if data.mean_y > 0 else -1.0
        power = getattr(data.definition, "_power", 1)
        certain = _CERTAIN / (2 - power) if link.saturates else _PAST_MARGIN
        return sign * (certain + max(-sign * end for end in data.offset_range))
    if data.null_score is not None:
        score = data.null_score
    elif link.in_units_of_y:
        score = data.mean_y
    else:
        score = 0.0
    if link.is_log and np.count_nonzero(model):  # bounds hold some coefficients away from 0
        score -= float(data.column_means @ model[:-1, 0])
    return score


def mean_loss(problem: Problem, model: Array) -> float:
    return problem.blocks.run(_mean_loss, None, model)[1][0]


def warm_start(problem: Problem, model: Array, alpha: Any) -> Certificate:
    """Start near an earlier answer. If its alpha is None, as when the rows have changed, use alpha = -phi'(z)."""
    model = problem.penalty.project(model)
    if model.shape[1] > 1:
        problem.penalty.centre_classes(model)
    if alpha is not None:
        alpha = problem.blocks.split(alpha)
    warm = start_from(problem, model, alpha)
    if warm.relative_gap < _GOOD_WARM_GAP:
        return warm
    cold = cold_start(problem)
    if warm.primal <= _FAR_WORSE * cold.primal:
        return warm
    return cold


def start_from(problem: Problem, model: Array, alpha: PerBlock | None) -> Certificate:
    if alpha is None:
        return problem.certify(model, gradient_alpha(problem, model))
    return problem.certify(model, problem.blocks.run(_in_domain, alpha)[0])


def _mean_loss(block: Block, state: None, model: Array) -> tuple[None, Sums]:
    return None, (block.loss.sum_values(block.y, block.weights, block.scores(model)),)


def _in_domain(block: Block, alpha: Array) -> tuple[Array, Sums]:
    return block.loss.projected(block.y, np.nan_to_num(np.asarray(alpha), posinf=0, neginf=0)), ()
