"""SC-SDCA: stochastic dual coordinate ascent with the sign correction (Kato, Kobayashi and Sano, arXiv:1710.04380).

    maximise  D(alpha) = -g*(X.T (weights * alpha)) - sum_i weights_i phi_i*(-alpha_i)

Each step raises D in one row's alpha (_visitor.pyx). The sweeps estimate the gap as they go, and this driver takes a
certificate when that estimate reaches the target. Between sweeps it also tunes the acceleration (step_sizes.py).
"""

import math
from collections.abc import Callable

from ..._utils.types import Array
from ...matrix.by_rows.products import correlations
from ...problem.monitor import WORK_PER_CALL, Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ._iterate import Iterate
from ._order import RowOrder
from ._sweeper import Sweeper
from .constraint_steps import Multipliers
from .endgame import FIRST_EPOCH, Endgame
from .step_sizes import StepSizes, Style, dual_movement, lipschitz_constants, next_tuning

_CALLS_PER_CHECK = 64  # calls to the kernel between routine certificates
_NEAR_OPTIMUM = 0.1  # from a start within this relative gap, even the first sweep may set rows aside by shrinking
_NEARLY = 20  # once the estimated gap is within this many times the target, the endgame averages the models

# When a certificate fails although the estimate had passed, the estimate's target is tightened by a factor.
_MILDEST_TIGHTENING = 0.8
_HARSHEST_TIGHTENING = 0.03
_SUSPICIOUS_FACTOR = 1e-3  # having to tighten it by more than this in all suggests rounding errors in the running sums


class Ascent:
    """The state of a run: alpha, the primal iterate, the step sizes, and the sweeper that updates the first two."""

    def __init__(
        self, problem: Problem, start: Certificate, seed: int, shrinking: bool, style: Style | None = None
    ) -> None:
        self.problem = problem
        self.block = problem.data.local.whole
        self.steps = StepSizes(problem, style)
        self.alpha = problem.blocks.join(problem.alpha_of(start)).copy()
        self.iterate = Iterate(problem.penalty)
        self.rows = RowOrder(self.block, seed, shrinking and problem.loss.piecewise)
        self.sweeper = Sweeper(
            self.block, self.alpha, self.iterate, self.rows, problem.data.score_scale, problem.data.local.team
        )
        self.linear = problem.penalty.linear
        if self.linear is not None:
            self.multipliers = Multipliers(problem.penalty, self.iterate, self.steps, problem.multipliers_of(start))
            self.sweeper.step_multipliers = self.multipliers.step
        self._load(start.point.correlation, start.model)
        if start.relative_gap < _NEAR_OPTIMUM:
            self.rows.threshold = math.sqrt(start.relative_gap) * problem.data.score_scale

    def _load(self, correlation: Array, centre: Array) -> None:
        """Set the iterate and the rows' Lipschitz constants for the present step sizes."""
        steps, blocks = self.steps, self.problem.blocks
        self.lipschitz = blocks.join(blocks.run(lipschitz_constants, None, steps.by_feature)[0])
        self.sweeper.set_lipschitz(self.lipschitz)
        self.iterate.load(correlation, centre, steps.by_feature, steps.for_intercept, steps.proximal)
        if steps.strength:
            self.tuned_at = centre, self.alpha.copy()

    def retune(self, endgame: Endgame | None) -> None:
        """Adapt the proximal weights to how far the model and alpha have moved since they were last tuned."""
        if not self.steps.strength:
            return
        old_model, old_alpha = self.tuned_at
        model = self.iterate.model()
        movement = dual_movement(self.block, self.lipschitz, old_alpha, self.alpha)
        correlation = self.iterate.correlation()
        self.steps.retune(old_model, model, float(movement.sum()))
        self._load(correlation, model)
        if endgame is not None:
            endgame.begin_window(movement, self.lipschitz)

    def refresh(self) -> None:
        """Rebuild v from alpha, to clear the rounding errors that it has accumulated."""
        correlation = correlations(self.block.X, self.block.weights, self.alpha)
        if self.linear is not None:
            correlation = self.linear.net(correlation, self.multipliers.values)
        self._load(correlation, self.iterate.model())

    def certify(self, model: Array | None = None) -> Certificate:
        """Certify the present alpha with this model, or by default with the iterate's own answer."""
        if model is None and self.linear is None:
            model = self.iterate.answer()
        else:
            model = self.problem.penalty.project(self.iterate.answer() if model is None else model)
        return self.problem.certify(model, self.problem.blocks.split(self.alpha.copy()))


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    style: Style | None = None,
    give_up: Callable[[int, float], bool] | None = None,
) -> None:
    """Run plain SDCA, or with a `style` accelerated SDCA.

    `give_up(epochs, estimated gap)` may end the run early, for another method to take over.
    """
    monitor.begin("accelerated_sdca" if style else "sdca")
    schedule = _Schedule(Ascent(problem, start, settings.seed, settings.shrinking, style), monitor, settings, style)
    while True:
        estimate_passed = schedule.sweep()
        estimate = schedule.ascent.sweeper.estimate
        is_leaving = give_up is not None and not estimate_passed and give_up(schedule.epochs_done, estimate)
        if schedule.certify_if_due(estimate_passed, is_leaving) or is_leaving:
            return
        if schedule.finish_by_endgame():
            return
        schedule.retune_if_due()


class _Schedule:
    """Decides when an ascent pauses: for a certificate, to start averaging, or to tune its acceleration.

    `check_at`, `tune_at` and `average_from` are readings of the monitor's count of epochs.
    """

    def __init__(self, ascent: Ascent, monitor: Monitor, settings: Settings, style: Style | None) -> None:
        self.ascent, self.monitor, self.data, self.seed = ascent, monitor, ascent.problem.data, settings.seed
        self.first_epoch = monitor.epoch
        self.epochs_per_check = _CALLS_PER_CHECK * (WORK_PER_CALL // self.data.epoch_work + 1)
        self.check_at = monitor.epoch + self.epochs_per_check
        self.tune_at = monitor.epoch + next_tuning(0) if style else math.inf
        self.average_from = math.inf if settings.average_from is None else settings.average_from
        self.is_averaging = False
        self.target_factor = 1.0  # the estimate must reach this multiple of the target before a certificate is taken
        self.endgame: Endgame | None = None

    @property
    def epochs_done(self) -> int:
        return self.monitor.epoch - self.first_epoch

    def sweep(self) -> bool:
        """Sweep up to the next pause. Return whether the estimated gap has reached its target."""
        monitor, n_rows = self.monitor, self.data.n_rows
        self.is_averaging = monitor.epoch >= self.average_from
        if monitor.epoch == self.average_from:
            self.ascent.iterate.start_averaging()
        if self.is_averaging:
            pause_at = self.tune_at
            target = -math.inf  # the estimate is for the last iterate, and says nothing about the average
        else:
            pause_at = min(self.tune_at, self.average_from)
            target = self.target_factor * monitor.target
        epochs = int(min(monitor.stride(self.data.epoch_work), pause_at - monitor.epoch))
        if self.endgame is not None:
            self.endgame.before_sweeps()
        n_steps, estimate_passed = self.ascent.sweeper.run(epochs * n_rows, target)
        monitor.epoch += (n_steps + n_rows - 1) // n_rows  # a part of an epoch counts as a whole one
        return estimate_passed

    def certify_if_due(self, estimate_passed: bool, is_leaving: bool) -> bool:
        """Return whether the fit has ended."""
        monitor = self.monitor
        is_routine = monitor.epoch >= self.check_at
        if not (estimate_passed or is_routine or is_leaving or self.is_averaging or monitor.due):
            return False
        certificate, target = self.ascent.certify(), monitor.target
        if monitor.record(certificate, estimate_passed, is_routine):
            return True
        if is_routine:
            self.check_at = monitor.epoch + self.epochs_per_check
        if estimate_passed:
            self._tighten_target(target / certificate.gap)
        return False

    def _tighten_target(self, shortfall: float) -> None:
        """The estimate was too low, so tighten its target by a little more than the gap has missed by."""
        self.target_factor *= min(max(_MILDEST_TIGHTENING * shortfall, _HARSHEST_TIGHTENING), _MILDEST_TIGHTENING)
        if self.target_factor < _SUSPICIOUS_FACTOR:
            self.ascent.refresh()

    def finish_by_endgame(self) -> bool:
        """Near the target, average the models, and try their mean before each tuning. Return whether it passed."""
        if self.endgame is None:
            return False
        ascent, monitor = self.ascent, self.monitor
        if ascent.sweeper.estimate < _NEARLY * monitor.target:
            self.endgame.note_model()
        if monitor.epoch < self.tune_at or (mean := self.endgame.mean_model()) is None:
            return False
        certificate = ascent.certify(mean)
        return certificate.gap <= monitor.allowed(certificate.primal) and monitor.record(certificate)

    def retune_if_due(self) -> None:
        """A loss with a kink also starts its endgame here."""
        if self.monitor.epoch < self.tune_at:
            return
        ascent = self.ascent
        if self.endgame is None and self.epochs_done >= FIRST_EPOCH and not self.data.is_smooth:
            self.endgame = Endgame(ascent.block, ascent.alpha, ascent.iterate, self.seed)
        ascent.retune(self.endgame)
        self.tune_at = self.first_epoch + next_tuning(self.epochs_done)
