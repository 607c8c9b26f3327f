"""The checked problem, and the certificate: P, D and their gap. Internal.

A model has shape (n_features + 1, n_outputs): the coefficients, and then the intercept. alpha has shape
(n_rows, n_outputs). `pull` is [X, 1].T (weights * alpha), which is lam v.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..losses._kernel import Kernel
from ..penalty.penalty import Penalty
from ._objective import objective_sums
from .balance import balanced
from .blocks import Block, Blocks, LocalBlocks, PerBlock, Sums

EPSILON = float(np.finfo(np.float64).eps)


class Certificate(NamedTuple):
    model: Array
    alpha: PerBlock
    pull: Array
    primal: float
    dual: float
    mean_loss: float  # the primal less its penalty

    @property
    def gap(self) -> float:
        """Rounding can put the dual above the primal. The excess then measures that rounding, so it counts as gap."""
        gap = abs(self.primal - self.dual)
        return math.inf if math.isnan(gap) else gap

    @property
    def relative_gap(self) -> float:
        return self.gap / self.primal if 0 < self.primal < math.inf else self.gap


class Statistics(NamedTuple):
    """Sums over the rows, from which the drivers take their scales. Means are weighted."""

    n_rows: int  # of weight above 0
    n_stored: int
    mean_y: float
    mean_square_y: float
    mean_squared_norm: float


def block_statistics(block: Block, state: None) -> tuple[None, Sums]:
    # einsum, because BLAS would start its threads for a dot product.
    weights, y = block.weights, block.y
    return None, (
        int(np.count_nonzero(weights)),
        block.X.n_stored,
        float(np.einsum("i,i", weights, y)),
        float(np.einsum("i,i,i", weights, y, y)),
        float(np.einsum("i,i", weights, block.squared_norms)),
    )


@dataclass
class Problem:
    blocks: Blocks
    loss: Kernel
    penalty: Penalty
    fit_intercept: bool
    regression: bool
    statistics: Statistics

    def __post_init__(self) -> None:
        if not self.statistics.mean_squared_norm / self.penalty.lam < 1e290 or self.penalty.lam < 1e-290:
            raise ValueError(
                f"lam={self.penalty.lam:g} is too small for the scale of X: |x|^2 / lam overflows; "
                "raise lam or rescale X"
            )

    @property
    def n_features(self) -> int:
        return len(self.penalty.lower)

    @property
    def local(self) -> LocalBlocks:
        """The blocks of a problem that is in this process's memory."""
        assert isinstance(self.blocks, LocalBlocks)
        return self.blocks

    @property
    def epoch_work(self) -> int:
        """The work of one pass, in stored entries."""
        return (self.statistics.n_stored + 16 * self.statistics.n_rows) * self.loss.n_outputs

    @cached_property
    def score_scale(self) -> float:
        """The size of a typical score, not counting what the intercept absorbs."""
        if not self.regression:
            return 1.0
        mean, square = self.statistics.mean_y, self.statistics.mean_square_y
        _, (spread,) = self.blocks.run(_block_spread, None, mean) if self.fit_intercept else (None, (square,))
        return math.sqrt(spread if spread > 1e-28 * square else square) or 1.0

    @property
    def score_per_alpha(self) -> float:
        """The change of score over which a row's alpha typically changes by its own size."""
        return max(self.loss.gamma, self.score_scale / self.loss.steepest)

    @property
    def rounding_floor(self) -> float:
        """The loss that rounding leaves in a perfect fit. No gap below it means anything."""
        if not self.loss.piecewise:  # one class and an intercept: the infimum, 0, is never attained
            one_class = self.loss.n_outputs == 1 and abs(self.statistics.mean_y) > 1 - 1e-12
            return 8 * EPSILON if one_class and self.fit_intercept else 0.0
        error = 8 * EPSILON * (math.sqrt(self.statistics.mean_square_y) if self.regression else 1.0)
        return min(error * self.loss.steepest, error * error / self.loss.gamma if self.loss.gamma else math.inf)

    def restricted(self, rows: Array) -> "Problem":
        """The same problem on a copy of some rows."""
        X, loss, y, weights, squared_norms, _ = self.local.whole
        block = Block(X.take(rows), loss, y[rows], weights[rows] / weights[rows].sum(), squared_norms[rows], 0)
        return replace(self, blocks=LocalBlocks(block, 1), statistics=Statistics(*block_statistics(block, None)[1]))

    def feasible(self, model: Array) -> Array:
        """The nearest model that obeys the constraints."""
        result = np.zeros(model.shape)
        np.minimum(np.maximum(model[:-1], self.penalty.lower), self.penalty.upper, out=result[:-1])
        if self.fit_intercept:
            result[-1] = model[-1]
        return result

    def certify(self, model: Array, alpha: PerBlock) -> Certificate:
        """P and D from these arrays alone, over all rows. Both must be feasible, but for the intercept's condition."""
        if self.fit_intercept:
            alpha = balanced(self.blocks, alpha, self.loss.n_outputs, self.loss.top)
        certificate = self._evaluate(model, alpha)
        # On separable data, margins that miss 1 by a rounding error can outweigh the whole penalty. Clear them.
        if 1e-9 * certificate.primal < certificate.gap < 1e-11 and self.loss.gamma == 0 and not self.regression:
            widened = self._evaluate(self.feasible(model * (1 + 1e-10)), alpha)
            return widened if widened.gap < certificate.gap else certificate
        return certificate

    def _evaluate(self, model: Array, alpha: PerBlock) -> Certificate:
        _, (values, conjugates, pull) = self.blocks.run(_block_objective, alpha, model)
        primal = self.penalty.value(model) + values
        return Certificate(model, alpha, pull, primal, 0.0 - self.penalty.conjugate(pull) - conjugates, values)


def _block_spread(block: Block, state: None, mean: float) -> tuple[None, Sums]:
    return None, (float(np.einsum("i,i", block.weights, np.square(block.y - mean))),)


def _block_objective(block: Block, alpha: Array, model: Array) -> tuple[None, Sums]:
    return None, objective_sums(block.X, block.loss, block.y, block.weights, model, alpha)
