"""Fits the points of a grid on one data set, each helped by those before it."""

import math
import time
from dataclasses import dataclass, field

import numpy as np

from .._fit import advice
from .._fit.diagnosis import diagnose
from .._fit.options import draw_seed
from .._fit.results import solution_of, solutions_of_batch
from .._fit.running import Fit, conclude, make_monitor, make_settings, run
from .._fit.setup import Setup
from .._utils.progress import Counter
from .._utils.types import Array
from .._utils.warnings import warn
from ..algorithms.auto.path_routes import PathRoute, choose_method
from ..problem.monitor import Budget
from ..problem.problem import Certificate, Problem
from ..problem.start import cold_start, start_from
from ..solution import Solution
from ._grid import Grid

_ANSWERS_KEPT = 3  # for the next point's start


@dataclass
class GridFits:
    """The solutions, and what there is to say about them. The caller decides whether to say it."""

    setup: Setup
    solutions: list[Solution] = field(default_factory=list)
    complaints: dict[type[Warning], list[str]] = field(default_factory=dict)
    last_fit: Fit | None = None  # of the points that were fitted singly

    def report(self) -> None:
        """Warn once for each kind of trouble."""
        for category, (message, *others) in self.complaints.items():
            if others:
                message += f" {len(others)} more of the {len(self.solutions)} fits fell short too."
            warn(message, category)

    def advise(self) -> None:
        if self.last_fit is not None:
            advice.check_inputs(self.setup, self.last_fit)


def fit_grid(setup: Setup, grid: Grid, counter: Counter) -> GridFits:
    setup.check_strengths(grid.lams, grid.l1s)
    started, seed = time.perf_counter(), draw_seed(setup.options.random_state)
    strengths = list(zip(grid.lams.tolist(), grid.l1s.tolist()))
    typical = setup.pose(*strengths[len(strengths) // 2])
    method = choose_method(typical, grid.l1s, setup.algorithm, setup.may_solve_together, grid.first)
    if method.needs_rows:
        setup = setup.by_rows()
        typical = Problem(setup.data, typical.penalty)
    seconds = math.inf if setup.options.max_time is None else setup.options.max_time * len(strengths)
    budget = Budget(setup.tol, setup.max_epochs, started + seconds)  # points that are solved together share their time
    route = PathRoute(method, typical, grid.lams, grid.l1s, budget, grid.first)
    ready: list[Solution | None] = [None] * len(strengths)
    if route.batch is not None:
        ready = solutions_of_batch(setup, route.batch, grid.lams, grid.l1s, time.perf_counter() - started)

    fits = GridFits(setup)
    answers: list[Certificate] = []
    for number, solution in enumerate(ready):
        if solution is None:
            if not route.is_solved(number):
                fits.setup = fits.setup.by_rows()
            # Each point has its own seed, because a repeated order of the rows converges slowly.
            fit = _fit_point(fits, grid, route, number, answers, (seed + number) % 2**64)
            fits.last_fit, answers = fit, [*answers, fit.answer][-_ANSWERS_KEPT:]
            # A converged fit can still be separable. That is looked for once, where the penalty is weakest.
            if not fit.converged or number == len(strengths) - 1:
                _note_complaint(fits, fit)
            solution = solution_of(fits.setup, fit)
        else:
            answers = []  # an extrapolation needs those just before it
        fits.solutions.append(solution)
        counter.advance()
    return fits


def _fit_point(fits: GridFits, grid: Grid, route: PathRoute, number: int, answers: list[Certificate], seed: int) -> Fit:
    setup = fits.setup
    problem = setup.pose(grid.lams.item(number), grid.l1s.item(number))
    monitor = make_monitor(setup, problem)
    if answers or route.batch is not None:
        start = route.start(number, problem, monitor, answers)
    elif grid.first is not None:
        start = start_from(problem, grid.first.model, grid.first.alpha)
    else:
        start = cold_start(problem)
    if start is None:
        return conclude(setup, monitor)
    hessian = None if grid.first is None else grid.first.hessian
    settings = make_settings(setup, seed, fits.solutions[-1] if number else None, hessian)
    return run(setup, start, monitor, settings)


def _note_complaint(fits: GridFits, fit: Fit) -> None:
    if complaint := diagnose(fits.setup, fit):
        penalty = fit.problem.penalty
        message = f"At lam={penalty.lam:.3g}, l1={penalty.l1:.3g}: {complaint.message}"
        fits.complaints.setdefault(complaint.category, []).append(message)


def column_scales(setup: Setup) -> Array:
    """A plot of the path ranks the coefficients by their size times this."""
    return np.sqrt(setup.data.column_variances)
