"""The loss as the search for sizes and pairs sees it: smooth, and with the noise that its residuals imply."""

import numpy as np

from ..._fit.observations import effective_size
from ..._utils.types import Array
from ...algorithms.backfitting.step import LEAST_CURVATURE, weighted_derivatives
from ...problem.data import Data

_LEAST_CURVATURE_IF_PIECEWISE = 0.2  # as a share of the mean


class WorkingLoss:
    """The mean loss of some rows, which stand for `counts` observations each, and may come in `groups`.

    A kink is rounded off over the width of the residuals, which gives the loss's Moreau envelope. `knows_dispersion`
    says that the loss is a log-likelihood with no scale to estimate.
    """

    def __init__(self, data: Data, counts: Array, groups: Array | None, knows_dispersion: bool) -> None:
        rows, self.data, self.groups = data.local.whole, data, groups
        self.kernel, self.y, self.offset, self.counts = rows.loss, rows.y, rows.offset, counts
        self.knows_dispersion = knows_dispersion and not self.kernel.piecewise
        self.sigma, self.observations = 0.0, counts.astype(float)
        self.leave_out(np.empty(0, int))

    def leave_out(self, rows: Array) -> None:
        weights = np.array(self.data.local.whole.weights)
        weights[rows] = 0
        self.weights = weights / weights.sum()
        self.size = effective_size(self.weights, self.counts)

    def smooth_for(self, z: Array) -> None:
        if self.kernel.piecewise and not self.kernel.quadratic:
            width = 1.0
            if self.data.definition.task == "regression":
                width = max(_total(self.weights, abs(self.y - z[:, 0])), 1e-9 * self.data.score_scale)
            self.sigma = max(width / self.kernel.steepest - self.kernel.gamma, 0.0)

    def _alpha(self, z: Array) -> Array:
        return self.kernel.responses(self.y, z, np.zeros(z.shape) if self.sigma else z, self.sigma)

    def value(self, z: Array) -> float:
        if not self.sigma:
            return self.kernel.sum_values(self.y, self.weights, z)
        alpha = self._alpha(z)
        conjugates = self.kernel.sum_conjugates(self.y, self.weights, alpha)
        return -conjugates - _total(self.weights, (alpha * (z + self.sigma / 2 * alpha))[:, 0])

    def derivatives(self, z: Array) -> tuple[Array, Array]:
        """Return each row's alpha and curvature, times its weight. No row is left without curvature."""
        share = _LEAST_CURVATURE_IF_PIECEWISE if self.kernel.piecewise else LEAST_CURVATURE
        return weighted_derivatives(self.kernel, self.y, self.weights, self._alpha(z), self.sigma, share)

    def noise(self, alphas: Array, curvatures: Array, degrees: float) -> float:
        """The variance of the gradient over its curvature, after a fit with so many degrees of freedom.

        It is the dispersion over the number of observations. The mean loss over it is minus the log-likelihood.
        """
        if self.knows_dispersion:
            residuals = np.divide(alphas, self.weights, out=np.zeros(len(alphas)), where=self.weights > 0)
            return 1 / effective_size(self.weights, self.counts, residuals**2)
        squares = float(np.sum(self.squared_residuals(alphas)))
        return squares / curvatures.sum() * self.size / max(self.size - degrees - 1, 1)

    def squared_residuals(self, alphas: Array) -> Array:
        return np.divide(alphas**2, self.counts, out=np.zeros(len(alphas)), where=self.counts > 0)

    def design_effect(self, alphas: Array, effects: Array) -> float:
        """How many times noisier the gradient along these effects is, because the rows of a group err together."""
        if self.groups is None:
            return 1.0
        centred = effects - _total(self.weights, effects)
        apart = _total(self.squared_residuals(alphas), centred**2)
        together = float(np.sum(np.bincount(self.groups, alphas * centred) ** 2))
        return max(together / apart, 1.0) if apart else 1.0


def _total(weights: Array, values: Array) -> float:
    return float(np.einsum("i,i", weights, values))  # BLAS would start threads of its own
