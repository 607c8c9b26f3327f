"""Sharing the rows of a matrix among threads, or its columns if it is stored by those."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any

import numpy as np

from .rows import Matrix

_ENTRIES_PER_THREAD = 100_000  # below this, handing work to a thread costs more than doing it
_CANDIDATE_CUTS = 4096  # the ranges begin at rows chosen from about this many evenly spaced ones
_ROW_OVERHEAD = 8  # the fixed cost of visiting a row, in stored entries


class Team:
    """Splits a matrix into one range for each thread, of about equal work. The calling thread takes the first."""

    def __init__(self, X: Matrix, n_threads: int) -> None:
        self.ranges, self.column_ranges = [(0, X.n_rows)], [(0, X.n_features)]
        self.size = max(min(n_threads, X.n_stored // _ENTRIES_PER_THREAD), 1)
        if self.size > 1:
            if X.transposed is None:
                self.ranges = _even_ranges(X, self.size)
            else:
                self.column_ranges = _even_ranges(X.transposed, self.size)
            self.pool = ThreadPoolExecutor(self.size - 1, "scopt")  # its threads end when it is collected

    def share(self, count: int, most_parts: int) -> list[slice]:
        """Cut this many items into equal parts, at most one for each thread."""
        n_parts = max(min(self.size, most_parts, count), 1)
        return [slice(count * part // n_parts, count * (part + 1) // n_parts) for part in range(n_parts)]

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        first, *others = calls
        futures = [self.pool.submit(function, *call) for call in others]
        try:
            return [function(*first), *(future.result() for future in futures)]
        except BaseException:  # the other threads may still be writing to the caller's memory
            wait(futures)
            raise


def _even_ranges(X: Matrix, count: int) -> list[tuple[int, int]]:
    rows = np.append(np.arange(0, X.n_rows, X.n_rows // _CANDIDATE_CUTS + 1), X.n_rows)
    cost = X.work_before(rows) + _ROW_OVERHEAD * rows
    cuts = rows[np.searchsorted(cost, np.linspace(0, cost[-1], count + 1))]
    return list(pairwise(np.unique(cuts)))
