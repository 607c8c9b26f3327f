"""One Newton step on the smoothed problem of method.py:

    w <- w + t (x - w),    where x minimises the quadratic model (../subproblem.py) and t comes from a line search

A pass whose sums are not needed yet is queued, and runs together with the next one. On a cluster a pass also computes
what will probably be asked for next, because another round of messages would cost more than that work.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ...._utils.types import Array
from ....problem.blocks import BlockFunction, PerBlock, Sums, in_turn
from ....problem.monitor import Monitor
from ....problem.problem import Certificate, Problem
from ..line_search import GRID, find_length, find_length_on_grids
from ..subproblem import Subproblem
from . import passes
from .matrix_free import MatrixFreeSubproblem
from .passes import Form
from .smoothing import AlphaSums

_FLAT_SLOPE = 1e-7  # a slope this small, relative to the one at the start of the step, counts as 0
_FULL_STEP_SLOPE = 0.3  # a loss that is not piecewise takes the full step if the relative slope there is at most this


class Step(NamedTuple):
    """The record of a step that has been taken."""

    line: PerBlock  # each block's `passes.Line`
    decrement: float  # minus the slope at the start of the full step, which is twice the predicted decrease
    length: float
    exact: bool  # the quadratic model held to the end, so the smoothed problem is solved
    alpha: AlphaSums


class SmoothedNewton:
    """The iterate, with each row's score, centre and alpha."""

    def __init__(self, problem: Problem, start: Certificate, sigma: float, monitor: Monitor, matrix_free: bool) -> None:
        self.problem = problem
        self.model = start.model
        self.sigma = sigma
        self.matrix_free = matrix_free
        self.rows = problem.alpha_of(start)  # each block's state: first the centres, and then a Point or a Line
        self.queued: list[tuple[Any, ...]] = [(passes.begin, self.model, sigma)]
        self.subproblem: Subproblem
        if matrix_free:
            self.subproblem = MatrixFreeSubproblem(problem, monitor, self._multiply)
            self.first_form = Form.DIAGONAL
        else:
            self.subproblem = Subproblem(problem)
            self.first_form = Form.WHOLE
        self.form = self.first_form  # in which the next Hessian is wanted
        self.correlation: Array | None = None  # None until it and the Hessian have been computed at this iterate
        self.gap_sums: Sums | None = None  # those of `passes.loss_gap`, if they were computed ahead
        self.looks_ahead = not problem.data.is_local

    def _run(self, function: BlockFunction, *arguments: Any) -> Sums:
        """Run the queued passes and then this one. Return all their sums, in order."""
        calls = [*self.queued, (function, *arguments)]
        self.queued = []
        self.rows, sums = self.problem.blocks.run(in_turn, self.rows, calls)
        return sums

    def _multiply(self, direction: Array) -> Array:
        return self.problem.blocks.total(passes.multiply, self.rows, direction)[0]

    def recentre(self, sigma: float) -> None:
        """Move the centres to the present alpha, and go on with this sigma."""
        if sigma != self.sigma:  # all the curvatures change, so an update of the Hessian would save nothing
            self.form = self.first_form
        self.sigma = sigma
        self.correlation = None
        self.queued.append((passes.recentre, sigma))

    def rescore(self) -> None:
        self.queued.append((passes.rescore, self.model, self.sigma))
        self.correlation = None

    def smoothing_gap(self) -> tuple[float, float]:
        """Return the part of the duality gap that the smoothing causes, and the objective."""
        gap, value = self.gap_sums or self._run(passes.loss_gap)
        penalty = self.problem.penalty.value(self.model)
        if self.problem.may_widen(penalty, value):  # the loss is only rounding, which the certificate will remove
            return abs(gap - value), penalty
        return gap, penalty + value

    def certify(self, step: Step) -> Certificate:
        return self.problem.certify(self.model, self.problem.blocks.run(passes.predict, step.line)[0])

    def _set_derivatives(self, correlation: Array, hessian: Any) -> None:
        """Store the correlation and update the Hessian. If that loses too many digits, ask for a whole new one."""
        self.correlation = correlation
        if self.form is not Form.CHANGE:
            self.subproblem.replace(hessian)
            if not self.matrix_free:
                self.form = Form.CHANGE
        elif not isinstance(hessian, float):  # a float says that nothing has changed
            is_accurate = self.subproblem.update(hessian)
            if not is_accurate:
                self.form = Form.WHOLE
                self.correlation = None

    def step(self) -> Step:
        while self.correlation is None:
            self._set_derivatives(*self._run(passes.linearise, self.sigma, self.form))
        penalty, model = self.problem.penalty, self.model
        end, solved = self.subproblem.solve(model, self.correlation, self.sigma)
        step = end - model
        decrement = -penalty.slope(model, step, self.correlation)
        length, loss_rise = self._search(step, decrement)
        if solved and not decrement <= 0:  # the step is exact if the slope rose just as the quadratic model predicted
            exact = abs(loss_rise - self.subproblem.curvature_along(step)) <= _FLAT_SLOPE * decrement
        else:
            exact = solved
        self.subproblem.note_length(length)
        self.model = end if length == 1 else penalty.project(model + length * step)
        line = self.rows
        self.correlation = self.gap_sums = None
        if self.looks_ahead:
            self.queued += [(passes.advance, length, self.sigma), (passes.loss_gap,)]
            sums = self._run(passes.linearise, self.sigma, self.form)
            # `advance` gave three sums, `loss_gap` two, and `linearise` the rest.
            self.gap_sums = sums[3:5]
            self._set_derivatives(*sums[5:])
        else:
            sums = self._run(passes.advance, length, self.sigma)
        return Step(line, abs(decrement), length, exact, AlphaSums(*sums[:3]))

    def _search(self, step: Array, decrement: float) -> tuple[float, float]:
        """Return the step length, and the rise of the loss's slope over the full step. Each state becomes a Line."""

        def relative_slope(length: float, rise: float) -> float:
            return (rise + self.problem.penalty.slope_rise(self.model, step, length)) / decrement - 1

        def probe(lengths: Sequence[float]) -> list[float]:
            return list(map(relative_slope, lengths, self._run(passes.rises_at, lengths, self.sigma)))

        set_line = passes.set_line, step, self.sigma, not self.matrix_free
        if self.looks_ahead:
            self.queued += [set_line, (passes.keep_changing_rows,)]
            rise, *grid_rises = self._run(passes.rises_at, GRID, self.sigma)
        else:
            (rise,) = self._run(*set_line)
        if decrement == 0:
            return 1.0, rise
        if not decrement > 0:  # this is not a direction of descent
            return 0.0, rise
        end_slope = relative_slope(1.0, rise)
        accepted_slope = _FLAT_SLOPE if self.problem.loss.piecewise else _FULL_STEP_SLOPE
        if end_slope <= accepted_slope:
            return 1.0, rise
        if self.looks_ahead:
            return find_length_on_grids(probe, [*map(relative_slope, GRID, grid_rises), end_slope]), rise
        self.queued.append((passes.keep_changing_rows,))
        return find_length(lambda length: probe([length])[0], end_slope), rise
