"""The linear system for an interior-point `step` of the model and `change` of alpha, where A holds the loss's terms:

    stiffness * change = score_residual - A step
    diagonal * step = model_residual + A.T (weights * change)

Eliminating one of the two leaves a positive definite system, which is solved by a Cholesky factorisation:

    diag(diagonal) + A.T diag(weights / stiffness) A        with one unknown for each coefficient
    diag(stiffness / weights) + A diag(1 / diagonal) A.T    with one unknown for each of the loss's terms

Linear constraints add a dense block to diag(diagonal), which only the first form can take. A multiclass loss takes only
the second.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._utils.types import Array
from ...matrix.by_rows.products import tile_sums
from ...problem.blocks import Block, Sums
from .loss_terms import ScalarTerms, times

MOST_UNKNOWNS = 8192  # the factor then takes 537 MB

_JITTERS = 1e-14, 1e-11, 1e-8, 1e-5  # relative increases of the diagonal, tried in order until the factorisation works


class Coupling(NamedTuple):
    """A symmetric block on some entries of the model."""

    entries: Array
    block: Array


def _gram(block: Block, curvature: Array) -> tuple[None, Sums]:
    tiling = block.repacked() or block.tiling
    return None, tile_sums(tiling, block.weights, None, curvature)[1:]


def diagonal_of(matrix: Array) -> Array:
    """A view that can be written to."""
    return matrix.reshape(-1)[:: len(matrix) + 1]


def raise_pivots(pivots: Array, jitter: float) -> None:
    pivots[:] = np.where(pivots > 0, pivots * (1 + jitter), 1.0)


class NormalEquations:
    """The dense form with one unknown for each coefficient. Those that are not `movable` get a step of 0."""

    def __init__(self, rows: ScalarTerms, movable: Array) -> None:
        self.rows, self.movable, self.n_unknowns = rows, movable, len(movable)

    def factorise(self, stiffness: Array, diagonal: Array, coupling: Coupling | None) -> bool:
        """Form the matrix and its Cholesky factor, and return whether that succeeded."""
        self.stiffness, self.diagonal, self.coupling = stiffness, diagonal, coupling
        return any(map(self._factorise, _JITTERS))

    def _factorise(self, jitter: float) -> bool:
        self.factor = None  # frees the old factor's memory before the new matrix is formed
        matrix = self._matrix()
        raise_pivots(diagonal_of(matrix), jitter)
        self.factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return not failed

    def _matrix(self) -> Array:
        blocks = self.rows.blocks
        (matrix,) = blocks.run(_gram, blocks.split(1 / self.stiffness[:, None]))[1]
        diagonal_of(matrix)[:] += self.diagonal
        if self.coupling is not None:
            matrix[np.ix_(self.coupling.entries, self.coupling.entries)] += self.coupling.block
        matrix[~self.movable] = matrix[:, ~self.movable] = 0
        return matrix

    def solve(self, score_residual: Array, model_residual: Array, refine: bool) -> tuple[Array, Array]:
        """Return the model's step and alpha's change. `refine` adds one round of iterative refinement."""
        step, change = self._solve(score_residual, model_residual)
        if not refine:
            return step, change
        model_error = model_residual + self.rows.correlate(change) - self.diagonal * step
        if self.coupling is not None:
            model_error[self.coupling.entries] -= self.coupling.block @ step[self.coupling.entries]
        score_error = score_residual - self.rows.scores(step) - times(self.stiffness, change)
        step_correction, change_correction = self._solve(score_error, model_error)
        return step + step_correction, change + change_correction

    def _solve(self, score_residual: Array, model_residual: Array) -> tuple[Array, Array]:
        right_side = (model_residual + self.rows.correlate(score_residual / self.stiffness)) * self.movable
        step = self._solve_with_factor(right_side)
        return step, (score_residual - self.rows.scores(step)) / self.stiffness

    def _solve_with_factor(self, right_side: Array) -> Array:
        return lapack.dpotrs(self.factor, right_side, lower=True)[0]
