"""Where tasks run: on the active client's workers, or in this process for Dask's local scheduler."""

import operator
import sys
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias

import dask

from ..penalty.penalty import Penalty
from ..problem.blocks import Sums, add_sums

_FAN_IN = 12  # of the tree that adds the blocks' sums; the client is its root
_LARGEST_COPIED = 20_000  # bytes of an argument that goes with each task


class Parcel:
    """A task's result. Dask does not look inside it, but learns its size, and so sends tasks to the data."""

    def __init__(self, content: Any, sums: Sums = ()) -> None:
        self.content, self.sums = content, sums

    def __sizeof__(self) -> int:
        return size_of((self.content, self.sums))


def size_of(item: Any) -> int:
    return sum(map(size_of, item)) if isinstance(item, tuple | list) else getattr(item, "nbytes", 8)


def _same(parcel: Parcel) -> Parcel:
    return parcel


def _one_total(place: int, *terms: Sums) -> Parcel:
    return Parcel(add_sums(*terms)[place])


def _groups(items: list[Any]) -> list[list[Any]]:
    return [items[first : first + _FAN_IN] for first in range(0, len(items), _FAN_IN)]


class LocalRunner:
    """A handle is the value itself."""

    bytes_in_tasks = 0

    def start(self, tasks: list[Any]) -> list[Any]:
        return list(dask.compute(*tasks))

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return self.start([dask.delayed(partial(function, *row), pure=False)() for row in zip(*columns)])

    def round(
        self, call: Callable[..., Parcel], blocks: Sequence[Any], states: Sequence[Any], arguments: tuple[Any, ...]
    ) -> tuple[list[Any], Sums]:
        """`call(block, state, *arguments)` on each, all in parcels. Return the results and the total of their sums."""
        results = self.map(call, blocks, states, *([Parcel(argument)] * len(blocks) for argument in arguments))
        return results, add_sums(*(result.sums for result in results))

    def total(self, *arguments: Any) -> Sums:
        return self.round(*arguments)[1]

    def fetch(self, handles: list[Any]) -> list[Any]:
        return handles

    afresh = fetch


class _Graph(dict):
    def __init__(self) -> None:
        self.token = uuid.uuid4().hex

    def add(self, name: str, *task: Any) -> tuple[str, int]:
        key = f"{name}-{self.token}", len(self)
        self[key] = task
        return key


class ClusterRunner:
    """A handle is a future.

    Dask logs its last thousand messages, tasks and all. So data of the model's size goes inside a task only where
    there is no other way to replay that task after the loss of a worker.
    """

    def __init__(self, client: Any) -> None:
        self.client = client
        self.recent: deque[tuple[Any, Any]] = deque(maxlen=8)  # large arguments, and their handles
        self.totals: deque[tuple[Sums, list[Any]]] = deque(maxlen=2)  # large ones, and the handles of their terms
        self.bytes_in_tasks, self.last_was_large = 0, False

    def start(self, tasks: list[Any]) -> list[Any]:
        return self.client.compute(tasks)

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return self.client.map(function, *columns, pure=False)

    def round(
        self, call: Callable[..., Parcel], blocks: Sequence[Any], states: Sequence[Any], arguments: tuple[Any, ...]
    ) -> tuple[list[Any], Sums]:
        """A large argument is a task of its own, and so travels once however many blocks and rounds use it."""
        graph, shared, new = _Graph(), [], {}
        for argument in arguments:
            handle = None
            if size_of(argument) > _LARGEST_COPIED or isinstance(argument, Penalty):
                handle = next((future for sent, future in self.recent if sent is argument), None)
                sources = [(k, *terms) for sums, terms in self.totals for k, own in enumerate(sums) if own is argument]
                if handle is not None:
                    self.recent.append((argument, handle))
                elif sources:
                    handle = graph.add("argument", _one_total, *sources[0])
                else:
                    new[handle := graph.add("argument", _same, Parcel(argument))] = argument
                    self.bytes_in_tasks += size_of(argument)
            shared.append(handle or Parcel(argument))
        sent, results, terms = self._submit(graph, list(new), call, blocks, states, shared)
        self.recent.extend(zip(new.values(), sent))
        total = add_sums(*self.fetch(terms))
        self.last_was_large = size_of(total) > _LARGEST_COPIED
        if self.last_was_large:
            self.totals.append((total, terms))
        return results, total

    def total(
        self, call: Callable[..., Parcel], blocks: Sequence[Any], states: Sequence[Any], arguments: tuple[Any, ...]
    ) -> Sums:
        """No later task depends on this round, so its data can be scattered. If that is lost, it goes again."""
        if size_of(arguments) > _LARGEST_COPIED:
            with suppress(Exception):  # Dask has several errors for a loss; a task's own will come again below
                shared = self.client.scatter([Parcel(argument) for argument in arguments], hash=False)
                return add_sums(*self.fetch(self._submit(_Graph(), [], call, blocks, states, shared)[2]))
        return self.round(call, blocks, states, arguments)[1]

    def _submit(
        self,
        graph: _Graph,
        wanted: list[Any],
        call: Any,
        blocks: Sequence[Any],
        states: Sequence[Any],
        shared: list[Any],
    ) -> list[list[Any]]:
        """Handles to (`wanted`, the results, the terms of their total). They go as one graph, since each message to
        the scheduler waits for several milliseconds."""
        results = [graph.add("block", call, block, state, *shared) for block, state in zip(blocks, states)]
        sums = [graph.add("sums", operator.attrgetter("sums"), result) for result in results]
        while len(sums) > _FAN_IN:
            sums = [graph.add("total", add_sums, *group) for group in _groups(sums)]
        return self.client.get(dict(graph), [wanted, results, sums], sync=False)

    def fetch(self, handles: list[Any]) -> list[Any]:
        return self.client.gather(handles)

    def afresh(self, handles: list[Any]) -> list[Any]:
        """The last round's results again, from tasks that depend on no others."""
        if self.last_was_large:
            self.totals.pop()  # it would tie the next round to the old tasks
        return [self.client.submit(_same, Parcel(parcel.content), pure=False) for parcel in self.fetch(handles)]


Runner: TypeAlias = LocalRunner | ClusterRunner


def choose_runner() -> Runner:
    if "distributed" in sys.modules:
        try:
            return ClusterRunner(sys.modules["distributed"].get_client())
        except ValueError:  # no client is active
            pass
    return LocalRunner()
