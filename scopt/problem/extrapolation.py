"""Guessing a quantity further along a path from its last few values."""

from collections.abc import Sequence

from .._utils.types import Array

_LONGEST_JUMP = 2.5  # times the spacing of the known places


def extrapolation_weights(places: Sequence[float], place: float) -> list[float]:
    """Lagrange's, for the last values; fewer than `places`, down to one, where the spacing is too uneven to trust."""
    known, jump = [places[-1]], place - places[-1]
    for earlier in places[-2::-1]:
        if not 0 < jump / ((known[0] - earlier) or 1e-300) <= _LONGEST_JUMP:
            break
        known.insert(0, earlier)
    weights = []
    for own in known:
        weight = 1.0
        for other in known:
            weight *= 1.0 if other == own else (place - other) / (own - other)
        weights.append(weight)
    return weights


def combine(weights: Sequence[float], values: Sequence[Array]) -> Array:
    """The weighted sum of as many of the last values as there are weights."""
    total = weights[-1] * values[-1]
    for back in range(2, len(weights) + 1):
        total += weights[-back] * values[-back]
    return total
