"""The form of normal_equations.py with one unknown for each coefficient, where X.T X is a band with a border.

With the band B, the corner D of the border's columns and the intercept, and C between them, the matrix is [[B, C],
[C.T, D]]. B has a banded Cholesky factor, and the Schur complement D - C.T B^-1 C a small dense one.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ..._utils.types import Array
from ...matrix.band import Band
from ...matrix.by_rows.products import scores
from .loss_terms import ScalarTerms
from .normal_equations import NormalEquations, diagonal_of, raise_pivots


class BandEquations(NormalEquations):
    def __init__(self, rows: ScalarTerms, movable: Array, band: Band) -> None:
        super().__init__(rows, movable)
        X, self.width = rows.block.X, band.width
        self.order, self.border = band.order[movable[band.order]], np.append(band.border, X.n_features)
        self.inner = sparse.csr_array(X.as_csr())[:, self.order].astype(float)
        units = np.zeros((X.n_features + 1, len(self.border)))
        units[self.border, np.arange(len(self.border))] = movable[self.border]
        self.outer = scores(X, units)
        self.curvatures = np.empty(0)  # times the weights, as they were when the products were last formed

    def _form_products(self) -> None:
        curvatures = self.rows.weights / self.stiffness
        if np.array_equal(curvatures, self.curvatures):  # as for the squared loss
            return
        self.curvatures, weighted = curvatures, curvatures[:, None] * self.outer
        self.lower = sparse.tril(self.inner.T @ (sparse.diags(curvatures) @ self.inner), format="coo")
        self.between, self.corner = self.inner.T @ weighted, self.outer.T @ weighted

    def _factorise(self, jitter: float) -> bool:
        self._form_products()
        self.factor = None
        band = np.zeros((self.width + 1, len(self.order)), order="F")
        band[self.lower.row - self.lower.col, self.lower.col] = self.lower.data
        band[0] += self.diagonal[self.order]
        raise_pivots(band[0], jitter)
        self.factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        if failed:
            return False
        self.responses, corner = self._solve_band(self.between), self.corner.copy()
        diagonal_of(corner)[:] += self.diagonal[self.border]
        raise_pivots(diagonal_of(corner), jitter)
        self.corner_factor, failed = lapack.dpotrf(corner - self.between.T @ self.responses, lower=True)
        return not failed

    def _solve_band(self, right_side: Array) -> Array:
        return lapack.dpbtrs(self.factor, right_side, lower=True)[0] if right_side.any() else right_side

    def _solve_with_factor(self, right_side: Array) -> Array:
        step, of_band = np.zeros(len(right_side)), right_side[self.order]
        reduced = right_side[self.border] - of_band @ self.responses
        step[self.border] = lapack.dpotrs(self.corner_factor, reduced, lower=True)[0]
        step[self.order] = self._solve_band(of_band) - self.responses @ step[self.border]
        return step
