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

_FAN_IN = 12  # the blocks' sums are added in a tree with this many children to a node; the client is its root
_LARGEST_COPIED = 20_000  # an argument of up to this many bytes is copied into each task, and a larger one is shared
_RECENT_ARGUMENTS = 8  # the number of large arguments that stay on the cluster for reuse
_RECENT_TOTALS = 2  # the number of large totals whose terms stay there


class Parcel:
    """Wraps a task's argument or result.

    Dask does not look inside a parcel, but it does learn its size, and so sends tasks to where the data is.
    """

    def __init__(self, content: Any, sums: Sums = ()) -> None:
        self.content, self.sums = content, sums

    def __sizeof__(self) -> int:
        return size_of((self.content, self.sums))


def size_of(item: Any) -> int:
    """Estimate the bytes in an item. Anything without `nbytes` counts as one number."""
    if isinstance(item, tuple | list):
        return sum(map(size_of, item))
    return getattr(item, "nbytes", 8)


def _same(parcel: Parcel) -> Parcel:
    return parcel


def _one_total(place: int, *terms: Sums) -> Parcel:
    """Add up the terms on a worker, and return the sum at this place in the tuple."""
    return Parcel(add_sums(*terms)[place])


def _groups(items: list[Any]) -> list[list[Any]]:
    return [items[first : first + _FAN_IN] for first in range(0, len(items), _FAN_IN)]


class LocalRunner:
    """Runs tasks on Dask's local scheduler. The handle to a value is the value itself."""

    bytes_in_tasks = 0

    def start(self, tasks: list[Any]) -> list[Any]:
        return list(dask.compute(*tasks))

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return self.start([dask.delayed(partial(function, *row), pure=False)() for row in zip(*columns)])

    def round(
        self, call: Callable[..., Parcel], blocks: Sequence[Any], states: Sequence[Any], arguments: tuple[Any, ...]
    ) -> tuple[list[Any], Sums]:
        """Run `call(block, state, *arguments)` on each block, with every argument in a parcel.

        Return the results and the total of their sums.
        """
        results = self.map(call, blocks, states, *([Parcel(argument)] * len(blocks) for argument in arguments))
        return results, add_sums(*(result.sums for result in results))

    def total(self, *arguments: Any) -> Sums:
        return self.round(*arguments)[1]

    def fetch(self, handles: list[Any]) -> list[Any]:
        return handles

    afresh = fetch


class _Graph(dict):
    """A Dask task graph whose keys are unique to it."""

    def __init__(self) -> None:
        self.token = uuid.uuid4().hex

    def add(self, name: str, *task: Any) -> tuple[str, int]:
        key = f"{name}-{self.token}", len(self)
        self[key] = task
        return key


class ClusterRunner:
    """Runs tasks on a distributed client. The handle to a value is a future.

    Dask logs its last thousand messages, including the tasks in them. To bound that memory, data of the model's size is
    put inside a task only where there is no other way to recompute that task after the loss of a worker.
    """

    def __init__(self, client: Any) -> None:
        self.client = client
        # Large arguments, each with its handle.
        self.recent: deque[tuple[Any, Any]] = deque(maxlen=_RECENT_ARGUMENTS)
        # Large totals, each with the handles of its terms.
        self.totals: deque[tuple[Sums, list[Any]]] = deque(maxlen=_RECENT_TOTALS)
        self.bytes_in_tasks = 0
        self.last_was_large = False

    def start(self, tasks: list[Any]) -> list[Any]:
        return self.client.compute(tasks)

    def map(self, function: Callable[..., Any], *columns: Sequence[Any]) -> list[Any]:
        return self.client.map(function, *columns, pure=False)

    def round(
        self, call: Callable[..., Parcel], blocks: Sequence[Any], states: Sequence[Any], arguments: tuple[Any, ...]
    ) -> tuple[list[Any], Sums]:
        """Run `call(block, state, *arguments)` on each block. Return the results and the total of their sums.

        A large argument becomes a task of its own, so it travels only once however many blocks and rounds use it. If it
        is the total of a recent round, it does not travel at all: the workers add up its terms again.
        """
        graph = _Graph()
        shared = []  # what the tasks receive for each argument: a handle or a parcel
        new = {}  # the large arguments that this round sends, by their keys in the graph
        for argument in arguments:
            handle = None
            if size_of(argument) > _LARGEST_COPIED or isinstance(argument, Penalty):
                handle = next((future for sent, future in self.recent if sent is argument), None)
                sources = [
                    (k, *terms) for sums, terms in self.totals for k, total in enumerate(sums) if total is argument
                ]
                if handle is not None:
                    self.recent.append((argument, handle))
                elif sources:
                    handle = graph.add("argument", _one_total, *sources[0])
                else:
                    handle = graph.add("argument", _same, Parcel(argument))
                    new[handle] = argument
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
        """Like `round`, but return only the total.

        No later task depends on this round, so large arguments can be scattered and stay out of the log. If a worker is
        lost with them, the round is run again in the ordinary way.
        """
        if size_of(arguments) > _LARGEST_COPIED:
            # Dask raises several kinds of error for lost data. An error of the task itself is raised again below.
            with suppress(Exception):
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
        """Submit a round, and return handles to the keys `wanted`, to the results, and to the terms of their total.

        Everything goes in one graph, because each message to the scheduler takes several milliseconds.
        """
        results = [graph.add("block", call, block, state, *shared) for block, state in zip(blocks, states)]
        sums = [graph.add("sums", operator.attrgetter("sums"), result) for result in results]
        while len(sums) > _FAN_IN:
            sums = [graph.add("total", add_sums, *group) for group in _groups(sums)]
        return self.client.get(dict(graph), [wanted, results, sums], sync=False)

    def fetch(self, handles: list[Any]) -> list[Any]:
        return self.client.gather(handles)

    def afresh(self, handles: list[Any]) -> list[Any]:
        """Return new handles to the last round's results, from tasks that depend on no others."""
        if self.last_was_large:
            self.totals.pop()  # reusing this total would make the next round depend on the old tasks
        return [self.client.submit(_same, Parcel(parcel.content), pure=False) for parcel in self.fetch(handles)]


Runner: TypeAlias = LocalRunner | ClusterRunner


def choose_runner() -> Runner:
    if "distributed" in sys.modules:
        try:
            return ClusterRunner(sys.modules["distributed"].get_client())
        except ValueError:  # no client is active
            pass
    return LocalRunner()
