"""The form of normal_equations.py for a wide table, with one unknown for each of the loss's terms."""

import numpy as np

from ..._utils.types import Array
from ...matrix.by_columns.columns import take_columns, transpose
from ...matrix.by_rows.products import gram
from ...problem.data import Data
from .loss_terms import ClassTerms, ScalarTerms
from .normal_equations import NormalEquations, diagonal_of

_LEAST_DIAGONAL = 1e-9  # for a coefficient without an L2 term, relative to the curvature that a smooth loss would give
_LEAST_WEIGHT = 1e-100  # stands for 0, so that such a row has a change too


class RowEquations(NormalEquations):
    """A coefficient `is_plain` if it has an L2 term and no other, so that its diagonal never changes."""

    def __init__(self, rows: ScalarTerms, movable: Array, data: Data, lacks_l2: Array, is_plain: Array) -> None:
        super().__init__(rows, movable)
        self.n_unknowns, self.data, X = rows.count, data, data.local.whole.X
        self.weights = np.maximum(rows.weights, _LEAST_WEIGHT)
        self.least_diagonal = _LEAST_DIAGONAL * lacks_l2 * np.append(data.column_squares, 1).repeat(data.loss.n_outputs)
        self.columns = transpose(take_columns(X, np.arange(X.n_features)))
        self.is_plain = is_plain.reshape(-1, data.loss.n_outputs)[:-1]
        self.plain_grams: dict[int, Array] = {}

    def _matrix(self) -> Array:
        """It needs 1 / diagonal, but a coefficient without an L2 term may have a diagonal of 0. That is regularised."""
        rows, stiffness = self.rows, self.stiffness
        curvatures = 1 / (stiffness if stiffness.ndim == 1 else stiffness.diagonal(0, 1, 2).ravel())
        typical_curvature = min(1 / self.data.score_per_alpha, float(rows.weights @ curvatures))
        diagonal = np.maximum(self.diagonal, typical_curvature * self.least_diagonal)
        self.inverse_diagonal = np.divide(self.movable, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
        if not isinstance(rows, ClassTerms):
            matrix = self._gram(0)
            diagonal_of(matrix)[:] += stiffness / self.weights
            return matrix
        matrix, each = np.zeros((rows.count, rows.count)), np.arange(rows.n_rows)
        blocks = stiffness / self.weights.reshape(rows.n_rows, -1, 1)
        matrix.reshape(rows.n_rows, rows.per_row, rows.n_rows, rows.per_row)[each, :, each] = blocks
        for number in range(rows.loss.n_outputs):
            terms, signs = rows.of_class(number)
            owners = terms // rows.per_row
            matrix[np.ix_(terms, terms)] += (self._gram(number)[owners] * signs[:, None]).take(owners, axis=1) * signs
        return matrix

    def _gram(self, output: int) -> Array:
        """Return [X, 1] diag(1 / diagonal) [X, 1].T for the coefficients of one score."""
        inverse, is_plain = self.inverse_diagonal[output :: self.rows.loss.n_outputs], self.is_plain[:, output]
        if output not in self.plain_grams:
            self.plain_grams[output] = gram(self.columns, inverse[:-1] * is_plain)[:-1, :-1]
        return gram(self.columns, inverse[:-1] * ~is_plain)[:-1, :-1] + inverse[-1] + self.plain_grams[output]

    def _solve(self, score_residual: Array, model_residual: Array) -> tuple[Array, Array]:
        right_side = score_residual - self.rows.scores(self.inverse_diagonal * model_residual)
        change = self._solve_with_factor(right_side) / self.weights
        return self.inverse_diagonal * (model_residual + self.rows.correlate(change)), change
