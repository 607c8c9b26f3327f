"""Which method solves the problem on a working set of columns."""

from functools import partial

from ..._utils.types import Array
from ...problem.blocks import PerBlock
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import start_from
from ..coordinate import working_sets
from ..coordinate.descent import descend
from ..coordinate.working_sets import WorkingSet
from ..interface import Driver, Settings
from ..newton.smooth import SmoothNewton
from . import costs, interior_routes, newton_routes

_MOST_PART_EPOCHS = 1000
_FINEST_PART_TOL = 1e-14


def run_with(driver: Driver, problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """Give each set to this driver."""
    working_sets.run(problem, start, monitor, WorkingSet(), partial(_solve_by_driver, driver, settings))


def run_coordinate(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """Give each set to coordinate descent. Its Hessian is formed instead where the set is small, or where descent is
    slow, as it is on correlated columns."""
    monitor.begin("coordinate")
    working_set = WorkingSet()
    working_sets.run(problem, start, monitor, working_set, partial(_solve_by_descent, working_set, settings))


def _solve_by_driver(
    driver: Driver, settings: Settings, part: Problem, model: Array, alpha: PerBlock | None, whole: Monitor, tol: float
) -> tuple[Array, PerBlock]:
    monitor = whole.for_part(part, max(tol, _FINEST_PART_TOL), _MOST_PART_EPOCHS)
    start = start_from(part, model, alpha)
    if not monitor.record(start):
        driver(part, start, monitor, settings)
    whole.epoch += monitor.epoch
    if "coordinate" not in whole.algorithms:
        whole.algorithms += [name for name in monitor.algorithms if name not in whole.algorithms]
    return monitor.best.model, part.alpha_of(monitor.best)


def _solve_by_descent(
    working_set: WorkingSet,
    settings: Settings,
    part: Problem,
    model: Array,
    alpha: PerBlock | None,
    monitor: Monitor,
    tol: float,
) -> tuple[Array, PerBlock | None]:
    if working_set.needs_hessian is None:
        working_set.needs_hessian = costs.newton(part) <= costs.descent(part)
    if not working_set.needs_hessian:
        allowance = interior_routes.least_cost(part) / costs.DESCENT_ENTRY
        model, alpha, gave_up = descend(part, working_set.transposed(), model, monitor, tol, allowance)
        working_set.needs_hessian = gave_up
        if not gave_up or monitor.epoch >= monitor.budget.max_epochs:
            return model, alpha
    if part.loss.quadratic and alpha is None:  # one Newton step is exact, and needs no certificate of its own
        return SmoothNewton(part, model).direction()[0], None
    return _solve_by_driver(_run_second_order, settings, part, model, alpha, monitor, tol)


def _run_second_order(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    if not interior_routes.run_if_cheapest(problem, start, monitor, settings, costs.newton(problem)):
        newton_routes.run(problem, start, monitor, settings)
