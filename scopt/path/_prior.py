"""The tuning rule: cross-validation that leans on a prior until the data overrules it.

The prior's centre is the lam at which the columns together explain about as much as is left over. That is d / n on
standardised columns with the squared loss. The rule minimises

    the held-out negative log-likelihood of all n rows  +  PRIOR_WEIGHT |log(lam / centre)|

The first term grows with n and the second does not. Nor does the second grow fast as lam falls, so clear evidence can
take lam to 0.
"""

import math

import numpy as np

from .._fit.setup import Setup
from .._utils.types import Array
from ..inputs.targets import are_counts

PRIOR_WEIGHT = 1.0  # a change of lam by a factor of e must gain this much in log-likelihood


def effective_sample_size(weights: Array) -> float:
    """Counts stand for so many rows. For other weights it is Kish's (sum of w)^2 / (sum of w^2)."""
    if are_counts(weights):
        return float(weights.sum())
    return float(1 / np.square(weights / weights.sum()).sum())


class Prior:
    def __init__(self, setup: Setup, weights: Array) -> None:
        data = setup.data
        self.setup, self.n = setup, effective_sample_size(weights)
        # Under a normal prior, a penalised column adds variance / (n lam factor) to the scores, in units of the noise.
        factors = setup.pose(1.0, 0.0).penalty.l2_by_feature()
        sizes = np.divide(data.column_variances, factors, out=np.zeros(data.n_features), where=np.greater(factors, 0))
        self.centre = (float(sizes.sum()) / data.score_per_alpha or 1.0) / self.n

    def costs(self, lams: Array, mean_losses: Array) -> Array:
        """The quantity that the rule minimises. A lam of 0 counts as the smallest one that was tried."""
        least = lams.min(initial=self.centre, where=lams > 0)
        distances = abs(np.log(np.maximum(lams, least) / self.centre))
        return self.n * self._negative_log_likelihoods(mean_losses) + PRIOR_WEIGHT * distances

    def _negative_log_likelihoods(self, mean_losses: Array) -> Array:
        """Per row, up to a constant. A regression's unknown dispersion is set to its maximum-likelihood value."""
        if self.setup.loss.task != "regression":
            return mean_losses
        logs = np.log(np.maximum(mean_losses, math.ulp(0.0)))
        if self.setup.data.loss.gamma == 0:  # the Laplace distribution's scale is the mean loss
            return logs
        return 0.5 * logs  # the normal distribution's scale is its root
