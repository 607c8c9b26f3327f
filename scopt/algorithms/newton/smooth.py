"""Proximal Newton for a smooth loss L (Lee, Sun and Saunders, SIAM Journal on Optimization 24, 2014):

    w <- w + t (x - w),    x = argmin  L'(w).(x - w) + (x - w)' L''(w) (x - w) / 2 + g(x)

A step is one pass over the rows, and keeps nothing for each but the curvature with which it stands in the Hessian.
"""

import math
from typing import NamedTuple

from ..._utils.types import Array
from ...problem.blocks import PerBlock
from ...problem.dual import Deferred
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from . import smooth_passes as passes
from .line_search import find_length
from .subproblem import Subproblem

CHECK_EVERY = 50  # steps between routine certificates
NEGLIGIBLE = 1e-10  # a decrement this far within the target is rounding
_STUCK = 1e-15  # a step this short has moved nothing, unless it was aimed far too long
_SUFFICIENT_DECREASE = 0.1  # of the decrement, for a whole step to be taken
_SHORTEST_GUESS = 0.1
_COLLAPSE = 1e-6  # a fall of the objective by this factor calls for a routine check: the classes may be separable
_MOST_PIECEWISE_STEPS = 50


class Expansion(NamedTuple):
    model: Array
    primal: float
    correlation: Array  # minus the loss's gradient
    curvatures: PerBlock | None  # as they stand in the Hessian


class SmoothNewton:
    """The Hessian, and the point that it belongs to."""

    subproblem: Subproblem
    point: Expansion

    def __init__(self, problem: Problem, model: Array, earlier: "SmoothNewton | None" = None) -> None:
        """An `earlier` one, on the same data, gives up its Hessian to be updated."""
        self.problem, self.subproblem = problem, Subproblem(problem) if earlier is None else earlier.subproblem
        self.subproblem.problem = problem
        self._adopt(*self._expand(model, None if earlier is None else earlier.point.curvatures))

    def _expand(self, model: Array, held: PerBlock | None) -> tuple[Expansion, Array, bool]:
        """(the expansion, the Hessian or its change since `held`, whether it is the change)."""
        problem = self.problem
        known = problem.data.constant_hessian
        held = held if problem.loss.n_outputs == 1 else None
        curvatures, (value, correlation, hessian) = problem.blocks.run(passes.expand, held, model, known is None)
        if known is not None:
            hessian = known
        elif problem.loss.quadratic:
            problem.data.constant_hessian = hessian
        self.mean_loss = value  # of the latest expansion
        primal = value + problem.penalty.value(model)
        point = Expansion(model, primal, correlation, None if problem.loss.quadratic else curvatures)
        return point, hessian, held is not None

    def _adopt(self, point: Expansion, hessian: Array, is_change: bool) -> None:
        self.point = point
        if not is_change:
            if hessian is not self.subproblem.hessian:
                self.subproblem.replace(hessian)
        elif not self.subproblem.update(hessian):
            self._adopt(*self._expand(point.model, None))

    def direction(self) -> tuple[Array, float, bool]:
        """(the model after a whole step, minus the slope along it, whether the subproblem was solved)."""
        model, _, correlation, _ = self.point
        end, solved = self.subproblem.solve(model, correlation)
        return end, -self.problem.penalty.slope(model, end - model, correlation), solved

    def certify(self, end: Array, allowed: float) -> Certificate:
        """At the end of the step, with the alpha that the linear model predicts there."""
        problem, (model, _, _, curvatures) = self.problem, self.point

        def certify() -> Certificate:
            return problem.certify(end, *problem.blocks.run(passes.predict, curvatures, model, end))

        certificate = certify()
        if certificate.gap <= allowed or problem.penalty.lacks_l2:
            return certificate
        # This one will hardly be the answer, so its alpha need not take up memory meanwhile.
        return certificate.with_alpha(Deferred(None, lambda: problem.alpha_of(certify())))

    def advance(self, end: Array, decrement: float) -> float:
        """Move toward `end`, and return the share of the way that was taken."""
        penalty, start = self.problem.penalty, self.point
        step = end - start.model

        def relative_slope(length: float, correlation: Array) -> float:
            loss_rise = float(((start.correlation - correlation) * step).sum())
            return (loss_rise + penalty.slope_rise(start.model, step, length)) / decrement - 1

        def probe(length: float) -> float:
            _, (_, correlation, _) = self.problem.blocks.run(passes.expand, None, start.model + length * step, False)
            return relative_slope(length, correlation)

        trial, length = self._expand(end, start.curvatures), 1.0
        if decrement > 0 and not trial[0].primal <= start.primal - _SUFFICIENT_DECREASE * decrement:
            end_slope = relative_slope(1.0, trial[0].correlation)
            if not end_slope <= _SUFFICIENT_DECREASE:
                # The minimum of the parabola through both ends is usually good enough.
                rise = trial[0].primal - start.primal + decrement
                length = max(0.5 * decrement / rise, _SHORTEST_GUESS) if rise < math.inf else _SHORTEST_GUESS
                trial = self._expand(penalty.project(start.model + length * step), start.curvatures)
                if not trial[0].primal <= start.primal - 2 * _SUFFICIENT_DECREASE * length * decrement:
                    length = find_length(probe, end_slope)
                    trial = self._expand(penalty.project(start.model + length * step), start.curvatures)
        self._adopt(*trial)
        self.subproblem.note_length(length)
        return length


def is_stuck(length: float, decrement: float, primal: float) -> bool:
    return length == 0 or (length < _STUCK and decrement <= 4 * primal)


def run(problem: Problem, start: Certificate, monitor: Monitor, newton: SmoothNewton | None = None) -> None:
    """For a piecewise loss it may return unfinished, and leave the rest to the method of multipliers."""
    newton = newton or SmoothNewton(problem, start.model)
    last_decrement, length, checked_primal = 0.0, 1.0, newton.point.primal
    next_check = monitor.epoch + CHECK_EVERY
    give_up = monitor.epoch + _MOST_PIECEWISE_STEPS if problem.loss.piecewise else monitor.budget.max_epochs + 1
    while True:
        end, decrement, solved = newton.direction()
        decrement = max(decrement, 0.0)
        monitor.epoch += 1
        primal = newton.point.primal
        target = min(monitor.target, monitor.allowed(primal))
        finished = (
            (problem.loss.quadratic and solved)
            or is_stuck(length, decrement, primal)
            or decrement <= NEGLIGIBLE * target
        )
        # What the step leaves is about its gain, times the next ratio of gains. Those fall faster and faster.
        rate = min(decrement / last_decrement, 1) ** 1.5 if last_decrement > 0 else min(decrement / (primal or 1), 1)
        routine = monitor.epoch >= next_check or primal < _COLLAPSE * checked_primal
        if finished or decrement * rate <= 2 * target or routine or monitor.due:
            certificate = newton.certify(end, target)
            if not (finished or certificate.primal <= primal):  # the whole step overshoots
                certificate = problem.certify(newton.point.model, problem.alpha_of(certificate))
            if monitor.record(certificate, finished or decrement <= target, routine) or monitor.epoch >= give_up:
                return
            if routine:
                next_check, checked_primal = monitor.epoch + CHECK_EVERY, primal
        length, last_decrement = newton.advance(end, decrement), decrement
