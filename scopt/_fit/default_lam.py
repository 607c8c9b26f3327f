"""Warns when the default lam, one over the number of rows, is far too strong for the units of X and y."""

import math
from functools import cache

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..algorithms.auto.routes import solve_auxiliary
from ..problem.blocks import Block, PerBlock, Sums
from ..problem.curvature import MOST_COEFFICIENTS
from ..problem.gradient import certify_gradient
from ..problem.monitor import Budget
from ..problem.problem import Problem
from .advice import score_variance
from .running import Fit
from .setup import Setup

_ROWS_PER_COLUMN = 10
_DOMINANT = 0.3  # the penalty over the gain on the null model; where the loss is linear it is 1
_COMPARABLE = 0.1  # the penalty's curvature over that of the rows
_NULL_BUDGET = Budget(1e-7, 200)
_WEAKER = 1e-6  # the factor on lam in a fit that stands for one without a penalty
_SUSPICIOUS = 0.01  # the penalty's curvature over that of the rows, from which that fit is worth its cost


def check_default_lam(setup: Setup, fit: Fit, is_cold: bool) -> None:
    """Warn if the L2 penalty costs a large share of what the model gains over the null model."""
    problem, answer = fit.problem, fit.answer
    data, penalty = problem.data, problem.penalty
    if data.is_one_sided:
        return
    if not penalty.is_separable and (penalty.linear is None or penalty.simplest()[:-1].any()):
        return _check_mixture(fit)
    if setup.options.standardize or data.n_rows < _ROWS_PER_COLUMN * data.n_features:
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


def _check_mixture(fit: Fit) -> None:
    """With a fixed sum the penalty pulls toward equal weights, and standardising does not cure that. The same goes for
    any constraints that exclude 0.

    Warn if a much weaker penalty moves the coefficients far, and lowers the loss by more than chance would.
    """
    problem, answer = fit.problem, fit.answer
    data, penalty = problem.data, problem.penalty
    equal = penalty.project(np.zeros(answer.model.shape))
    is_tied, suspicious = np.ones(equal.shape, bool), _SUSPICIOUS
    if penalty.linear is not None:
        if data.n_rows < _ROWS_PER_COLUMN * data.n_features:
            return
        is_tied, suspicious = abs(equal) > 1e-9 * abs(equal).max(), _COMPARABLE
    pull = (answer.model - equal) * is_tied
    row_curvature = score_variance(problem, pull, data.fit_intercept) / data.score_per_alpha
    if 2 * penalty.with_strength(penalty.lam, 0.0).value(pull) < suspicious * row_curvature:
        return
    if data.n_features > MOST_COEFFICIENTS:
        return
    weaker = Problem(data, penalty.with_strength(_WEAKER * penalty.lam, penalty.l1))
    free = solve_auxiliary(weaker, _NULL_BUDGET)
    degrees = int(np.count_nonzero(free.model))
    moved, distance = (abs(is_tied * (free.model - other))[:-1].sum() for other in (answer.model, equal))
    moves_far = moved > _DOMINANT * distance
    if not moves_far or data.n_rows <= 2 * degrees:
        return
    # The likelihood ratio, with the dispersion estimated from the residuals, is about chi-squared.
    _, (alpha_squares,) = data.blocks.run(_alpha_squares, weaker.alpha_of(free))
    dispersion = alpha_squares * data.score_per_alpha / (data.n_rows - degrees)
    target = "the smallest that the constraints allow" if penalty.sum_to is None else "equal weights"
    if 2 * (answer.mean_loss - free.mean_loss) > (degrees + 2 * math.sqrt(2 * degrees)) * dispersion:
        warn(
            f"The default lam={penalty.lam:.3g} dominates this fit: in these units of X and y it pulls the "
            f"coefficients strongly toward {target}. Choose lam yourself; lam=0 gives no penalty."
        )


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
    variance = score_variance(problem, model, data.fit_intercept) if slope else 0.0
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


def _alpha_squares(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, (float(np.einsum("i,ij,ij", block.weights, alpha, alpha)),)
