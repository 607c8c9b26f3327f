"""A line search on the slope of a convex function. Slopes keep their precision where differences of values do not."""

import math
from collections.abc import Callable, Sequence

_BAND = 0.04
_STEEP = 10  # a slope up to which one step of the grid cannot undo the gain before it
_MOST_PROBES, _MOST_GRIDS = 60, 12
GRID = (*(2 ** (-power / 2) for power in range(30, 2, -1)), 0.5, 0.6, 0.7, 0.8, 0.9, 0.96)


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


def find_length_on_grids(
    relative_slopes: Callable[[Sequence[float]], Sequence[float]], known: Sequence[float]
) -> float:
    """The same in few calls, each for many lengths. The slopes at GRID and at 1 are `known`."""
    lengths, slopes = [0.0, *GRID, 1.0], [-1.0, *known]
    for _ in range(_MOST_GRIDS):
        after = next(place for place, slope in enumerate(slopes) if not slope <= 0)
        (low, high), (below, above) = lengths[after - 1 : after + 1], slopes[after - 1 : after + 1]
        if low and above < _STEEP:
            return low + (high - low) * below / (below - above)
        between = [low + (high - low) * part / 32 for part in range(1, 32)] if low else [high * own for own in GRID]
        lengths, slopes = [low, *between, high], [below, *relative_slopes(between), above]
    return low
