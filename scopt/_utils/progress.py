"""Progress on standard error, and the user's callback."""

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from ..stopping import Record

_SECONDS_BETWEEN_LINES = 0.5


class Observer:
    def __init__(self, callback: Callable[[Record], Any] | None, verbose: bool) -> None:
        self.callback, self.verbose = callback, verbose
        self.bar = _progress_bar(unit=" epochs") if verbose else None
        self.unprinted: Record | None = None
        self.printed_at = -math.inf

    def __call__(self, record: Record) -> bool:
        if self.bar is not None:
            self.bar.set_postfix_str(_describe(record), refresh=False)
            self.bar.update(record.epoch - self.bar.n)
        elif self.verbose:
            self.unprinted = record
            if record.seconds >= self.printed_at + _SECONDS_BETWEEN_LINES:
                self._print()
        return self.callback is not None and bool(self.callback(record))

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
        self._print()

    def _print(self) -> None:
        if (record := self.unprinted) is not None:
            print(f"scopt: epoch {record.epoch}, {record.seconds:.2f} s, {_describe(record)}", file=sys.stderr)
            self.unprinted, self.printed_at = None, record.seconds


class Counter:
    """One bar for many fits, which several threads may advance."""

    def __init__(self, total: int, verbose: bool) -> None:
        self.total, self.verbose, self.done, self.printed_at = total, verbose, 0, -math.inf
        self.bar = _progress_bar(total=total, unit=" fits") if verbose else None
        self.lock = threading.Lock()

    def __enter__(self) -> "Counter":
        return self

    def __exit__(self, *_: object) -> None:
        if self.bar is not None:
            self.bar.close()

    def extend(self, count: int) -> None:
        self.total += count
        if self.bar is not None:
            self.bar.total = self.total

    def advance(self, count: int = 1) -> None:
        if not self.verbose:
            return
        with self.lock:
            self.done += count
            if self.bar is not None:
                self.bar.update(count)
            elif self.done == self.total or time.perf_counter() >= self.printed_at + _SECONDS_BETWEEN_LINES:
                print(f"scopt: {self.done} of {self.total} fits", file=sys.stderr)
                self.printed_at = time.perf_counter()


def _describe(record: Record) -> str:
    return f"objective {record.primal:.7g}, relative gap {record.gap / (record.primal or 1):.1e}"


def _progress_bar(**options: Any) -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm(desc="scopt", **options)
