"""The linear system of an interior-point step, by a dense factor on whichever side of X is the smaller:

change_i = give_i (target_i - x_i.step),    firmness * step = force + [X, 1].T (weights * change)
"""

import numpy as np
from scipy.linalg import lapack

from ..._utils.types import Array
from ...matrix.columns import take_columns, transpose
from ...matrix.products import gram, tile_scores, tile_sums
from ...problem.blocks import Block, Sums
from ...problem.data import Data

MOST_UNKNOWNS = 8192  # the factor then takes 537 MB

_JITTERS = 1e-14, 1e-11, 1e-8, 1e-5  # relative to the diagonal, tried in turn
_LEAST_FIRMNESS = 1e-9  # of the curvature that a smooth loss would give the coefficient


def n_unknowns(data: Data) -> int:
    return min(data.n_features, data.local.whole.X.n_rows)


def _scores(block: Block, state: None, model: Array) -> tuple[Array, Sums]:
    return tile_scores(block.tiling, model), ()


def _correlate(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, tile_sums(block.tiling, block.weights, alpha, None)[:1]


def _gram(block: Block, curvature: Array) -> tuple[None, Sums]:
    return None, tile_sums(block.repacked() or block.tiling, block.weights, None, curvature)[1:]


class NormalEquations:
    """Vectors are flat, and those by coefficient end with the intercept. Entries that are not `movable` stay at 0."""

    def __init__(self, data: Data, movable: Array, lacks_l2: Array) -> None:
        self.data, self.blocks, X = data, data.blocks, data.local.whole.X
        self.movable, self.lacks_l2 = movable, lacks_l2
        self.columns = transpose(take_columns(X, np.arange(X.n_features))) if X.n_rows < X.n_features else None

    def scores(self, model: Array) -> Array:
        return self.blocks.join(self.blocks.run(_scores, None, model[:, None])[0])[:, 0]

    def correlate(self, alpha: Array) -> Array:
        return self.blocks.run(_correlate, self.blocks.split(alpha[:, None]))[1][0][:, 0]

    def factorise(self, give: Array, firmness: Array) -> bool:
        """Return whether that succeeded."""
        self.give, self.firmness = give, firmness
        for jitter in _JITTERS:
            self.factor = None  # frees its memory first
            matrix = self._by_coefficient() if self.columns is None else self._by_row()
            diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
            diagonal[:] = np.where(diagonal > 0, diagonal * (1 + jitter), 1.0)
            self.factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
            if not failed:
                return True
        return False

    def _by_coefficient(self) -> Array:
        (matrix,) = self.blocks.run(_gram, self.blocks.split(self.give[:, None]))[1]
        matrix.reshape(-1)[:: len(matrix) + 1] += self.firmness
        matrix[~self.movable] = matrix[:, ~self.movable] = 0
        return matrix

    def _by_row(self) -> Array:
        """A coefficient without an L2 term may have no firmness at all, and gets a proximal term."""
        assert self.columns is not None
        data, weights = self.data, self.data.local.whole.weights
        least = (
            _LEAST_FIRMNESS
            * min(1 / data.score_per_alpha, float(weights @ self.give))
            * np.append(data.column_squares, 1.0)
        )
        firmness = np.maximum(self.firmness, least * self.lacks_l2)
        self.ease = np.divide(self.movable, firmness, out=np.zeros(len(firmness)), where=firmness > 0)
        matrix = gram(self.columns, self.ease[:-1])
        matrix += self.ease[-1]
        matrix[-1] = matrix[:, -1] = 0  # the border that `gram` adds
        matrix.reshape(-1)[: -1 : len(matrix) + 1] += 1 / np.maximum(weights * self.give, 1e-200)
        return matrix

    def solve(self, target: Array, force: Array, refine: bool) -> tuple[Array, Array]:
        """(the step, the change)."""
        step, change = self._solve(target, force)
        if not refine:
            return step, change
        lacking = force + self.correlate(change) - self.firmness * step
        more = self._solve(target - self.scores(step) - change / self.give, lacking)
        return step + more[0], change + more[1]

    def _solve(self, target: Array, force: Array) -> tuple[Array, Array]:
        if self.columns is None:
            step = self._back((force + self.correlate(self.give * target)) * self.movable)
            return step, self.give * (target - self.scores(step))
        weights = self.data.local.whole.weights
        push = self._back(np.append(target - self.scores(self.ease * force), 0.0))[:-1]
        change = np.divide(push, weights, out=np.zeros(len(push)), where=weights > 0)
        step = self.ease * (force + self.correlate(change))
        if self.data.n_rows < len(weights):
            change = np.where(weights > 0, change, self.give * (target - self.scores(step)))
        return step, change

    def _back(self, vector: Array) -> Array:
        return lapack.dpotrs(self.factor, vector, lower=True)[0]
