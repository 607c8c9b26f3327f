"""Notices a certified answer to a problem that the user probably did not mean.

Each check begins with a test that needs no pass over the data, which sound fits seldom get past.
"""

import math
import time

import numpy as np

from ._types import Array
from ._warnings import warn
from .algorithms.interface import Settings
from .algorithms.newton import driver as newton
from .inputs.dataset import Description
from .matrix.products import correlations, scores
from .problem.blocks import Block, PerBlock, Sums
from .problem.curvature import MOST_COEFFICIENTS
from .problem.gradient import certify_gradient
from .problem.monitor import Budget, Monitor
from .problem.problem import Certificate, Problem
from .problem.start import cold_start

_NEARLY_ALL = 0.8
_PLAINLY = 4.0  # standard errors; a correlation of n rows has at most sqrt(n) of them

_ROWS_PER_COLUMN = 10
_DOMINANT = 0.3  # the penalty over the gain on the null model; where the loss is linear it is 1
_COMPARABLE = 0.1  # the penalty's curvature over that of the rows
_NULL_BUDGET = Budget(1e-7, 200)


def check_positive_class(problem: Problem, answer: Certificate, about: Description) -> None:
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
    data, signs = problem.data, problem.penalty.signs()[:, 0]
    binding = np.count_nonzero(problem.penalty.multipliers(answer.model, answer.point.correlation)[:, 0] * signs)
    if binding <= 2 * np.count_nonzero(answer.model[:-1, 0] * signs) or abs(data.mean_y) > 1 - 1e-12:
        return False
    variances = (data.column_squares - data.column_means**2 if not data.fit_intercept else data.column_variances).clip(
        0
    )
    unit = np.divide(signs, np.sqrt(variances), out=np.zeros(len(signs)), where=variances > 1e-14 * data.column_squares)
    _, (covariances, squared_weights) = data.blocks.run(_covariances, None, data.mean_y)
    agreement = unit * covariances[:-1, 0]
    if not np.count_nonzero(agreement < 0) >= _NEARLY_ALL * np.count_nonzero(unit) > 0:
        return False
    variance = _score_variance(problem, np.append(unit, 0.0)[:, None], True)
    return agreement.sum() < -_PLAINLY * math.sqrt(variance * (1 - data.mean_y**2) * squared_weights)


def check_default_lam(problem: Problem, answer: Certificate, cold: Certificate | None) -> None:
    data, penalty = problem.data, problem.penalty
    one_class = data.definition.task == "binary" and abs(data.mean_y) > 1 - 1e-12
    if one_class or data.n_rows < _ROWS_PER_COLUMN * data.n_features:
        return
    quadratic_part = penalty.with_strength(penalty.lam, 0.0)
    cost, reached = quadratic_part.value(answer.model), answer.primal * (1 + 1e-9)  # a gain may be all rounding
    is_null = cold is not None and (not data.fit_intercept or data.definition._null_score(data.mean_y) is not None)
    if cold is not None and is_null and cost < _DOMINANT * (cold.primal - reached):
        return
    if np.count_nonzero(penalty.project(np.zeros(answer.model.shape))):  # the bounds, not lam, decide the penalty
        return

    model, alpha = answer.model, problem.alpha_of(answer)
    if not cost:  # the start passed: because nothing is there, or because every column is tiny beside lam?
        gradient = certify_gradient(problem, model, repair=True)
        alpha, correlation = problem.alpha_of(gradient), gradient.trial
        step_sizes = np.broadcast_to(1 / np.maximum(penalty.l2_by_feature(), 1e-100), data.n_features).copy()
        model = penalty.prox(np.append(step_sizes, 0)[:, None] * correlation, step_sizes)
    if not _is_held_back(problem, model, alpha, quadratic_part.value(model)):
        return
    if not cost or cost > _DOMINANT * (_null_bound(problem) - reached):
        warn(
            f"The default lam={penalty.lam:.3g} dominates this fit: in these units of X and y it shrinks the "
            "coefficients strongly. Use standardize=True, or choose lam yourself; lam=0 gives no penalty."
        )


def _is_held_back(problem: Problem, model: Array, alpha: PerBlock, cost: float) -> bool:
    """Whether the penalty is curved about as much as the rows along this model, and the rows want more of it than
    chance would: by the score test, which is about chi-squared with one degree for each coefficient."""
    data, variance = problem.data, _score_variance(problem, model, problem.data.fit_intercept)
    if not 2 * cost > _COMPARABLE * variance / data.score_per_alpha > 0:
        return False
    _, (alpha_squares,) = problem.blocks.run(_alpha_squares, alpha)
    degrees = model[:-1].size
    return (
        data.n_rows * (2 * cost) ** 2 * model.shape[1]
        > (degrees + 2 * math.sqrt(2 * degrees)) * variance * alpha_squares
    )


def _null_bound(problem: Problem) -> float:
    """A lower bound on the objective with the intercept and the unpenalised columns alone."""
    at_rest = problem.penalty.at_rest()
    columns = at_rest.movable_columns()
    if len(columns) * problem.loss.n_outputs > MOST_COEFFICIENTS:
        return math.inf
    null = Problem(problem.data, at_rest).on_columns(columns if len(columns) else np.zeros(1, np.intp))
    monitor = Monitor(null, _NULL_BUDGET, time.perf_counter())
    if not monitor.record(first := cold_start(null)):
        newton.run(null, first, monitor, Settings(0))
    return monitor.best.dual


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
