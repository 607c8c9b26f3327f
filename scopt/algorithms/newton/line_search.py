"""A line search that finds the root of a convex function's slope along a step.

Slopes keep their precision near the minimum, where differences of values do not. They are given relative to the first:

    relative_slope(t) = f'(t) / |f'(0)|,    which rises from -1 at t = 0
"""

import math
from collections.abc import Callable, Sequence

_BAND = 0.04  # a length is accepted if its relative slope is in [-_BAND, 0]
_STEEP = 10  # up to this relative slope, overshooting within one interval of the grid cannot undo the decrease before
_WIDE_BRACKET = 20  # a bracket whose ends differ by a larger factor is bisected on a log scale
_MOST_PROBES = 60  # slopes that `find_length` evaluates
_MOST_GRIDS = 12  # grids that `find_length_on_grids` examines
_GRID_PARTS = 32  # a finer grid divides the bracket into this many equal parts
# The first grid of lengths is geometric from 2^-15 to 1/2, and about even from there on.
GRID = (*(2 ** (-power / 2) for power in range(30, 2, -1)), 0.5, 0.6, 0.7, 0.8, 0.9, 0.96)


def find_length(relative_slope: Callable[[float], float], at_one: float) -> float:
    """Return a length in [0, 1) just short of the minimum, given that the relative slope at 1 is `at_one` > 0.

    This is regula falsi with the Illinois rule, aimed at the middle of the accepted band.
    """
    low, high = 0.0, 1.0
    low_value, high_value = _BAND / 2 - 1, _BAND / 2 + at_one
    streak = 0  # how often in succession the same end has moved: positive for the high end, negative for the low
    for _ in range(_MOST_PROBES):
        length = low + (high - low) * low_value / (low_value - high_value)
        # A nearly singular Hessian can overshoot by many orders of magnitude, so those are searched on a log scale.
        if low == 0 and streak >= 2:
            decades = min(2 ** (streak - 2), 16)
            length = min(length, high * 0.1**decades)
        elif 0 < _WIDE_BRACKET * low < high and streak != 0:
            length = math.sqrt(low * high)
        elif abs(streak) >= 4 or not low < length < high:
            length = (low + high) / 2
        if not low < length < high:
            break
        slope = relative_slope(length)
        if -_BAND <= slope <= 0:
            return length
        if slope < 0:
            low, low_value = length, _BAND / 2 + slope
            streak = min(streak, 0) - 1
            if streak < -1:
                high_value /= 2
        else:
            high, high_value = length, _BAND / 2 + slope
            streak = max(streak, 0) + 1
            if streak > 1:
                low_value /= 2
    return low


def find_length_on_grids(
    relative_slopes: Callable[[Sequence[float]], Sequence[float]], known: Sequence[float]
) -> float:
    """Return a length near the minimum after few calls, each for many lengths. On a cluster, each call is a round.

    `known` holds the relative slopes at the lengths in GRID and at 1.
    """
    lengths, slopes = [0.0, *GRID, 1.0], [-1.0, *known]
    for _ in range(_MOST_GRIDS):
        first_rising = next(index for index, slope in enumerate(slopes) if not slope <= 0)
        low, high = lengths[first_rising - 1], lengths[first_rising]
        low_slope, high_slope = slopes[first_rising - 1], slopes[first_rising]
        if low == 0:
            between = [high * fraction for fraction in GRID]
        elif high_slope < _STEEP:
            return low + (high - low) * low_slope / (low_slope - high_slope)
        else:
            between = [low + (high - low) * part / _GRID_PARTS for part in range(1, _GRID_PARTS)]
        lengths = [low, *between, high]
        slopes = [low_slope, *relative_slopes(between), high_slope]
    return low
