"""Newton's method, by the route that suits the problem.

smooth.py       a smooth loss
multipliers.py  a kink or a sharp bend; and any loss whose Hessian is too large to form
interior.py     a kink, with many columns and a poor start
row_sets.py     a kink, with many rows and a fair start
"""

import math
from functools import partial

from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import cold_start, mean_loss
from .. import costs
from ..interface import Algorithm, Option, Settings
from . import continuation, fewer_rows, interior, multipliers, row_sets, sample, smooth
from .smoothing import Smoothing

_MOST_SAMPLE_STEPS, _GAP_AFTER_SAMPLE = 80, 0.04
_NEAR = 0.01  # a relative gap, of a start that is worth keeping
_VERY_MANY_COLUMNS = 400
_PATIENCE, _LONG_PATIENCE, _PRODUCTS_BEFORE_INTERIOR = 30, 120, 2000  # epochs


def is_too_large(problem: Problem) -> bool:
    """For a dense Hessian."""
    return problem.data.n_features * problem.loss.n_outputs > MOST_COEFFICIENTS


def check_size(problem: Problem) -> None:
    n_features, n_outputs = problem.data.n_features, problem.loss.n_outputs
    if not is_too_large(problem):
        return
    if problem.penalty.sum_to is not None or not (problem.data.is_smooth or interior.suits(problem)):
        what = "sum_to" if problem.penalty.sum_to is not None else "a loss with a kink"
        size = f"{n_features} features" + (f" x {n_outputs} classes" if n_outputs > 1 else "")
        raise ValueError(
            f"algorithm='newton' takes {what} with at most {MOST_COEFFICIENTS} coefficients, because it needs a dense "
            f"Hessian, but this problem has {size}; use algorithm='auto'"
        )


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, error: float | None = None) -> None:
    """`error` is about the relative distance of the start from the optimum, where its certificate does not say."""
    monitor.begin("newton")
    relative_gap = start.relative_gap if error is None else _GAP_AFTER_SAMPLE
    error = start.relative_gap / fewer_rows.GAP_PER_ERROR if error is None else error
    if error < _NEAR and not (monitor.every_epoch or is_too_large(problem)) and row_sets.suits(problem):
        start, relative_gap = row_sets.run(problem, start, monitor, error, run_on_all_rows)
    if monitor.unfinished:
        run_on_all_rows(problem, start, monitor, relative_gap)


def run_on_all_rows(problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float | None = None) -> None:
    monitor.begin("newton")
    piecewise, is_large = problem.loss.piecewise, is_too_large(problem)
    is_smooth = not piecewise or (problem.data.is_smooth and not Smoothing(problem, start.relative_gap).sigma())
    if is_smooth and not is_large:
        smooth.run(problem, start, monitor)
        if not (piecewise and monitor.unfinished):
            return
        monitor.begin("newton")
        start, relative_gap = monitor.best, None
    relative_gap = relative_gap or start.relative_gap
    if interior.suits(problem) or (is_large and interior.takes(problem)):
        if steps := _steps_before_interior(problem, relative_gap, is_large):
            multipliers.run(problem, start, monitor, relative_gap, is_large, monitor.epoch + steps)
        if monitor.unfinished:
            run_interior(problem, monitor)
        if monitor.outcome is not None:
            return
        if monitor.best.relative_gap < _NEAR:
            start, relative_gap = monitor.best, monitor.best.relative_gap
    multipliers.run(problem, start, monitor, relative_gap, is_large)


def _steps_before_interior(problem: Problem, relative_gap: float, is_large: bool) -> int:
    """The method of multipliers gains from a good start, and reads few rows for each Hessian. But its steps grow in
    number, and in cost, with the columns."""
    if is_large:
        return _PRODUCTS_BEFORE_INTERIOR * problem.data.is_smooth
    n_features = problem.data.n_features
    if n_features < costs.MANY_COLUMNS or costs.interior_point(problem) > costs.multipliers(problem):
        return _LONG_PATIENCE
    return _PATIENCE if relative_gap < _NEAR * min(_VERY_MANY_COLUMNS / n_features, 1) ** 4 else 0


def run_interior(problem: Problem, monitor: Monitor) -> None:
    monitor.begin("newton")
    interior.run(problem, monitor, cold_start(problem).model)


def run_matrix_free(problem: Problem, start: Certificate, monitor: Monitor, until: float = math.inf) -> None:
    monitor.begin("newton")
    multipliers.run(problem, start, monitor, start.relative_gap, matrix_free=True, until=until)


def run_from_sample(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """On a tall table, take the first and dearest steps on a sample of the rows. They count as epochs."""
    size, steps = sample.size_for(problem), min(_MOST_SAMPLE_STEPS, (monitor.budget.max_epochs - monitor.epoch) // 2)
    is_warm = settings.epochs_done or start.relative_gap < _NEAR
    if not (size and steps) or is_warm or monitor.every_epoch:  # a watcher needs each certificate
        return run(problem, start, monitor, settings)
    model, error = sample.fit(problem, monitor, size, steps, settings.seed, partial(run_from_sample, settings=settings))
    is_log = problem.data.definition._link.is_log
    if is_log and not mean_loss(problem, model) + problem.penalty.value(model) < start.primal:
        model = start.model  # an outlier that the sample lacked has an enormous loss
    run(problem, start._replace(model=model), monitor, settings, error)


ALGORITHM = Algorithm(
    "newton",
    run,
    frozenset({Option.AVERAGING}),
    check=check_size,
    follower=continuation.make_follower,
    stochastic=False,
)
