"""Rows in blocks. A full pass maps a pure function over the blocks and adds up the model-sized sums that it returns.

Threads and Dask differ only in where the blocks live, so the certificate and the drivers are written once.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._utils.types import Array
from ..losses._kernel import Kernel
from ..matrix.by_rows.products import scores
from ..matrix.by_rows.stacking import stack
from ..matrix.by_rows.tiles import Tiling
from ..matrix.rows import Matrix
from ..matrix.threads import Team

PerBlock: TypeAlias = Sequence[Any]  # one value per block, or a handle to it
Sums: TypeAlias = tuple[Any, ...]
BlockFunction: TypeAlias = Callable[..., tuple[Any, Sums]]


class Block:
    """Some rows of the data, with their targets, weights and offsets.

    The `weights` sum to 1 over all blocks. If they are given as a single number, that is the weight of every row.
    """

    # Dask may rebuild a remote block at any time, so no result may depend on the passes that it has already seen.
    is_remote = False

    def __init__(
        self, X: Matrix, loss: Kernel, y: Array, weights: Array | float, offset: Array | None = None, number: int = 0
    ) -> None:
        self.X = X
        self.loss = loss
        self.y = y
        self.offset = offset
        self.number = number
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
        """Return a block of the rows from `start` to `stop` that shares this block's memory."""
        return self._with_rows(self.X.slice(start, stop), slice(start, stop), number)

    def take(self, rows: Array) -> "Block":
        """Return a block that holds a copy of these rows."""
        return self._with_rows(self.X.take(rows), rows, 0)

    def _with_rows(self, X: Matrix, rows: Any, number: int) -> "Block":
        weights = self.given_weights if self.has_equal_weights else self.weights[rows]
        offset = None if self.offset is None else self.offset[rows]
        return Block(X, self.loss, self.y[rows], weights, offset, number)

    def scores(self, model: Array) -> Array:
        z = scores(self.X, model)
        if self.offset is not None:
            z += self.offset[:, None]
        return z

    def conjugates(self, alpha: Array) -> float:
        """Return sum_i weights_i (phi_i*(-alpha_i) + alpha_i offset_i), which is this block's part of -D."""
        total = self.loss.sum_conjugates(self.y, self.weights, alpha)
        if self.offset is not None:
            total += float(np.einsum("i,i,i", self.weights, self.offset, alpha[:, 0]))
        return total

    @property
    def tiling(self) -> Tiling:
        if self._tiling is None:
            self._tiling = Tiling(self.X)
        return self._tiling

    def repacked(self) -> Tiling | None:
        """Return a copy of X from which Gram matrices are formed faster, or None if no copy would pay for itself.

        Once the copy exists, the other passes over a local block read it too.
        """
        if self._gram_tiling is None:
            self._gram_tiling = Tiling(self.X) if self.is_remote else self.tiling
        copy = self._gram_tiling.for_gram()
        return None if copy is self._gram_tiling else copy


def repeated(value: float, count: int) -> Array:
    """Return an array of `count` equal values that stores only one. `numpy.broadcast_to` is several times slower."""
    return np.ndarray(count, np.float64, np.array([value]), strides=(0,))


def stack_blocks(blocks: Sequence[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    y, weights = (np.concatenate([getattr(block, name) for block in blocks]) for name in ("y", "weights"))
    offsets = [block.offset for block in blocks if block.offset is not None]
    X = stack([block.X for block in blocks])
    return Block(X, blocks[0].loss, y, weights, np.concatenate(offsets) if offsets else None)


class Blocks(Protocol):
    """All the rows of a fit, wherever they are held. A `state` is a value that stays with its block between passes."""

    count: int

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        """Call `function(block, state, *arguments) -> (new state, sums)` on every block."""

    def total(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> Sums:
        """Like `run`, but return only the sums. A cluster then need not keep the new states in memory."""

    def replace(self, function: BlockFunction, *arguments: Any) -> tuple["Blocks", Sums]:
        """Like `run`, for a function whose new state is a block with the same rows. Return those blocks."""

    def gather(self, function: BlockFunction, states: PerBlock, *arguments: Any) -> tuple[PerBlock, Sums]:
        """Call `function(all the states, *arguments) -> (a new state for each block, sums)` in one place."""

    def pair(self, first: PerBlock, second: PerBlock) -> PerBlock:
        """Return, for each block, the tuple of its state in `first` and its state in `second`."""

    def split(self, rows: Any) -> PerBlock:
        """Cut an array with one row per example into blocks."""

    def join(self, parts: PerBlock) -> Any:
        """The inverse of `split`."""


def add_sums(*parts: Sums) -> Sums:
    """Add the blocks' sums term by term. The order is always the one given, so that results are reproducible."""
    return tuple(sum(terms[1:], terms[0]) for terms in zip(*parts))


def in_turn(block: Block, state: Any, calls: Sequence[tuple[Any, ...]]) -> tuple[Any, Sums]:
    """Run several block functions in one pass, each on the state that the one before it returned.

    Each call is a tuple of a function and its arguments. The sums of all the calls are concatenated.
    """
    all_sums: Sums = ()
    for function, *arguments in calls:
        state, sums = function(block, state, *arguments)
        all_sums += sums
    return state, all_sums


class LocalBlocks:
    """Slices of one matrix, one per thread."""

    def __init__(self, whole: Block, n_threads: int) -> None:
        self.whole = whole
        self.n_threads = n_threads
        self.team = Team(whole.X, n_threads)
        self.blocks = [whole]
        self.count = len(self.team.ranges)
        if self.count > 1:
            self.blocks = [whole.slice(*rows, number) for number, rows in enumerate(self.team.ranges)]

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        states = self._cut_like_blocks(states) if states else [None] * self.count
        if self.count == 1:
            state, sums = function(self.whole, states[0], *arguments)
            return [state], sums
        results = self.team.map(function, ((*pair, *arguments) for pair in zip(self.blocks, states, strict=True)))
        return [state for state, _ in results], add_sums(*(sums for _, sums in results))

    def _cut_like_blocks(self, states: PerBlock) -> PerBlock:
        """Return the states cut at this data's own block boundaries, if they are the parts of an array like alpha.

        The boundaries depend on where X's entries are, so a copy of some columns or another layout has different ones.
        """
        if len(states) == self.count == 1 or not all(isinstance(state, np.ndarray) for state in states):
            return states
        sizes = [len(state) for state in states]
        if sum(sizes) != self.whole.X.n_rows or sizes == [block.X.n_rows for block in self.blocks]:
            return states
        return self.split(self.join(states))

    def total(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> Sums:
        return self.run(function, states, *arguments)[1]

    def replace(self, function: BlockFunction, *arguments: Any) -> tuple["LocalBlocks", Sums]:
        whole, sums = function(self.whole, None, *arguments)
        if whole is self.whole:
            return self, sums
        return LocalBlocks(whole, self.n_threads), sums

    def gather(self, function: BlockFunction, states: PerBlock, *arguments: Any) -> tuple[PerBlock, Sums]:
        return function(states, *arguments)

    def pair(self, first: PerBlock, second: PerBlock) -> PerBlock:
        return list(zip(self._cut_like_blocks(first), self._cut_like_blocks(second), strict=True))

    def split(self, rows: Array) -> PerBlock:
        return [rows[start:stop] for start, stop in self.team.ranges]

    def join(self, parts: PerBlock) -> Array:
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
