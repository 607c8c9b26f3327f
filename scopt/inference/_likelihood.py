"""Each loss as a negative log-likelihood: its derivatives in the score, its dispersion, and what its weights mean."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._fit.observations import has_dispersion
from .._fit.sample import Sample, combine_weights
from .._utils.types import Array
from .._utils.warnings import warn
from ..losses import Binomial, Logistic, Loss, NegativeBinomial, Squared
from ..matrix.by_rows.products import scores

_MUCH_NOISIER = 2.0  # a ratio of variances
_CLEAR_EVIDENCE = 3.0  # in log-likelihood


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

    def warn_of_doubtful_precisions(self, model: Array) -> None:
        """Warn if heavy rows are plainly no less noisy than light ones, and the errors are much too small for that."""
        if self.sample.observations.kind != "precisions":
            return
        at, counted = self.derivatives(model), self.weights > 0
        weights, squares = (
            self.weights[counted] / self.weights[counted].mean(),
            (at.residuals**2 / at.expected)[counted],
        )
        if not squares.any():
            return
        inflation = weights**2 @ squares / (weights @ squares)
        evidence = (self.n * np.log(weights @ squares / squares.sum()) - np.log(weights).sum()) / 2
        if inflation > _MUCH_NOISIER and evidence > _CLEAR_EVIDENCE:
            warn(
                "The weights were read as precisions, but the rows with most weight are no less noisy than the others, "
                f"so the errors may be {np.sqrt(inflation):.1f} times too small. For survey weights or copied rows, "
                "pass weight_kind='sampling'. To keep these errors, pass weight_kind='precisions'."
            )

    def scores(self, model: Array) -> Array:
        """Those of rows without weight are 0, since they may be anything."""
        z = scores(self.sample.features.matrix, model[:, None])[:, 0]
        return np.where(self.weights > 0, z if self.sample.offset is None else z + self.sample.offset, 0.0)

    def derivatives(self, model: Array) -> Derivatives:
        loss, y, z = self.loss, self.y, self.scores(model)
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

    def dispersion(self, at: Derivatives, degrees: float) -> float:
        """Pearson's estimate, or 1 if the loss has none."""
        if not self.has_dispersion:
            return 1.0
        return float(self.weights @ (at.residuals**2 / at.expected)) / degrees
