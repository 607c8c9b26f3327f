"""Notices a certified answer to a problem that the user probably did not mean.

Each check begins with a test that needs no pass over the data, which sound fits seldom get past.
"""

import math
from functools import cache

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..algorithms.auto.routes import solve_auxiliary
from ..inputs.dataset import Description
from ..matrix.products import correlations, scores
from ..problem.blocks import Block, PerBlock, Sums
from ..problem.curvature import MOST_COEFFICIENTS
from ..problem.gradient import certify_gradient
from ..problem.monitor import Budget
from ..problem.problem import Certificate, Problem
from .running import Fit
from .setup import Setup

_NEARLY_ALL = 0.8
_STAND_INS = 2  # columns that may take the place of a missing intercept, and so leave their signs unbound
_PLAINLY = 4.0  # standard errors; a correlation of n rows has at most sqrt(n) of them

_WIDEST_LOG_OFFSET = 50

_ROWS_PER_COLUMN = 10
_DOMINANT = 0.3  # the penalty over the gain on the null model; where the loss is linear it is 1
_COMPARABLE = 0.1  # the penalty's curvature over that of the rows
_NULL_BUDGET = Budget(1e-7, 200)


def check_inputs(setup: Setup, fit: Fit) -> None:
    """The advice that does not depend on how lam was chosen."""
    if setup.data.has_offset:
        _check_offset(fit.problem)
    if setup.loss.task == "binary" and setup.options.positive_class is None:
        _check_positive_class(fit.problem, fit.answer, setup.description)


def _check_positive_class(problem: Problem, answer: Certificate, about: Description) -> None:
    assert about.classes is not None
    penalty, (negative, positive) = problem.penalty, about.classes.tolist()
    order = about.category_order
    if order and negative in order and positive in order and order.index(positive) < order.index(negative):
        if penalty.has_direction:
            warn(
                f"y's categories rank {negative!r} above {positive!r}, but signs and bounds speak of {positive!r}, the "
                f"label that sorts last. Say which class a sign of +1 pushes toward: positive_class={negative!r} or "
                f"positive_class={positive!r}."
            )
    elif about.n_rows > _PLAINLY**2 and _data_opposes_signs(problem, answer):
        warn(
            f"The data pushes against nearly all the signs. A sign of +1 pushes toward {positive!r}, the label that "
            f"sorts last; if yours speak of {negative!r}, pass positive_class={negative!r}. "
            f"positive_class={positive!r} keeps this fit and silences this."
        )


def _data_opposes_signs(problem: Problem, answer: Certificate) -> bool:
    """Most signed columns are correlated the wrong way with the label, and so is their signed, standardised sum."""
    data, signs = problem.data, problem.penalty.box.signs()[:, 0]
    binding = np.count_nonzero(problem.penalty.multipliers(answer.model, answer.point.correlation)[:, 0] * signs)
    unbound = int(np.count_nonzero(answer.model[:-1, 0] * signs)) - (0 if data.fit_intercept else _STAND_INS)
    if binding <= 2 * max(unbound, 0) or data.is_one_sided or data.has_offset:
        return False
    variances = (data.column_variances if data.fit_intercept else data.column_squares - data.column_means**2).clip(0)
    unit = np.divide(signs, np.sqrt(variances), out=np.zeros(len(signs)), where=variances > 1e-14 * data.column_squares)
    _, (covariances, squared_weights) = data.blocks.run(_covariances, None, data.mean_y)
    agreement = unit * covariances[:-1, 0]
    if not np.count_nonzero(agreement < 0) >= _NEARLY_ALL * np.count_nonzero(unit) > 0:
        return False
    variance = _score_variance(problem, np.append(unit, 0.0)[:, None], True)
    return agreement.sum() < -_PLAINLY * math.sqrt(variance * (1 - data.mean_y**2) * squared_weights)


def _check_offset(problem: Problem) -> None:
    lowest, highest = problem.data.offset_range
    if problem.data.definition._link.is_log and highest - lowest > _WIDEST_LOG_OFFSET:
        warn(
            f"offset spans {highest - lowest:.3g}, and is added to the logarithm of the mean. "
            "If it is an exposure, pass its logarithm."
        )


def check_default_lam(fit: Fit, is_cold: bool) -> None:
    """Warn if the L2 penalty costs a large share of what the model gains over the null model."""
    problem, answer = fit.problem, fit.answer
    data, penalty = problem.data, problem.penalty
    if data.is_one_sided or penalty.sum_to is not None or data.n_rows < _ROWS_PER_COLUMN * data.n_features:
        return
    cost = penalty.with_strength(penalty.lam, 0.0).value(answer.model)
    reached = answer.primal * (1 + 1e-9)  # a smaller gain may be all rounding
    started_at_null = is_cold and (not data.fit_intercept or data.null_score is not None)
    if started_at_null and cost < _DOMINANT * (fit.monitor.history[0].primal - reached):
        return
    if np.count_nonzero(penalty.simplest()):  # the bounds, not lam, decide the penalty
        return

    model, alpha = answer.model, problem.alpha_of(answer)
    if not cost:  # the start passed: because nothing is there, or because every column is tiny beside lam?
        gradient = certify_gradient(problem, model, repair=True)
        alpha, correlation = problem.alpha_of(gradient), gradient.trial
        step_sizes = np.broadcast_to(1 / np.maximum(penalty.l2_by_feature(), 1e-100), data.n_features).copy()
        model = penalty.prox(np.append(step_sizes, 0)[:, None] * correlation, step_sizes)
    null = cache(lambda: _null_bound(problem))
    if _forgone_gain(problem, model, alpha) and (not cost or cost > _DOMINANT * (null() - reached)):
        return _warn_of_default_lam(penalty.lam)
    # One large column can gain enough to hide that all the others are crushed.
    crushed = np.append(penalty.l2_by_feature() * data.score_per_alpha > data.column_variances, False)[:, None]
    if (forgone := _forgone_gain(problem, model * crushed, alpha)) and forgone > _DOMINANT * (null() - reached):
        _warn_of_default_lam(penalty.lam)


def check_default_lam_of_many(problem: Problem, coefs: Array, gains: Array) -> None:
    """For the squared loss, by most of some targets."""
    data, penalty = problem.data, problem.penalty
    if data.n_rows >= _ROWS_PER_COLUMN * data.n_features and not np.count_nonzero(penalty.simplest()):
        costs = np.square(coefs) @ penalty.l2_table()[:-1, 0] / 2
        if np.mean(costs > _DOMINANT * gains) > 0.5:
            _warn_of_default_lam(penalty.lam)


def _warn_of_default_lam(lam: float) -> None:
    warn(
        f"The default lam={lam:.3g} dominates this fit: in these units of X and y it shrinks the "
        "coefficients strongly. Use standardize=True, or choose lam yourself; lam=0 gives no penalty."
    )


def _forgone_gain(problem: Problem, model: Array, alpha: PerBlock) -> float:
    """About what the loss would gain along this model without the penalty. It counts as 0 unless the penalty is curved
    about as much as the rows there, and they want more of the model than chance would: by the score test, which is
    about chi-squared with one degree for each coefficient."""
    data, slope = problem.data, 2 * problem.penalty.with_strength(problem.penalty.lam, 0.0).value(model)
    variance = _score_variance(problem, model, data.fit_intercept) if slope else 0.0
    curvature = variance / data.score_per_alpha
    if not slope > _COMPARABLE * curvature > 0:
        return 0.0
    _, (alpha_squares,) = problem.blocks.run(_alpha_squares, alpha)
    statistic, degrees = data.n_rows * (slope + curvature) ** 2 * model.shape[1] / variance, model[:-1].size
    return slope**2 / (2 * curvature) if statistic > (degrees + 2 * math.sqrt(2 * degrees)) * alpha_squares else 0.0


def _null_bound(problem: Problem) -> float:
    """A lower bound on the objective with the intercept and the unpenalised columns alone."""
    at_rest = problem.penalty.at_rest()
    columns = at_rest.movable_columns()
    if len(columns) * problem.loss.n_outputs > MOST_COEFFICIENTS:
        return math.inf
    null = Problem(problem.data, at_rest).on_columns(columns if len(columns) else np.zeros(1, np.intp))
    return solve_auxiliary(null, _NULL_BUDGET).dual


def _score_variance(problem: Problem, model: Array, centred: bool) -> float:
    model = np.vstack([model[:-1], np.zeros(model.shape[1])])
    if centred:
        model[-1] = -problem.blocks.run(_score_moments, None, model)[1][0]
    return problem.blocks.run(_score_moments, None, model)[1][1]


def _score_moments(block: Block, state: None, model: Array) -> tuple[None, Sums]:
    z = scores(block.X, model)
    return None, (np.einsum("i,ij->j", block.weights, z), float(np.einsum("i,ij,ij", block.weights, z, z)))


def _alpha_squares(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, (float(np.einsum("i,ij,ij", block.weights, alpha, alpha)),)


def _covariances(block: Block, state: None, mean_y: float) -> tuple[None, Sums]:
    squared_weights = float(np.einsum("i,i", block.weights, block.weights))
    return None, (correlations(block.X, block.weights, (block.y - mean_y)[:, None]), squared_weights)
