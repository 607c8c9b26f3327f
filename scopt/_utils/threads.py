"""Independent fits, side by side."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextvars import ContextVar
from threading import Event
from typing import Any

from .checks import check_integer, ignoring_underflow
from .warnings import holding_warnings, warn

_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def check_still_wanted() -> None:
    """Only the main thread sees Ctrl-C, so a fit in another asks between its epochs."""
    if (event := _abandoned.get()) is not None and event.is_set():
        raise CancelledError


def count_threads(n_jobs: int | None) -> int:
    """As in scikit-learn: None is 1, and -1 is one per core."""
    if n_jobs is None:
        return 1
    if check_integer("n_jobs", n_jobs, -(2**31)) == 0:
        raise ValueError("n_jobs must not be 0")
    return n_jobs if n_jobs > 0 else max((os.cpu_count() or 1) + 1 + n_jobs, 1)


def map_in_threads(function: Callable[[Any], Any], items: Iterable[Any], n_threads: int) -> list[Any]:
    """An error, or Ctrl-C, ends the other fits too. Warnings come last, in the order of the items."""
    if n_threads == 1:
        return list(map(function, items))

    @ignoring_underflow
    def call(item: Any) -> tuple[Any, list[tuple[str, type[Warning]]]]:
        _abandoned.set(abandoned)
        with holding_warnings() as held:
            return function(item), held

    pool, abandoned = ThreadPoolExecutor(n_threads, "scopt"), Event()
    try:
        outcomes = list(pool.map(call, items))
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
    for _, held in outcomes:
        for message, category in held:
            warn(message, category)
    return [result for result, _ in outcomes]
