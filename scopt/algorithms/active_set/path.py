"""Solves a path of l1 in stretches. Each is solved on a working set of columns, and then certified on all of them.

A pass over X is bound by memory, so the correlations of a whole stretch cost little more than those of one point. They
give each point its own duality gap, and show which columns the next stretch must watch. If a point fails because a
column was missing, the path goes on from there with that column.
"""

import math
import time
from bisect import bisect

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


class _Path:
    """Rows of `models` and of correlations have the intercept last. The walker's slots have it first."""

    def __init__(self, problem: Problem, lams: Array, l1s: Array, budget: Budget) -> None:
        self.problem, self.lams, self.l1s, self.tol = problem, lams, l1s, budget.tol
        self.rows, (count, size) = problem.data.local.whole, (len(lams), problem.data.n_features + 1)
        self.walker = Walker(problem, lams, l1s, budget)
        _, self.factors, lower, upper = self.walker.tables[:, :-1]
        with np.errstate(divide="ignore", invalid="ignore"):  # a coefficient without an L1 term is always watched
            self.upward, self.downward = (
                np.nan_to_num(side / self.factors, posinf=1e150) for side in (upper > 0, lower < 0)
            )
        # A coefficient with no penalty and an open side puts a condition on alpha, which scaling cannot meet.
        self.is_unpenalised = np.zeros(size, bool)
        if problem.penalty.unbounded:
            unpenalised = problem.penalty.free_directions().movable_columns()
            self.is_unpenalised[unpenalised], self.unpenalised_part = True, problem.on_columns(unpenalised)
        self.slots = np.zeros(size, np.intp)  # 0 for a column that is not in the working set
        self.correlations: dict[int, Array] = {}  # of the walker's answers, once their alphas are repaired
        self.last: Certificate | None = None
        self.alphas = np.empty((count, self.rows.X.n_rows))
        self.batch = Batch(
            models=np.zeros((count, size)),
            multipliers=np.zeros((count, size)),
            primals=np.empty(count),
            duals=np.empty(count),
            passed=np.zeros(count, bool),
            alphas=self.alphas,
            n_epochs=np.zeros(count, np.int64),
        )

    def solve(self, model: Array) -> Batch:
        walker, follower, count = self.walker, self.walker.follower, len(self.lams)
        start = model[:, None].copy()
        correlation = evaluate(self.problem.blocks, start, gradient_alpha(self.problem, start))[2][:, 0]
        # The correlation is that of `known_l1`, and its pulls rise by `trend` as log l1 falls by 1.
        known_l1, trend = self.l1s[0], None
        first, length, n_failures, attempts = 0, _FIRST_STRETCH, 0, np.zeros(count, int)
        again: int | None = 0  # a point that must be solved before any other
        while first < count and not follower.is_too_large:
            last = min(first + length, count) - 1
            span = max(math.log(known_l1 / self.l1s[last]), 0.0)
            watched, sentinels = self._watch(model, self._pulls(correlation) / known_l1, trend, span)
            if again is not None:
                walker.go_back(again, model)
                self.correlations = {point: own for point, own in self.correlations.items() if point < again}
            follower.watch(watched, correlation[walker.entries], known_l1)
            walker.walk(first, last, sentinels)
            solved = sorted(point for point in walker.answers if point >= first - 1)
            self._certify(first, solved)

            failures = first + np.flatnonzero(~self.batch.passed[first : solved[-1] + 1])
            known = solved[bisect(solved, failures[0] - 1)] if len(failures) else solved[-1]
            model, correlation, known_l1 = self.batch.models[known], self.correlations[known], self.l1s[known]
            pulls, trend = self._pulls(correlation) / known_l1, None
            if self.l1s[solved[0]] > known_l1:
                earlier = self._pulls(self.correlations[solved[0]]) / self.l1s[solved[0]]
                trend = (pulls - earlier) / math.log(self.l1s[solved[0]] / known_l1)
            if time.perf_counter() > walker.budget.deadline:
                first = solved[-1] + 1
                break
            if not len(failures) or follower.is_too_large:
                first, length, again = solved[-1] + 1, min(2 * length, _LONGEST_STRETCH), None
                continue

            length, again = max(known + 1 - first, length // 2), known
            attempts[known] += 1
            if self.batch.passed[known]:  # a line was too long
                again = int(failures[0])
                model = self.batch.models[again]
            elif not self._lacks_column(known, pulls) or attempts[known] > _MOST_ATTEMPTS:
                n_failures += 1
                walker.tighten()
            if n_failures == _MOST_FAILURES:
                first = known + 1
                break
            first = max((point for point in solved if point < again), default=first - 1) + 1
            self.batch.multipliers[first : solved[-1] + 1] = 0  # the next attempt writes only those that count for it
        return Batch._make(np.asarray(part)[:first] for part in self.batch)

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
