"""A line search on the slope of a convex function. Slopes keep their precision where differences of values do not."""

import math
from collections.abc import Callable

_BAND = 0.04
_MOST_PROBES = 60


def find_length(relative_slope: Callable[[float], float], at_one: float) -> float:
    """A length in [0, 1) just short of the minimum, for a slope that rises from -1 at 0 to `at_one` > 0 at 1."""
    # Regula falsi with the Illinois rule, aimed at the middle of the accepted band [-_BAND, 0].
    low, high = 0.0, 1.0
    below, above = _BAND / 2 - 1, _BAND / 2 + at_one
    streak = 0  # successive moves of the same end: positive for the high one
    for _ in range(_MOST_PROBES):
        length = low + (high - low) * below / (below - above)
        # A near-singular Hessian can overshoot by many orders of magnitude; search those on a log scale.
        if low == 0 and streak >= 2:
            length = min(length, high * 0.1 ** min(2 ** (streak - 2), 16))
        elif 0 < 20 * low < high and streak:
            length = math.sqrt(low * high)
        elif abs(streak) >= 4 or not low < length < high:
            length = (low + high) / 2
        if not low < length < high:
            break
        slope = relative_slope(length)
        if -_BAND <= slope <= 0:
            return length
        if slope < 0:
            low, below, streak = length, _BAND / 2 + slope, min(streak, 0) - 1
            above /= 2 if streak < -1 else 1
        else:
            high, above, streak = length, _BAND / 2 + slope, max(streak, 0) + 1
            below /= 2 if streak > 1 else 1
    return low
