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
    ascent = Ascent(problem, start, settings.seed, settings.shrinking, style)
    n_rows, epoch_work = problem.data.n_rows, problem.data.epoch_work
    check_every = _CALLS_PER_CHECK * (WORK_PER_CALL // epoch_work + 1)  # in epochs
    first_epoch = monitor.epoch
    next_check = first_epoch + check_every
    tune_at = first_epoch + next_tuning(0) if style else math.inf
    average_from = math.inf if settings.average_from is None else settings.average_from
    target_factor = 1.0  # the estimate must reach this multiple of the target before a certificate is taken
    endgame = None
    while True:
        averaging = monitor.epoch >= average_from
        if monitor.epoch == average_from:
            ascent.iterate.start_averaging()
        if averaging:
            pause_at = tune_at
            target = -math.inf  # the estimate is for the last iterate, and says nothing about the average
        else:
            pause_at = min(tune_at, average_from)
            target = target_factor * monitor.target
        epochs = int(min(monitor.stride(epoch_work), pause_at - monitor.epoch))
        if endgame is not None:
            endgame.before_sweeps()
        steps, expected = ascent.sweeper.run(epochs * n_rows, target)
        monitor.epoch += (steps + n_rows - 1) // n_rows  # a part of an epoch counts as a whole one

        done = monitor.epoch - first_epoch
        routine = monitor.epoch >= next_check
        leaving = give_up is not None and not expected and give_up(done, ascent.sweeper.estimate)
        if expected or routine or averaging or leaving or monitor.due:
            certificate = ascent.certify()
            if monitor.record(certificate, expected, routine) or leaving:
                return
            if routine:
                next_check = monitor.epoch + check_every
            if expected:  # the estimate was too low, so tighten its target by a little more than the gap has missed by
                tightening = _MILDEST_TIGHTENING * target / target_factor / certificate.gap
                target_factor *= min(max(tightening, _HARSHEST_TIGHTENING), _MILDEST_TIGHTENING)
                if target_factor < _SUSPICIOUS_FACTOR:
                    ascent.refresh()
        if endgame is not None and ascent.sweeper.estimate < _NEARLY * monitor.target:
            endgame.note_model()
        if monitor.epoch >= tune_at:
            if endgame is None:
                if done >= FIRST_EPOCH and not problem.data.is_smooth:
                    endgame = Endgame(ascent.block, ascent.alpha, ascent.iterate, settings.seed)
            elif (mean := endgame.mean_model()) is not None:
                certificate = ascent.certify(mean)
                if certificate.gap <= monitor.allowed(certificate.primal) and monitor.record(certificate):
                    return
            ascent.retune(endgame)
            tune_at = first_epoch + next_tuning(done)
