"""SC-SDCA: stochastic dual coordinate ascent with the sign correction (Kato, Kobayashi and Sano, arXiv:1710.04380).

maximise  D(alpha) = -g*(X.T (weights * alpha)) - sum_i weights_i phi_i*(-alpha_i)
"""

import math
from collections.abc import Callable

from ..._utils.types import Array
from ...matrix.products import correlations
from ...problem.monitor import WORK_PER_CALL, Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ._iterate import Iterate
from ._order import RowOrder
from ._sweeper import Sweeper
from .endgame import FIRST_EPOCH, Endgame
from .step_sizes import StepSizes, Style, dual_movement, lipschitz_constants, next_tuning

_CALLS_PER_CHECK = 64  # to the kernel, between routine certificates
_NEAR_OPTIMUM = 0.1  # relative gap, from which the very first sweep can tell which rows rest
_MOST_CAUTION = 1e-3  # an estimate that is wrong by more suggests rounding in the running sums
_NEARLY = 20  # times the target: an estimate from which the mean model may pass


class Ascent:
    """A sweeper, and the step sizes that it works under."""

    def __init__(
        self, problem: Problem, start: Certificate, seed: int, shrinking: bool, style: Style | None = None
    ) -> None:
        self.problem, self.block, self.steps = problem, problem.data.local.whole, StepSizes(problem, style)
        self.alpha = problem.blocks.join(problem.alpha_of(start)).copy()
        self.iterate = Iterate(problem.penalty)
        self.rows = RowOrder(self.block, seed, shrinking and problem.loss.piecewise)
        self.sweeper = Sweeper(
            self.block, self.alpha, self.iterate, self.rows, problem.data.score_scale, problem.data.local.team
        )
        self._load(start.point.correlation, start.model)
        if start.relative_gap < _NEAR_OPTIMUM:
            self.rows.threshold = math.sqrt(start.relative_gap) * problem.data.score_scale

    def _load(self, correlation: Array, centre: Array) -> None:
        steps, blocks = self.steps, self.problem.blocks
        self.lipschitz = blocks.join(blocks.run(lipschitz_constants, None, steps.by_feature)[0])
        self.sweeper.set_lipschitz(self.lipschitz)
        self.iterate.load(correlation, centre, steps.by_feature, steps.for_intercept, steps.proximal)
        if steps.strength:
            self.tuned_at = centre, self.alpha.copy()

    def retune(self, endgame: Endgame | None) -> None:
        if self.steps.strength:
            (old_model, old_alpha), model = self.tuned_at, self.iterate.model()
            movement = dual_movement(self.block, self.lipschitz, old_alpha, self.alpha)
            correlation = self.iterate.correlation()
            self.steps.retune(old_model, model, float(movement.sum()))
            self._load(correlation, model)
            if endgame is not None:
                endgame.begin_window(movement, self.lipschitz)

    def refresh(self) -> None:
        """Rebuild v from alpha, to clear the rounding that it has gathered."""
        self._load(correlations(self.block.X, self.block.weights, self.alpha), self.iterate.model())

    def certify(self, model: Array | None = None) -> Certificate:
        model = self.iterate.answer() if model is None else self.problem.penalty.project(model)
        return self.problem.certify(model, self.problem.blocks.split(self.alpha.copy()))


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
    n_rows, epoch_work = problem.data.n_rows, problem.data.epoch_work
    check_every = _CALLS_PER_CHECK * (WORK_PER_CALL // epoch_work + 1)  # in epochs
    first_epoch, next_check = monitor.epoch, monitor.epoch + check_every
    tuning = first_epoch + next_tuning(0) if style else math.inf
    average_from = math.inf if settings.average_from is None else settings.average_from
    caution = 1.0  # the estimate must be this far within the target
    endgame = None
    while True:
        averaging = monitor.epoch >= average_from
        if monitor.epoch == average_from:
            ascent.iterate.start_averaging()
        pause = tuning if averaging else min(tuning, average_from)
        epochs = int(min(monitor.stride(epoch_work), pause - monitor.epoch))
        # The estimate is of the last iterate, and says nothing of the average.
        target = -math.inf if averaging else caution * monitor.target
        if endgame is not None:
            endgame.before_sweeps()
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
                if caution < _MOST_CAUTION:
                    ascent.refresh()
        if endgame is not None and ascent.sweeper.estimate < _NEARLY * monitor.target:
            endgame.note_model()
        if monitor.epoch >= tuning:
            if endgame is not None and (mean := endgame.mean_model()) is not None:
                certificate = ascent.certify(mean)
                if certificate.gap <= monitor.allowed(certificate.primal) and monitor.record(certificate):
                    return
            elif endgame is None and done >= FIRST_EPOCH and not problem.data.is_smooth:
                endgame = Endgame(ascent.block, ascent.alpha, ascent.iterate, settings.seed)
            ascent.retune(endgame)
            tuning = first_epoch + next_tuning(done)
