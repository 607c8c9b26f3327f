"""The tuning rule: cross-validation that leans on a prior until the data overrules it.

The prior's centre is the lam at which the columns together explain about as much as is left over. That is d / n on
standardised columns with the squared loss. The rule minimises

    the held-out negative log-likelihood of all n rows  +  PRIOR_WEIGHT |log(lam / centre)|

The first term grows with n and the second does not. Nor does the second grow fast as lam falls, so clear evidence can
take lam to 0.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.types import Array
from ..matrix.by_rows.products import correlations, scores
from ..problem.data import Data
from ._wild_cells import WildColumn

PRIOR_WEIGHT = 1.0  # a change of lam by a factor of e must gain this much in log-likelihood


@dataclass(frozen=True)
class Prior:
    centre: float
    n: float  # the effective number of observations that are scored
    knows_dispersion: bool  # the loss is a log-likelihood with no scale to estimate
    has_kink: bool

    def costs(self, lams: Array, mean_losses: Array) -> Array:
        """The quantity that the rule minimises. A lam of 0 counts as the smallest one that was tried."""
        least = lams.min(initial=self.centre, where=lams > 0)
        distances = abs(np.log(np.maximum(lams, least) / self.centre))
        return self.n * self._negative_log_likelihoods(mean_losses) + PRIOR_WEIGHT * distances

    def _negative_log_likelihoods(self, mean_losses: Array) -> Array:
        """Per row, up to a constant. A regression's unknown dispersion is set to its maximum-likelihood value."""
        if self.knows_dispersion:
            return mean_losses
        logs = np.log(np.maximum(mean_losses, math.ulp(0.0)))
        if self.has_kink:  # the Laplace distribution's scale is the mean loss
            return logs
        return 0.5 * logs  # the normal distribution's scale is its root


def make_prior(setup: Setup, sample: Sample, wild: Sequence[WildColumn]) -> Prior:
    data, n = setup.data, sample.effective_size()
    variances, score_per_alpha = data.column_variances.copy(), data.score_per_alpha
    if setup.constraints.sum_to is not None:
        variances, score_per_alpha = _scales_of_mixture(data, setup.constraints.sum_to)
    for column in wild:
        if column.position is not None and not setup.options.standardize:
            variances[column.position] = column.ordinary_variance
    # Under a normal prior, a penalised column adds variance / (n lam factor) to the scores, in units of the noise.
    factors = setup.pose(1.0, 0.0).penalty.l2_by_feature()
    sizes = np.divide(variances, factors, out=np.zeros(data.n_features), where=np.greater(factors, 0))
    centre = (float(sizes.sum()) / score_per_alpha or 1.0) / n / _events_per_row(setup, sample, n)
    is_yes_or_no = setup.loss._link.is_proportion and bool(np.isin(sample.y, (0, 1)).all())
    knows_dispersion = setup.loss.task != "regression" or sample.observations.has_trials or is_yes_or_no
    return Prior(centre, n, knows_dispersion, has_kink=data.loss.gamma == 0)


def _events_per_row(setup: Setup, sample: Sample, n: float) -> float:
    """A count with an exposure sums up many events, and what is left over is the noise of one event, not of
    their sum. Otherwise the same claims would be shrunk harder for being aggregated. Other rows count as one event."""
    weights, has_exposure = sample.weights_or_ones(), sample.observations.has_exposure
    if not (setup.loss._counts_events and (has_exposure or sample.offset is not None)):
        return 1.0
    return max(float(weights @ sample.y) / (n if has_exposure else weights.sum()), 1.0)


def _scales_of_mixture(data: Data, sum_to: float) -> tuple[Array, float]:
    """The columns' variances and `Data.score_per_alpha`, measured from the mixture of equal weights.

    Coefficients with a fixed sum cannot change how much of the rows' mean m is in the score. They only choose among the
    differences x_j - m, to explain y - sum_to * m.
    """
    block = data.local.whole

    def centred(values: Array) -> Array:
        return values - block.weights @ values if data.fit_intercept else values

    equal_weights = np.append(np.full(data.n_features, 1 / data.n_features), 0.0)[:, None]
    means = centred(scores(block.X, equal_weights))
    covariances = correlations(block.X, block.weights, means)[:-1, 0]
    variances = np.maximum(data.column_variances - 2 * covariances + block.weights @ means[:, 0] ** 2, 0)
    if not data.definition._link.in_units_of_y:
        return variances, data.score_per_alpha
    spread = math.sqrt(block.weights @ centred(block.y - sum_to * means[:, 0]) ** 2) or data.score_scale
    return variances, max(data.loss.gamma, spread / data.loss.steepest)
