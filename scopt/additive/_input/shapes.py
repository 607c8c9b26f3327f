"""The shapes that a user can ask of a column, and which of them can be paired."""

import re
from typing import Any, NamedTuple

import numpy as np

_WORDS = {
    "increasing": ("direction", 1),
    "decreasing": ("direction", -1),
    "convex": ("bend", 1),
    "concave": ("bend", -1),
    "linear": ("bend", 0),
    "free": ("direction", 0),
}
_TURNING = {"peak": 1, "valley": -1}  # the direction up to the turning point


class Shape(NamedTuple):
    direction: int = 0
    bend: int | None = None  # 0 for a line
    turns: bool = False  # the direction reverses at a turning point

    @property
    def is_signed(self) -> bool:
        """Whether it puts a sign on any coefficient."""
        return bool(self.direction or self.bend)

    def __str__(self) -> str:
        if self.turns:
            return "peak" if self.direction > 0 else "valley"
        return (
            " ".join(word for word, (part, value) in _WORDS.items() if getattr(self, part) == value and word != "free")
            or "free"
        )


def read_shape(given: Any, place: str) -> Shape:
    if isinstance(given, int | np.integer) and not isinstance(given, bool) and given in (-1, 0, 1):
        return Shape(int(given))
    words = re.split(r"[\s,_+-]+", given.strip()) if isinstance(given, str) else given
    words = [word for word in words if word != "and"] if isinstance(words, list | tuple | set) else []
    if len(words) == 1 and isinstance(words[0], str) and words[0] in _TURNING:
        return Shape(_TURNING[words[0]], turns=True)
    if not words or not all(isinstance(word, str) and word in _WORDS for word in words):
        raise ValueError(
            f"shapes gives {given!r} for {place}; use one or two of {', '.join(_WORDS)}, as in 'increasing concave', "
            "or else peak or valley alone"
        )
    parts = dict(_WORDS[word] for word in words)
    if len(parts) < len(set(words)):
        raise ValueError(f"shapes gives {given!r} for {place}, and those words contradict each other")
    return Shape(parts.get("direction", 0), parts.get("bend"))


def can_pair(first: Shape, second: Shape) -> bool:
    """A line or a bend has no bound either way, so it cannot be paired if the other column has a shape to keep."""
    return not any(
        shape.bend is not None and other != Shape() and (shape.is_signed or other.is_signed)
        for shape, other in ((first, second), (second, first))
    )
