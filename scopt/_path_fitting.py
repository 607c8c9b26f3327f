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
from .algorithms.coordinate import working_sets
from .algorithms.interface import Settings
from .algorithms.newton import driver as newton
from .problem.blocks import PerBlock
from .problem.extrapolation import combine, extrapolation_weights
from .problem.gradient import gradient_alpha
from .problem.monitor import Budget, Monitor, Outcome
from .problem.problem import Certificate, Problem
from .problem.start import cold_start, start_from
from .solution import Solution
from .stopping import ConvergenceWarning

_NULL_BUDGET = Budget(1e-12, 1000)
_THRESHOLD_BUDGET, _MOST_THRESHOLD_FITS = Budget(1e-8, 1000), 12
_SURELY_NEWTON = 500  # coefficients; its alpha is the more exact
_CLEARANCE = 1e-10  # keeps rounding from moving a coefficient at the first point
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
    if fitting.options.sum_to is not None:
        raise ValueError("with sum_to no l1 zeroes every coefficient, so l1s must be a list of values, not a count")
    fitting.check_strengths(np.array([lam]), np.ones(1))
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
    return l1 * (1 + _CLEARANCE) or float(abs(rest.trial[:-1]).max()) or 1.0, model, null.alpha_of(rest)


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
        is_small = problem.data.n_features * problem.loss.n_outputs <= _SURELY_NEWTON
        (newton.run if is_small else auto.run)(problem, first, monitor, Settings(0))
    return monitor.best


def solve_points(
    fitting: Fitting,
    lams: Array,
    l1s: Array,
    advance: Callable[[], None],
    first: tuple[Array, PerBlock] | None = None,
    quiet: bool = False,
    advise: bool = True,
) -> list[Solution]:
    """`first` is a model and an alpha for the first point. All the fits together give at most one warning of a kind."""
    fitting.check_strengths(lams, l1s)
    walk = _Walk(fitting, lams, l1s)
    solutions: list[Solution] = []
    for number, ready in enumerate(walk.ready):
        solutions.append(ready or walk.solve(number, first if number == 0 else None, solutions[-1] if number else None))
        advance()
    if not quiet:
        walk.report(advise)
    return solutions


class _Walk:
    """The points that are not `ready` from one batch are solved in turn."""

    def __init__(self, fitting: Fitting, lams: Array, l1s: Array) -> None:
        options, started, middle = fitting.options, time.perf_counter(), len(lams) // 2
        self.fitting, self.seed, self.places = fitting, fitting.seed(), _places(lams, l1s)
        self.strengths = list(zip(lams.tolist(), l1s.tolist()))
        self.observer = None if options.callback is None else Observer(options.callback, False)
        self.answers: list[Certificate] = []  # of the last few
        self.complaints: dict[type[Warning], list[str]] = {}
        self.follower = self.batch = None
        if middle:
            problem = fitting.pose(*self.strengths[middle])
            self.follower = fitting.follower(problem, len(lams))
            self.batch = self.follower.solve_all(problem, lams, l1s, fitting.tol) if self.follower else None
        self.ready: list[Solution | None] = [None] * len(lams)
        if self.batch is not None:
            self.ready = fitting.batch_solutions(self.batch, lams, l1s, time.perf_counter() - started)

    def solve(self, number: int, given: tuple[Array, PerBlock] | None, before: Solution | None) -> Solution:
        fitting, problem = self.fitting, self.fitting.pose(*self.strengths[number])
        monitor = fitting.monitor(problem, time.perf_counter(), self.observer)
        start: Certificate | None
        if self.batch is not None:  # cancellation spoilt this one, so it pays for passes over the rows
            start = start_from(problem, self.batch.models[number, :, None].copy(), None)
        elif number == 0:
            start = cold_start(problem) if given is None else start_from(problem, *given)
        elif self.follower is not None:
            monitor.begin("newton")
            start = self.follower.follow(problem, self.places[number], monitor, self.answers[-1])
        else:
            start = _extrapolated_start(problem, self.places[max(number - 3, 0) : number + 1], self.answers)
        if start is None:
            answer = monitor.conclude(prefer_last=False)
        else:  # a fresh seed for each, because a repeated order of rows converges slowly
            epochs_done = 0 if before is None else max(before.n_epochs, 1)
            answer = fitting.run(start, monitor, fitting.settings((self.seed + number) % 2**64, epochs_done))
        self.answers, self.problem = [*self.answers[-2:], answer], problem
        self._note_complaint(answer, monitor, number == len(self.strengths) - 1)
        return fitting.solution(answer, monitor)

    def _note_complaint(self, answer: Certificate, monitor: Monitor, is_last: bool) -> None:
        converged, penalty, fitting = monitor.outcome is Outcome.CONVERGED, monitor.problem.penalty, self.fitting
        if converged and not is_last:  # separation is looked for once, where the penalty is weakest
            return
        if message := _diagnosis.explain(answer, monitor, fitting.algorithm, fitting.description.feature_names):
            messages = self.complaints.setdefault(AdviceWarning if converged else ConvergenceWarning, [])
            messages.append(f"At lam={penalty.lam:.3g}, l1={penalty.l1:.3g}: {message}")

    def report(self, advise: bool) -> None:
        for kind, (first, *others) in self.complaints.items():
            warn(first + f" {len(others)} more of the {len(self.ready)} fits fell short too." * bool(others), kind)
        if advise and self.answers:
            self.fitting.advise(self.answers[-1], self.problem)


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
    weights = extrapolation_weights(places[-1 - count : -1], places[-1])
    model = combine(weights, [answer.model for answer in answers])
    if problem.penalty.l1:  # a coefficient reaches or leaves 0 at a corner of the path
        model[:-1] *= model[:-1] * answers[-1].model[:-1] > 0
        correlation = combine(weights, [answer.trial for answer in answers])
        if start := working_sets.start_on_last_set(problem, problem.penalty.project(model), correlation):
            return start
    alpha = problem.alpha_of(answers[-1])
    if len(weights) > 1:
        parts = [problem.blocks.join(problem.alpha_of(answer)) for answer in answers[-len(weights) :]]
        alpha = problem.blocks.split(combine(weights, parts))
    return start_from(problem, problem.penalty.project(model), alpha)
