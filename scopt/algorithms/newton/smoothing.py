"""The schedule of sigma in the proximal method of multipliers."""

import math

from ...problem.problem import EPSILON, Problem

_FACTOR = 5  # by which sigma changes when the centres move
_LEAST_WIDTH = 1e-9  # below this, rounding in z swamps alpha = centre + (y - z) / sigma


class Smoothing:
    """sigma spreads a typical alpha over `width` times a typical score, and so is free of the data's units."""

    def __init__(self, problem: Problem, relative_gap: float) -> None:
        loss, statistics, scale = problem.loss, problem.statistics, problem.score_scale
        self.loss, self.scale = loss, scale
        self.width = min(max(_FACTOR * relative_gap, 1e-4), 1.0)  # a good start would be spoilt by much smoothing
        self.least = _LEAST_WIDTH + 1e3 * EPSILON * abs(statistics.mean_y) / scale * problem.regression
        self.alpha_size = min(loss.steepest, scale / loss.gamma if loss.gamma else math.inf)
        if statistics.n_rows <= 2 * problem.n_features and statistics.mean_squared_norm:
            # So few rows can be fitted exactly, by an alpha of about n lam y / |x|^2.
            exact_fit = statistics.n_rows * problem.penalty.lam * scale / statistics.mean_squared_norm
            self.alpha_size = min(self.alpha_size, 1e3 * exact_fit)

    def sigma(self, width: float | None = None) -> float:
        """0 where the loss's own gamma smooths about as much."""
        sigma = (width or self.width) * self.scale / self.alpha_size - self.loss.gamma
        return sigma if self.loss.piecewise and sigma > 0.5 * self.loss.gamma else 0.0

    def narrow(self) -> None:
        self.width = max(self.width / _FACTOR, self.least)

    def widen(self) -> None:
        self.width = min(self.width * _FACTOR, 1.0)

    def observe(self, size: float, square: float) -> None:
        """Take the sums of |alpha| and alpha^2. A tiny alpha needs a large sigma, or float64 cannot resolve it."""
        if square > 0:
            self.alpha_size = square / size

    def collapsed(self, size: float, square: float) -> bool:
        """Whether alpha has fallen far below what sigma was chosen for, as it does when the classes come apart."""
        return square < 1e-6 * self.alpha_size * size
