"""Solves a path of l1 in stretches. Each is solved on a working set of columns, and then certified on all of them.

A pass over X is bound by memory, so the correlations of a whole stretch cost little more than those of one point. They
give each point its own duality gap, and show which columns the next stretch must watch. If a point fails because a
column was missing, the path goes on from there with that column.
"""

import math
import time
from bisect import bisect
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.by_rows.many import correlate_many
from ...problem import _passes
from ...problem.balance import side_factors
from ...problem.dual import DualPoint, evaluate
from ...problem.gradient import gradient_alpha
from ...problem.monitor import Budget
from ...problem.problem import Certificate, Problem
from ...problem.repair import ROUNDING, make_feasible
from ...problem.stopping_rule import allowed_gap
from ..interface import Batch
from ._bounds import mark_columns_that_count, penalty_parts
from ._follower import USUAL_DRIFT
from .stretch import Answer, Walker, between

_FIRST_STRETCH, _LONGEST_STRETCH = 12, 24  # points
_ALWAYS_WATCHED, _WATCHED_PER_NONZERO = 500, 6  # limits on the working set
_SENTINEL_SHARE = 0.15  # the least likely columns of the working set; a stretch ends when one of them enters
_MOST_STEPS = 100  # for one point
_MOST_ATTEMPTS = 20  # at one point, each with the columns that the one before lacked
_MOST_FAILURES = 4  # with no column missing; after these the rest is left to other methods


def solve_path(
    problem: Problem, lams: Array, l1s: Array, model: Array, budget: Budget
) -> tuple[Batch, Certificate | None]:
    """Start at this model. Return the batch, and the certificate of the last point if the whole path has been followed.

    Otherwise the batch ends early, or with a point that has not passed.
    """
    path = _Path(problem, lams, l1s, budget._replace(max_epochs=min(budget.max_epochs, _MOST_STEPS)))
    batch = path.solve(model[:, 0])
    return batch, path.last if len(batch.passed) == len(lams) and batch.passed[-1] else None


class _Stretch(NamedTuple):
    """The points that are solved next."""

    first: int
    length: int
    model: Array  # to start from
    redo: int | None = None  # a point that must be solved before any other


class _Landmark(NamedTuple):
    """A point whose correlations with all the columns are known. The next working set is chosen from them."""

    point: int
    correlation: Array
    pulls: Array  # over that point's l1, so that a column enters at 1
    trend: Array | None  # how far the pulls rise as log l1 falls by 1


class _Path:
    """Rows of `models` and of correlations have the intercept last. The walker's slots have it first."""

    def __init__(self, problem: Problem, lams: Array, l1s: Array, budget: Budget) -> None:
        self.problem, self.lams, self.l1s, self.tol = problem, lams, l1s, budget.tol
        self.rows, (count, size) = problem.data.local.whole, (len(lams), problem.data.n_features + 1)
        self.walker = Walker(problem, lams, l1s, budget)
        _, self.factors, lower, upper = self.walker.tables[:, :-1]
        with np.errstate(divide="ignore", invalid="ignore"):  # a coefficient without an L1 term is always watched
            self.upward, self.downward = (
                np.nan_to_num(is_open / self.factors, posinf=1e150) for is_open in (upper > 0, lower < 0)
            )
        # A coefficient with no penalty and an open side puts a condition on alpha, which scaling cannot meet.
        self.is_unpenalised = np.zeros(size, bool)
        if problem.penalty.unbounded:
            unpenalised = problem.penalty.free_directions().movable_columns()
            self.is_unpenalised[unpenalised], self.unpenalised_part = True, problem.on_columns(unpenalised)
        self.slots = np.zeros(size, np.intp)  # 0 for a column that is not in the working set
        self.correlations: dict[int, Array] = {}  # of the walker's answers, once their alphas are repaired
        self.last: Certificate | None = None
        self.attempts = np.zeros(count, int)  # that have failed, at each point
        self.n_failures = 0  # that no missing column explains
        self.alphas = np.empty((count, self.rows.X.n_rows))
        self.batch = Batch(
            models=np.zeros((count, size)),
            multipliers=np.zeros((count, size)),
            primals=np.empty(count),
            duals=np.empty(count),
            passed=np.zeros(count, bool),
            alphas=self.alphas,
            n_epochs=np.zeros(count, np.int64),
            algorithm="active_set",
        )

    def solve(self, model: Array) -> Batch:
        landmark = self._first_landmark(model)
        stretch = _Stretch(first=0, length=_FIRST_STRETCH, model=model, redo=0)
        while stretch.first < len(self.lams):
            solved = self._walk(stretch, landmark)
            self._certify(stretch.first, solved)
            failure = self._first_failure(stretch.first, solved[-1])
            landmark = self._next_landmark(solved, failure)
            if self.walker.follower.is_too_large or time.perf_counter() > self.walker.budget.deadline:
                return self._first_points(solved[-1] + 1)
            if failure is None:
                length = min(2 * stretch.length, _LONGEST_STRETCH)
                stretch = _Stretch(first=solved[-1] + 1, length=length, model=self.batch.models[landmark.point])
            elif self._is_worth_retrying(landmark):
                stretch = self._retry(stretch, solved, failure, landmark)
            else:
                return self._first_points(landmark.point + 1)
        return self.batch

    def _first_points(self, count: int) -> Batch:
        return Batch._make(part[:count] if isinstance(part, np.ndarray) else part for part in self.batch)

    def _first_landmark(self, model: Array) -> _Landmark:
        start = model[:, None].copy()
        correlation = evaluate(self.problem.blocks, start, gradient_alpha(self.problem, start))[2][:, 0]
        return _Landmark(0, correlation, self._pulls(correlation) / self.l1s[0], None)

    def _walk(self, stretch: _Stretch, landmark: _Landmark) -> list[int]:
        """Choose the stretch's working set, and solve it there. Return the solved points, from the one before it on."""
        walker, l1 = self.walker, self.l1s[landmark.point]
        last = min(stretch.first + stretch.length, len(self.lams)) - 1
        span = max(math.log(l1 / self.l1s[last]), 0.0)
        watched, sentinels = self._watch(stretch.model, landmark.pulls, landmark.trend, span)
        if stretch.redo is not None:
            walker.go_back(stretch.redo, stretch.model)
            self.correlations = {point: known for point, known in self.correlations.items() if point < stretch.redo}
        walker.follower.watch(watched, landmark.correlation[walker.entries], l1)
        walker.walk(stretch.first, last, sentinels)
        return sorted(point for point in walker.answers if point >= stretch.first - 1)

    def _first_failure(self, first: int, last: int) -> int | None:
        failures = np.flatnonzero(~self.batch.passed[first : last + 1])
        return first + int(failures[0]) if len(failures) else None

    def _next_landmark(self, solved: list[int], failure: int | None) -> _Landmark:
        """That is the last solved point, or after a failure the first one that is not before it."""
        point = solved[-1] if failure is None else solved[bisect(solved, failure - 1)]
        l1, first_l1 = self.l1s[point], self.l1s[solved[0]]
        pulls, trend = self._pulls(self.correlations[point]) / l1, None
        if first_l1 > l1:
            trend = (pulls - self._pulls(self.correlations[solved[0]]) / first_l1) / math.log(first_l1 / l1)
        return _Landmark(point, self.correlations[point], pulls, trend)

    def _is_worth_retrying(self, landmark: _Landmark) -> bool:
        """A line that was too long, or a column that was missing, has a sure remedy. Any other failure tightens the
        tolerance, and counts toward giving up."""
        point = landmark.point
        self.attempts[point] += 1
        if self.batch.passed[point]:
            return True
        if not self._lacks_column(point, landmark.pulls) or self.attempts[point] > _MOST_ATTEMPTS:
            self.n_failures += 1
            self.walker.tighten()
        return self.n_failures < _MOST_FAILURES

    def _retry(self, failed: _Stretch, solved: list[int], failure: int, landmark: _Landmark) -> _Stretch:
        """The shorter stretch that begins by solving the landmark again, or if that passed, the point on its line."""
        redo = failure if self.batch.passed[landmark.point] else landmark.point
        first = max((point for point in solved if point < redo), default=failed.first - 1) + 1
        self.batch.multipliers[first : solved[-1] + 1] = 0  # the next attempt writes only those that count for it
        length = max(landmark.point + 1 - failed.first, failed.length // 2)
        return _Stretch(first=first, length=length, model=self.batch.models[redo], redo=redo)

    def _lacks_column(self, point: int, pulls: Array) -> bool:
        """Whether the point was solved on the columns that were looked at, but another one should have entered."""
        answer = self.walker.answers[point]
        is_out = ((self.batch.models[point] == 0) & ~self.is_unpenalised)[:-1]
        return answer.gap <= self.tol * answer.primal and bool((pulls[is_out] > 1).any())

    def _pulls(self, correlation: Array) -> Array:
        """Each correlation toward a side on which its coefficient may leave 0, over its factor of l1."""
        return np.maximum(correlation[:-1] * self.upward, -correlation[:-1] * self.downward)

    def _watch(self, model: Array, pulls: Array, trend: Array | None, span: float) -> tuple[Array, Array]:
        """Bring into the working set the columns that may enter while log l1 falls by `span`.

        Return their slots, and those of the least likely among them. Once one of those enters, the others that were
        left out are nearly as likely to.
        """
        reach = pulls if trend is None else pulls + np.maximum(trend, 0) * span
        is_needed = ((model != 0) | self.is_unpenalised)[:-1]
        reach[is_needed] = np.inf
        columns = np.flatnonzero(reach > 1 - USUAL_DRIFT * np.sqrt(span) - 1e-3)
        most = _ALWAYS_WATCHED + _WATCHED_PER_NONZERO * int(np.count_nonzero(is_needed))
        if len(columns) > most or not len(columns):
            most = min(most, len(reach))
            columns = np.sort(np.argpartition(-reach, most - 1)[:most])
        if len(new := columns[self.slots[columns] == 0]):
            self.slots[new] = len(self.walker.entries) + np.arange(len(new))
            self.walker.extend(new)
        n_sentinels = int(_SENTINEL_SHARE * min(len(columns), len(reach) - len(columns)))
        sentinels = columns[np.argsort(reach[columns])[:n_sentinels]]
        return np.append(0, np.sort(self.slots[columns])), self.slots[sentinels[~is_needed[sentinels]]]

    def _repair(self, answer: Answer) -> None:
        """Change alpha in place, so that it meets the conditions of the intercept and of the unpenalised columns."""
        alpha = answer.alpha[:, None]
        if self.problem.penalty.unbounded:
            part, model = self.unpenalised_part, np.append(answer.coef[self.slots[self.is_unpenalised]], answer.coef[0])
            point = make_feasible(part.data, part.penalty, model[:, None], part.blocks.split(alpha), None, True)[2]
            alpha[:] = 0 if point is None else part.blocks.join(point.rows(part.blocks))
        elif self.problem.data.fit_intercept:
            _passes.scale_sides(alpha, *side_factors(*_passes.side_sums(self.rows.weights, alpha)), True)

    def _correlate_answers(self, solved: list[int]) -> None:
        new = [point for point in solved if point not in self.correlations]
        for point in new:
            self._repair(self.walker.answers[point])
        alphas = [self.walker.answers[point].alpha for point in new]
        correlations = correlate_many(self.rows.X, np.array(alphas) * self.rows.weights, self.problem.data.local.team)
        found = self.correlations | dict(zip(new, correlations))
        self.correlations = {point: found[point] for point in solved}

    def _certify(self, first: int, solved: list[int]) -> None:
        """Fill in the batch from `first` to the last solved point."""
        batch, rows, walker, points = self.batch, self.rows, self.walker, slice(first, solved[-1] + 1)
        self._correlate_answers(solved)
        counts = np.zeros(len(self.factors), bool)
        for point in solved:
            mark_columns_that_count(self.factors, self.l1s[point], self.correlations[point], counts.view(np.uint8))
        in_use = np.any([walker.answers[point].coef[1:] for point in solved], axis=0)
        counts[walker.entries[1:][in_use]] = counts[0] = True
        entries = np.append(np.flatnonzero(counts), -1)
        losses, correlations = self._draw_lines(first, solved, entries)

        penalty, models = self.problem.penalty.on_columns(entries[:-1]), batch.models[points].take(entries, axis=1)
        # `_repair` has met the unpenalised columns' conditions to rounding. An infinite size skips a second check.
        sizes = np.where(self.is_unpenalised[entries], np.inf, correlations)
        scales, penalties, conjugates, batch.multipliers[points, entries] = penalty_parts(
            penalty, self.lams[points], self.l1s[points], models, correlations, sizes, ROUNDING
        )
        self.alphas[points] *= scales[:, None]
        loss_conjugates = [rows.conjugates(alpha[:, None]) for alpha in self.alphas[points]]
        batch.primals[points] = primals = losses + penalties
        batch.duals[points] = duals = -conjugates - loss_conjugates
        batch.passed[points] = abs(primals - duals) <= allowed_gap(self.tol, primals)
        origin = self.problem.data.origin  # a coarse point needs the certificate of an intercept that float64 can hold
        batch.passed[points] &= [not origin.is_coarse(model[:, None]) for model in batch.models[points]]
        if points.stop == len(self.lams):
            trial, alpha = self.correlations[solved[-1]][:, None], self.problem.blocks.split(self.alphas[-1, :, None])
            dual_point = DualPoint(alpha, scales[-1] * trial, loss_conjugates[-1])
            model, penalty_value, mean_loss = batch.models[-1, :, None], penalties.item(-1), losses.item(-1)
            self.last = Certificate(model, penalty_value, mean_loss, dual_point, duals.item(-1), trial)

    def _draw_lines(self, first: int, solved: list[int], entries: Array) -> tuple[Array, Array]:
        """Write each point's model and alpha. Return its mean loss, and these entries of its correlation."""
        batch, rows, points = self.batch, self.rows, range(first, solved[-1] + 1)
        answers = [self.walker.answers[point] for point in solved]
        left, right = np.searchsorted(solved, points, "right") - 1, np.searchsorted(solved, points)
        shares = np.array([self.walker.share(solved[a], point, solved[b]) for a, point, b in zip(left, points, right)])

        def on_lines(ends: list[Array]) -> Array:
            stacked = np.array(ends)
            return between(stacked[left], stacked[right], shares[:, None])

        batch.models[first : points.stop, self.walker.entries] = on_lines([answer.coef for answer in answers])
        self.alphas[first : points.stop] = on_lines([answer.alpha for answer in answers])
        batch.n_epochs[first : points.stop] = np.array([answer.n_steps for answer in answers])[left] * (left == right)
        scores = on_lines([answer.scores for answer in answers])
        losses = np.array([rows.loss.sum_values(rows.y, rows.weights, z[:, None]) for z in scores])
        return losses, on_lines([self.correlations[point].take(entries) for point in solved])
