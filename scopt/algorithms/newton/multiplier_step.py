"""One Newton step on the smoothed problem: Hessian, subproblem and line search."""

from typing import NamedTuple

from ..._types import Array
from ...problem.blocks import PerBlock
from ...problem.problem import Certificate, Problem
from . import multiplier_passes as passes
from .line_search import find_length
from .smoothing import AlphaSums
from .subproblem import Subproblem

_LEVEL = 1e-7  # a slope this small, relative to the first, is 0


class Step(NamedTuple):
    line: PerBlock
    decrement: float  # minus the slope along the whole step: twice the predicted gain
    length: float
    exact: bool  # the quadratic model held to the end, so the smoothed problem is solved
    alpha: AlphaSums


class SmoothedNewton:
    """The iterate, with each row's score, centre and alpha."""

    def __init__(self, problem: Problem, start: Certificate, sigma: float) -> None:
        self.problem, self.model, self.sigma, self.run = problem, start.model, sigma, problem.blocks.run
        self.rows, _ = self.run(passes.begin, problem.alpha_of(start), self.model, sigma)
        self.subproblem, self.hessian_is_current = Subproblem(problem), False

    def recentre(self, sigma: float) -> None:
        self.hessian_is_current &= sigma == self.sigma
        self.sigma = sigma
        self.rows, _ = self.run(passes.recentre, self.rows, sigma)

    def rescore(self) -> None:
        self.rows, _ = self.run(passes.rescore, self.rows, self.model, self.sigma)

    def smoothing_gap(self) -> tuple[float, float]:
        """(the part of the gap that the smoothing causes, the objective)."""
        _, (gap, value) = self.run(passes.loss_gap, self.rows)
        penalty = self.problem.penalty.value(self.model)
        return (abs(gap - value), penalty) if self.problem.may_widen(penalty, value) else (gap, penalty + value)

    def certify(self, step: Step) -> Certificate:
        return self.problem.certify(self.model, self.run(passes.predict, step.line)[0])

    def linearise(self) -> Array:
        """Bring the Hessian up to date, and return the correlation."""
        self.rows, (correlation, hessian) = self.run(passes.linearise, self.rows, self.sigma, self.hessian_is_current)
        if not self.hessian_is_current:
            self.subproblem.replace(hessian)
            self.hessian_is_current = True
        elif not isinstance(hessian, float) and not self.subproblem.update(hessian):
            self.hessian_is_current = False
            return self.linearise()
        return correlation

    def step(self) -> Step:
        penalty, model, correlation = self.problem.penalty, self.model, self.linearise()
        end, solved = self.subproblem.solve(model, correlation, self.sigma)
        step = end - model
        decrement = -penalty.slope(model, step, correlation)
        line, (loss_rise,) = self.run(passes.set_line, self.rows, step, self.sigma)

        def relative_slope(length: float) -> float:
            _, (rise,) = self.run(passes.rise_at, line, length, self.sigma)
            return (rise + penalty.slope_rise(model, step, length)) / decrement - 1

        length, exact = float(decrement >= 0), solved
        if decrement > 0:
            exact = solved and abs(loss_rise - self.subproblem.curvature_along(step)) <= _LEVEL * decrement
            end_slope = (loss_rise + penalty.slope_rise(model, step, 1.0)) / decrement - 1
            if not end_slope <= _LEVEL:
                line, _ = self.run(passes.keep_bending_rows, line)
                length = find_length(relative_slope, end_slope)
        self.subproblem.note_length(length)
        self.rows, sums = self.run(passes.advance, line, length, self.sigma)
        self.model = end if length == 1 else penalty.project(model + length * step)
        return Step(line, abs(decrement), length, exact, AlphaSums(*sums))
