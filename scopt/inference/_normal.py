"""The normal approximation to an estimate, with its covariance in the factored form L W L'.

L L' is the inverse of the penalised information, on the directions that the equalities leave. W is the covariance of
the gradient in the coordinates in which that information is the identity. If the model is right, W is the dispersion
times the identity. The sandwich estimate takes it from the rows' own gradients instead.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array

_INVOLVED = 1e-5  # a smaller share of a standard error, in some directions, is rounding
_RUN_OFF = 3.0  # a plain fit that is so many standard errors beyond Firth's estimate has run off to infinity
_FAR = 100.0  # a limit is not tested if it exceeds so many times the size of the estimate plus its error


class Profile(NamedTuple):
    """For some values of `row @ model`, the signed root of the likelihood-ratio statistic."""

    row: Array
    values: Array
    roots: Array

    def root_at(self, values: Array) -> Array:
        return _along_lines(values, self.values, self.roots)

    def value_at(self, roots: Array) -> Array:
        return _along_lines(roots, self.roots, self.values)


def _along_lines(x: Array, known_x: Array, known_y: Array) -> Array:
    right = np.searchsorted(known_x, x).clip(1, len(known_x) - 1)
    return known_y[right] + (x - known_x[right]) * (np.diff(known_y) / np.diff(known_x))[right - 1]


def share_in(rows: Any, directions: Array, root: Array) -> Array:
    """Whether each combination has a part in these directions, which are combinations of the columns of `root`."""
    return np.linalg.norm(rows @ directions, axis=1) > _INVOLVED * np.linalg.norm(rows @ root, axis=1)


class Normal(NamedTuple):
    """Pickles hold these, so the fields must keep their order. A row stands for a combination of the entries."""

    estimate: Array  # the coefficients, and then the intercept
    inverse_root: Array  # L
    noise_root: Array | None  # a root of W / dispersion, or None for the identity
    dispersion: float
    degrees: float  # of Student's t; infinite if nothing about the noise was estimated
    entry_degrees: Array | None = None  # under the jackknife each entry has its own, in place of `degrees`
    lone: Array | None = None  # under a sandwich, the directions that one row or group decides alone
    profiles: Sequence[Profile] = ()
    runaway: Array | None = None  # on separable data, how far the plain fit has run beyond this estimate
    coverages: Array | None = None  # under the plain sandwich, how often each entry's 95% interval would hold the truth

    @property
    def root(self) -> Array:
        """A matrix R with R R' equal to the covariance."""
        root = self.inverse_root if self.noise_root is None else self.inverse_root @ self.noise_root
        return np.sqrt(self.dispersion) * root

    @property
    def errors(self) -> Array:
        """The standard error of each entry of the estimate."""
        return np.linalg.norm(self.root, axis=1)

    def is_lone(self, rows: Any) -> Array:
        if self.lone is None or not self.lone.size:
            return np.zeros(rows.shape[0], bool)
        return share_in(rows, self.lone, self.inverse_root)

    def is_unbounded(self, rows: Any) -> Array:
        """Without the unit that decides it, such a combination could be anything."""
        return self.is_lone(rows) & (self.entry_degrees is not None)

    def open_sides(self, rows: Any) -> Array:
        """Mark the lower or the upper side of each combination that runs off to infinity there."""
        if self.runaway is None:
            return np.zeros((2, rows.shape[0]), bool)
        errors = np.sqrt(self.dispersion) * np.linalg.norm(rows @ self.inverse_root, axis=1)
        return np.outer([-1, 1], rows @ self.runaway) > _RUN_OFF * errors

    def without_far_limits(self, rows: Any, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Open the limits that the estimate is nowhere near, such as 1e20 for "no limit". They state no hypothesis."""
        reach = _FAR * (abs(rows @ self.estimate) + np.linalg.norm(rows @ self.root, axis=1))
        is_inequality = lower < upper
        is_far_below, is_far_above = is_inequality & (lower < -reach), is_inequality & (upper > reach)
        return np.where(is_far_below, -np.inf, lower), np.where(is_far_above, np.inf, upper)

    def degrees_of(self, rows: Any) -> Array:
        """For the jackknife, a harmonic mean of the entries' own, weighted by their shares in the variance."""
        if self.entry_degrees is None:
            return np.full(rows.shape[0], self.degrees)
        totals, inverses = ((rows * rows) @ (self.errors**2 / each) for each in (1.0, self.entry_degrees))
        return np.divide(totals, inverses, out=np.full(len(totals), self.degrees), where=inverses > 0)

    def with_profiles(self, profiles: Sequence[Profile], dispersion: float) -> "Normal":
        """Add profiles that assume this dispersion. Where a robust error exceeds the model's, widen them to match."""
        kept = []
        for row, values, roots in profiles:
            ratio = np.sqrt(dispersion) * np.linalg.norm(row @ self.inverse_root) / np.linalg.norm(row @ self.root)
            if roots[0] < 0 < roots[-1]:
                kept.append(Profile(row, values, roots * min(ratio, 1.0)))
        return self._replace(profiles=kept)

    def profiles_of(self, rows: Any) -> dict[int, Profile]:
        """Return, by their positions, those of the rows that are multiples of one that has a profile."""
        found = {}
        for known in self.profiles:
            factors = rows @ known.row / (known.row @ known.row)
            misses = (rows * rows).sum(axis=1) - factors**2 * (known.row @ known.row)
            for position in np.flatnonzero(misses < 1e-12 * factors**2).tolist():
                factor, order = factors[position], slice(None, None, int(np.sign(factors[position])))
                roots = np.sign(factor) * known.roots[order]
                found[position] = Profile(factor * known.row, factor * known.values[order], roots)
        return found
