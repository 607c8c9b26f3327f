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
from .newton import continuation, row_sets
from .newton import driver as newton
from .sdca import cocoa
from .sdca import driver as sdca
from .sdca.step_sizes import Style

# In nanoseconds.
_SMALL_EPOCH, _SMALL_NEWTON = 20_000, 2e7  # below these, acceleration's bookkeeping costs more than it saves
_QUICK_NEWTON = 5e6  # with an intercept Newton is the more exact as well, so it is taken whenever it is this quick

_WELL_CONDITIONED, _WELL_CONDITIONED_IF_KINKED = 1.5, 0.1  # plain SDCA then has a first try
_TRIAL_EPOCHS, _PLAIN_EPOCHS = 3, 18
_WILDLY_SCALED = 1e5  # a condition number
_FIRST_WINDOW = 100  # epochs within which a style of acceleration must halve the gap
_FIRST_PRODUCTS = 300  # with the Hessian, in one turn
_SET_SHARE = 0.15  # of the rows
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
        newton.run_matrix_free(problem, start, monitor, monitor.epoch + _FIRST_PRODUCTS)
        if not monitor.unfinished:
            return
        start = monitor.best
    if start.model[:-1].size > MOST_COEFFICIENTS:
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
        least = 0.0 if smooth else min(newton_cost / epoch_cost, _KINKED_TRIAL_EPOCHS)
        _run_sdca(problem, start, monitor, settings, max(rest / epoch_cost, least), rest / epoch_cost)
    if monitor.unfinished:
        newton.run(problem, monitor.best, monitor, settings)


def _products_may_pay(problem: Problem, start: Certificate, newton_cost: float) -> bool:
    products_cost = _FIRST_PRODUCTS * (costs.one_pass(problem) + costs.NEWTON_CALLS)
    return problem.data.n_rows > start.model.size and newton_cost > 3 * products_cost


def _run_without_hessian(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, interior_cost: float
) -> None:
    """SDCA, with a turn for the Newton method that so many coefficients allow."""
    if not problem.data.is_smooth and interior_cost < math.inf:
        epochs = min(interior_cost / costs.sdca_epoch(problem), monitor.budget.max_epochs - monitor.epoch)
        if problem.penalty.lam:
            _run_sdca(problem, start, monitor, settings, epochs / 3, epochs / 2)
        if monitor.unfinished:
            newton.run_interior(problem, monitor)
    if monitor.unfinished:
        _run_sdca(problem, start, monitor, settings, math.inf, math.inf)


def _run_sdca(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, patience: float, grace: float
) -> None:
    """For so many epochs, and for up to `grace` more if it is about to finish."""
    data, condition = problem.data, costs.condition_number(problem)
    if condition <= (_WELL_CONDITIONED if data.is_smooth else _WELL_CONDITIONED_IF_KINKED):
        point = _point_to_resume(problem, start, monitor)
        sdca.run(
            problem, point, monitor, settings, give_up=_Watch(_PLAIN_EPOCHS, _TRIAL_EPOCHS, _PLAIN_EPOCHS, monitor)
        )
    styles = [Style.NORMS, Style.SQUARES]
    if data.n_features >= 2 * data.n_rows and problem.penalty.lam:
        styles.insert(0 if condition > _WILDLY_SCALED else 2, Style.OUTLIERS)
    _run_accelerated(problem, start, monitor, settings, styles, monitor.epoch + patience, grace)


def _point_to_resume(problem: Problem, start: Certificate, monitor: Monitor) -> Certificate:
    """A method that got nowhere may have left alpha worse than it found it."""
    return monitor.best if monitor.best.relative_gap < 0.5 or problem.penalty.lacks_l2 else start


def _run_accelerated(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    styles: list[Style],
    until: float,
    grace: float,
) -> None:
    """Take the styles in turn, each for as long as it gains, until that epoch or until all have stalled.

    Where no dense Hessian is to come, products with it get a turn between them. Each side keeps its own point.
    """
    styles, window, point = list(styles), _FIRST_WINDOW, _point_to_resume(problem, start, monitor)
    products = _FIRST_PRODUCTS if until == math.inf and problem.data.is_smooth else 0
    newton_point = None
    while styles and monitor.unfinished and monitor.epoch <= until:
        style, watch = styles.pop(0), _Watch(window, until - monitor.epoch, until - monitor.epoch + grace, monitor)
        sdca.run(problem, point, monitor, settings, style, watch)
        if monitor.outcome is None:
            styles.append(style)
        point, window = _point_to_resume(problem, start, monitor), 3 * window // 2
        if monitor.best is newton_point and monitor.best.relative_gap > 0.5 and problem.penalty.lacks_l2:
            point = monitor.last
        if products and monitor.unfinished:
            newton.run_matrix_free(problem, monitor.best, monitor, monitor.epoch + products)
            newton_point, products = monitor.last, 2 * products


class _Watch:
    """Gives up once a window of epochs has not halved the lowest estimate of the gap; or after the `least` epochs, as
    soon as its recent pace would not end the fit within the `most`."""

    def __init__(self, window: int, least: float, most: float, monitor: Monitor) -> None:
        self.window, self.least, self.most, self.monitor = window, least, most, monitor
        self.mark, self.marked_at = math.inf, 0
        self.lowest: list[tuple[int, float]] = []

    def __call__(self, epochs: int, estimate: float) -> bool:
        if estimate < self.mark / 2:
            self.mark, self.marked_at = estimate, epochs
        self.lowest.append((epochs, min(estimate, self.lowest[-1][1]) if self.lowest else estimate))
        if epochs - self.marked_at > max(self.window, self.marked_at // 2):
            return True
        return epochs > self.least and epochs + max(self._epochs_left(), 0) > self.most

    def _epochs_left(self) -> float:
        (then, earlier), (now, latest) = self.lowest[(len(self.lowest) - 1) // 2], self.lowest[-1]
        if not (earlier > latest > 0 and self.monitor.target > 0):
            return math.inf
        return (now - then) * math.log(latest / self.monitor.target) / math.log(earlier / latest)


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
        cocoa.run(
            problem, _point_to_resume(problem, start, monitor), monitor, settings, lambda _: monitor.epoch > until
        )


def make_follower(problem: Problem, n_points: int) -> Follower | None:
    if not (problem.data.is_local and costs.newton_on_path(problem, n_points) <= costs.others_on_path(problem)):
        return None
    return continuation.make_follower(problem, n_points)


def _run_set_on_cluster(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    if start.model[:-1].size <= MOST_COEFFICIENTS:
        return newton.run(problem, start, monitor, settings)
    _run_with_short_messages(problem, start, monitor, settings, math.inf)


ALGORITHM = Algorithm("auto", run, frozenset({Option.AVERAGING}), follower=make_follower, name_if_idle="none")
