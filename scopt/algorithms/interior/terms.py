"""The objective as a list of terms, in the form that method.py describes."""

import numpy as np

from ..._utils.types import Array
from ...matrix.band import Band
from ...penalty.separable_qp import weighted_gram
from ...problem.problem import Problem
from .band_equations import BandEquations
from .loss_terms import ClassTerms, ScalarTerms
from .normal_equations import Coupling, NormalEquations
from .row_equations import RowEquations

SIDES = np.array([[1.0], [-1.0]])  # the signs of an interval's upper end and of its lower end


class Terms:
    """The terms of the objective: those of the loss, then the L1 terms, the lower bounds, the upper bounds and the
    linear constraints. All but the first are the penalty's terms.

    Each of those is scaled by the norms of its columns, so that it is comparable to the rows' terms.

    The inequalities on alpha are the upper ends of all the terms, then their lower ends, and then each row's faces.
    """

    def __init__(self, problem: Problem, band: Band | None) -> None:
        data = problem.data
        self.l2, l1, lower, upper = (table.ravel() for table in problem.penalty.tables())
        movable = lower < upper
        self.rows = rows = ScalarTerms(data) if data.loss.n_outputs == 1 else ClassTerms(data)
        norms = np.sqrt(data.n_rows * np.append(data.column_squares, 1.0)).repeat(data.loss.n_outputs)
        norms[norms == 0] = 1

        # For each term of a coefficient: which coefficient that is, where its kink or bound lies, and its scale.
        with_l1 = np.flatnonzero(movable & (l1 > 0))
        with_lower = np.flatnonzero(movable & (lower > -np.inf))
        with_upper = np.flatnonzero(movable & (upper < np.inf))
        self.coefficients = np.concatenate([with_l1, with_lower, with_upper])
        self.limits = np.concatenate([np.zeros(len(with_l1)), lower[with_lower], upper[with_upper]])
        self.scales = norms[self.coefficients]

        self.system = NormalEquations(rows, movable)
        if band is not None:
            self.system = BandEquations(rows, movable, band)
        elif rows.n_rows < data.n_features:
            is_plain = (self.l2 > 0) & (np.bincount(self.coefficients, minlength=len(movable)) == 0)
            self.system = RowEquations(rows, movable, data, self.l2 == 0, is_plain)

        self.linear = linear = problem.penalty.linear
        self.row_scales, row_limits, is_equality = np.empty(0), np.empty(0), np.empty(0, bool)
        if linear is not None:
            self.row_scales = 1 / np.sqrt(linear.rows.magnitudes**2 @ norms[linear.entries] ** -2.0)
            row_limits, is_equality = linear.rows.b, linear.rows.is_equality
        self.equalities = len(self.coefficients) + np.flatnonzero(is_equality)  # among the penalty's terms

        # The intervals of alpha, with the upper ends in the first row.
        l1_ends = SIDES * (data.n_rows * l1[with_l1] / norms[with_l1])
        bound_ends = np.repeat([[np.inf, 0.0], [0.0, -np.inf]], [len(with_lower), len(with_upper)], axis=1)
        linear_ends = np.array([np.where(is_equality, np.inf, 0.0), np.full(len(is_equality), -np.inf)])
        self.ends = np.concatenate([rows.ends, l1_ends, bound_ends, linear_ends], axis=1)

        self.target = np.concatenate([rows.target, self.scales * self.limits, self.row_scales * row_limits])
        count, self.penalty_weight = len(self.target) - rows.count, 1 / data.n_rows
        self.weights = np.append(rows.weights, np.full(count, self.penalty_weight))
        self.gamma = np.repeat([rows.loss.gamma, 0.0], [rows.count, count])

        face_weights = rows.block.weights.repeat(len(rows.faces))
        self.finite = np.append(np.isfinite(self.ends), np.ones(len(face_weights), bool))
        self.inequality_weights = np.concatenate([self.weights, self.weights, face_weights])

    def split(self, by_inequality: Array) -> tuple[Array, Array]:
        """Return the entries of the ends, in two rows, and those of the faces."""
        return by_inequality[: self.ends.size].reshape(2, -1), by_inequality[self.ends.size :]

    def left_sides(self, alpha: Array) -> Array:
        """Return G alpha, where the inequalities are G alpha <= limits."""
        of_rows = alpha[: self.rows.count].reshape(self.rows.n_rows, -1)
        return np.concatenate([alpha, -alpha, (of_rows @ self.rows.faces.T).ravel()])

    def forces(self, multipliers: Array) -> Array:
        """Return G.T multipliers."""
        (upper, lower), of_faces = self.split(multipliers)
        forces = upper - lower
        if len(of_faces):
            forces[: self.rows.count] += (of_faces.reshape(self.rows.n_rows, -1) @ self.rows.faces).ravel()
        return forces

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
        return np.append(self.rows.scores(model), self.penalty_scores(model))
