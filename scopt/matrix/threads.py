"""Sharing the rows of a matrix among threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from .rows import Matrix

_ENTRIES_PER_THREAD = 100_000  # below this, handing work to a thread costs more than doing it
_CANDIDATE_CUTS = 4096  # the ranges begin at rows chosen from about this many evenly spaced ones
_ROW_OVERHEAD = 8  # the fixed cost of visiting a row, in stored entries


class Team:
    """Splits the rows into one range for each thread, of about equal work. The calling thread takes the first."""

    def __init__(self, X: Matrix, n_threads: int) -> None:
        self.ranges = [(0, X.n_rows)]
        count = min(n_threads, X.n_stored // _ENTRIES_PER_THREAD)
        if count > 1:
            rows = np.append(np.arange(0, X.n_rows, X.n_rows // _CANDIDATE_CUTS + 1), X.n_rows)
            cost = X.work_before(rows) + _ROW_OVERHEAD * rows
            cuts = rows[np.searchsorted(cost, np.linspace(0, cost[-1], count + 1))]
            self.ranges = list(pairwise(np.unique(cuts)))
            self.pool = ThreadPoolExecutor(count - 1, "scopt")  # its threads end when it is collected

    def map(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        first, *others = calls
        futures = [self.pool.submit(function, *call) for call in others]
        return [function(*first), *(future.result() for future in futures)]
