"""The schedule of sigma in the proximal method of multipliers.

Smoothing replaces a kink by a parabola, along which a change of the score by (gamma + sigma) a changes alpha by a.
The schedule controls the `width` of that parabola relative to a typical score, which is free of the data's units:

    gamma + sigma = width * typical score / typical alpha
"""

from typing import NamedTuple

from ....problem.problem import Problem
from ....problem.stopping_rule import EPSILON

_FACTOR = 5  # the width changes by this factor when the centres move
_SHARPEST = 1e-9  # at a smaller width, rounding in z swamps alpha = centre + (y - z) / sigma
_SHARPEST_START = 1e-4  # the smallest first width, however good the start is
_COLLAPSE = 1e-6  # alpha has collapsed once it is this much smaller than the size that sigma was chosen for
_UNRESOLVED = 1e-12  # an alpha this much smaller than that size is lost in rounding
_MARGIN = 1e3  # the safety factor on the two rough estimates in `Smoothing.__init__`


class AlphaSums(NamedTuple):
    """Weighted sums over the rows."""

    size: float  # |alpha|
    square: float
    distance: float  # (alpha - centre)^2


class Smoothing:
    """The present width, and the typical sizes of a score and of an alpha."""

    def __init__(self, problem: Problem, relative_gap: float) -> None:
        loss, data = problem.loss, problem.data
        self.loss = loss
        self.scale = data.score_scale
        self.n_rows = data.n_rows
        self.width = min(max(_FACTOR * relative_gap, _SHARPEST_START), 1.0)  # much smoothing would spoil a good start
        self.least_width = _SHARPEST
        if data.definition._link.in_units_of_y:  # targets far from 0 add to the rounding of y - z
            self.least_width += _MARGIN * EPSILON * abs(data.mean_y) / self.scale

        self.alpha_size = loss.steepest
        if loss.gamma:
            self.alpha_size = min(self.alpha_size, self.scale / loss.gamma)
        has_few_rows = data.n_rows <= 2 * data.n_features
        if has_few_rows and not problem.penalty.lacks_l2 and problem.dual_curvature:
            # So few rows can be fitted exactly, by an alpha of about n lam y / |x|^2.
            self.alpha_size = min(self.alpha_size, _MARGIN * data.n_rows * self.scale / problem.dual_curvature)

    def sigma(self) -> float:
        """Return the sigma for the present width, or 0 if the loss is already about that smooth."""
        sigma = self.width * self.scale / self.alpha_size - self.loss.gamma
        if self.loss.piecewise and sigma > 0.5 * self.loss.gamma:
            return sigma
        return 0.0

    @property
    def is_sharpest(self) -> bool:
        return self.width == self.least_width

    def sharpen(self) -> None:
        self.width = max(self.width / _FACTOR, self.least_width)

    def soften(self) -> None:
        self.width = min(self.width * _FACTOR, 1.0)

    def reset(self) -> None:
        self.width = 1.0

    def restart_sharp(self) -> None:
        """Restart with a small width, so that a problem solved with sigma = 0 is smoothed only if its alpha is tiny."""
        self.width = _SHARPEST_START

    def observe(self, alpha: AlphaSums, penalty: float) -> None:
        """Update the typical size of alpha. A tiny alpha needs a large sigma, or float64 cannot resolve it."""
        if alpha.square > 0:
            self.alpha_size = alpha.square / alpha.size
        elif 0 < self.n_rows * penalty < _UNRESOLVED * self.scale * self.alpha_size:
            # Every alpha has been rounded to 0. At the optimum sum_i weights_i alpha_i z_i balances the penalty, which
            # gives the size of alpha if only a few rows are support vectors.
            self.alpha_size = self.n_rows * penalty / self.scale
            self.width = 1.0

    def collapsed(self, alpha: AlphaSums) -> bool:
        """Whether alpha has fallen far below what sigma was chosen for, as it does when the classes are separated."""
        return alpha.square < _COLLAPSE * self.alpha_size * alpha.size
