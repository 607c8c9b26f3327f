"""Rows in blocks. A full pass maps a pure function over the blocks and adds up the model-sized sums that it returns.

Threads and Dask differ only in where the blocks live, so the certificate and the drivers are written once.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._types import Array
from ..losses._kernel import Kernel
from ..matrix.rows import Matrix

PerBlock: TypeAlias = Sequence[Any]  # one value per block, or a handle to it
Sums: TypeAlias = tuple[Any, ...]
BlockFunction: TypeAlias = Callable[..., tuple[Any, Sums]]

_ENTRIES_PER_THREAD = 100_000  # below this, handing work to a thread costs more than doing it


class Block(NamedTuple):
    X: Matrix
    loss: Kernel
    y: Array
    weights: Array  # sum to 1 over all blocks
    squared_norms: Array
    number: int


class Blocks(Protocol):
    count: int

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        """Call `function(block, state, *arguments) -> (new state, sums)` on every block."""

    def split(self, rows: Any) -> PerBlock:
        """Cut an array with one row per example into blocks."""

    def join(self, parts: PerBlock) -> Any:
        """The inverse of `split`."""


def add_sums(*parts: Sums) -> Sums:
    """Always in the order given, so that results are reproducible."""
    return tuple(sum(terms[1:], terms[0]) for terms in zip(*parts))


class LocalBlocks:
    """Slices of one matrix, one per thread."""

    def __init__(self, whole: Block, n_threads: int) -> None:
        self.whole = whole
        self.blocks, self.edges = [whole], [0, whole.X.n_rows]
        self.pool: ThreadPoolExecutor | None = None
        count = min(n_threads, whole.X.n_stored * whole.loss.width // _ENTRIES_PER_THREAD)
        if count > 1:
            cost = whole.X.starts + 8 * np.arange(whole.X.n_rows + 1)
            self.edges = np.unique(np.searchsorted(cost, np.linspace(0, cost[-1], count + 1))).tolist()
            self.blocks = [
                Block(whole.X.slice(a, b), whole.loss, whole.y[a:b], whole.weights[a:b], whole.squared_norms[a:b], number)
                for number, (a, b) in enumerate(zip(self.edges, self.edges[1:]))
            ]
            self.pool = ThreadPoolExecutor(count - 1, "scopt")  # its threads end when it is collected
        self.count = len(self.blocks)

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        states = [None] * self.count if states is None else states
        if self.pool is None:
            state, sums = function(self.whole, states[0], *arguments)
            return [state], sums
        others = [self.pool.submit(function, *pair, *arguments) for pair in zip(self.blocks[1:], states[1:])]
        results = [function(self.blocks[0], states[0], *arguments), *(future.result() for future in others)]
        return [state for state, _ in results], add_sums(*(sums for _, sums in results))

    def split(self, rows: Array) -> PerBlock:
        return [rows] if self.count == 1 else np.split(rows, self.edges[1:-1])

    def join(self, parts: PerBlock) -> Array:
        return parts[0] if self.count == 1 else np.concatenate(parts)
