"""Chooses an algorithm from estimates of cost, and changes over when the first choice overruns."""

import math
from functools import partial

import numpy as np

from ..problem.curvature import MOST_COEFFICIENTS
from ..problem.monitor import Monitor
from ..problem.problem import Certificate, Problem
from . import costs
from .coordinate import driver as coordinate
from .coordinate import working_sets
from .interface import Algorithm, Follower, Option, Settings
from .newton import continuation
from .newton import driver as newton
from .sdca import cocoa
from .sdca import driver as sdca
from .sdca.step_sizes import Style

# In nanoseconds.
_SMALL_EPOCH, _SMALL_NEWTON = 20_000, 2e7  # below these, acceleration's bookkeeping costs more than it saves
_QUICK_NEWTON = 5e6  # with an intercept Newton is the more exact as well, so it is taken whenever it is this quick

_WELL_CONDITIONED, _WELL_CONDITIONED_IF_KINKED, _PLAIN_EPOCHS = 1.5, 0.1, 15  # plain SDCA then has a first try
_WILDLY_SCALED = 1e5  # a condition number
_FIRST_WINDOW = 100  # epochs within which a style of acceleration must halve the gap
_WEAK_L1, _FEW_COLUMNS = 2e-3, 0.25  # of the largest useful l1; of the columns, that want to move at the start
_WORTH_A_LOOK = 2.5  # times the least that a working set costs: a pass then counts the columns that want to move
_WIDE = 500  # coefficients, from which working sets pay without a quadratic penalty
_MOST_TRAVELLING_COEFFICIENTS = 1024  # each block then sends a Hessian of 8 MB
_MOST_COCOA_ROUNDS = 1000  # where Newton could take over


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
    if (
        (smooth and data.fit_intercept and newton_cost < _QUICK_NEWTON)
        or (problem.penalty.lam == 0 and newton_cost < math.inf)
        or newton_cost <= costs.sdca(problem, 0.0)  # before a pass is spent on the condition number
        or newton_cost <= costs.sdca(problem, condition := costs.condition_number(problem))
    ):
        return newton.run_from_sample(problem, start, monitor, settings)

    patience = newton_cost / (3 if smooth else 1) / epoch_cost  # SDCA's progress spares a smooth Newton most steps
    if epoch_cost < _SMALL_EPOCH and newton_cost < _SMALL_NEWTON:
        sdca.run(problem, start, monitor, settings, give_up=lambda epochs, _: 3 * epochs * epoch_cost > newton_cost)
    else:
        if condition <= (_WELL_CONDITIONED if smooth else _WELL_CONDITIONED_IF_KINKED):
            sdca.run(problem, start, monitor, settings, give_up=lambda epochs, _: epochs >= _PLAIN_EPOCHS)
        styles = [Style.NORMS, Style.SQUARES]
        if data.n_features >= 2 * data.n_rows and problem.penalty.lam:
            styles.insert(0 if condition > _WILDLY_SCALED else 2, Style.OUTLIERS)
        _run_accelerated(problem, start, monitor, settings, styles, monitor.epoch + patience)
    if monitor.unfinished and newton_cost < math.inf:
        newton.run(problem, monitor.best, monitor, settings)


def _run_accelerated(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, styles: list[Style], until: float
) -> None:
    """Take the styles in turn, each for as long as it gains, until that epoch or until all have stalled."""
    styles, window, point = list(styles), _FIRST_WINDOW, monitor.last
    while styles and monitor.unfinished and monitor.epoch <= until:
        style, watch = styles.pop(0), _Watch(window, until - monitor.epoch)
        sdca.run(problem, point, monitor, settings, style, watch)
        if monitor.outcome is None:
            styles.append(style)
        # A style that got nowhere may have left alpha worse than it found it.
        trusted = monitor.best.relative_gap < 0.5 or problem.penalty.lacks_l2
        point, window = monitor.best if trusted else start, 3 * window // 2


class _Watch:
    """Gives up after `most` epochs, or once a window of epochs has not halved the lowest estimate of the gap."""

    def __init__(self, window: int, most: float) -> None:
        self.window, self.most = window, most
        self.mark, self.marked_at = math.inf, 0

    def __call__(self, epochs: int, estimate: float) -> bool:
        if estimate < self.mark / 2:
            self.mark, self.marked_at = estimate, epochs
        return epochs > self.most or epochs - self.marked_at > max(self.window, self.marked_at // 2)


def _run_on_cluster(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, size: int) -> None:
    """Rounds are dear here, and Newton needs the fewest."""
    fits_newton = size <= MOST_COEFFICIENTS
    if not fits_newton and problem.penalty.lam == 0:
        working_sets.run(problem, start, monitor, partial(coordinate.solve_part_by, _run_set_on_cluster, settings))
    elif size > _MOST_TRAVELLING_COEFFICIENTS and problem.penalty.lam:
        cocoa.run(problem, start, monitor, settings, lambda rounds: fits_newton and rounds > _MOST_COCOA_ROUNDS)
    if monitor.unfinished and fits_newton:
        newton.run(problem, monitor.best, monitor, settings)


def make_follower(problem: Problem, n_points: int) -> Follower | None:
    if not (problem.data.is_local and costs.newton_on_path(problem, n_points) <= costs.others_on_path(problem)):
        return None
    return continuation.make_follower(problem, n_points)


def _run_set_on_cluster(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    fits_newton = problem.data.n_features * problem.loss.n_outputs <= MOST_COEFFICIENTS
    (newton.run if fits_newton else cocoa.run)(problem, start, monitor, settings)


ALGORITHM = Algorithm("auto", run, frozenset({Option.AVERAGING}), follower=make_follower, name_if_idle="none")
