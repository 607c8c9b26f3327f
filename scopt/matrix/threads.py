"""Sharing the rows of a matrix among threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from .rows import Matrix

_ENTRIES_PER_THREAD = 100_000  # below this, handing work to a thread costs more than doing it


class Team:
    """One range of rows per thread, of about equal work. The calling thread takes the first."""

    def __init__(self, X: Matrix, n_threads: int) -> None:
        self.ranges = [(0, X.n_rows)]
        count = min(n_threads, X.n_stored // _ENTRIES_PER_THREAD)
        if count > 1:
            rows = np.append(np.arange(0, X.n_rows, X.n_rows // 4096 + 1), X.n_rows)
            cost = X.work_before(rows) + 8 * rows
            self.ranges = list(pairwise(np.unique(rows[np.searchsorted(cost, np.linspace(0, cost[-1], count + 1))])))
            self.pool = ThreadPoolExecutor(count - 1, "scopt")  # its threads end when it is collected

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        first, *others = calls
        futures = [self.pool.submit(function, *call) for call in others]
        return [function(*first), *(future.result() for future in futures)]
