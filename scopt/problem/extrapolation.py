"""Predicts a quantity further along a path, by the Lagrange polynomial through its last few values:

v(t) = sum_k v_k prod_{m != k} (t - t_m) / (t_k - t_m)
"""

from collections.abc import Sequence

from .._utils.types import Array

_LONGEST_JUMP = 2.5  # the farthest that is extrapolated, in units of the spacing between two known places


def extrapolation_weights(places: Sequence[float], place: float) -> list[float]:
    """Return the Lagrange weights at `place` of the values at the last few `places`.

    Earlier places are left out where the spacing is too uneven to trust, so there may be as few as one weight.
    """
    known = [places[-1]]
    jump = place - places[-1]
    for earlier in places[-2::-1]:
        if not 0 < jump / ((known[0] - earlier) or 1e-300) <= _LONGEST_JUMP:
            break
        known.insert(0, earlier)
    weights = []
    for node in known:
        weight = 1.0
        for other in known:
            if other != node:
                weight *= (place - other) / (node - other)
        weights.append(weight)
    return weights


def combine(weights: Sequence[float], values: Sequence[Array]) -> Array:
    """The weighted sum of as many of the last values as there are weights."""
    total = weights[-1] * values[-1]
    for back in range(2, len(weights) + 1):
        total += weights[-back] * values[-back]
    return total
