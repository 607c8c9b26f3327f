"""The `Blocks` protocol on Dask. The blocks live on the active client's workers, or in this process if there is none.

A pass is one task for each block. The blocks and their states stay where they are, and only the sums come back.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..problem.blocks import BlockFunction, PerBlock, Sums
from .runners import Parcel, Runner, size_of

_TASK_BYTES = 10_000  # the memory that the scheduler needs to remember one task
_LEAST_HISTORY = 8_000_000  # a history of fewer bytes than this is never cut


class States(list):
    """Handles to the blocks' states. `history` estimates the bytes that the scheduler keeps to recompute them."""

    history = 0


def _history(states: PerBlock | None) -> int:
    return getattr(states, "history", 0)


def is_available(array: Any) -> bool:
    """Whether a lazy array can still be computed here: its parts may have gone with a client that has closed."""
    try:
        array.sum().compute()
    except Exception:  # each scheduler has its own error for this
        return False
    return True


def _call(function: BlockFunction, block: Parcel, state: Parcel | None, *arguments: Parcel) -> Parcel:
    """Run a block function as a task. The size of the new state is put in front of the function's own sums."""
    block.content.is_remote = True
    content, sums = function(block.content, state and state.content, *(argument.content for argument in arguments))
    return Parcel(content, (size_of(content), *sums))


def _call_on_all(call: Parcel, states: list[Parcel]) -> Parcel:
    function, arguments = call.content
    return Parcel(*function([state.content for state in states], *arguments))


def _own_part(whole: Parcel, number: int) -> Parcel:
    return Parcel(whole.content[number])


def _pair(first: Parcel, second: Parcel) -> Parcel:
    return Parcel((first.content, second.content))


class DaskBlocks:
    """Blocks that are reached through a runner's handles. `cut` splits an array of rows as they are split."""

    def __init__(
        self,
        runner: Runner,
        handles: list[Any],
        lengths: list[int],
        n_outputs: int,
        cut: Callable[[Any, str], list[Any]],
    ) -> None:
        self.runner = runner
        self.handles = handles
        self.lengths = lengths
        self.n_outputs = n_outputs
        self.cut = cut
        self.count = len(handles)

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        before = self.runner.bytes_in_tasks
        handles, (state_bytes, *sums) = self.runner.round(
            partial(_call, function), self.handles, states or [None] * self.count, arguments
        )
        results = States(handles)
        results.history = _history(states) + self.runner.bytes_in_tasks - before + (self.count + 1) * _TASK_BYTES
        # The scheduler remembers every task that led to a state. Once that takes more memory than the states do, they
        # are fetched and submitted again as plain values, which lets it forget those tasks.
        history_is_large = results.history > max(2 * state_bytes, _LEAST_HISTORY)
        holds_data = state_bytes > 8 * self.count  # `size_of` counts 8 bytes for a state of None
        if _history(states) and history_is_large and holds_data:
            results = States(self.runner.afresh(handles))
            results.history = state_bytes
        return results, tuple(sums)

    def total(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> Sums:
        return self.runner.total(partial(_call, function), self.handles, states or [None] * self.count, arguments)[1:]

    def gather(self, function: BlockFunction, states: PerBlock, *arguments: Any) -> tuple[PerBlock, Sums]:
        runner = self.runner
        whole = runner.map(_call_on_all, [Parcel((function, arguments))], [list(states)])
        parts = runner.map(_own_part, whole * self.count, range(self.count))
        return parts, runner.fetch(runner.map(operator.attrgetter("sums"), whole))[0]

    def pair(self, first: PerBlock, second: PerBlock) -> PerBlock:
        return self.runner.map(_pair, first, second)

    def replace(self, function: BlockFunction, *arguments: Any) -> tuple["DaskBlocks", Sums]:
        handles, sums = self.run(function, None, *arguments)
        return DaskBlocks(self.runner, list(handles), self.lengths, self.n_outputs, self.cut), sums

    def split(self, rows: Any) -> PerBlock:
        return self.cut(rows, "warm_start")

    def join(self, parts: PerBlock) -> Any:
        content = dask.delayed(operator.attrgetter("content"), pure=False)
        return da.concatenate(
            [
                da.from_delayed(content(part), (n, self.n_outputs), dtype=np.float64)
                for part, n in zip(parts, self.lengths)
            ]
        )
