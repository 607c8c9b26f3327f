"""Rows in blocks. A full pass maps a pure function over the blocks and adds up the model-sized sums that it returns.

Threads and Dask differ only in where the blocks live, so the certificate and the drivers are written once.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._types import Array
from ..losses._kernel import Kernel
from ..matrix.rows import Matrix
from ..matrix.threads import Team

PerBlock: TypeAlias = Sequence[Any]  # one value per block, or a handle to it
Sums: TypeAlias = tuple[Any, ...]
BlockFunction: TypeAlias = Callable[..., tuple[Any, Sums]]


class Block(NamedTuple):
    X: Matrix
    loss: Kernel
    y: Array
    weights: Array  # sum to 1 over all blocks
    squared_norms: Array
    number: int


class Blocks(Protocol):
    count: int
    memo: dict[str, Array]  # sums that depend on neither lam nor the model, kept for later fits on the same rows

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
        self.memo: dict[str, Array] = {}
        self.team, self.blocks = Team(whole.X, n_threads), [whole]
        self.count = len(self.team.ranges)
        if self.count > 1:
            X, loss, y, weights, squared_norms, _ = whole
            self.blocks = [
                Block(X.slice(a, b), loss, y[a:b], weights[a:b], squared_norms[a:b], number)
                for number, (a, b) in enumerate(self.team.ranges)
            ]

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        states = states or [None] * self.count
        if self.count == 1:
            state, sums = function(self.whole, states[0], *arguments)
            return [state], sums
        results = self.team.map(function, ((*pair, *arguments) for pair in zip(self.blocks, states)))
        return [state for state, _ in results], add_sums(*(sums for _, sums in results))

    def split(self, rows: Array) -> PerBlock:
        return [rows[start:stop] for start, stop in self.team.ranges]

    def join(self, parts: PerBlock) -> Array:
        return parts[0] if self.count == 1 else np.concatenate(parts)
