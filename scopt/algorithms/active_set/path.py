"""Solves a path of l1 in stretches. Each is solved on a working set of columns, and then certified on all of them.

A pass over X is bound by memory, so the correlations of a whole stretch cost little more than those of one point. They
give each point its own duality gap, and show which columns the next stretch must watch. If a point fails because a
column was missing, the path goes on from there with that column.
"""

import numpy as np

from ..._utils.types import Array
from ...matrix.columns import ColumnCopy
from ...matrix.many import correlate_many
from ...problem import _passes
from ...problem.balance import side_factors
from ...problem.blocks import Block, Sums
from ...problem.gradient import certify_gradient
from ...problem.problem import Problem
from ...problem.repair import ROUNDING
from ...problem.stopping_rule import allowed_gap
from ..interface import Batch
from ._bounds import columns_that_count, penalty_parts
from ._follower import Follower

_FIRST_STRETCH, _LONGEST_STRETCH = 4, 16  # points
# A correlation, over its L1 weight, seldom rises by more than this times the root of the fall of log l1.
_DRIFT = 0.55
_ALWAYS_WATCHED, _WATCHED_PER_NONZERO = 500, 6  # limits on the working set
_FAR = 16  # standard deviations from 0
_MOST_STEPS = 100  # for one point
_MOST_FAILURES = 3  # points that fail with no column missing; after these the rest is left to other methods


def solve_path(problem: Problem, lams: Array, l1s: Array, model: Array, tol: float, most_epochs: int) -> Batch:
    """Start at this model. The batch may end early, with a point that has not passed."""
    return _Path(problem, lams, l1s, tol, min(most_epochs, _MOST_STEPS)).solve(model[:, 0])


class _Path:
    """Rows of `models` and of correlations have the intercept last. The follower has it first."""

    def __init__(self, problem: Problem, lams: Array, l1s: Array, tol: float, most_steps: int) -> None:
        self.problem, self.lams, self.l1s, self.tol, self.most_steps = problem, lams, l1s, tol, most_steps
        self.rows, (count, size) = problem.data.local.whole, (len(lams), problem.data.n_features + 1)
        self.tables = problem.penalty.with_strength(1.0, 1.0).tables()[..., 0]
        _, factors, lower, upper = self.tables[:, :-1]
        with np.errstate(divide="ignore", invalid="ignore"):  # a coefficient without an L1 term is always watched
            self.upward, self.downward = (
                np.nan_to_num(side / factors, posinf=1e150) for side in (upper > 0, lower < 0)
            )
        shift = np.zeros(size - 1) if self.rows.X.shift is None else self.rows.X.shift
        self.far = np.flatnonzero(shift**2 > _FAR**2 * problem.data.column_variances)
        self.follower = Follower(self.rows.loss, self.rows.y, self.rows.weights, self.rows.offset)
        self.copy, self.entries = ColumnCopy(self.rows.X), np.array([size - 1])
        self.slots = np.zeros(size, np.intp)  # 0 for a column that is not in the working set
        self.batch = Batch(
            models=np.zeros((count, size)),
            multipliers=np.zeros((count, size)),
            primals=np.empty(count),
            duals=np.empty(count),
            passed=np.zeros(count, bool),
            alphas=np.empty((count, self.rows.X.n_rows)),
            n_epochs=np.zeros(count, np.int64),
        )

    def solve(self, model: Array) -> Batch:
        correlation = certify_gradient(self.problem, model[:, None].copy(), balanced=True).trial[:, 0]
        first, length, n_failures, has_moved = 0, _FIRST_STRETCH, 0, True
        known_l1, trend = (
            self.l1s[0],
            None,
        )  # the correlation is that of this l1, and rises so much as log l1 falls by 1
        while first < len(self.lams) and n_failures < _MOST_FAILURES and not self.follower.is_too_large:
            span = np.log(known_l1 / self.l1s[min(first + length, len(self.lams)) - 1])
            watched = self._watch(model, self._pulls(correlation) / known_l1, trend, span)
            if has_moved:
                self.follower.move_to(model[self.entries])
            correlations = self._solve_stretch(first, length, watched, correlation)

            failures = np.flatnonzero(~self.batch.passed[first : first + len(correlations)])
            last = int(failures[0]) if len(failures) else len(correlations) - 1
            point, correlation = first + last, correlations[last]
            model, known_l1, trend = self.batch.models[point], self.l1s[point], None
            pulls = self._pulls(correlation) / known_l1
            if last > 0 and self.l1s[first] > known_l1:
                earlier = self._pulls(correlations[0]) / self.l1s[first]
                trend = (pulls - earlier) / np.log(self.l1s[first] / known_l1)
            pulls[self.entries[watched[1:]]] = 0
            has_moved, is_missing_column = len(failures) > 0, len(failures) > 0 and pulls.max() > 1
            n_failures += has_moved and not is_missing_column
            first = point + (not is_missing_column or self.follower.is_too_large)
            length = max(last + 1, length // 2) if has_moved else min(2 * length, _LONGEST_STRETCH)
        if first < len(self.lams):  # the next method starts from the last model
            self.batch.passed[first - 1] = False
        return Batch._make(np.asarray(part)[:first] for part in self.batch)

    def _pulls(self, correlation: Array) -> Array:
        """Each correlation toward a side on which its coefficient may leave 0, over its factor of l1."""
        return np.maximum(correlation[:-1] * self.upward, -correlation[:-1] * self.downward)

    def _watch(self, model: Array, pulls: Array, trend: Array | None, span: float) -> Array:
        """Bring into the working set the columns that may enter while log l1 falls by `span`. Return their slots."""
        reach = pulls if trend is None else pulls + np.maximum(trend, 0) * span
        reach[model[:-1] != 0] = np.inf
        columns = np.flatnonzero(reach > 1 - _DRIFT * np.sqrt(span) - 1e-3)
        most = _ALWAYS_WATCHED + _WATCHED_PER_NONZERO * int(np.count_nonzero(model))
        if len(columns) > most or not len(columns):
            most = min(most, len(reach))
            columns = np.sort(np.argpartition(-reach, most - 1)[:most])
        if len(new := columns[self.slots[columns] == 0]):
            self.slots[new] = len(self.entries) + np.arange(len(new))
            self.entries = np.append(self.entries, new)
            self.follower.set_columns(*self.copy.extended(new), self.tables.take(self.entries, axis=1))
        return np.append(0, np.sort(self.slots[columns]))

    def _solve_stretch(self, first: int, length: int, watched: Array, correlation: Array) -> Array:
        """Fill in the batch, and return the points' correlations before their alphas were scaled."""
        batch, points = self.batch, slice(first, first + length)
        coefs, alphas, losses, steps = self.follower.solve(
            self.lams[points], self.l1s[points], watched, correlation[self.entries], self.tol, self.most_steps
        )
        points = slice(first, first + len(coefs))
        batch.models[points, self.entries] = coefs
        batch.n_epochs[points] = steps
        return self._certify(points, alphas, losses, self.entries[1:][coefs[:, 1:].any(axis=0)])

    def _certify(self, points: slice, alphas: Array, losses: Array, in_use: Array) -> Array:
        """The alphas are the loss's own, and are overwritten. `in_use` lists the coefficients that are not always 0."""
        batch, rows, blocks, l1s = self.batch, self.rows, self.problem.blocks, self.l1s[points]
        if self.problem.data.fit_intercept:
            for alpha in alphas[:, :, None]:
                _passes.scale_sides(alpha, *side_factors(*_passes.side_sums(rows.weights, alpha)), True)
        _, (correlations,) = blocks.run(_correlations, blocks.split(alphas.T), self.far)
        counts = columns_that_count(self.tables[1, :-1], l1s, correlations)
        counts[in_use] = counts[0] = True
        entries = np.append(np.flatnonzero(counts), -1)
        penalty, own = self.problem.penalty.on_columns(entries[:-1]), (batch.models[points], correlations)
        scales, penalties, conjugates, batch.multipliers[points, entries] = penalty_parts(
            penalty, self.lams[points], l1s, own[0].take(entries, axis=1), own[1].take(entries, axis=1), ROUNDING
        )
        assert batch.alphas is not None
        np.multiply(alphas, scales[:, None], out=batch.alphas[points])
        batch.primals[points] = primals = losses + penalties
        batch.duals[points] = duals = -conjugates - [rows.conjugates(alpha[:, None]) for alpha in batch.alphas[points]]
        batch.passed[points] = abs(primals - duals) <= allowed_gap(self.tol, primals)
        origin = self.problem.data.origin  # a coarse point needs the certificate of an intercept that float64 can hold
        batch.passed[points] &= [not origin.is_coarse(model[:, None]) for model in batch.models[points]]
        return correlations


def _correlations(block: Block, alphas: Array, far: Array) -> tuple[None, Sums]:
    return None, (correlate_many(block.X, alphas.T * block.weights, far),)
