"""Intervals and tests for one normal estimate whose true value is known to lie in a range.

The interval is that of Feldman and Cousins (Physical Review D 57, 1998): all the values in the range that their own
likelihood-ratio test accepts. It has the stated coverage everywhere in the range, and is never empty.
"""

import numpy as np
from scipy import special

from .._utils.checks import check_number
from .._utils.types import Array

_BISECTIONS = 36


def upper_tail(statistics: Array, degrees: Array | float) -> Array:
    is_normal = np.isinf(degrees)
    return np.where(is_normal, special.ndtr(-statistics), special.stdtr(np.where(is_normal, 1, degrees), -statistics))


def critical_value(level: float, degrees: Array | float) -> Array:
    tail, is_normal = (1 - check_number("level", level, below=1)) / 2, np.isinf(degrees)
    distinct, positions = np.unique(np.where(is_normal, 1, degrees), return_inverse=True)
    return -np.where(
        is_normal, special.ndtri(tail), special.stdtrit(distinct, tail)[positions].reshape(is_normal.shape)
    )


def in_errors(differences: Array, errors: Array) -> Array:
    """A difference of 0 stays 0 even if its standard error is 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(differences == 0, 0.0, differences / errors)


def bounded_interval(
    estimates: Array, errors: Array, lower: Array, upper: Array, level: float, degrees: Array | float
) -> Array:
    """Return the lower and the upper ends."""
    degrees = np.broadcast_to(degrees, estimates.shape)
    critical, nearest = critical_value(level, degrees), np.clip(estimates, lower, upper)
    ends = np.clip(nearest + np.array([-critical, critical]) * errors, lower, upper)
    # Where both limits are far away, that plain interval is the answer.
    near = np.flatnonzero((errors > 0) & (np.minimum(estimates - lower, upper - estimates) < 2 * critical * errors))
    critical, degrees = critical[near], degrees[near]
    x, low, high = ((values[near] - nearest[near]) / errors[near] for values in (estimates, lower, upper))
    accepted, rejected = np.zeros((2, len(near))), np.array([np.maximum(low, -critical), np.minimum(high, critical)])
    reaches = _p_value(x, rejected, low, high, degrees) >= 1 - level
    for _ in range(_BISECTIONS if len(near) else 0):
        middle = (accepted + rejected) / 2
        passes = _p_value(x, middle, low, high, degrees) >= 1 - level
        accepted, rejected = np.where(passes, middle, accepted), np.where(passes, rejected, middle)
    ends[:, near] = np.where(reaches, ends[:, near], nearest[near] + accepted * errors[near])
    return np.clip(ends, lower, upper)


def _p_value(x: Array, mean: Array, low: Array, high: Array, degrees: Array) -> Array:
    """The chance, if this is the mean, of a likelihood ratio as large as that of x. All is in standard errors."""
    ratio = np.maximum((x - mean) ** 2 - (x - np.clip(x, low, high)) ** 2, 0)

    rooms = np.array([mean - low, high - mean])
    # The distance on each side at which the ratio is as large. It is the squared distance within the range, and grows
    # only linearly beyond a limit.
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.where(ratio <= rooms**2, np.sqrt(ratio), (ratio / rooms + rooms) / 2)
    return upper_tail(np.where(rooms > 0, distances, np.inf), degrees).sum(axis=0)


def p_values_of_zero(estimates: Array, errors: Array, lower: Array, upper: Array, degrees: Array) -> Array:
    """One-sided if 0 is an end of the range, and NaN if the range excludes 0 or holds nothing else."""
    statistics = in_errors(estimates, errors)
    cases = [(lower > 0) | (upper < 0) | (lower == upper), lower == 0, upper == 0]
    one_sided = upper_tail(statistics, degrees), upper_tail(-statistics, degrees)
    return np.select(cases, [np.nan, *one_sided], 2 * upper_tail(abs(statistics), degrees))
