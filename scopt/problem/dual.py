"""A point of the dual, with the sums over the rows that D needs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ._passes import scalar_sums, vector_sums
from .blocks import Block, Blocks, PerBlock, Sums
from .data import Data


class Deferred:
    """An alpha that is built only when needed. With a snapshot as its `source`, that may be after the fit."""

    def __init__(self, source: Data | None, build: Callable[[], PerBlock]) -> None:
        self.source, self.build = source, build


class DualPoint(NamedTuple):
    alpha: PerBlock | Deferred | None  # None for 0, which then takes no memory
    correlation: Array
    conjugates: float  # the sum of weights * phi*(-alpha)

    def rows(self, blocks: Blocks) -> PerBlock:
        if isinstance(self.alpha, Deferred):
            return self.alpha.build()
        return blocks.run(_zeros, None)[0] if self.alpha is None else self.alpha


def zero_point(shape: tuple[int, ...]) -> DualPoint:
    """Always feasible. Every loss has the infimum 0, which is minus its conjugate there."""
    return DualPoint(None, np.zeros(shape), 0.0)


def evaluate(blocks: Blocks, model: Array, alpha: PerBlock) -> Sums:
    """(the mean loss, the conjugates, the correlation, the sum of weights * |alpha|), in one pass."""
    return blocks.total(block_sums, alpha, model)


def block_sums(block: Block, alpha: Array, model: Array) -> tuple[None, Sums]:
    if block.loss.n_outputs == 1:
        return None, scalar_sums(block.tiling, block.loss, block.y, block.weights, block.offset, model, alpha)
    size = float(np.einsum("i,ij->", block.weights, abs(alpha))) / block.loss.n_outputs
    return None, (*vector_sums(block.X, block.loss, block.y, block.weights, model, alpha), size)


def _zeros(block: Block, state: None) -> tuple[Array, Sums]:
    return np.zeros((block.X.n_rows, block.loss.n_outputs)), ()
