"""Many fits on one data set, each helped by those before it."""

import math
import time
from collections.abc import Callable

import numpy as np

from . import _diagnosis
from ._fitting import Fitting
from ._progress import Observer
from ._types import Array
from ._warnings import AdviceWarning, warn
from .algorithms import auto
from .algorithms.interface import Settings
from .problem.blocks import PerBlock
from .problem.extrapolation import extrapolation_weights
from .problem.monitor import Budget, Monitor, Outcome
from .problem.problem import Certificate, Problem
from .problem.start import cold_start, gradient_alpha, start_from
from .solution import Solution
from .stopping import ConvergenceWarning

_NULL_BUDGET = Budget(1e-12, 1000)
_THRESHOLD_BUDGET, _MOST_THRESHOLD_FITS = Budget(1e-8, 1000), 12
_LONGEST_EXTRAPOLATION = 1.0  # in the logarithm of the penalty


def default_lams(fitting: Fitting, count: int) -> Array:
    """From the rows' mean squared norm, in the penalty's own units, down to about 1 / n_rows."""
    data = fitting.data
    size = fitting.pose(1.0, 0.0).dual_curvature / data.y_unit**2 or 1.0
    unit = data.score_per_alpha / data.y_unit**2
    smallest = min(size, 1.0) / max(fitting.description.n_rows, 1000)  # one huge column must not lift the lower end
    return np.geomspace(size / unit, smallest / unit, count)


def largest_useful_l1(fitting: Fitting, lam: float) -> tuple[float, Array, PerBlock]:
    """(the least l1 that keeps every penalised coefficient at rest, the model there, its alpha)."""
    problem = fitting.pose(lam, 1.0)
    null = Problem(problem.data, problem.penalty.at_rest())
    columns = null.penalty.movable_columns()
    columns = columns if len(columns) else np.zeros(1, np.intp)
    model = cold_start(null).model.copy()
    if np.count_nonzero(model[:-1]):  # bounds hold some coefficients away from 0
        columns = np.union1d(columns, np.flatnonzero(model[:-1].any(axis=1)))
    part = null.on_columns(columns)
    answer = _solve(part, _NULL_BUDGET)
    model[np.append(columns, -1)] = answer.model
    alpha = gradient_alpha(problem, model) if problem.data.is_smooth and not null.penalty.unbounded else None
    rest = start_from(null, model, alpha or part.alpha_of(answer))
    l1 = problem.penalty.largest_useful_l1(model, rest.trial)
    if problem.loss.gamma == 0 and l1 and not np.count_nonzero(model[:-1] * _penalised(fitting)):
        return _lower_threshold(problem, l1, rest)
    return l1 or float(abs(rest.trial[:-1]).max()) or 1.0, model, null.alpha_of(rest)


def _penalised(fitting: Fitting) -> Array | bool:
    return True if fitting.factors is None else fitting.factors > 0


def _lower_threshold(problem: Problem, l1: float, rest: Certificate) -> tuple[float, Array, PerBlock]:
    """At a kink alpha is not unique, and the one at hand only bounds the threshold. The threshold is the largest gain
    per unit of L1 norm, which Dinkelbach's iteration finds from below."""
    best, trial, from_below = (l1, rest.model, problem.alpha_of(rest)), l1 / 2, False
    for _ in range(_MOST_THRESHOLD_FITS):
        lasso = Problem(problem.data, problem.penalty.with_strength(0.0, trial))
        answer = _solve(lasso, _THRESHOLD_BUDGET)
        if answer.primal < (1 - 10 * _THRESHOLD_BUDGET.tol) * rest.mean_loss and answer.penalty > 0:
            trial, from_below = trial * (rest.mean_loss - answer.mean_loss) / answer.penalty, True
        elif answer.relative_gap > 10 * _THRESHOLD_BUDGET.tol or (not from_below and trial < 1e-3 * l1):
            break
        elif from_below:
            return trial, rest.model, lasso.alpha_of(answer)
        else:
            trial /= 4
    return best


def _solve(problem: Problem, budget: Budget) -> Certificate:
    monitor = Monitor(problem, budget, time.perf_counter())
    if not monitor.record(first := cold_start(problem)):
        auto.run(problem, first, monitor, Settings(0))
    return monitor.best


def solve_points(
    fitting: Fitting,
    lams: Array,
    l1s: Array,
    advance: Callable[[], None],
    first: tuple[Array, PerBlock] | None = None,
) -> list[Solution]:
    """`first` is a model and an alpha for the first point. All the fits together give at most one warning of a kind."""
    options, algorithm, seed = fitting.options, fitting.algorithm, fitting.seed()
    strengths = list(zip(lams.tolist(), l1s.tolist()))
    follower = None
    if algorithm.follower and options.callback is None and fitting.tol and fitting.max_epochs and len(lams) > 1:
        follower = algorithm.follower(fitting.pose(*strengths[len(lams) // 2]), len(lams))
    observer = None if options.callback is None else Observer(options.callback, False)
    places, answers, solutions = _places(lams, l1s), [], []
    complaints: dict[type[Warning], list[str]] = {}
    for number, (lam, l1) in enumerate(strengths):
        problem = fitting.pose(lam, l1)
        monitor = fitting.monitor(problem, time.perf_counter(), observer)
        start: Certificate | None
        if number == 0:
            start = cold_start(problem) if first is None else start_from(problem, *first)
        elif follower is not None:
            monitor.begin("newton")
            start = follower.follow(problem, places[number], monitor, answers[-1])
        else:
            start = _extrapolated_start(problem, places[: number + 1], answers)
        if start is None:
            answer = monitor.conclude(prefer_last=False)
        else:  # a fresh seed for each, because a repeated order of rows converges slowly
            settings = fitting.settings((seed + number) % 2**64, max(solutions[-1].n_epochs, 1) if number else 0)
            answer = fitting.run(start, monitor, settings)
        answers = [*answers[-2:], answer]
        solutions.append(fitting.solution(answer, monitor))
        converged = monitor.outcome is Outcome.CONVERGED
        if not converged or (number == len(lams) - 1 and problem.penalty.unbounded):
            message = _diagnosis.explain(answer, monitor, algorithm, fitting.description.feature_names)
            if message:
                kind = AdviceWarning if converged else ConvergenceWarning
                complaints.setdefault(kind, []).append(f"At lam={lam:.3g}, l1={l1:.3g}: {message}")
        advance()
    for kind, messages in complaints.items():
        others = f" {len(messages) - 1} more of the {len(lams)} fits fell short too." * (len(messages) > 1)
        warn(messages[0] + others, kind)
    fitting.advise_on_signs(answer, problem)
    return solutions


def _places(lams: Array, l1s: Array) -> list[float]:
    """Where each point lies on the scale along which its answer is most nearly a polynomial."""
    if lams[0] == lams[-1]:
        return (l1s / (l1s[0] or 1.0)).tolist()  # a lasso's path is piecewise linear in l1
    strengths = lams if l1s[0] == l1s[-1] else lams + l1s
    return [math.log(strength) if strength else -1e3 for strength in strengths.tolist()]


def _extrapolated_start(problem: Problem, places: list[float], answers: list[Certificate]) -> Certificate:
    """Along a line, or a parabola where the path is smooth."""
    count = 3 if problem.data.is_smooth and not problem.penalty.l1 else 2
    count = 1 if abs(places[-1] - places[-2]) > _LONGEST_EXTRAPOLATION else min(count, len(answers))
    weights = extrapolation_weights(places[-1 - count : -1], places[-1])[::-1]
    model = sum(weight * answer.model for weight, answer in zip(weights, answers[::-1]))
    if problem.penalty.l1:  # a coefficient reaches or leaves 0 at a corner of the path
        model[:-1] *= model[:-1] * answers[-1].model[:-1] > 0
    alpha = problem.alpha_of(answers[-1])
    if len(weights) > 1:
        parts = [problem.blocks.join(problem.alpha_of(answer)) for answer in answers[: -1 - len(weights) : -1]]
        alpha = problem.blocks.split(sum(weight * part for weight, part in zip(weights, parts)))
    return start_from(problem, problem.penalty.project(model), alpha)
