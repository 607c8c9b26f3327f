"""Independent fits, side by side."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ._checks import check_integer, ignoring_underflow
from ._warnings import holding_warnings, warn


def count_threads(n_jobs: int | None) -> int:
    """As in scikit-learn: None is 1, and -1 is one per core."""
    if n_jobs is None:
        return 1
    if check_integer("n_jobs", n_jobs, -(2**31)) == 0:
        raise ValueError("n_jobs must not be 0")
    return n_jobs if n_jobs > 0 else max((os.cpu_count() or 1) + 1 + n_jobs, 1)


def map_in_threads(function: Callable[[Any], Any], items: Iterable[Any], n_threads: int) -> list[Any]:
    """An error, or Ctrl-C, cancels the items that have not begun. Warnings come last, in the order of the items."""
    if n_threads == 1:
        return list(map(function, items))

    @ignoring_underflow
    def call(item: Any) -> tuple[Any, list[tuple[str, type[Warning]]]]:
        with holding_warnings() as held:
            return function(item), held

    pool = ThreadPoolExecutor(n_threads, "scopt")
    try:
        outcomes = list(pool.map(call, items))
    finally:
        pool.shutdown(cancel_futures=True)
    for _, held in outcomes:
        for message, category in held:
            warn(message, category)
    return [result for result, _ in outcomes]
