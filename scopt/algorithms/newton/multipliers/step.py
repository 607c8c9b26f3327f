"""One Newton step on the smoothed problem: Hessian, subproblem and line search.

Passes whose sums are not needed yet wait, and run with the next. On a cluster a pass also computes what the next steps
will probably ask for, since a round costs more than that work.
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

_LEVEL = 1e-7  # a slope this small, relative to the first, is 0
_LEVEL_IF_SMOOTH = 0.3


class Step(NamedTuple):
    line: PerBlock
    decrement: float  # minus the slope along the whole step: twice the predicted gain
    length: float
    exact: bool  # the quadratic model held to the end, so the smoothed problem is solved
    alpha: AlphaSums


class SmoothedNewton:
    """The iterate, with each row's score, centre and alpha."""

    def __init__(self, problem: Problem, start: Certificate, sigma: float, monitor: Monitor, matrix_free: bool) -> None:
        self.problem, self.model, self.sigma, self.matrix_free = problem, start.model, sigma, matrix_free
        self.rows = problem.alpha_of(start)
        self.waiting: list[tuple[Any, ...]] = [(passes.begin, self.model, sigma)]
        self.subproblem = MatrixFreeSubproblem(problem, monitor, self._multiply) if matrix_free else Subproblem(problem)
        self.form = self.first_form = Form.DIAGONAL if matrix_free else Form.WHOLE
        self.correlation: Array | None = None  # once the Hessian is that of this point
        self.gap_sums: Sums | None = None
        self.looks_ahead = not problem.data.is_local

    def _run(self, function: BlockFunction, *arguments: Any) -> Sums:
        calls, self.waiting = [*self.waiting, (function, *arguments)], []
        self.rows, sums = self.problem.blocks.run(in_turn, self.rows, calls)
        return sums

    def _multiply(self, direction: Array) -> Array:
        return self.problem.blocks.total(passes.multiply, self.rows, direction)[0]

    def recentre(self, sigma: float) -> None:
        self.form = self.form if sigma == self.sigma else self.first_form
        self.sigma, self.correlation = sigma, None
        self.waiting.append((passes.recentre, sigma))

    def rescore(self) -> None:
        self.waiting.append((passes.rescore, self.model, self.sigma))
        self.correlation = None

    def smoothing_gap(self) -> tuple[float, float]:
        """(the part of the gap that the smoothing causes, the objective)."""
        gap, value = self.gap_sums or self._run(passes.loss_gap)
        penalty = self.problem.penalty.value(self.model)
        return (abs(gap - value), penalty) if self.problem.may_widen(penalty, value) else (gap, penalty + value)

    def certify(self, step: Step) -> Certificate:
        return self.problem.certify(self.model, self.problem.blocks.run(passes.predict, step.line)[0])

    def _take(self, correlation: Array, hessian: Any) -> None:
        """Bring the Hessian up to date. If that has cost it too many digits, it must be formed again."""
        self.correlation = correlation
        if self.form is not Form.CHANGE:
            self.subproblem.replace(hessian)
            self.form = Form.DIAGONAL if self.matrix_free else Form.CHANGE
        elif not isinstance(hessian, float) and not self.subproblem.update(hessian):
            self.form, self.correlation = Form.WHOLE, None

    def step(self) -> Step:
        while self.correlation is None:
            self._take(*self._run(passes.linearise, self.sigma, self.form))
        penalty, model = self.problem.penalty, self.model
        end, solved = self.subproblem.solve(model, self.correlation, self.sigma)
        step = end - model
        decrement = -penalty.slope(model, step, self.correlation)
        length, loss_rise = self._search(step, decrement)
        exact = solved and (
            decrement <= 0 or abs(loss_rise - self.subproblem.curvature_along(step)) <= _LEVEL * decrement
        )
        self.subproblem.note_length(length)
        self.model, line = end if length == 1 else penalty.project(model + length * step), self.rows
        self.correlation = self.gap_sums = None
        if self.looks_ahead:
            self.waiting += [(passes.advance, length, self.sigma), (passes.loss_gap,)]
            sums = self._run(passes.linearise, self.sigma, self.form)
            self.gap_sums = sums[3:5]
            self._take(*sums[5:])
        else:
            sums = self._run(passes.advance, length, self.sigma)
        return Step(line, abs(decrement), length, exact, AlphaSums(*sums[:3]))

    def _search(self, step: Array, decrement: float) -> tuple[float, float]:
        """(the length, the rise of the loss's slope over the whole step). The rows' states become lines."""

        def relative_slope(length: float, rise: float) -> float:
            return (rise + self.problem.penalty.slope_rise(self.model, step, length)) / decrement - 1

        def probe(lengths: Sequence[float]) -> list[float]:
            return list(map(relative_slope, lengths, self._run(passes.rises_at, lengths, self.sigma)))

        set_line = passes.set_line, step, self.sigma, not self.matrix_free
        if self.looks_ahead:
            self.waiting += [set_line, (passes.keep_bending_rows,)]
        rise, *rises = self._run(passes.rises_at, GRID, self.sigma) if self.looks_ahead else self._run(*set_line)
        if not decrement > 0:
            return float(decrement == 0), rise
        if (end_slope := relative_slope(1.0, rise)) <= (_LEVEL if self.problem.loss.piecewise else _LEVEL_IF_SMOOTH):
            return 1.0, rise
        if self.looks_ahead:
            return find_length_on_grids(probe, [*map(relative_slope, GRID, rises), end_slope]), rise
        self.waiting.append((passes.keep_bending_rows,))
        return find_length(lambda length: probe([length])[0], end_slope), rise
