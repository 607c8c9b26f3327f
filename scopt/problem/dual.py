"""A dual point alpha, with the two sums over the rows from which D is computed:

correlation = [X, 1].T (weights * alpha)
conjugates  = sum_i weights_i phi_i*(-alpha_i)
D           = -g*(correlation) - conjugates
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..matrix.by_rows.products import correlations
from ._passes import scalar_sums, vector_sums
from .blocks import Block, Blocks, PerBlock, Sums
from .data import Data


class Deferred:
    """An alpha that is built only when needed. If `source` is a snapshot of the data, that may be after the fit."""

    def __init__(self, source: Data | None, build: Callable[[], PerBlock]) -> None:
        self.source, self.build = source, build


class DualPoint(NamedTuple):
    alpha: PerBlock | Deferred | None  # None for 0, which then takes no memory
    correlation: Array
    conjugates: float  # the sum of weights * phi*(-alpha)
    multipliers: Array | None = (
        None  # mu, of linear constraints; the correlation is then net, and b.mu is in conjugates
    )

    def rows(self, blocks: Blocks) -> PerBlock:
        """Return alpha as one array for each block, building it if it is deferred or 0."""
        if isinstance(self.alpha, Deferred):
            return self.alpha.build()
        if self.alpha is None:
            return blocks.run(_zeros, None)[0]
        return self.alpha


def zero_point(shape: tuple[int, ...]) -> DualPoint:
    """Return alpha = 0, which is always feasible. Its conjugates are 0, as phi*(0) = -inf phi = 0 for every loss."""
    return DualPoint(None, np.zeros(shape), 0.0)


def evaluate(blocks: Blocks, model: Array, alpha: PerBlock) -> Sums:
    """Compute in one pass the mean loss, the conjugates, the correlation, and the size of alpha, in that order.

    The size is sum_i weights_i |alpha_i|, averaged over the outputs. It is the scale against which rounding is judged.
    """
    return blocks.total(block_sums, alpha, model)


def block_sums(block: Block, alpha: Array, model: Array) -> tuple[None, Sums]:
    if block.loss.n_outputs == 1 and block.X.transposed is not None:
        mean_loss = block.loss.sum_values(block.y, block.weights, block.scores(model))
        size = float(block.weights @ abs(alpha[:, 0]))
        return None, (mean_loss, block.conjugates(alpha), correlations(block.X, block.weights, alpha), size)
    if block.loss.n_outputs == 1:
        return None, scalar_sums(block.tiling, block.loss, block.y, block.weights, block.offset, model, alpha)
    size = float(np.einsum("i,ij->", block.weights, abs(alpha))) / block.loss.n_outputs
    return None, (*vector_sums(block.X, block.loss, block.y, block.weights, model, alpha), size)


def _zeros(block: Block, state: None) -> tuple[Array, Sums]:
    return np.zeros((block.X.n_rows, block.loss.n_outputs)), ()
