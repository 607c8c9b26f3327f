"""Gives SDCA's variants their turns, each for as long as its estimate of the gap falls fast enough."""

import math

from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ..sdca import driver as sdca
from ..sdca.step_sizes import Style
from . import costs, newton_routes

_FIRST_PRODUCTS = 300  # with the Hessian, in one turn

_WELL_CONDITIONED, _WELL_CONDITIONED_IF_KINKED = 1.5, 0.1  # plain SDCA then has a first try
_TRIAL_EPOCHS, _PLAIN_EPOCHS = 3, 18
_WILDLY_SCALED = 1e5  # a condition number
_FIRST_WINDOW = 100  # epochs within which a style of acceleration must halve the gap


def point_to_resume(problem: Problem, start: Certificate, monitor: Monitor) -> Certificate:
    """A method that got nowhere may have left alpha worse than it found it."""
    return monitor.best if monitor.best.relative_gap < 0.5 or problem.penalty.lacks_l2 else start


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    patience: float = math.inf,
    grace: float = 0.0,
) -> None:
    """For so many epochs, or up to `grace` more if the end is near; or until every style has stalled.

    Without a limit no dense Hessian is to come, so products with it get a turn between the styles.
    """
    data, condition = problem.data, costs.condition_number(problem)
    if condition <= (_WELL_CONDITIONED if data.is_smooth else _WELL_CONDITIONED_IF_KINKED):
        watch = _Watch(_PLAIN_EPOCHS, _TRIAL_EPOCHS, _PLAIN_EPOCHS, monitor)
        sdca.run(problem, point_to_resume(problem, start, monitor), monitor, settings, give_up=watch)
    styles = [Style.NORMS, Style.SQUARES]
    if data.n_features >= 2 * data.n_rows and problem.penalty.lam:
        styles.insert(0 if condition > _WILDLY_SCALED else 2, Style.OUTLIERS)

    until, window, point = monitor.epoch + patience, _FIRST_WINDOW, point_to_resume(problem, start, monitor)
    products, newton_point = _FIRST_PRODUCTS if patience == math.inf and data.is_smooth else 0, None
    while styles and monitor.unfinished and monitor.epoch <= until:
        style, left = styles.pop(0), until - monitor.epoch
        sdca.run(problem, point, monitor, settings, style, _Watch(window, left, left + grace, monitor))
        if monitor.outcome is None:
            styles.append(style)
        point, window = point_to_resume(problem, start, monitor), 3 * window // 2
        if point is newton_point and point.relative_gap > 0.5:  # its alpha is of no use to SDCA
            point = monitor.last
        if products and monitor.unfinished:
            newton_routes.run_matrix_free(
                problem, monitor.best, monitor, monitor.epoch + products if styles else math.inf
            )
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
