"""Newton's method along a path, where one Hessian H serves many problems.

For a smooth loss,

    correlation(w) = remainder(w) - H w

and the remainder changes slowly along the path. It is extrapolated from the last answers, and the quadratic model with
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

_OVERSHOOT = 1e-3  # a guess whose objective is this much above the last answer's is dropped
_NODES = 4  # of the extrapolation
_MOST_CHORD_STEPS, _SLOWEST_CHORD = 4, 0.2  # with the old Hessian, each lowering the gap by this factor
_PASS_CYCLES = 25  # per row, besides reading it


class ChordFollower:
    """Forms a new Hessian once the passes lost to the old one have cost as much."""

    def __init__(self, data: Data, n_points: int) -> None:
        self.newton: SmoothNewton | None = None
        self.places: list[float] = []
        self.nodes: list[Array] = []  # each a model and the loss's correlation there
        self.lost_passes, self.data, self.n_points = 0.0, data, n_points

    @cached_property
    def snapshot(self) -> Data | None:
        """A copy of X, where that takes less memory than every point's alpha."""
        data = self.data
        smaller = data.is_local and (data.is_private or data.local.whole.X.nbytes <= 4 * self.n_points * data.n_rows)
        return data.snapshot() if smaller else None

    def follow(self, problem: Problem, place: float, monitor: Monitor, start: Certificate) -> Certificate | None:
        """Solve the problem at this `place` along the path, where `start` is the answer before it.

        If the monitor is left unfinished, return a certificate from which another method can go on.
        """
        monitor.begin("newton")
        model = start.model
        if self.newton is not None:
            model, correlation = self._chord_steps(problem, place, monitor, start)
        if self.newton is None or monitor.outcome is None:
            self.newton, self.lost_passes = SmoothNewton(problem, model, self.newton), 0.0
            smooth.run(problem, start._replace(model=model), monitor, self.newton)
            model, _, correlation, _ = self.newton.point
        self.places = [*self.places[1 - _NODES :], place]
        self.nodes = [*self.nodes[1 - _NODES :], np.array((model, correlation))]
        return monitor.best if monitor.unfinished else None

    def _chord_steps(self, problem: Problem, place: float, monitor: Monitor, start: Certificate) -> tuple[Array, Array]:
        """(the last model, the loss's correlation there). The remainder is linear in both, so both are extrapolated."""
        assert self.newton is not None
        subproblem = self.newton.subproblem
        subproblem.problem = problem
        model, correlation = combine(extrapolation_weights(self.places, place), self.nodes)
        last_gap, lowest = np.inf, problem.penalty.value(start.model) + start.mean_loss
        for _ in range(_MOST_CHORD_STEPS):
            model = subproblem.solve_beyond(model, correlation)
            monitor.epoch += 1
            certificate = certify_gradient(problem, model, repair=True)
            correlation = certificate.trial
            if not certificate.primal <= lowest * (1 + _OVERSHOOT):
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
    if not data.is_local:
        return 0.0
    cycles = data.local.whole.tiling.gram_cycles() + data.n_features**2 / data.n_rows
    return 1 + cycles / (_PASS_CYCLES + data.n_stored / data.n_rows)
