"""Errors, intervals and p-values of linear combinations of a model's entries. A row stands for one."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from ._intervals import bounded_interval, critical_value, p_values_of_zero
from ._normal import Normal

_NUMBERS_AT_ONCE = 2**21


class Summary(NamedTuple):
    values: Array  # in the fit with all its constraints
    errors: Array
    ends: Array  # the lower and the upper
    p_values: Array


class Approximation(NamedTuple):
    model: Array  # with all its constraints
    normal: Normal  # about the fit without the inequalities
    corrected: Normal | None  # about that fit less its bias, if the bias matters

    def summary(self, rows: Any, ranges: Array, level: float, null: Array | float = 0.0) -> Summary:
        """Of `rows @ model - null`, where `rows @ model` is known to lie within the two rows of `ranges`."""
        normal, degrees, values = self.normal, self.normal.degrees_of(rows), rows @ self.model
        (centres, errors), (biased, biased_errors) = _moments(self.corrected or normal, rows), _moments(normal, rows)
        ends = bounded_interval(centres, errors, ranges[0], ranges[1], level, degrees)
        if self.corrected is not None:
            wider = bounded_interval(centres, np.maximum(errors, biased_errors), ranges[0], ranges[1], level, degrees)
            ends = np.where(_is_side_of_bias(biased - centres), wider, ends)
        differences = centres - null

        for place, profile in normal.profiles_of(rows).items():  # the signed root is what is normal there
            low, high = profile.root_at(ranges[:, place, None])
            roots = bounded_interval(np.zeros(1), np.ones(1), low, high, level, degrees[place, None])[:, 0]
            ends[:, place] = np.where(roots == [*low, *high], ranges[:, place], profile.value_at(roots))
            differences[place] = -errors[place] * profile.root_at(centres[place] - differences[place])
        p_values = p_values_of_zero(differences, errors, ranges[0] - null, ranges[1] - null, degrees)
        is_unbounded = normal.is_unbounded(rows)
        return Summary(
            values - null,
            np.where(is_unbounded, np.inf, biased_errors),
            _holding(np.where(is_unbounded | normal.open_sides(rows), ranges, ends), values) - null,
            np.where(normal.is_lone(rows), np.nan, p_values),
        )

    def bands(self, rows: Any, extra_variances: Array, level: float) -> tuple[Array, Array]:
        """Return the errors and the intervals of many combinations that have no range."""
        centres, errors = _moments(self.corrected or self.normal, rows)
        errors = np.where(self.normal.is_unbounded(rows), np.inf, np.sqrt(errors**2 + extra_variances))
        widths = np.array([errors, errors])
        if self.corrected is not None:
            biased, biased_errors = _moments(self.normal, rows)
            widths = np.where(_is_side_of_bias(biased - centres), np.maximum(errors, biased_errors), widths)
        ends = centres + critical_value(level, self.normal.degrees_of(rows)) * np.array([[-1], [1]]) * widths
        ends = np.where(self.normal.open_sides(rows), [[-np.inf], [np.inf]], ends)
        return errors, _holding(ends, rows @ self.model)


def _holding(ends: Array, values: Array) -> Array:
    return np.array([np.minimum(ends[0], values), np.maximum(ends[1], values)]) + 0.0


def _moments(normal: Normal, rows: Any) -> tuple[Array, Array]:
    """The means and the standard deviations."""
    root, errors = normal.root, np.empty(rows.shape[0])
    step = _NUMBERS_AT_ONCE // len(root) + 1
    for first in range(0, len(errors), step):
        errors[first : first + step] = np.linalg.norm(rows[first : first + step] @ root, axis=1)
    return rows @ normal.estimate, errors


def _is_side_of_bias(biases: Array) -> Array:
    """Mark the lower or the upper end. A first-order correction can overshoot, and the error at the corrected estimate
    is then too small. So the end on the side of the uncorrected estimate uses that estimate's error."""
    return np.array([biases < 0, biases > 0])
