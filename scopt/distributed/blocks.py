"""Blocks that Dask holds: on the active client's workers, or in this process for its local scheduler."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..problem.blocks import BlockFunction, PerBlock, Sums
from .runners import Parcel, Runner, size_of

_TASK_BYTES = 10_000  # that the scheduler spends on remembering one
_LEAST_HISTORY = 8_000_000  # bytes, below which none is cut


class States(list):
    """Handles to the blocks' states. Their `history` is the bytes that the scheduler keeps in order to replay them."""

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
    def __init__(
        self,
        runner: Runner,
        handles: list[Any],
        lengths: list[int],
        n_outputs: int,
        cut: Callable[[Any, str], list[Any]],
    ) -> None:
        self.runner, self.handles, self.lengths, self.n_outputs, self.cut = runner, handles, lengths, n_outputs, cut
        self.count = len(handles)

    def run(self, function: BlockFunction, states: PerBlock | None, *arguments: Any) -> tuple[PerBlock, Sums]:
        before = self.runner.bytes_in_tasks
        handles, (state_bytes, *sums) = self.runner.round(
            partial(_call, function), self.handles, states or [None] * self.count, arguments
        )
        results = States(handles)
        results.history = _history(states) + self.runner.bytes_in_tasks - before + (self.count + 1) * _TASK_BYTES
        # Once the history outweighs the states, they pass through the client and start afresh from their values.
        if _history(states) and results.history > max(2 * state_bytes, _LEAST_HISTORY) and state_bytes > 8 * self.count:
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
