"""Firth's method, for data that is separable, so that the likelihood has no maximum (Biometrika 80, 1993).

Half the log determinant of the information is added to the log-likelihood, which then has one. It is far from quadratic
in the directions that separate, so tests and intervals there follow its profile (Heinze and Schemper, 2002).
"""

import numpy as np
from scipy import linalg

from .._fit.setup import Setup
from .._utils.types import Array
from ..matrix.by_rows.products import scores
from ._likelihood import Likelihood
from ._normal import Profile

MOST_NUMBERS = 2e7  # rows times coefficients
_MOST_PROFILE_WORK = 3e8  # profiles times rows times coefficients squared; each profile takes some dozens of steps

_WIDEST_START = 4.0  # the first scores lie this near that of the mean
_MOST_STEPS, _MOST_HALVINGS, _ENOUGH = 100, 30, 1e-7  # the last is a gain in log-likelihood
_SPACING, _REACH, _MOST_POINTS = 0.6, 5.0, 20  # of a profile on each side, in standard errors
_NUDGE = 1e-4  # of a score, for a derivative


class Firth:
    """A model is `origin + basis @ position`. The estimate has the position `best`."""

    def __init__(self, setup: Setup, likelihood: Likelihood, origin: Array, basis: Array, prior: Array) -> None:
        self.likelihood, self.origin, self.basis, self.prior = likelihood, origin, basis, prior
        self.block, weights = setup.data.local.whole, likelihood.weights
        self.rows = scores(likelihood.sample.features.matrix, np.ascontiguousarray(basis)) * (weights > 0)[:, None]
        self.z = likelihood.scores(origin)
        centre, roots = setup.data.null_score or 0.0, np.sqrt(weights)
        wanted = self.z.clip(centre - _WIDEST_START, centre + _WIDEST_START) - self.z
        self.best, self.dispersion = linalg.lstsq(roots[:, None] * self.rows, roots * wanted)[0], 1.0
        self.best, self.highest = self._climb(self.best, None)

    @property
    def estimate(self) -> Array:
        return self.origin + self.basis @ self.best

    def use_dispersion(self, dispersion: float) -> None:
        self.dispersion = dispersion
        self.best, self.highest = self._climb(self.best, None)

    def _evaluate(self, position: Array) -> tuple[float, Array | None]:
        """Return the penalised log-likelihood, and the Cholesky factor of the information."""
        z, weights, model = self.z + self.rows @ position, self.likelihood.weights, self.origin + self.basis @ position
        information = (self.rows.T * (weights * self.likelihood.at_scores(z).expected)) @ self.rows
        try:
            factor = linalg.cholesky(information + (self.basis.T * self.prior) @ self.basis, lower=True)
        except (linalg.LinAlgError, ValueError):
            return -np.inf, None
        loss = self.block.loss.sum_values(self.block.y, weights, z[:, None]) + self.prior @ model**2 / 2
        return float(np.log(factor.diagonal()).sum() - loss / self.dispersion), factor

    def _gradient(self, position: Array, factor: Array) -> Array:
        """Times the dispersion. The determinant adds half of each leverage times the slope of log(curvature)."""
        z, weights = self.z + self.rows @ position, self.likelihood.weights
        below, at, above = (self.likelihood.at_scores(z + shift) for shift in (-_NUDGE, 0.0, _NUDGE))
        variances = np.square(linalg.solve_triangular(factor, self.rows.T, lower=True)).sum(axis=0)
        adjustments = self.dispersion * variances * (above.expected - below.expected) / (4 * _NUDGE)
        of_prior = (self.prior * (self.origin + self.basis @ position)) @ self.basis
        return (weights * (at.residuals + adjustments)) @ self.rows - of_prior

    def _climb(self, position: Array, held: Array | None) -> tuple[Array, float]:
        """Fisher scoring, in which `held @ position` stays as it is."""
        value, factor = self._evaluate(position)
        for _ in range(_MOST_STEPS if factor is not None else 0):
            assert factor is not None
            gradient = self._gradient(position, factor)
            step = linalg.cho_solve((factor, True), gradient)
            if held is not None:
                response = linalg.cho_solve((factor, True), held)
                step -= response * (held @ step) / (held @ response)
            if not gradient @ step > _ENOUGH * self.dispersion:
                break
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                if (trial := self._evaluate(position + length * step))[0] > value:
                    position, (value, factor) = position + length * step, trial
                    break
            else:
                break
        return position, value

    def profiles(self, combinations: Array) -> list[Profile]:
        """Return none if that would take too long."""
        if len(combinations) * self.rows.size * len(self.best) > _MOST_PROFILE_WORK:
            return []
        return [Profile(row, *np.array(sorted(self._profile(row))).T) for row in combinations]

    def _profile(self, row: Array) -> list[tuple[float, float]]:
        held, points = row @ self.basis, [(float(row @ self.estimate), 0.0)]
        response = linalg.cho_solve((self._evaluate(self.best)[1], True), held)
        for side in (-1, 1):
            position, distance = self.best, 0.0
            stride = side * _SPACING * response * np.sqrt(self.dispersion / (held @ response))
            for _ in range(_MOST_POINTS):
                moved, value = self._climb(position + stride, held)
                if not distance < (further := float(np.sqrt(max(2 * (self.highest - value), 0)))) < np.inf:
                    break
                points.append((float(row @ self.origin + held @ moved), side * further))
                if further > _REACH:
                    break
                stride = (moved - position) * np.clip(_SPACING / (further - distance), 1 / 3, 3)
                position, distance = moved, further
        return points
