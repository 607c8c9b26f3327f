"""Runs an algorithm on one problem. Single fits, paths, resamples and many targets all come through `run`."""

import math
import time
from typing import NamedTuple

from .._utils.progress import Observer
from ..algorithms.backfitting.step import SharedHessian
from ..algorithms.interface import Settings
from ..problem.far_limits import without_far_limits
from ..problem.monitor import Budget, Monitor, Outcome
from ..problem.problem import Certificate, Problem
from ..problem.start import cold_start, start_from
from ..solution import Solution
from .options import draw_seed
from .setup import Setup
from .warm_start import start_from_solution


class Fit(NamedTuple):
    """A finished run."""

    answer: Certificate
    monitor: Monitor

    @property
    def problem(self) -> Problem:
        return self.monitor.problem

    @property
    def converged(self) -> bool:
        return self.monitor.outcome is Outcome.CONVERGED


def fit_problem(
    setup: Setup,
    problem: Problem,
    earlier: Solution | None = None,
    verbose: bool = False,
    started: float | None = None,
    hessian: SharedHessian | None = None,
) -> Fit:
    """Fit from a cold start, or from an `earlier` solution. Nothing here warns."""
    start = cold_start(problem) if earlier is None else start_from_solution(setup, problem, earlier)
    settings = make_settings(setup, draw_seed(setup.options.random_state), earlier, hessian)
    monitor = make_monitor(setup, problem, verbose, started)
    try:
        return run(setup, start, monitor, settings)
    finally:
        if monitor.observer is not None:
            monitor.observer.close()


def make_settings(setup: Setup, seed: int, earlier: Solution | None, hessian: SharedHessian | None = None) -> Settings:
    options = setup.options
    batch_size = min(options.batch_size or 1, setup.description.n_rows)
    epochs_done = 0 if earlier is None else max(earlier.n_epochs, 1)
    return Settings(seed, options.shrinking, options.average_from, batch_size, epochs_done, hessian)


def make_monitor(setup: Setup, problem: Problem, verbose: bool = False, started: float | None = None) -> Monitor:
    options = setup.options
    if started is None:
        started = time.perf_counter()
    deadline = math.inf if options.max_time is None else started + options.max_time
    observer = None
    if verbose or options.callback is not None:
        observer = Observer(options.callback, verbose)
    return Monitor(problem, Budget(setup.tol, setup.max_epochs, deadline), started, observer)


def run(setup: Setup, start: Certificate, monitor: Monitor, settings: Settings) -> Fit:
    if not start.primal < math.inf:
        raise ValueError("the objective overflows at the starting point; rescale X, y, offset, bounds or warm_start")
    if (relaxation := without_far_limits(monitor.problem)) is not None:
        monitor.restart(relaxation.relaxed)
        answer, _ = _run(setup, _start_like(relaxation.relaxed, start), monitor, settings)
        if (restored := relaxation.restore(answer)) is not None:
            monitor.problem = relaxation.whole
            return Fit(restored, monitor)
        monitor.restart(relaxation.whole)
    return _run(setup, start, monitor, settings)


def _start_like(problem: Problem, start: Certificate) -> Certificate:
    if start.point.alpha is None:
        return problem.bound(start.model, start.mean_loss, None)
    return start_from(problem, start.model, problem.alpha_of(start))


def _run(setup: Setup, start: Certificate, monitor: Monitor, settings: Settings) -> Fit:
    if not monitor.record(start):
        setup.algorithm.run(monitor.problem, start, monitor, settings)
    return conclude(setup, monitor)


def conclude(setup: Setup, monitor: Monitor) -> Fit:
    return Fit(monitor.conclude(prefer_last=setup.algorithm.as_published), monitor)
