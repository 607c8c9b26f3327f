"""The choice among the second-order methods. `algorithm="newton"` makes only this choice.

newton/smooth.py      a smooth loss
newton/multipliers/   a kink or a sharp bend; and any loss whose Hessian is too large to form
interior/             a kink, with many columns and a poor start; and any loss on which conjugate gradients are slow
newton/rows/          a tall table: first a sample of the rows, and for a kink then working sets of them
"""

import math
from functools import partial

from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import mean_loss
from ..interface import Settings
from ..interior import method as interior
from ..newton import smooth
from ..newton.multipliers import method as multipliers
from ..newton.multipliers.smoothing import Smoothing
from ..newton.rows import sample, sets, subset
from . import conditions, costs

GOOD_START = 0.01  # a start within this relative gap is worth keeping
_MOST_SAMPLE_STEPS = 80
_GAP_AFTER_SAMPLE = 0.04  # the relative gap that a sample's optimum is taken to have on all the rows
_VERY_MANY_COLUMNS = 400

# The epochs that the method of multipliers gets before interior points take over.
_SHORT_TRIAL, _LONG_TRIAL, _MATRIX_FREE_TRIAL = 30, 120, 2000


def check_size(problem: Problem) -> None:
    """Refuse the problems that need a dense Hessian and are too large for one."""
    if conditions.can_form_hessian(problem):
        return
    if problem.penalty.sum_to is not None:
        what = "sum_to"
    elif problem.penalty.linear is not None:
        what = "constraints"
    elif not (problem.data.is_smooth or conditions.suits_interior_points(problem)):
        what = "a loss with a kink"
    else:
        return
    size = f"{problem.data.n_features} features"
    if problem.loss.n_outputs > 1:
        size += f" x {problem.loss.n_outputs} classes"
    raise ValueError(
        f"algorithm='newton' takes {what} with at most {MOST_COEFFICIENTS} coefficients, because it needs a dense "
        f"Hessian, but this problem has {size}; use algorithm='auto'"
    )


def run_from_sample(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """On a tall table, take the first steps on a sample of the rows. They count as epochs."""
    size = conditions.sample_size(problem)
    steps = min(_MOST_SAMPLE_STEPS, (monitor.budget.max_epochs - monitor.epoch) // 2)
    is_warm = settings.epochs_done > 0 or start.relative_gap < GOOD_START
    if size == 0 or steps == 0 or is_warm or monitor.every_epoch:  # a sample gives no certificates to show
        return run(problem, start, monitor, settings)
    model, error = sample.fit(problem, monitor, size, steps, settings.seed, partial(run_from_sample, settings=settings))
    is_log = problem.data.definition._link.is_log
    if is_log and not mean_loss(problem, model) + problem.penalty.value(model) < start.primal:
        model = start.model  # an outlier that the sample lacked has an enormous loss
    _run(problem, start._replace(model=model), monitor, _GAP_AFTER_SAMPLE, error)


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    _run(problem, start, monitor, start.relative_gap, start.relative_gap / subset.GAP_PER_ERROR)


def _run(problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float, error: float) -> None:
    """`error` estimates how far the start's objective is above the optimum, relative to it."""
    monitor.begin("newton")
    may_drop_rows = not monitor.every_epoch and conditions.can_form_hessian(problem)
    if error < GOOD_START and may_drop_rows and conditions.suits_row_sets(problem):
        start, relative_gap = sets.run(problem, start, monitor, error, run_on_all_rows)
    if monitor.unfinished:
        run_on_all_rows(problem, start, monitor, relative_gap)


def run_on_all_rows(problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float | None = None) -> None:
    """`relative_gap` replaces that of the start, where its certificate says too little."""
    monitor.begin("newton")
    piecewise, matrix_free = problem.loss.piecewise, not conditions.can_form_hessian(problem)
    is_smooth = not piecewise or (problem.data.is_smooth and not Smoothing(problem, start.relative_gap).sigma())
    if is_smooth and not matrix_free:
        smooth.run(problem, start, monitor)
        if not (piecewise and monitor.unfinished):
            return
        monitor.begin("newton")
        start, relative_gap = monitor.best, None
    relative_gap = relative_gap or start.relative_gap

    if conditions.suits_interior_points(problem) or (matrix_free and interior.can_solve(problem)):
        if epochs := _trial_before_interior_points(problem, relative_gap):
            multipliers.run(problem, start, monitor, relative_gap, matrix_free, monitor.epoch + epochs)
        if monitor.unfinished:
            interior.run(problem, monitor)
        if monitor.outcome is not None:
            return
        if monitor.best.relative_gap < GOOD_START:
            start, relative_gap = monitor.best, monitor.best.relative_gap
    multipliers.run(problem, start, monitor, relative_gap, matrix_free)


def _trial_before_interior_points(problem: Problem, relative_gap: float) -> int:
    """The method of multipliers gains from a good start, and reads few rows for each Hessian. But with more columns it
    needs more steps, and each costs more."""
    if not conditions.can_form_hessian(problem):
        return _MATRIX_FREE_TRIAL if problem.data.is_smooth else 0
    n_features = problem.data.n_features
    has_cheap_steps = n_features < costs.MANY_COLUMNS and problem.penalty.linear is None
    if has_cheap_steps or costs.interior_point(problem) > costs.multipliers(problem):
        return _LONG_TRIAL
    good_enough = GOOD_START * min(_VERY_MANY_COLUMNS / n_features, 1) ** 4
    return _SHORT_TRIAL if relative_gap < good_enough else 0


def run_matrix_free(problem: Problem, start: Certificate, monitor: Monitor, until: float = math.inf) -> None:
    """Newton's method with conjugate gradients, up to the epoch `until`."""
    monitor.begin("newton")
    multipliers.run(problem, start, monitor, start.relative_gap, matrix_free=True, until=until)
