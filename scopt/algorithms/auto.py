"""Chooses an algorithm from estimates of cost, and changes over when the first choice overruns."""

import math
from functools import partial

import numpy as np

from ..problem.curvature import MOST_COEFFICIENTS
from ..problem.monitor import Monitor
from ..problem.problem import Certificate, Problem
from . import costs, turns
from .coordinate import driver as coordinate
from .coordinate import working_sets
from .interface import Algorithm, Follower, Option, Settings
from .newton import continuation, row_sets
from .newton import driver as newton
from .sdca import cocoa
from .sdca import driver as sdca

# In nanoseconds.
_SMALL_EPOCH, _SMALL_NEWTON = 20_000, 2e7  # below these, acceleration's bookkeeping costs more than it saves
_QUICK_NEWTON = 5e6  # with an intercept Newton is the more exact as well, so it is taken whenever it is this quick

_SET_SHARE = 0.15  # of the rows, in a typical working set of them
_KINKED_TRIAL_EPOCHS = 30  # acceleration gathers pace for about so long
_WEAK_L1, _FEW_COLUMNS = 2e-3, 0.25  # of the largest useful l1; of the columns, that want to move at the start
_WORTH_A_LOOK = 2.5  # times the least that a working set costs: a pass then counts the columns that want to move
_WIDE = 500  # coefficients, from which working sets pay without a quadratic penalty
_MOST_TRAVELLING_COEFFICIENTS = 1024  # each block then sends a Hessian of 8 MB
_MOST_ROUNDS = 1000  # where another method could take over


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    data, penalty = problem.data, problem.penalty
    size = data.n_features * problem.loss.n_outputs
    if penalty.sum_to is not None:
        return _run_with_sum(problem, start, monitor, settings)
    if not data.is_local:
        return _run_on_cluster(problem, start, monitor, settings, size)
    if penalty.l1 and data.is_smooth and problem.loss.n_outputs == 1:
        newton_cost = costs.newton(problem)
        if newton_cost > _WORTH_A_LOOK * costs.working_set(problem, 0):
            start = working_sets.with_gradient(problem, start)
            if _keeps_few_columns(problem, start, newton_cost):
                coordinate.run(problem, start, monitor, settings)
        if monitor.outcome is None and newton_cost <= _QUICK_NEWTON:
            return newton.run_from_sample(problem, start, monitor, settings)
    elif penalty.lam == 0 and size > _WIDE and (penalty.l1 or data.n_features > 2 * data.n_rows):
        working_sets.run(problem, start, monitor, partial(coordinate.solve_part_by, run_on_all_columns, settings))
    if monitor.unfinished:
        run_on_all_columns(problem, monitor.best, monitor, settings)


def _run_with_sum(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """Only Newton's subproblem can hold the sum."""
    size, sparse = problem.data.n_features, problem.penalty.has_direction or problem.penalty.lam == 0
    if size > MOST_COEFFICIENTS or (size > _WIDE and sparse):
        working_sets.run(problem, start, monitor, partial(coordinate.solve_part_by, _run_set_with_sum, settings))
    else:
        newton.run_from_sample(problem, start, monitor, settings)


def _run_set_with_sum(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    if problem.data.n_features > MOST_COEFFICIENTS:
        raise ValueError(
            f"sum_to takes at most {MOST_COEFFICIENTS} coefficients that are not 0, and this problem needs more; "
            "add signs, lower lam, or drop columns"
        )
    newton.run(problem, start, monitor, settings)


def _keeps_few_columns(problem: Problem, start: Certificate, newton_cost: float) -> bool:
    penalty = problem.penalty
    moving = int(np.count_nonzero(penalty.slack(start.model, start.trial) < 0))
    if newton_cost <= costs.working_set(problem, min(2 * moving, penalty.n_features)):
        return False
    strong = penalty.lam == 0 or penalty.l1 > _WEAK_L1 * penalty.largest_useful_l1(start.model, start.trial)
    return strong or moving < _FEW_COLUMNS * penalty.n_features


def run_on_all_columns(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    data, newton_cost = problem.data, costs.newton(problem)
    smooth, epoch_cost = data.is_smooth, costs.sdca_epoch(problem)
    if smooth and problem.penalty.unbounded and _products_may_pay(problem, start, newton_cost):
        newton.run_matrix_free(problem, start, monitor, monitor.epoch + turns.FIRST_PRODUCTS)
        if not monitor.unfinished:
            return
        start = monitor.best
    if newton.is_too_large(problem):
        return _run_without_hessian(problem, start, monitor, settings, newton_cost)
    if (
        (smooth and data.fit_intercept and newton_cost < _QUICK_NEWTON)
        or problem.penalty.lam == 0
        or newton_cost <= costs.sdca(problem, 0.0)  # before a pass is spent on the condition number
        or newton_cost <= costs.sdca(problem, costs.condition_number(problem))
    ):
        return newton.run_from_sample(problem, start, monitor, settings)

    if epoch_cost < _SMALL_EPOCH and newton_cost < _SMALL_NEWTON:
        sdca.run(problem, start, monitor, settings, give_up=lambda epochs, _: 3 * epochs * epoch_cost > newton_cost)
    else:  # SDCA's progress spares a smooth Newton most of its steps, and a kinked one most of the rows
        rest = newton_cost / 3 if smooth else costs.newton(problem, _SET_SHARE if row_sets.suits(problem) else 1.0)
        trial = rest if smooth else max(rest / 4, min(newton_cost, _KINKED_TRIAL_EPOCHS * epoch_cost))
        turns.run(problem, start, monitor, settings, trial / epoch_cost, rest / epoch_cost)
    if monitor.unfinished:
        newton.run(problem, monitor.best, monitor, settings)


def _products_may_pay(problem: Problem, start: Certificate, newton_cost: float) -> bool:
    products_cost = turns.FIRST_PRODUCTS * (costs.one_pass(problem) + costs.NEWTON_CALLS)
    return problem.data.n_rows > start.model.size and newton_cost > 3 * products_cost


def _run_without_hessian(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, interior_cost: float
) -> None:
    """SDCA, with a turn for the Newton method that so many coefficients allow."""
    if not problem.data.is_smooth and interior_cost < math.inf:
        epochs = min(interior_cost / costs.sdca_epoch(problem), monitor.budget.max_epochs - monitor.epoch)
        if problem.penalty.lam:
            turns.run(problem, start, monitor, settings, epochs / 3, epochs / 2)
        if monitor.unfinished:
            newton.run_interior(problem, monitor)
    if monitor.unfinished:
        turns.run(problem, start, monitor, settings)


def _run_on_cluster(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, size: int) -> None:
    """Rounds are dear here. Newton needs the fewest; then come products with the Hessian, and then CoCoA+."""
    fits_newton, penalty = size <= MOST_COEFFICIENTS, problem.penalty
    if not fits_newton and penalty.lam == 0:
        working_sets.run(problem, start, monitor, partial(coordinate.solve_part_by, _run_set_on_cluster, settings))
    elif size > _MOST_TRAVELLING_COEFFICIENTS and penalty.lam:
        _run_with_short_messages(problem, start, monitor, settings, _MOST_ROUNDS if fits_newton else math.inf)
    if monitor.unfinished and fits_newton:
        newton.run_from_sample(problem, monitor.best, monitor, settings)


def _run_with_short_messages(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, most_rounds: float
) -> None:
    until = monitor.epoch + most_rounds
    if problem.data.is_smooth:
        newton.run_matrix_free(problem, start, monitor, monitor.epoch + _MOST_ROUNDS)
    if monitor.unfinished and monitor.epoch < until:
        point = turns.point_to_resume(problem, start, monitor)
        cocoa.run(problem, point, monitor, settings, lambda _: monitor.epoch > until)


def make_follower(problem: Problem, n_points: int) -> Follower | None:
    if not (problem.data.is_local and costs.newton_on_path(problem, n_points) <= costs.others_on_path(problem)):
        return None
    return continuation.make_follower(problem, n_points)


def _run_set_on_cluster(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    if not newton.is_too_large(problem):
        return newton.run(problem, start, monitor, settings)
    _run_with_short_messages(problem, start, monitor, settings, math.inf)


ALGORITHM = Algorithm("auto", run, frozenset({Option.AVERAGING}), follower=make_follower, name_if_idle="none")
