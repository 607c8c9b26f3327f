"""Clocks for the race and the reports."""

import multiprocessing
import platform
import re
import time
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any


def best_time(function: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """(the least seconds, the last result). Short calls are repeated more often, for a fifth of a second."""
    times: list[float] = []
    while len(times) < repeats or (repeats > 1 and sum(times) < 0.2):
        started = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - started)
    return min(times), result


def in_child(function: Callable[[], Any], seconds: float) -> Any:
    """The result of a call in a forked copy of this process, or None if it takes too long or fails."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)

    def work() -> None:
        try:
            sender.send(function())
        except (MemoryError, RuntimeError, ValueError):  # glmnet raises when it does not converge
            sender.send(None)

    child = context.Process(target=work)
    child.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(seconds) else None
    finally:
        child.kill()
        child.join()


def machine(*packages: str) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in packages)
    processor = found[1] if found else platform.processor()
    return f"{processor}, {multiprocessing.cpu_count()} cores, Python {platform.python_version()}, {versions}"


def table(rows: list[list[str]]) -> str:
    """A reStructuredText table whose first row is the header."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    rule = "  ".join("=" * width for width in widths)
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in rows]
    return "\n".join([rule, lines[0], rule, *lines[1:], rule]) + "\n"
