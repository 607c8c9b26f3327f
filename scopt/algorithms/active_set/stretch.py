"""Solves only some points of a stretch, and draws straight lines between their answers.

Every constraint on the model and on alpha is convex, also jointly with l1. So on the line between two feasible pairs
each pair is feasible, and its scores and correlations lie on lines too. Its gap exceeds theirs by what the loss's
curvature leaves, and by a term for each coefficient that has entered or left on the way. Both fall fast with the
distance, which is chosen so that the gap stays within the tolerance.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.by_columns.column_set import ColumnSet
from ...problem.monitor import Budget
from ...problem.problem import Problem
from ._bounds import gap_of_changes
from ._follower import Follower

_LONGEST_STRIDE = 0.4  # in the logarithm of l1
_LONGEST_EXTRAPOLATION = 2.0  # relative to the last stride
_GAP_GROWTH = 3  # the gap on a line grows with this power of its length
_AIM = 0.4  # the share of the room in the tolerance that the next line is meant to use
_RECOVERY = 1.1  # by this factor the stride grows at each point while it is too short to skip any
_TIGHTENING = 0.2  # multiplies the tolerance of later answers when one misses its true gap
_SAFETY = 0.9  # the share of the tolerance that a line may use


class Answer(NamedTuple):
    """A point that has been solved. The coefficients are by slot, and alpha is the loss's own."""

    coef: Array
    scores: Array
    alpha: Array
    primal: float
    gap: float  # an estimate
    n_steps: int

    def with_slots(self, count: int) -> "Answer":
        return self._replace(coef=np.append(self.coef, np.zeros(count - len(self.coef))))


def between(first: Array, second: Array, share: Array | float) -> Array:
    """Interpolate linearly. This form is exact where the ends are equal, so a coefficient stays on its bound."""
    return first + share * (second - first)


class Walker:
    """`entries` has each slot's place in a model, and `answers` has the points that were solved in this stretch."""

    def __init__(self, problem: Problem, lams: Array, l1s: Array, budget: Budget) -> None:
        self.lams, self.l1s, self.budget = lams.tolist(), l1s.tolist(), budget
        # For each point, the last one that a single stride from it may reach.
        self.farthest = (np.searchsorted(-l1s, -l1s * np.exp(-_LONGEST_STRIDE), "right") - 1).tolist()
        self.rows = rows = problem.data.local.whole
        self.tables = problem.penalty.with_strength(1.0, 1.0).tables()[..., 0]
        self.columns, self.entries = ColumnSet(rows.X, problem.data.local.team), np.array([rows.X.n_features])
        self.norms = np.ones(rows.X.n_features + 1)
        if problem.penalty.unbounded:
            self.norms[:-1] = np.sqrt(problem.data.column_squares)
        self.follower = Follower(self.columns, rows.loss, rows.y, rows.weights, rows.offset)
        self.answers: dict[int, Answer] = {}
        self.pending: int | None = None
        self.stride = 2.0 if (lams == lams[0]).all() else 0.0  # in points; if lam changes too, none is skipped

    def extend(self, columns: Array) -> None:
        """Give these columns the next slots."""
        self.entries = np.append(self.entries, columns)
        self.columns.extend(columns)
        self.slot_tables = self.tables.take(self.entries, axis=1)
        self.follower.set_penalty(self.slot_tables, self.norms.take(self.entries))

    def go_back(self, point: int, model: Array) -> None:
        """Forget the answers from this point on. The next walk solves it first, starting at this model."""
        self.follower.move_to(model[self.entries], None)
        self.answers = {solved: answer for solved, answer in self.answers.items() if solved < point}
        self.pending = point

    def tighten(self) -> None:
        """Ask more of every later answer, because the estimate of a gap has proved too low."""
        self.budget = self.budget._replace(tol=_TIGHTENING * self.budget.tol)

    def share(self, left: int, point: int, right: int) -> float:
        """How far `point` lies on the way from `left` to `right`."""
        fall = self.l1s[left] - self.l1s[right]
        return (self.l1s[left] - self.l1s[point]) / fall if fall else 0.0

    def walk(self, first: int, last: int, sentinels: Array) -> None:
        """Cover these points. `answers` keeps the last two before them.

        The walk ends early once a coefficient in one of the slots `sentinels` has entered. It also ends if the face
        grows too large, and its last answer is then unfinished.
        """
        kept = sorted(self.answers.items())[-2:]
        self.answers = {point: answer.with_slots(len(self.entries)) for point, answer in kept}
        left = first - 1
        while left < last and not self.follower.is_too_large:
            if self.pending is None:
                right = self._next_point(left, last)
                answer = self._solve(right, self._extrapolate(left, right))
            else:
                right, self.pending = self.pending, None
                answer = self._solve(right)
            if right == left + 1 or self.follower.is_too_large:
                self.stride *= _RECOVERY if self.stride < 2 else 1.0
            else:
                excess = self._excess(left, right)
                self.stride = (right - left) * min((_AIM / max(excess, 1e-9)) ** (1 / _GAP_GROWTH), 2.0) + 1e-3
                if excess > 1:
                    self._fill(left, right)
                    self.follower.move_to(answer.coef, answer.scores)
            left = right
            if answer.coef[sentinels].any():
                break

    def _next_point(self, left: int, last: int) -> int:
        """The rest of the stretch is cut into equal strides, none longer than is wanted."""
        n_strides = -((left - last) // max(min(int(self.stride), self.farthest[left] - left), 1))
        return left - (left - last) // n_strides

    def _extrapolate(self, left: int, right: int) -> tuple[Array, Array] | None:
        """Go on along the line through the last two answers."""
        earlier = max((point for point in self.answers if point < left), default=left)
        share = min(self.share(earlier, right, left), 1 + _LONGEST_EXTRAPOLATION)
        if share <= 1:
            return None
        a, b = self.answers[earlier], self.answers[left]
        return between(a.coef, b.coef, share), between(a.scores, b.scores, share)

    def _solve(self, point: int, guess: tuple[Array, Array] | None = None) -> Answer:
        lam, l1, budget = self.lams[point], self.l1s[point], self.budget
        self.answers[point] = Answer._make(self.follower.solve(lam, l1, budget.tol, budget.max_epochs, guess))
        return self.answers[point]

    def _fill(self, left: int, right: int) -> None:
        """Solve the middle of a line that is too long, and then any half that still is."""
        middle = (left + right) // 2
        ends, share = (self.answers[left], self.answers[right]), self.share(left, middle, right)
        self.follower.move_to(
            between(ends[0].coef, ends[1].coef, share), between(ends[0].scores, ends[1].scores, share)
        )
        self._solve(middle)
        for half in ((left, middle), (middle, right)):
            if half[1] > half[0] + 1 and not self.follower.is_too_large and self._excess(*half) > 1:
                self._fill(*half)

    def _excess(self, left: int, right: int) -> float:
        """Estimate what the line adds to the gap at its middle, over the room that its ends leave in the tolerance."""
        rows, a, b = self.rows, self.answers[left], self.answers[right]
        scores, alpha = between(a.scores, b.scores, 0.5), between(a.alpha, b.alpha, 0.5)
        residuals = rows.weights * alpha
        gap = rows.loss.sum_values(rows.y, rows.weights, scores[:, None]) + float(residuals @ scores)
        gap += rows.loss.sum_conjugates(rows.y, rows.weights, alpha[:, None])
        lam, l1 = self.lams[left], (self.l1s[left] + self.l1s[right]) / 2
        gap += gap_of_changes(self.columns, self.slot_tables, lam, l1, a.coef, b.coef, residuals)
        room = (_SAFETY * self.budget.tol * (a.primal + b.primal) - a.gap - b.gap) / 2
        return gap / room if room > 0 and gap < np.inf else np.inf
