"""The schedule of sigma in the proximal method of multipliers."""

import math
from typing import NamedTuple

from ....problem.problem import Problem
from ....problem.stopping_rule import EPSILON

_FACTOR = 5  # by which sigma changes when the centres move
_SHARPEST = 1e-9  # below this, rounding in z swamps alpha = centre + (y - z) / sigma
_SHARPEST_START = 1e-4
_COLLAPSE, _UNRESOLVED = 1e-6, 1e-12


class AlphaSums(NamedTuple):
    """Weighted sums over the rows."""

    size: float  # |alpha|
    square: float
    distance: float  # (alpha - centre)^2


class Smoothing:
    """sigma spreads a typical alpha over `band` times a typical score, and so is free of the data's units."""

    def __init__(self, problem: Problem, relative_gap: float) -> None:
        loss, data, scale = problem.loss, problem.data, problem.data.score_scale
        self.loss, self.scale, self.n_rows = loss, scale, data.n_rows
        self.band = min(max(_FACTOR * relative_gap, _SHARPEST_START), 1.0)  # much smoothing would spoil a good start
        self.least_band = _SHARPEST + 1e3 * EPSILON * abs(data.mean_y) / scale * data.definition._link.in_units_of_y
        self.alpha_size = min(loss.steepest, scale / loss.gamma if loss.gamma else math.inf)
        if (
            data.n_rows <= 2 * data.n_features
            and not problem.penalty.lacks_l2
            and (curvature := problem.dual_curvature)
        ):
            # So few rows can be fitted exactly, by an alpha of about n lam y / |x|^2.
            self.alpha_size = min(self.alpha_size, 1e3 * data.n_rows * scale / curvature)

    def sigma(self) -> float:
        """0 where the loss's own gamma smooths about as much."""
        sigma = self.band * self.scale / self.alpha_size - self.loss.gamma
        return sigma if self.loss.piecewise and sigma > 0.5 * self.loss.gamma else 0.0

    @property
    def is_sharpest(self) -> bool:
        return self.band == self.least_band

    def sharpen(self) -> None:
        self.band = max(self.band / _FACTOR, self.least_band)

    def soften(self) -> None:
        self.band = min(self.band * _FACTOR, 1.0)

    def reset(self) -> None:
        self.band = 1.0

    def restart_sharp(self) -> None:
        """A problem that was solved without smoothing takes it up again only if its alpha is tiny."""
        self.band = _SHARPEST_START

    def observe(self, alpha: AlphaSums, penalty: float) -> None:
        """A tiny alpha needs a large sigma, or float64 cannot resolve it."""
        if alpha.square > 0:
            self.alpha_size = alpha.square / alpha.size
        elif 0 < self.n_rows * penalty < _UNRESOLVED * self.scale * self.alpha_size:
            # Every row is fitted to rounding. Those that hold the model up must balance its penalty.
            self.alpha_size, self.band = self.n_rows * penalty / self.scale, 1.0

    def collapsed(self, alpha: AlphaSums) -> bool:
        """Whether alpha has fallen far below what sigma was chosen for, as it does when the classes come apart."""
        return alpha.square < _COLLAPSE * self.alpha_size * alpha.size
