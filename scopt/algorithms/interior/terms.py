"""The objective as a list of terms, in the form that method.py describes."""

import numpy as np

from ..._utils.types import Array
from ...penalty.separable_qp import weighted_gram
from ...problem.problem import Problem
from .normal_equations import Coupling, NormalEquations

SIDES = np.array([[1.0], [-1.0]])  # the signs of an interval's upper end and of its lower end


class Terms:
    """The terms of the objective: the rows of X, then the L1 terms, the lower bounds, the upper bounds and the
    linear constraints. All but the rows of X are the penalty's terms.

    Each of those is scaled by the norms of its columns, so that it is comparable to the rows' terms.
    """

    def __init__(self, problem: Problem) -> None:
        data, block = problem.data, problem.data.local.whole
        self.l2, l1, lower, upper = (table[:, 0] for table in problem.penalty.tables())
        movable = lower < upper
        self.system = NormalEquations(data, movable, self.l2 == 0)
        self.n_rows = block.X.n_rows
        norms = np.sqrt(data.n_rows * np.append(data.column_squares, 1.0))
        norms[norms == 0] = 1

        # For each term of a coefficient: which coefficient that is, where its kink or bound lies, and its scale.
        with_l1 = np.flatnonzero(movable & (l1 > 0))
        with_lower = np.flatnonzero(movable & (lower > -np.inf))
        with_upper = np.flatnonzero(movable & (upper < np.inf))
        self.coefficients = np.concatenate([with_l1, with_lower, with_upper])
        self.limits = np.concatenate([np.zeros(len(with_l1)), lower[with_lower], upper[with_upper]])
        self.scales = norms[self.coefficients]

        self.linear = linear = problem.penalty.linear
        self.row_scales, row_limits, is_equality = np.empty(0), np.empty(0), np.empty(0, bool)
        if linear is not None:
            self.row_scales = 1 / np.sqrt(linear.rows.magnitudes**2 @ norms[linear.entries] ** -2.0)
            row_limits, is_equality = linear.rows.b, linear.rows.is_equality
        self.first_linear = self.n_rows + len(self.coefficients)
        self.equalities = self.first_linear + np.flatnonzero(is_equality)

        # The intervals of alpha, with the upper ends in the first row. Projecting an infinity finds those of the loss.
        row_ends = np.array(
            [block.loss.projected(block.y, np.full((self.n_rows, 1), infinity))[:, 0] for infinity in (np.inf, -np.inf)]
        )
        l1_ends = SIDES * (data.n_rows * l1[with_l1] / norms[with_l1])
        bound_ends = np.repeat([[np.inf, 0.0], [0.0, -np.inf]], [len(with_lower), len(with_upper)], axis=1)
        linear_ends = np.array([np.where(is_equality, np.inf, 0.0), np.full(len(is_equality), -np.inf)])
        self.ends = np.concatenate([row_ends, l1_ends, bound_ends, linear_ends], axis=1)
        self.finite = np.isfinite(self.ends)

        row_targets = block.y if block.offset is None else block.y - block.offset
        self.target = np.concatenate([row_targets, self.scales * self.limits, self.row_scales * row_limits])
        count, self.penalty_weight = len(self.target) - self.n_rows, 1 / data.n_rows
        self.weights = np.append(block.weights, np.full(count, self.penalty_weight))
        self.gamma = np.repeat([block.loss.gamma, 0.0], [self.n_rows, count])

    def penalty_scores(self, model: Array) -> Array:
        """Return M w for the penalty's terms."""
        scores = self.scales * model[self.coefficients]
        if self.linear is None:
            return scores
        return np.append(scores, self.row_scales * (self.linear.rows.A @ model[self.linear.entries]))

    def penalty_correlation(self, values: Array) -> Array:
        """Return M.T (weights * values) for the penalty's terms."""
        count = len(self.coefficients)
        sums = self._by_coefficient(self.scales * values[:count])
        if self.linear is not None:
            sums[self.linear.entries] += self.penalty_weight * self.row_scales * values[count:] @ self.linear.rows.A
        return sums

    def penalty_hessian(self, curvature: Array) -> tuple[Array, Coupling | None]:
        """Return l2 + M.T diag(weights * curvature) M for the penalty's terms, as a diagonal and what remains."""
        count = len(self.coefficients)
        diagonal = self.l2 + self._by_coefficient(self.scales**2 * curvature[:count])
        if self.linear is None:
            return diagonal, None
        block = weighted_gram(self.linear.rows.A.T, self.penalty_weight * self.row_scales**2 * curvature[count:])
        return diagonal, Coupling(self.linear.entries, block)

    def _by_coefficient(self, values: Array) -> Array:
        return np.bincount(self.coefficients, self.penalty_weight * values, len(self.l2)).astype(float, copy=False)

    def scores(self, model: Array) -> Array:
        """Return M w."""
        return np.append(self.system.scores(model), self.penalty_scores(model))
