"""Proximal Newton for a smooth loss L (Lee, Sun and Saunders, SIAM Journal on Optimization 24, 2014):

    w <- w + t (x - w),    x = argmin  L'(w).(x - w) + (x - w)' L''(w) (x - w) / 2 + g(x)

The decrement is minus the objective's slope along x - w, and a full step lowers the objective by about half of it.
A full step takes one pass over the rows. All that is stored for a row is the curvature that it has in the Hessian.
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
NEGLIGIBLE = 1e-10  # a decrement below this fraction of the target gap is only rounding
_STUCK = 1e-15  # a step of this length moves nothing, unless the direction was far too long
_SUFFICIENT_DECREASE = 0.1  # Armijo's constant: a full step is taken if it gains this fraction of the decrement
_SHORTEST_GUESS = 0.1  # the shortest length that quadratic interpolation may propose
_COLLAPSE = 1e-6  # a fall of the objective by this factor calls for a routine check: the classes may be separable
_CONVERGENCE_ORDER = 1.5  # assumed when the next decrement is predicted; the ideal for Newton's method is 2
_REFINE_BELOW, _MOST_REFINEMENTS = 1e-8, 6  # a smaller tol asks for the digits of the coefficients too
_MOST_PIECEWISE_STEPS = 50  # after these, a piecewise loss is left to the method of multipliers


class Expansion(NamedTuple):
    """The objective and its derivatives at a model."""

    model: Array
    primal: float
    correlation: Array  # minus the loss's gradient
    curvatures: PerBlock | None  # each row's curvature, as it is included in the Hessian


class SmoothNewton:
    """The iterate of Newton's method, and the Hessian there."""

    subproblem: Subproblem
    point: Expansion

    def __init__(self, problem: Problem, model: Array, earlier: "SmoothNewton | None" = None) -> None:
        """If an `earlier` instance on the same data is given, take over its Hessian and update it."""
        self.problem = problem
        if earlier is None:
            self.subproblem = Subproblem(problem)
            old_curvatures = None
        else:
            self.subproblem = earlier.subproblem
            self.subproblem.problem = problem
            old_curvatures = earlier.point.curvatures
        self._adopt(*self._expand(model, old_curvatures))

    def _expand(self, model: Array, old_curvatures: PerBlock | None) -> tuple[Expansion, Array, bool]:
        """Return the expansion, the Hessian or its change since `old_curvatures`, and whether it is the change."""
        problem = self.problem
        known = problem.data.constant_hessian
        if problem.loss.n_outputs > 1:  # the Hessian of a vector loss is always formed afresh
            old_curvatures = None
        curvatures, sums = problem.blocks.run(passes.expand, old_curvatures, model, known is None)
        mean_loss, correlation, hessian = sums
        if known is not None:
            hessian = known
        elif problem.loss.quadratic:
            problem.data.constant_hessian = hessian
        self.mean_loss = mean_loss  # of the latest expansion
        primal = mean_loss + problem.penalty.value(model)
        point = Expansion(model, primal, correlation, None if problem.loss.quadratic else curvatures)
        return point, hessian, old_curvatures is not None

    def _adopt(self, point: Expansion, hessian: Array, is_change: bool) -> None:
        """Make this the iterate. If updating the Hessian loses too many digits, form it afresh."""
        self.point = point
        if is_change:
            is_accurate = self.subproblem.update(hessian)
            if not is_accurate:
                self._adopt(*self._expand(point.model, None))
        elif hessian is not self.subproblem.hessian:
            self.subproblem.replace(hessian)

    def direction(self) -> tuple[Array, float, bool]:
        """Return the model after a full step, the decrement, and whether the subproblem was solved exactly."""
        model, _, correlation, _ = self.point
        end, solved = self.subproblem.solve(model, correlation)
        return end, -self.problem.penalty.slope(model, end - model, correlation), solved

    def certify(self, end: Array, allowed: float) -> Certificate:
        """Certify the model at the end of the step, with the alpha that the quadratic model predicts there."""
        problem = self.problem
        model, _, _, curvatures = self.point

        def certify() -> Certificate:
            return problem.certify(end, *problem.blocks.run(passes.predict, curvatures, model, end))

        certificate = certify()
        if certificate.gap <= allowed or problem.penalty.lacks_l2:
            return certificate
        # This certificate is unlikely to be the answer, so its alpha is dropped, and rebuilt if it is ever needed.
        return certificate.with_alpha(Deferred(None, lambda: problem.alpha_of(certify())))

    def refine(self, end: Array, decrement: float) -> Array:
        """Iterative refinement of a quadratic loss's minimum: step again from the rows' residuals, while steps shrink.

        The normal equations lose twice the digits that QR does. This wins them back, although the gap cannot show it.
        """
        for _ in range(_MOST_REFINEMENTS):
            self._adopt(*self._expand(end, None))
            refined, remainder, _ = self.direction()
            if not 0 < remainder < decrement / 4:
                break
            end, decrement = refined, remainder
        return end

    def advance(self, end: Array, decrement: float) -> float:
        """Move toward `end` by a line search, and return the step length."""
        penalty, start = self.problem.penalty, self.point
        step = end - start.model

        def relative_slope(length: float, correlation: Array) -> float:
            loss_rise = float(((start.correlation - correlation) * step).sum())
            return (loss_rise + penalty.slope_rise(start.model, step, length)) / decrement - 1

        def probe(length: float) -> float:
            _, (_, correlation, _) = self.problem.blocks.run(passes.expand, None, start.model + length * step, False)
            return relative_slope(length, correlation)

        def expand_at(length: float) -> tuple[Expansion, Array, bool]:
            return self._expand(penalty.project(start.model + length * step), start.curvatures)

        length = 1.0
        trial, hessian, is_change = self._expand(end, start.curvatures)
        if decrement > 0 and not trial.primal <= start.primal - _SUFFICIENT_DECREASE * decrement:
            # Armijo's test can fail by rounding alone, so the slope must confirm that the step is too long.
            end_slope = relative_slope(1.0, trial.correlation)
            if not end_slope <= _SUFFICIENT_DECREASE:
                # The minimum of the parabola primal - decrement t + quadratic_term t^2 is usually good enough.
                quadratic_term = trial.primal - start.primal + decrement
                length = _SHORTEST_GUESS
                if quadratic_term < math.inf:
                    length = max(0.5 * decrement / quadratic_term, _SHORTEST_GUESS)
                trial, hessian, is_change = expand_at(length)
                if not trial.primal <= start.primal - 2 * _SUFFICIENT_DECREASE * length * decrement:
                    length = find_length(probe, end_slope)
                    trial, hessian, is_change = expand_at(length)
        self._adopt(trial, hessian, is_change)
        self.subproblem.note_length(length)
        return length


def is_stuck(length: float, decrement: float, primal: float) -> bool:
    """Whether the last step moved nothing. A decrement far above the objective means that even a tiny step counts."""
    return length == 0 or (length < _STUCK and decrement <= 4 * primal)


def _predict_next_decrement(decrement: float, last_decrement: float, primal: float) -> float:
    """Predict the decrement after this step, which is about twice the error that the step will leave.

    Convergence is superlinear, so the next ratio of decrements is taken to be a power of the last one. Without a last
    one, the relative error is taken to be squared.
    """
    if last_decrement > 0:
        ratio = min(decrement / last_decrement, 1) ** _CONVERGENCE_ORDER
    else:
        ratio = min(decrement / (primal or 1), 1)
    return decrement * ratio


def run(problem: Problem, start: Certificate, monitor: Monitor, newton: SmoothNewton | None = None) -> None:
    """Take Newton steps until the monitor has an outcome.

    For a piecewise loss this may return unfinished, and leave the rest to the method of multipliers.
    """
    if newton is None:
        newton = SmoothNewton(problem, start.model)
    last_decrement = 0.0
    length = 1.0
    checked_primal = newton.point.primal  # at the last routine certificate
    next_check = monitor.epoch + CHECK_EVERY
    give_up_at = monitor.epoch + _MOST_PIECEWISE_STEPS if problem.loss.piecewise else math.inf
    while True:
        end, decrement, solved = newton.direction()
        decrement = max(decrement, 0.0)
        monitor.epoch += 1
        primal = newton.point.primal
        target = min(monitor.target, monitor.allowed(primal))
        is_exact = problem.loss.quadratic and solved
        if is_exact and 0 < monitor.budget.tol < _REFINE_BELOW:
            end = newton.refine(end, decrement)
        finished = is_exact or is_stuck(length, decrement, primal) or decrement <= NEGLIGIBLE * target
        may_pass = _predict_next_decrement(decrement, last_decrement, primal) <= 2 * target
        routine = monitor.epoch >= next_check or primal < _COLLAPSE * checked_primal
        if finished or may_pass or routine or monitor.due:
            certificate = newton.certify(end, target)
            if not (finished or certificate.primal <= primal):  # the full step overshoots, so certify its start
                certificate = problem.certify(newton.point.model, problem.alpha_of(certificate))
            expected = finished or decrement <= target
            if monitor.record(certificate, expected, routine) or monitor.epoch >= give_up_at:
                return
            if routine:
                next_check = monitor.epoch + CHECK_EVERY
                checked_primal = primal
        length = newton.advance(end, decrement)
        last_decrement = decrement
