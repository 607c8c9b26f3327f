"""Newton's method along a path, where one Hessian H serves many problems. This is known as the chord method.

For a smooth loss, write the correlation (minus the loss's gradient) as

    correlation(w) = remainder(w) - H w

The remainder changes slowly along the path. It is extrapolated from the last answers, and the quadratic model with
that remainder is solved exactly. One pass over the rows then usually certifies the result.
"""

from functools import cached_property, partial

import numpy as np

from ..._utils.types import Array
from ...problem.data import Data
from ...problem.dual import Deferred
from ...problem.extrapolation import combine, extrapolation_weights
from ...problem.gradient import certify_gradient, rebuild_alpha
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from . import smooth
from .smooth import SmoothNewton

_OVERSHOOT = 1e-3  # a guess is dropped if its objective exceeds that of the last answer by this relative amount
_NODES = 4  # the number of past answers that the extrapolation uses
_MOST_CHORD_STEPS = 4  # steps with the old Hessian for one point of the path
_SLOWEST_CHORD = 0.2  # each of them must multiply the gap by this factor or less
_PASS_CYCLES = 25  # the cost of a pass for each row, apart from reading its entries


class ChordFollower:
    """Follows a path, and forms a new Hessian once the extra passes that the old one needs have cost as much."""

    def __init__(self, data: Data, n_points: int) -> None:
        self.newton: SmoothNewton | None = None
        self.positions: list[float] = []
        self.nodes: list[Array] = []  # for each of those positions, the model and the loss's correlation there
        self.lost_passes = 0.0  # those whose certificates have failed since the Hessian was formed
        self.data = data
        self.n_points = n_points

    @cached_property
    def snapshot(self) -> Data | None:
        """A copy of the data from which to rebuild alpha later, or None if storing every alpha is about as cheap."""
        data = self.data
        if not data.is_local:
            return None
        if data.is_private or data.local.whole.X.nbytes <= 4 * self.n_points * data.n_rows:
            return data.snapshot()
        return None

    def follow(self, problem: Problem, position: float, monitor: Monitor, start: Certificate) -> Certificate | None:
        """Solve the problem at this `position` along the path, where `start` is the answer before it.

        If the monitor is left unfinished, return a certificate from which another method can go on.
        """
        monitor.begin("newton")
        model = start.model
        if self.newton is not None:
            model, correlation = self._chord_steps(problem, position, monitor, start)
        if self.newton is None or monitor.outcome is None:
            self.newton = SmoothNewton(problem, model, self.newton)
            self.lost_passes = 0.0
            smooth.run(problem, start._replace(model=model), monitor, self.newton)
            model, _, correlation, _ = self.newton.point
        self.positions = [*self.positions[1 - _NODES :], position]
        self.nodes = [*self.nodes[1 - _NODES :], np.array((model, correlation))]
        return monitor.best if monitor.unfinished else None

    def _chord_steps(
        self, problem: Problem, position: float, monitor: Monitor, start: Certificate
    ) -> tuple[Array, Array]:
        """Take steps with the old Hessian. Return the last model, and the loss's correlation there."""
        assert self.newton is not None
        subproblem = self.newton.subproblem
        subproblem.problem = problem
        # The remainder is linear in the model and the correlation, so extrapolating both extrapolates it too.
        model, correlation = combine(extrapolation_weights(self.positions, position), self.nodes)
        start_primal = problem.penalty.value(start.model) + start.mean_loss
        last_gap = np.inf
        for _ in range(_MOST_CHORD_STEPS):
            model = subproblem.solve_beyond(model, correlation)
            monitor.epoch += 1
            certificate = certify_gradient(problem, model, repair=True)
            correlation = certificate.trial
            if not certificate.primal <= start_primal * (1 + _OVERSHOOT):
                return start.model, correlation
            if self.snapshot is not None and not problem.penalty.unbounded:
                alpha = Deferred(self.snapshot, partial(rebuild_alpha, self.snapshot, problem.penalty, model))
                certificate = certificate.with_alpha(alpha)
            if monitor.record(certificate):
                break
            self.lost_passes += 1
            if certificate.gap > _SLOWEST_CHORD * last_gap or self.lost_passes > _hessian_in_passes(problem.data):
                break
            last_gap = certificate.gap
        return model, correlation


def _hessian_in_passes(data: Data) -> float:
    """The cost of a new Hessian, in passes. On a cluster it is taken as 0, because the rounds dominate the cost."""
    if not data.is_local:
        return 0.0
    cycles = data.local.whole.tiling.gram_cycles() + data.n_features**2 / data.n_rows
    return 1 + cycles / (_PASS_CYCLES + data.n_stored / data.n_rows)
