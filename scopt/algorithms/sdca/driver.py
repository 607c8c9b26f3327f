"""SC-SDCA: stochastic dual coordinate ascent with the sign correction, plain or accelerated.

maximise  D(alpha) = -g*(X.T (weights * alpha)) - sum_i weights_i phi_i*(-alpha_i)
"""

import math
from collections.abc import Callable

from ..._types import Array
from ...matrix.products import pull
from ...problem.monitor import WORK_PER_CALL, Monitor
from ...problem.problem import Certificate, Problem
from ..settings import Settings
from ._sweeper import Sweeper
from .acceleration import Acceleration, Style, dual_movement, intercept_reach, next_tuning, stiffness


class Ascent:
    """A sweeper, and the proximal terms that it works under."""

    def __init__(
        self, problem: Problem, start: Certificate, seed: int, shrinking: bool, style: Style | None = None
    ) -> None:
        self.problem, self.block = problem, problem.local.whole
        self.alpha = problem.blocks.join(start.alpha).copy()
        self.sweeper = Sweeper(self.block, self.alpha, problem.penalty, seed, shrinking, True)
        self.acceleration = Acceleration(problem, style) if style else None
        self._load(start.pull, start.model)
        if start.relative_gap < 0.1:  # near the optimum, the very first sweep can tell which rows rest
            self.sweeper.threshold = math.sqrt(start.relative_gap) * problem.score_scale

    def _load(self, force: Array, model: Array) -> None:
        problem = self.problem
        if self.acceleration is None:
            reach, total = None, problem.statistics.mean_squared_norm / problem.penalty.lam
            self.stiffness = self.block.weights * self.block.squared_norms / problem.penalty.lam
        else:
            reach, total = self.acceleration.reach(), self.acceleration.total_stiffness()
            self.stiffness = stiffness(self.block, reach)
            self.tuned_at = model, self.alpha.copy()
        self.sweeper.load(force, model, reach, self.stiffness, intercept_reach(problem, total))

    def retune(self) -> None:
        assert self.acceleration is not None
        (old_model, old_alpha), model = self.tuned_at, self.sweeper.model.copy()
        self.acceleration.retune(old_model, model, dual_movement(self.block, self.stiffness, old_alpha, self.alpha))
        self._load(self.sweeper.pull(), model)

    def refresh(self) -> None:
        """Rebuild v from alpha, to clear the rounding that it has gathered."""
        self._load(pull(self.block.X, self.block.weights, self.alpha), self.sweeper.model.copy())

    def certify(self) -> Certificate:
        return self.problem.certify(self.sweeper.answer(), self.problem.blocks.split(self.alpha.copy()))


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    style: Style | None = None,
    give_up: Callable[[int, float], bool] | None = None,
) -> None:
    """A `style` accelerates it. `give_up(epochs, estimated gap)` may end it early, for another method to take over."""
    monitor.begin("accelerated_sdca" if style else "sdca")
    ascent = Ascent(problem, start, settings.seed, settings.shrinking, style)
    n_rows = problem.statistics.n_rows
    check_every = 64 * (WORK_PER_CALL // problem.epoch_work + 1)  # epochs between routine certificates
    first_epoch, next_check = monitor.epoch, monitor.epoch + check_every
    tuning = first_epoch + next_tuning(0) if style else math.inf
    average_from = math.inf if settings.average_from is None else settings.average_from
    caution = 1.0  # the estimate must be this far within the target
    while True:
        averaging = monitor.epoch >= average_from
        if monitor.epoch == average_from:
            ascent.sweeper.start_averaging()
        pause = tuning if averaging else min(tuning, average_from)
        epochs = int(min(monitor.stride(problem.epoch_work), pause - monitor.epoch))
        # The estimate is of the last iterate, and says nothing of the average.
        target = -math.inf if averaging else caution * monitor.target
        steps, expected = ascent.sweeper.run(epochs * n_rows, target)
        monitor.epoch += -(-steps // n_rows)

        done, routine = monitor.epoch - first_epoch, monitor.epoch >= next_check
        leaving = give_up is not None and not expected and give_up(done, ascent.sweeper.estimate)
        if expected or routine or averaging or leaving or monitor.due:
            certificate = ascent.certify()
            if monitor.record(certificate, expected, routine) or leaving:
                return
            next_check = monitor.epoch + check_every if routine else next_check
            if expected:
                caution *= min(max(0.8 * target / caution / certificate.gap, 0.03), 0.8)
                if caution < 1e-3:
                    ascent.refresh()
        if monitor.epoch >= tuning:
            ascent.retune()
            tuning = first_epoch + next_tuning(done)
