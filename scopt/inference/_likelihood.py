"""Each loss as a negative log-likelihood: its derivatives in the score, its dispersion, and what its weights mean."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._fit.observations import has_dispersion
from .._fit.sample import Sample, combine_weights
from .._utils.types import Array
from ..losses import Binomial, Logistic, Loss, NegativeBinomial, Squared
from ..matrix.by_rows.products import scores

_SATURATED = 1e-4


class Derivatives(NamedTuple):
    """Of each row's loss in its score, for a weight and a dispersion of 1."""

    residuals: Array  # minus the first
    expected: Array  # the second, averaged over y: the Fisher information
    observed: Array  # the second


def check_has_likelihood(loss: Loss) -> None:
    if isinstance(loss, Squared | Logistic | Binomial) or loss._link.is_log:
        return
    if loss.task == "multiclass":
        cause, other = "has several scores for each row", "logistic"
    else:
        cause = "is not smooth enough to have the curvature that standard errors rest on"
        other = "squared" if loss.task == "regression" else "logistic"
    raise ValueError(
        f"infer does not take the {loss.name} loss, which {cause}; use scopt.resampling.bootstrap, or loss={other!r}"
    )


class Likelihood:
    """`copies` counts each row's observations. For the sandwich, a proportion is one however many trials it has."""

    def __init__(self, loss: Loss, sample: Sample) -> None:
        self.loss, self.sample, kind = loss, sample, sample.observations.kind
        self.y = sample.y if sample.class_index is None else sample.class_index
        self.weights = combine_weights(sample.weights_or_ones(), sample.class_factors)
        counted = self.weights[self.weights > 0]
        is_uneven = bool(counted.min() < counted.max() * (1 - 1e-12))
        # Precisions are known only up to a factor, which must then be estimated under any loss.
        self.has_dispersion = has_dispersion(loss) or kind == "precisions"
        self.needs_sandwich = sample.class_factors is not None or (kind == "sampling" and is_uneven)
        if kind == "sampling":
            self.weights = self.weights * (sample.effective_size() / counted.sum())
        self.copies = 1.0 * (self.weights > 0 if sample.observations.has_exposure else sample.counts())
        self.n = float(self.copies.sum())

    def scores(self, model: Array) -> Array:
        """Those of rows without weight are 0, since they may be anything."""
        z = scores(self.sample.features.matrix, model[:, None])[:, 0]
        return np.where(self.weights > 0, z if self.sample.offset is None else z + self.sample.offset, 0.0)

    def derivatives(self, model: Array) -> Derivatives:
        return self.at_scores(self.scores(model))

    def at_scores(self, z: Array) -> Derivatives:
        loss, y = self.loss, self.y
        if isinstance(loss, Squared):
            return Derivatives(y - z, np.ones(len(z)), np.ones(len(z)))
        if not loss._link.is_log:
            p, q = expit(z), expit(-z)
            return Derivatives(y * q - (1 - y) * p, p * q, p * q)
        mean = np.exp(z.clip(-300, 300))
        if isinstance(loss, NegativeBinomial):
            inflation = 1 + loss.dispersion * mean
            expected = mean / inflation
            return Derivatives((y - mean) / inflation, expected, expected * (1 + loss.dispersion * y) / inflation)
        power = loss._power  # type: ignore[attr-defined]
        factor = mean ** (1 - power)
        return Derivatives((y - mean) * factor, mean * factor, ((2 - power) * mean + (power - 1) * y) * factor)

    def pearson(self, at: Derivatives, degrees: float) -> float:
        """Pearson's estimate of the dispersion. Two classes have none, unless their weights are precisions."""
        kind = self.sample.observations.kind
        if not (self.loss.task == "regression" or kind == "precisions") or degrees <= 0:
            return 1.0
        squares = np.divide(at.residuals**2, at.expected, out=0 * at.expected, where=at.expected > 0)
        mean_weight = self.weights.sum() / self.n if kind == "sampling" else 1.0
        return float(self.weights @ squares / (mean_weight * degrees))

    def saturated_rows(self, model: Array) -> Array:
        """Those that a model which has run off along a separating direction fits all but exactly."""
        residuals = abs(self.derivatives(model).residuals)
        if not self.loss._link.is_log:
            return (residuals < _SATURATED) & np.isin(self.y, (0, 1))
        return (self.y == 0) & (self.scores(model) <= np.log(_SATURATED * (self.y.mean() or 1.0)))
