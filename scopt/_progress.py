"""Shows each history record to the user's callback and, if asked, on standard error."""

import math
import sys
from collections.abc import Callable
from typing import Any

from .stopping import Record

_SECONDS_BETWEEN_LINES = 0.5


class Observer:
    def __init__(self, callback: Callable[[Record], Any] | None, verbose: bool) -> None:
        self.callback, self.verbose = callback, verbose
        self.bar = _progress_bar() if verbose else None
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


def _describe(record: Record) -> str:
    return f"objective {record.primal:.7g}, relative gap {record.gap / (record.primal or 1):.1e}"


def _progress_bar() -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm(desc="scopt", unit=" epochs")
