"""Notices a certified answer to a problem that the user probably did not mean.

Each check begins with a test that needs no pass over the data, which sound fits seldom get past.
"""

import math

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.classes import RECODING
from ..inputs.dataset import Description
from ..matrix.by_rows.products import correlations, scores
from ..problem.blocks import Block, Sums
from ..problem.problem import Certificate, Problem
from .running import Fit
from .setup import Setup

_NEARLY_ALL = 0.8
_STAND_INS = 2  # columns that may take the place of a missing intercept, and so leave their signs unbound
_PLAINLY = 4.0  # standard errors; a correlation of n rows has at most sqrt(n) of them

_WIDEST_LOG_OFFSET = 50


def check_inputs(setup: Setup, fit: Fit) -> None:
    """The advice that does not depend on how lam was chosen."""
    if setup.data.has_offset:
        _check_offset(fit.problem)
    if setup.loss.task == "binary" and not setup.is_one_vs_rest:
        _check_positive_class(fit.problem, fit.answer, setup.description, setup.options.positive_class is not None)


def _check_positive_class(problem: Problem, answer: Certificate, about: Description, is_given: bool) -> None:
    assert about.classes is not None
    (negative, positive), order = about.classes.tolist(), about.category_order or []
    is_reversed = negative in order and positive in order and order.index(positive) < order.index(negative)
    if is_reversed and not is_given:
        if problem.penalty.has_direction:
            warn(
                f"y's categories rank {negative!r} above {positive!r}, but signs and bounds speak of {positive!r}, the "
                f"label that sorts last. Say which class a sign of +1 pushes toward: positive_class={negative!r} or "
                f"positive_class={positive!r}."
            )
    elif is_given and np.count_nonzero(problem.penalty.box.signs()) < 2:
        return  # one sign that the data opposes says little against a class that the user has named
    elif _data_opposes_signs(problem, answer, about):
        source = "as positive_class says" if is_given else "the label that sorts last"
        message = (
            f"The data pushes against nearly all the signs. A sign of +1 pushes toward {positive!r}, {source}; if "
            f"yours speak of {negative!r}, pass positive_class={negative!r}."
        )
        if is_given and about.classes.dtype.kind in "iu" and {negative, positive} == {0, 1}:
            message += f" If you did not give the labels 0 and 1: {RECODING}"
        warn(message)


def _data_opposes_signs(problem: Problem, answer: Certificate, about: Description) -> bool:
    """Most signed columns are correlated the wrong way with the label, and so is their signed, standardised sum."""
    if max(about.n_rows, about.total_weight) <= _PLAINLY**2:
        return False
    data, signs = problem.data, problem.penalty.box.signs()[:, 0]
    binding = np.count_nonzero(problem.penalty.multipliers(answer.model, answer.point.correlation)[:, 0] * signs)
    unbound = int(np.count_nonzero(answer.model[:-1, 0] * signs)) - (0 if data.fit_intercept else _STAND_INS)
    if binding <= 2 * max(unbound, 0) or data.is_one_sided or data.has_offset:
        return False
    variances = (data.column_variances if data.fit_intercept else data.column_squares - data.column_means**2).clip(0)
    unit = np.divide(signs, np.sqrt(variances), out=np.zeros(len(signs)), where=variances > 1e-14 * data.column_squares)
    _, (covariances, squared_weights, n_fractional) = data.blocks.run(
        _covariances, None, data.mean_y, about.total_weight
    )
    if n_fractional == 0:  # the weights are counts, so there are as many observations as they add up to
        squared_weights = 1 / about.total_weight
    agreement = unit * covariances[:-1, 0]
    if not np.count_nonzero(agreement < 0) >= _NEARLY_ALL * np.count_nonzero(unit) > 0:
        return False
    variance = score_variance(problem, np.append(unit, 0.0)[:, None], True)
    return agreement.sum() < -_PLAINLY * math.sqrt(variance * (1 - data.mean_y**2) * squared_weights)


def _check_offset(problem: Problem) -> None:
    lowest, highest = problem.data.offset_range
    if problem.data.definition._link.is_log and highest - lowest > _WIDEST_LOG_OFFSET:
        warn(
            f"offset spans {highest - lowest:.3g}, and is added to the logarithm of the mean. "
            "If it is an exposure, pass its logarithm."
        )


def score_variance(problem: Problem, model: Array, centred: bool) -> float:
    model = np.vstack([model[:-1], np.zeros(model.shape[1])])
    if centred:
        model[-1] = -problem.blocks.run(_score_moments, None, model)[1][0]
    return problem.blocks.run(_score_moments, None, model)[1][1]


def _score_moments(block: Block, state: None, model: Array) -> tuple[None, Sums]:
    z = scores(block.X, model)
    return None, (np.einsum("i,ij->j", block.weights, z), float(np.einsum("i,ij,ij", block.weights, z, z)))


def _covariances(block: Block, state: None, mean_y: float, total_weight: float) -> tuple[None, Sums]:
    squared_weights = float(np.einsum("i,i", block.weights, block.weights))
    given_weights = block.weights * total_weight
    n_fractional = np.count_nonzero(abs(given_weights - given_weights.round()) > 1e-9 * given_weights)
    return None, (correlations(block.X, block.weights, (block.y - mean_y)[:, None]), squared_weights, n_fractional)
