"""The top of `algorithm="auto"`. The manual's page on algorithms has these choices as a table, in the same order."""

import time

import numpy as np

from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.monitor import Budget, Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import cold_start
from ..backfitting import driver as backfitting
from ..coordinate.working_sets import with_gradient
from ..interface import Settings
from ..sdca import cocoa
from ..sdca import driver as sdca
from . import (
    additive_routes,
    cluster_routes,
    conditions,
    costs,
    interior_routes,
    newton_routes,
    sdca_turns,
    working_set_routes,
)

_QUICK_NEWTON = 5e6  # nanoseconds; Newton's method is the more exact, so it is preferred whenever it costs no more
_QUICK_NEWTON_IF_CONSTRAINED = 3e8  # SDCA then takes several times its usual epochs
_WIDE = 500  # coefficients
_WORKING_SET_MARGIN = 2.5  # Newton must cost this many empty working sets, to be worth a pass that sizes a real one
_WEAK_L1 = 2e-3  # as a share of the l1 that zeroes every coefficient
_FEW_COLUMNS = 0.25  # as a share of all
_ROW_SET_SHARE = 0.15  # of the rows, in a typical working set of them
_KINKED_TRIAL_EPOCHS = 30  # accelerated SDCA takes about so long to reach its full rate


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    data, penalty = problem.data, problem.penalty
    if penalty.sum_to is not None:
        return _run_with_sum(problem, start, monitor, settings)
    if not data.is_local:
        return cluster_routes.run(problem, start, monitor, settings)
    if groups := additive_routes.backfitting_groups(problem, settings.hessian):
        backfitting.run(problem, start, monitor, groups, settings.hessian)
    elif settings.hessian is None and additive_routes.is_narrow_basis(problem):
        return newton_routes.run(problem, start, monitor, settings)
    elif penalty.l1 and data.is_smooth and problem.loss.n_outputs == 1 and penalty.is_separable:
        _run_smooth_with_l1(problem, start, monitor, settings)
    elif _is_wide_without_l2(problem):
        working_set_routes.run_with(_run_on_all_columns, problem, start, monitor, settings)
    if monitor.unfinished:
        _run_on_all_columns(problem, monitor.best, monitor, settings)


def run_sdca(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """The paper's algorithm, or on a cluster its distributed form."""
    if problem.data.is_local:
        sdca.run(problem, start, monitor, settings)
    else:
        cocoa.run(problem, start, monitor, settings)


def solve_auxiliary(problem: Problem, budget: Budget) -> Certificate:
    """Solve a problem that the user never sees, such as the null model. Newton's method gives the most exact alpha."""
    monitor, start = Monitor(problem, budget, time.perf_counter()), cold_start(problem)
    if not monitor.record(start):
        driver = newton_routes.run if conditions.n_coefficients(problem) <= _WIDE else run
        driver(problem, start, monitor, Settings(seed=0))
    return monitor.best


def _run_with_sum(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """Only Newton's subproblem can hold the sum."""
    is_sparse = problem.penalty.has_direction or problem.penalty.lam == 0
    if not conditions.can_form_hessian(problem) or (problem.data.n_features > _WIDE and is_sparse):
        working_set_routes.run_with(_run_working_set_with_sum, problem, start, monitor, settings)
    else:
        newton_routes.run_from_sample(problem, start, monitor, settings)


def _run_working_set_with_sum(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    if not conditions.can_form_hessian(problem):
        raise ValueError(
            f"sum_to takes at most {MOST_COEFFICIENTS} coefficients that are not 0, and this problem needs more; "
            "add signs, lower lam, or drop columns"
        )
    newton_routes.run(problem, start, monitor, settings)


def _run_smooth_with_l1(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """This may leave the monitor unfinished."""
    newton_cost = costs.newton(problem)
    if newton_cost > _WORKING_SET_MARGIN * costs.working_set(problem, 0):
        start = with_gradient(problem, start)
        if _will_use_few_columns(problem, start, newton_cost):
            working_set_routes.run_coordinate(problem, start, monitor, settings)
    if monitor.outcome is None and newton_cost <= _QUICK_NEWTON:
        newton_routes.run_from_sample(problem, start, monitor, settings)


def _will_use_few_columns(problem: Problem, start: Certificate, newton_cost: float) -> bool:
    """Judge by the columns that violate the optimality conditions at the start."""
    penalty = problem.penalty
    n_violating = int(np.count_nonzero(penalty.slack(start.model, start.trial) < 0))
    if newton_cost <= costs.working_set(problem, min(2 * n_violating, penalty.n_features)):
        return False
    l1_is_strong = penalty.lam == 0 or penalty.l1 > _WEAK_L1 * penalty.largest_useful_l1(start.model, start.trial)
    return l1_is_strong or n_violating < _FEW_COLUMNS * penalty.n_features


def _is_wide_without_l2(problem: Problem) -> bool:
    """Such a problem has an optimum with few coefficients that are not 0."""
    data, penalty = problem.data, problem.penalty
    if penalty.lam > 0 or conditions.n_coefficients(problem) <= _WIDE:
        return False
    return penalty.l1 > 0 or data.n_features > 2 * data.n_rows


def _run_on_all_columns(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    newton_cost = costs.newton(problem)
    if interior_routes.run_if_cheapest(problem, start, monitor, settings, newton_cost):
        return
    if not conditions.can_form_hessian(problem):
        sdca_turns.run(problem, start, monitor, settings)
    elif _should_start_with_newton(problem, newton_cost):
        newton_routes.run_from_sample(problem, start, monitor, settings)
    else:
        _run_sdca_then_newton(problem, start, monitor, settings, newton_cost)


def _should_start_with_newton(problem: Problem, newton_cost: float) -> bool:
    data = problem.data
    if problem.penalty.lam == 0 or (data.is_smooth and data.fit_intercept and newton_cost < _QUICK_NEWTON):
        return True
    if problem.penalty.linear is not None and newton_cost < _QUICK_NEWTON_IF_CONSTRAINED:
        return True
    if newton_cost <= costs.sdca(problem, 0.0):  # SDCA's best case, which spares a pass for the condition number
        return True
    return newton_cost <= costs.sdca(problem, costs.condition_number(problem))


def _run_sdca_then_newton(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, newton_cost: float
) -> None:
    """SDCA runs until it has cost about as much as Newton's method would need to finish from there."""
    epoch_cost = costs.sdca_epoch(problem)
    if problem.data.is_smooth:  # SDCA's progress spares Newton most of its steps
        finishing_cost = trial_cost = newton_cost / 3
    else:  # it spares Newton most of the rows
        finishing_cost = costs.newton(problem, _ROW_SET_SHARE if conditions.suits_row_sets(problem) else 1.0)
        trial_cost = max(finishing_cost / 4, min(newton_cost, _KINKED_TRIAL_EPOCHS * epoch_cost))
    if trial_cost < costs.ACCELERATION_CALLS:  # the whole trial costs less than acceleration would add to it
        sdca.run(problem, start, monitor, settings, give_up=lambda epochs, _: epochs * epoch_cost > trial_cost)
    else:
        sdca_turns.run(problem, start, monitor, settings, trial_cost / epoch_cost, finishing_cost / epoch_cost)
    if monitor.unfinished:
        newton_routes.run(problem, monitor.best, monitor, settings)
