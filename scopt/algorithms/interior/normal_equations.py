"""The linear system of an interior-point step. With A = [X, 1], it gives the model's `step` and alpha's `change`:

    change = curvature * (score_residual - A step)
    diagonal * step = model_residual + A.T (weights * change)

Eliminating one of the two leaves a positive definite system, which is solved by a dense Cholesky factorisation.
The smaller of these two matrices is used:

    diag(diagonal) + A.T diag(weights * curvature) A              with one unknown for each coefficient
    diag(1 / (weights * curvature)) + A diag(1 / diagonal) A.T    with one unknown for each row

Linear constraints add a dense block to diag(diagonal), which only the first form can take.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._utils.types import Array
from ...matrix.by_columns.columns import take_columns, transpose
from ...matrix.by_rows.products import gram, tile_scores, tile_sums
from ...problem.blocks import Block, Sums
from ...problem.data import Data

MOST_UNKNOWNS = 8192  # the factor then takes 537 MB

_JITTERS = 1e-14, 1e-11, 1e-8, 1e-5  # relative increases of the diagonal, tried in order until the factorisation works
_LEAST_DIAGONAL = 1e-9  # for a coefficient without an L2 term, relative to the curvature that a smooth loss would give
_LEAST_CURVATURE = 1e-200  # keeps the reciprocal finite for a row without weight


class Coupling(NamedTuple):
    """A symmetric block on some entries of the model."""

    entries: Array
    block: Array


def n_unknowns(data: Data) -> int:
    return min(data.n_features, data.local.whole.X.n_rows)


def _scores(block: Block, state: None, model: Array) -> tuple[Array, Sums]:
    return tile_scores(block.tiling, model), ()


def _correlate(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, tile_sums(block.tiling, block.weights, alpha, None)[:1]


def _gram(block: Block, curvature: Array) -> tuple[None, Sums]:
    tiling = block.repacked() or block.tiling
    return None, tile_sums(tiling, block.weights, None, curvature)[1:]


class NormalEquations:
    """Vectors are flat, and a model ends with its intercept. Coefficients that are not `movable` get a step of 0."""

    def __init__(self, data: Data, movable: Array, lacks_l2: Array) -> None:
        self.data, self.blocks = data, data.blocks
        self.movable, self.lacks_l2 = movable, lacks_l2
        X = data.local.whole.X
        self.columns = None  # X.T, if the system has one unknown for each row
        if X.n_rows < X.n_features:
            self.columns = transpose(take_columns(X, np.arange(X.n_features)))

    def scores(self, model: Array) -> Array:
        """Return A model."""
        return self.blocks.join(self.blocks.run(_scores, None, model[:, None])[0])[:, 0]

    def correlate(self, alpha: Array) -> Array:
        """Return A.T (weights * alpha)."""
        return self.blocks.run(_correlate, self.blocks.split(alpha[:, None]))[1][0][:, 0]

    def factorise(self, curvature: Array, diagonal: Array, coupling: Coupling | None) -> bool:
        """Form the matrix and its Cholesky factor, and return whether that succeeded."""
        self.curvature, self.diagonal, self.coupling = curvature, diagonal, coupling
        for jitter in _JITTERS:
            self.factor = None  # frees the old factor's memory before the new matrix is formed
            matrix = self._by_coefficient() if self.columns is None else self._by_row()
            pivots = matrix.reshape(-1)[:: len(matrix) + 1]  # a view of the matrix's diagonal
            pivots[:] = np.where(pivots > 0, pivots * (1 + jitter), 1.0)
            self.factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
            if not failed:
                return True
        return False

    def _by_coefficient(self) -> Array:
        """Return the matrix with one unknown for each coefficient."""
        (matrix,) = self.blocks.run(_gram, self.blocks.split(self.curvature[:, None]))[1]
        matrix.reshape(-1)[:: len(matrix) + 1] += self.diagonal
        if self.coupling is not None:
            matrix[np.ix_(self.coupling.entries, self.coupling.entries)] += self.coupling.block
        matrix[~self.movable] = matrix[:, ~self.movable] = 0
        return matrix

    def _by_row(self) -> Array:
        """Return the matrix with one unknown for each row.

        It needs 1 / diagonal, but a coefficient without an L2 term may have a diagonal of 0. That is regularised.
        """
        assert self.columns is not None
        data, weights = self.data, self.data.local.whole.weights
        typical_curvature = min(1 / data.score_per_alpha, float(weights @ self.curvature))
        regularisation = _LEAST_DIAGONAL * typical_curvature * np.append(data.column_squares, 1.0)
        diagonal = np.maximum(self.diagonal, regularisation * self.lacks_l2)
        self.inverse_diagonal = np.divide(self.movable, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 0)
        matrix = gram(self.columns, self.inverse_diagonal[:-1])
        matrix += self.inverse_diagonal[-1]  # the intercept's column of ones
        matrix[-1] = matrix[:, -1] = 0  # `gram` adds a last row and column, which are not wanted here
        matrix.reshape(-1)[: -1 : len(matrix) + 1] += 1 / np.maximum(weights * self.curvature, _LEAST_CURVATURE)
        return matrix

    def solve(self, score_residual: Array, model_residual: Array, refine: bool) -> tuple[Array, Array]:
        """Return the model's step and alpha's change. `refine` adds one round of iterative refinement."""
        step, change = self._solve(score_residual, model_residual)
        if not refine:
            return step, change
        model_error = model_residual + self.correlate(change) - self.diagonal * step
        if self.coupling is not None:
            model_error[self.coupling.entries] -= self.coupling.block @ step[self.coupling.entries]
        score_error = score_residual - self.scores(step) - change / self.curvature
        step_correction, change_correction = self._solve(score_error, model_error)
        return step + step_correction, change + change_correction

    def _solve(self, score_residual: Array, model_residual: Array) -> tuple[Array, Array]:
        if self.columns is None:
            right_side = (model_residual + self.correlate(self.curvature * score_residual)) * self.movable
            step = self._solve_with_factor(right_side)
            return step, self.curvature * (score_residual - self.scores(step))
        weights = self.data.local.whole.weights
        right_side = score_residual - self.scores(self.inverse_diagonal * model_residual)
        weighted_change = self._solve_with_factor(np.append(right_side, 0.0))[:-1]
        change = np.divide(weighted_change, weights, out=np.zeros(len(weighted_change)), where=weights > 0)
        step = self.inverse_diagonal * (model_residual + self.correlate(change))
        if self.data.n_rows < len(weights):  # the rows without weight take their change from the first equation
            change = np.where(weights > 0, change, self.curvature * (score_residual - self.scores(step)))
        return step, change

    def _solve_with_factor(self, right_side: Array) -> Array:
        return lapack.dpotrs(self.factor, right_side, lower=True)[0]
