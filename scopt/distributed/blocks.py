"""Blocks that Dask holds: on the active client's workers, or in this process for its local scheduler."""

import operator
import sys
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeAlias

import dask
import dask.array as da
import numpy as np

from ..problem.blocks import BlockFunction, PerBlock, Sums, add_sums

_FAN_IN = 8  # of the tree that adds the blocks' sums


class Parcel:
    """A task's result. Dask does not look inside it, but learns its size, and so sends tasks to the data."""

    def __init__(self, content: Any, sums: Sums = ()) -> None:
        self.content, self.sums = content, sums

    def __sizeof__(self) -> int:
        return _size((self.content, self.sums))


def _size(item: Any) -> int:
    return sum(map(_size, item)) if isinstance(item, tuple) else getattr(item, "nbytes", 8)


class LocalRunner:
    """A handle is the value itself."""

    def start(self, tasks: list[Any]) -> list[Any]:
        return list(dask.compute(*tasks))

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return self.start([dask.delayed(partial(function, *row), pure=False)() for row in zip(*columns)])

    def share(self, value: Any) -> Any:
        return Parcel(value)

    def fetch(self, handles: list[Any]) -> list[Any]:
        return handles


class ClusterRunner:
    """A handle is a future."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self.recent: deque[tuple[Any, Any]] = deque(maxlen=8)

    def start(self, tasks: list[Any]) -> list[Any]:
        return self.client.compute(tasks)

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return self.client.map(function, *columns, pure=False)

    def share(self, value: Any) -> Any:
        """A large argument travels once, however many blocks and rounds use it.

        It goes as a task, because scattered data would be lost with its worker.
        """
        if value is None or isinstance(value, int | float):
            return Parcel(value)
        future = next((future for sent, future in self.recent if sent is value), None)
        if future is None:
            future = self.client.submit(Parcel, value, pure=False)
        self.recent.append((value, future))
        return future

    def fetch(self, handles: list[Any]) -> list[Any]:
        return self.client.gather(handles)


Runner: TypeAlias = LocalRunner | ClusterRunner


def choose_runner() -> Runner:
    if "distributed" in sys.modules:
        try:
            return ClusterRunner(sys.modules["distributed"].get_client())
        except ValueError:  # no client is active
            pass
    return LocalRunner()


def is_available(array: Any) -> bool:
    """Whether a lazy array can still be computed here: its parts may have gone with a client that has closed."""
    try:
        array.sum().compute()
    except Exception:  # each scheduler has its own error for this
        return False
    return True


def _call(function: BlockFunction, block: Parcel, state: Parcel | None, *arguments: Parcel) -> Parcel:
    return Parcel(*function(block.content, state and state.content, *(argument.content for argument in arguments)))


def _add_group(group: list[Sums]) -> Sums:
    return add_sums(*group)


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
        runner = self.runner
        shared = ([runner.share(argument)] * self.count for argument in arguments)
        results = runner.map(partial(_call, function), self.handles, states or [None] * self.count, *shared)
        sums = runner.map(operator.attrgetter("sums"), results)
        while len(sums) > 1:
            sums = runner.map(_add_group, [sums[first : first + _FAN_IN] for first in range(0, len(sums), _FAN_IN)])
        return results, runner.fetch(sums)[0]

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
