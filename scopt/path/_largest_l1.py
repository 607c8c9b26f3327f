"""Finds where a path of l1 begins: the least l1 at which no penalised coefficient has moved from its rest.

A coefficient is at rest at the point of its box that is nearest to 0.
"""

import numpy as np

from .._fit.setup import Setup
from .._utils.types import Array
from ..algorithms.auto.path_routes import can_follow_active_set
from ..algorithms.auto.routes import solve_auxiliary
from ..problem.blocks import PerBlock
from ..problem.gradient import certify_gradient, gradient_alpha
from ..problem.monitor import Budget
from ..problem.problem import Certificate, Problem
from ..problem.start import cold_start, start_from

_NULL_BUDGET = Budget(1e-12, 1000)
_THRESHOLD_BUDGET, _MOST_THRESHOLD_FITS = Budget(1e-8, 1000), 12
_BRACKET, _MOST_BRACKETS, _BISECTIONS = 4.0, 8, 7  # which finds a threshold to 1%
_CLEARANCE = 1e-10  # keeps rounding from moving a coefficient at the first point


def largest_useful_l1(setup: Setup, lam: float) -> tuple[float, Array, PerBlock]:
    """Return that l1, the model there, and its alpha."""
    setup.check_strengths(np.array([lam]), np.ones(1))
    problem = setup.pose(lam, 1.0)
    if not can_follow_active_set(problem):
        problem = setup.by_rows().pose(lam, 1.0)
    if problem.penalty.sum_to is not None and (found := _threshold_with_sum(problem)) is not None:
        return found
    if not problem.penalty.is_separable:
        return _threshold_by_bisection(problem)
    null = Problem(problem.data, problem.penalty.at_rest())
    columns = null.penalty.movable_columns()
    columns = columns if len(columns) else np.zeros(1, np.intp)
    model = cold_start(null).model.copy()
    if np.count_nonzero(model[:-1]):  # bounds hold some coefficients away from 0
        columns = np.union1d(columns, np.flatnonzero(model[:-1].any(axis=1)))
    part = null.on_columns(columns)
    answer = solve_auxiliary(part, _NULL_BUDGET)
    model[np.append(columns, -1)] = answer.model
    alpha = gradient_alpha(problem, model) if problem.data.is_smooth and not null.penalty.unbounded else None
    rest = start_from(null, model, alpha or part.alpha_of(answer))
    l1 = problem.penalty.largest_useful_l1(model, rest.trial)
    if problem.loss.gamma == 0 and l1 and not np.count_nonzero(model[:-1] * _penalised(setup)):
        return _lower_threshold(problem, l1, rest)
    return l1 * (1 + _CLEARANCE) or float(abs(rest.trial[:-1]).max()) or 1.0, model, null.alpha_of(rest)


def _threshold_with_sum(problem: Problem) -> tuple[float, Array, PerBlock] | None:
    """Return None unless the rest is 0, and the loss has a gradient u there.

    A step then raises some w_i and lowers some w_j, which gains if u_i - u_j > l1 (c_i + c_j), where c holds the
    factors. With equal factors the threshold is half the range of u, and in general Dinkelbach's iteration finds it.
    """
    _, factors, lower, upper = problem.penalty.tables()[:, :-1, 0]
    if np.ptp(factors) == 0 and (lower.min() >= 0 or upper.max() <= 0):
        raise ValueError("sum_to fixes the L1 norm of coefficients that all have one sign, so l1s changes nothing")
    if problem.penalty.simplest().any() or not (factors.all() and problem.loss.gamma):
        return None
    rises, falls = np.flatnonzero(upper > 0), np.flatnonzero(lower < 0)
    null = Problem(problem.data, problem.penalty.at_rest()).on_columns(np.zeros(1, np.intp))
    model = np.zeros((len(factors) + 1, 1))
    model[-1] = solve_auxiliary(null, _NULL_BUDGET).model[-1]
    rest = certify_gradient(problem, model)
    u, l1 = rest.trial[:-1, 0], 0.0
    while len(rises) and len(falls):
        up, down = rises[(u - l1 * factors)[rises].argmax()], falls[(u + l1 * factors)[falls].argmin()]
        if not (higher := float((u[up] - u[down]) / (factors[up] + factors[down]))) > l1:
            break
        l1 = higher
    return l1 * (1 + _CLEARANCE) or 1.0, model, gradient_alpha(problem, model)


def _penalised(setup: Setup) -> Array | bool:
    return True if setup.factors is None else setup.factors > 0


def _lower_threshold(problem: Problem, l1: float, rest: Certificate) -> tuple[float, Array, PerBlock]:
    """At a kink alpha is not unique, and the one at hand only bounds the threshold. The threshold is the largest gain
    per unit of L1 norm, which Dinkelbach's iteration finds from below."""
    best, trial, from_below = (l1, rest.model, problem.alpha_of(rest)), l1 / 2, False
    for _ in range(_MOST_THRESHOLD_FITS):
        lasso = Problem(problem.data, problem.penalty.with_strength(0.0, trial))
        answer = solve_auxiliary(lasso, _THRESHOLD_BUDGET)
        if answer.primal < (1 - 10 * _THRESHOLD_BUDGET.tol) * rest.mean_loss and answer.penalty > 0:
            trial, from_below = trial * (rest.mean_loss - answer.mean_loss) / answer.penalty, True
        elif answer.relative_gap > 10 * _THRESHOLD_BUDGET.tol or (not from_below and trial < 1e-3 * l1):
            break
        elif from_below:
            return trial, rest.model, lasso.alpha_of(answer)
        else:
            trial /= 4
    return best


def _threshold_by_bisection(problem: Problem) -> tuple[float, Array, PerBlock]:
    """Linear constraints may keep coefficients from 0. The rest is then the best of the models with the least L1 norm,
    and it is still reached at a finite l1, because that norm is an exact penalty."""
    data, penalty = problem.data, problem.penalty

    def solve(l1: float) -> tuple[Problem, Certificate]:
        posed = Problem(data, penalty.with_strength(penalty.lam, l1))
        return posed, solve_auxiliary(posed, _THRESHOLD_BUDGET)

    def is_optimal(model: Certificate, posed: Problem, answer: Certificate) -> bool:
        primal = model.mean_loss + posed.penalty.value(model.model)
        return primal <= answer.primal * (1 + 10 * _THRESHOLD_BUDGET.tol)

    start = cold_start(problem)
    slopes = abs(certify_gradient(problem, start.model).trial[:-1])
    factors = np.ones(slopes.shape) if penalty.l1_factors is None else penalty.l1_factors
    scale = float(np.divide(slopes, factors, out=0 * slopes, where=factors > 0).max()) or 1.0
    high, best = scale, solve(scale)
    for _ in range(_MOST_BRACKETS):
        higher = solve(_BRACKET * high)
        if is_optimal(best[1], *higher):
            break
        high, best = _BRACKET * high, higher
    rest, first = best[1], (high, best[1].model, best[0].alpha_of(best[1]))

    step, n_bisections = _BRACKET, 0
    while n_bisections <= _BISECTIONS:
        trial = solve(high / step)
        stays = is_optimal(rest, *trial)
        if stays:
            high, best = high / step, trial
        if high < scale / _BRACKET**_MOST_BRACKETS:  # l1 changes nothing, so any range serves
            return first
        if n_bisections or not stays:
            step, n_bisections = step**0.5, n_bisections + 1
    return high, rest.model, best[0].alpha_of(best[1])
