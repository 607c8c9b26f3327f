"""Rows in blocks. A full pass maps a pure function over the blocks and adds up the model-sized sums that it returns.

Threads and Dask differ only in where the blocks live, so the certificate and the drivers are written once.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._utils.types import Array
from ..losses._kernel import Kernel
from ..matrix.products import scores
from ..matrix.rows import Matrix
from ..matrix.stacking import stack
from ..matrix.threads import Team
from ..matrix.tiles import Tiling

PerBlock: TypeAlias = Sequence[Any]  # one value per block, or a handle to it
Sums: TypeAlias = tuple[Any, ...]
BlockFunction: TypeAlias = Callable[..., tuple[Any, Sums]]


class Block:
    """Some rows. The `weights` sum to 1 over all blocks. A single number is the weight of every row."""

    is_remote = False  # it may be rebuilt at any time, so no result may depend on the passes that it has seen

    def __init__(
        self, X: Matrix, loss: Kernel, y: Array, weights: Array | float, offset: Array | None = None, number: int = 0
    ) -> None:
        self.X, self.loss, self.y, self.offset, self.number = X, loss, y, offset, number
        self.given_weights = weights
        self.has_equal_weights = isinstance(weights, float)
        self.weights = repeated(weights, len(y)) if isinstance(weights, float) else weights
        self._tiling: Tiling | None = None
        self._gram_tiling: Tiling | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Block, (self.X, self.loss, self.y, self.given_weights, self.offset, self.number)

    @property
    def nbytes(self) -> int:
        return self.X.nbytes + self.y.nbytes + self.weights.nbytes

    def with_columns(self, X: Matrix) -> "Block":
        return Block(X, self.loss, self.y, self.given_weights, self.offset, self.number)

    def slice(self, start: int, stop: int, number: int) -> "Block":
        """These rows, in the same memory."""
        return self._with_rows(self.X.slice(start, stop), slice(start, stop), number)

    def take(self, rows: Array) -> "Block":
        """A copy of these rows."""
        return self._with_rows(self.X.take(rows), rows, 0)

    def _with_rows(self, X: Matrix, rows: Any, number: int) -> "Block":
        weights = self.given_weights if self.has_equal_weights else self.weights[rows]
        offset = None if self.offset is None else self.offset[rows]
        return Block(X, self.loss, self.y[rows], weights, offset, number)

    def scores(self, model: Array) -> Array:
        z = scores(self.X, model)
        return z if self.offset is None else np.add(z, self.offset[:, None], out=z)

    def conjugates(self, alpha: Array) -> float:
        """The sum of weights * phi*(-alpha), where an offset o adds alpha o to each."""
        total = self.loss.sum_conjugates(self.y, self.weights, alpha)
        return (
            total if self.offset is None else total + float(np.einsum("i,i,i", self.weights, self.offset, alpha[:, 0]))
        )

    @property
    def tiling(self) -> Tiling:
        if self._tiling is None:
            self._tiling = Tiling(self.X)
        return self._tiling

    def repacked(self) -> Tiling | None:
        """A copy from which Gram matrices are formed faster, if one pays. Other local passes then read it too."""
        if self._gram_tiling is None:
            self._gram_tiling = Tiling(self.X) if self.is_remote else self.tiling
        copy = self._gram_tiling.for_gram()
        return None if copy is self._gram_tiling else copy


def repeated(value: float, count: int) -> Array:
    """An array that holds the value only once in memory. `numpy.broadcast_to` does the same several times slower."""
    return np.ndarray(count, np.float64, np.array([value]), strides=(0,))


def stack_blocks(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    y, weights = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("y", "weights"))
    offsets = [block.offset for block in blocks if block.offset is not None]
    X = stack([block.X for block in blocks])
    return Block(X, blocks[0].loss, y, weights, np.concatenate(offsets) if offsets else None)


class Blocks(Protocol):
    count: int

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        """Call `function(block, state, *arguments) -> (new state, sums)` on every block."""

    def total(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> Sums:
        """The sums alone, which costs a cluster less memory."""

    def replace(self, function: BlockFunction, *arguments: Any) -> tuple["Blocks", Sums]:
        """As `run`, where each new state is a block with the same rows."""

    def gather(self, function: BlockFunction, states: PerBlock, *arguments: Any) -> tuple[PerBlock, Sums]:
        """Call `function(all the states, *arguments) -> (a new state for each block, sums)` in one place."""

    def pair(self, first: PerBlock, second: PerBlock) -> PerBlock:
        """States that each hold two others."""

    def split(self, rows: Any) -> PerBlock:
        """Cut an array with one row per example into blocks."""

    def join(self, parts: PerBlock) -> Any:
        """The inverse of `split`."""


def add_sums(*parts: Sums) -> Sums:
    """Always in the order given, so that results are reproducible."""
    return tuple(sum(terms[1:], terms[0]) for terms in zip(*parts))


def in_turn(block: Block, state: Any, calls: Sequence[tuple[Any, ...]]) -> tuple[Any, Sums]:
    """Several passes as one. A call is a function and its arguments, and the sums are set end to end."""
    all_sums: Sums = ()
    for function, *arguments in calls:
        state, sums = function(block, state, *arguments)
        all_sums += sums
    return state, all_sums


class LocalBlocks:
    """Slices of one matrix, one per thread."""

    def __init__(self, whole: Block, n_threads: int) -> None:
        self.whole, self.n_threads = whole, n_threads
        self.team, self.blocks = Team(whole.X, n_threads), [whole]
        self.count = len(self.team.ranges)
        if self.count > 1:
            self.blocks = [whole.slice(*rows, number) for number, rows in enumerate(self.team.ranges)]

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        states = states or [None] * self.count
        if self.count == 1:
            state, sums = function(self.whole, states[0], *arguments)
            return [state], sums
        results = self.team.map(function, ((*pair, *arguments) for pair in zip(self.blocks, states)))
        return [state for state, _ in results], add_sums(*(sums for _, sums in results))

    def total(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> Sums:
        return self.run(function, states, *arguments)[1]

    def replace(self, function: BlockFunction, *arguments: Any) -> tuple["LocalBlocks", Sums]:
        whole, sums = function(self.whole, None, *arguments)
        return self if whole is self.whole else LocalBlocks(whole, self.n_threads), sums

    def gather(self, function: BlockFunction, states: PerBlock, *arguments: Any) -> tuple[PerBlock, Sums]:
        return function(states, *arguments)

    def pair(self, first: PerBlock, second: PerBlock) -> PerBlock:
        return list(zip(first, second))

    def split(self, rows: Array) -> PerBlock:
        return [rows[start:stop] for start, stop in self.team.ranges]

    def join(self, parts: PerBlock) -> Array:
        return parts[0] if self.count == 1 else np.concatenate(parts)
