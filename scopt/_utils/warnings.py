"""The package's advice, and the one way in which it warns."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_held: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held warnings", default=None)


class AdviceWarning(UserWarning):
    """The fit answers the question that was asked, but that may not be the question that was meant.

    Examples
    --------
    To silence all such advice within a block:

    >>> import warnings
    >>> from scopt import AdviceWarning, Solver
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", AdviceWarning)
    ...     solution = Solver("poisson").solve([[1], [2]], [3, 5], offset=[0, 60])
    """

    __module__ = "scopt"


def warn(message: str, category: type[Warning] = AdviceWarning) -> None:
    """Point at the line that called into the package, however deep this call is."""
    if (held := _held.get()) is not None:
        return held.append((message, category))
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect the arguments of this thread's calls to `warn`, for the user's own thread to repeat."""
    held: list[tuple[str, type[Warning]]] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)
