"""Where a fit begins."""

from typing import Any

import numpy as np

from .._utils.types import Array
from .blocks import Block, PerBlock, Sums
from .dual import DualPoint
from .gradient import gradient_alpha
from .problem import Certificate, Problem

_CERTAIN = 40.0  # a score whose probability rounds to 1
_FAR_WORSE = 1e3  # than a cold start, as a model is once a column has been shifted or rescaled
_LABELS = np.array([-1.0, 1.0])


def cold_start(problem: Problem) -> Certificate:
    """The coefficients nearest 0, a good constant score, and alpha = 0."""
    data, loss = problem.data, problem.loss
    model = problem.penalty.simplest()
    flat = not (np.count_nonzero(model) or data.has_offset)
    if data.fit_intercept:
        model[-1] = _constant_score(problem, model)
        model = data.origin.representable(model, problem.penalty)
    score = float(model[-1, 0])
    if flat and data.definition.task == "binary":
        shares = np.array([max(1 - data.mean_y, 0) / 2, max(1 + data.mean_y, 0) / 2])
        value = loss.sum_values(_LABELS, shares, np.array([[score], [score]]))
    elif flat and loss.quadratic:
        value = (max(data.mean_square_y - data.mean_y**2, 0) + (data.mean_y - score) ** 2) / 2 / loss.gamma
    else:
        value = mean_loss(problem, model)
    if np.count_nonzero(model[:-1]):
        return problem.bound(model, value, None)
    # One array of zeros serves as the coefficients and as the correlation: a start is held for the whole fit.
    shared = np.zeros((len(model) + 1, model.shape[1]))
    shared[-1] = model[-1]
    return problem.bound(shared[1:], value, DualPoint(None, shared[:-1], 0.0))


def _constant_score(problem: Problem, model: Array) -> float:
    data, link = problem.data, problem.data.definition._link
    if data.is_one_sided:
        side = data.mean_y if data.definition.task == "binary" else -1.0
        certain = _CERTAIN / (2 - getattr(data.definition, "_power", 1)) if link.saturates else 1 + 1e-10
        return side * (certain + max(-side * end for end in data.offset_range))
    score = data.null_score if data.null_score is not None else data.mean_y if link.in_units_of_y else 0.0
    if link.is_log and np.count_nonzero(model):  # bounds hold some coefficients away from 0
        score -= float(data.column_means @ model[:-1, 0])
    return score


def mean_loss(problem: Problem, model: Array) -> float:
    return problem.blocks.run(_mean_loss, None, model)[1][0]


def warm_start(problem: Problem, model: Array, alpha: Any) -> Certificate:
    """Start near an earlier answer. Without its alpha, as on other rows, take the one that the model implies."""
    model = problem.penalty.project(model)
    if model.shape[1] > 1:
        problem.penalty.centre_classes(model)
    warm = start_from(problem, model, None if alpha is None else problem.blocks.split(alpha))
    if warm.relative_gap < 0.5:
        return warm
    cold = cold_start(problem)
    return warm if warm.primal <= _FAR_WORSE * cold.primal else cold


def start_from(problem: Problem, model: Array, alpha: PerBlock | None) -> Certificate:
    if alpha is None:
        return problem.certify(model, gradient_alpha(problem, model))
    return problem.certify(model, problem.blocks.run(_in_domain, alpha)[0])


def _mean_loss(block: Block, state: None, model: Array) -> tuple[None, Sums]:
    return None, (block.loss.sum_values(block.y, block.weights, block.scores(model)),)


def _in_domain(block: Block, alpha: Array) -> tuple[Array, Sums]:
    return block.loss.projected(block.y, np.nan_to_num(np.asarray(alpha), posinf=0, neginf=0)), ()
