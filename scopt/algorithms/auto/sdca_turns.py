"""Runs SDCA's variants one after another, each for as long as its estimate of the gap falls fast enough.

A well-conditioned problem starts with plain SDCA. The styles of acceleration (see sdca/step_sizes.py) then run in
rotation. To judge a run, its convergence is taken to be linear, so that it still needs

    log(gap / target) / rate    epochs,    where rate is the recent fall of log(gap) per epoch.
"""

import math

from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ..sdca import driver as sdca
from ..sdca.step_sizes import Style
from . import conditions, costs, newton_routes

_FIRST_PRODUCTS = 300  # Hessian-vector products in the first run of matrix-free Newton; each later run has double

_WELL_CONDITIONED = 1.5  # up to this condition number, plain SDCA is tried first
_WELL_CONDITIONED_IF_KINKED = 0.1  # the same for a loss with a kink
_TRIAL_EPOCHS = 3  # plain SDCA runs this long before its rate is judged
_PLAIN_EPOCHS = 18  # it then goes on only if it is expected to finish within this many epochs
_WILDLY_SCALED = 1e5  # a larger condition number suggests that a few columns are far larger than the rest
_FIRST_WINDOW = 100  # epochs within which a style of acceleration must halve the gap
_USELESS_GAP = 0.5  # with a larger relative gap, a certificate's alpha is no good as a start


def point_to_resume(problem: Problem, start: Certificate, monitor: Monitor) -> Certificate:
    """Choose where SDCA should go on from. A method that got nowhere may have left alpha worse than it found it."""
    if monitor.best.relative_gap < _USELESS_GAP or problem.penalty.lacks_l2:
        return monitor.best
    return start


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    epoch_limit: float = math.inf,
    extra_epochs: float = 0.0,
) -> None:
    """Run until the fit ends, every style has stalled, or the accelerated styles have taken `epoch_limit` epochs.

    A run that is expected to finish within `extra_epochs` beyond the limit may do so. Where the Hessian is too large to
    form, and the loss is smooth, matrix-free Newton runs after each style.
    """
    data = problem.data
    condition = costs.condition_number(problem)
    well_conditioned = _WELL_CONDITIONED if data.is_smooth else _WELL_CONDITIONED_IF_KINKED
    if condition <= well_conditioned:
        too_slow = _SlowProgress(_PLAIN_EPOCHS, _TRIAL_EPOCHS, _PLAIN_EPOCHS, monitor)
        sdca.run(problem, point_to_resume(problem, start, monitor), monitor, settings, give_up=too_slow)

    styles = _styles_in_order(problem, condition)
    last_epoch = monitor.epoch + epoch_limit
    window = _FIRST_WINDOW
    point = point_to_resume(problem, start, monitor)
    uses_newton = not conditions.can_form_hessian(problem) and conditions.suits_conjugate_gradients(problem)
    n_products = _FIRST_PRODUCTS
    newton_point = None
    while styles and monitor.unfinished and monitor.epoch <= last_epoch:
        style = styles.pop(0)
        epochs_left = last_epoch - monitor.epoch
        too_slow = _SlowProgress(window, epochs_left, epochs_left + extra_epochs, monitor)
        sdca.run(problem, point, monitor, settings, style, too_slow)
        if monitor.outcome is None:  # the style was slow but has not stalled, so it may run again
            styles.append(style)
        window = 3 * window // 2
        point = point_to_resume(problem, start, monitor)
        if point is newton_point and point.relative_gap > _USELESS_GAP:  # SDCA's own last alpha is the better start
            point = monitor.last
        if uses_newton and monitor.unfinished and monitor.epoch < last_epoch:
            until = min(monitor.epoch + n_products if styles else math.inf, last_epoch)
            newton_routes.run_matrix_free(problem, monitor.best, monitor, until)
            newton_point = monitor.last
            n_products *= 2


def _styles_in_order(problem: Problem, condition: float) -> list[Style]:
    is_wide = problem.data.n_features >= 2 * problem.data.n_rows
    if not is_wide or problem.penalty.lam == 0:
        return [Style.NORMS, Style.SQUARES]
    if condition > _WILDLY_SCALED:
        return [Style.OUTLIERS, Style.NORMS, Style.SQUARES]
    return [Style.NORMS, Style.SQUARES, Style.OUTLIERS]


class _SlowProgress:
    """The test by which a run of SDCA gives up. It is called with the run's epochs and its estimate of the gap.

    The run gives up if the estimate has not halved within the last `window` epochs; in a long run, the window is half
    of the epochs up to the last halving. After `min_epochs`, it also gives up as soon as its recent rate of convergence
    would not finish the fit within `max_epochs`.
    """

    def __init__(self, window: int, min_epochs: float, max_epochs: float, monitor: Monitor) -> None:
        self.window = window
        self.min_epochs = min_epochs
        self.max_epochs = max_epochs
        self.monitor = monitor
        self.halved_to = math.inf
        self.halved_at = 0
        self.history: list[tuple[int, float]] = []  # for each call, the epochs and the lowest estimate so far

    def __call__(self, epochs: int, estimate: float) -> bool:
        if estimate < self.halved_to / 2:
            self.halved_to = estimate
            self.halved_at = epochs
        lowest = estimate
        if self.history:
            lowest = min(estimate, self.history[-1][1])
        self.history.append((epochs, lowest))
        if epochs - self.halved_at > max(self.window, self.halved_at // 2):
            return True
        return epochs > self.min_epochs and epochs + max(self._epochs_left(), 0) > self.max_epochs

    def _epochs_left(self) -> float:
        """Extrapolate the linear rate of the second half of the history to the target."""
        then, earlier_gap = self.history[(len(self.history) - 1) // 2]
        now, latest_gap = self.history[-1]
        if not (earlier_gap > latest_gap > 0 and self.monitor.target > 0):
            return math.inf
        return (now - then) * math.log(latest_gap / self.monitor.target) / math.log(earlier_gap / latest_gap)
