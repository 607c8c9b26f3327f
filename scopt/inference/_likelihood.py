"""Each loss as a negative log-likelihood: its derivatives in the score, its dispersion, and what its weights mean."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._fit.sample import Sample, combine_weights
from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.targets import are_counts
from ..losses import Binomial, Logistic, Loss, NegativeBinomial, Squared
from ..matrix.by_rows.products import scores

_MANY_COPIES = 10  # of a row, on average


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
    """Whole weights are copies of a row. Other weights are precisions, and so are the trials of a proportion and the
    exposure of a rate, whose row is then one observation."""

    def __init__(self, loss: Loss, sample: Sample) -> None:
        self.loss, self.sample = loss, sample
        self.y = sample.y if sample.class_index is None else sample.class_index
        given = sample.weights_or_ones()
        self.weights = combine_weights(given, sample.class_factors)
        self.has_dispersion = not (loss._link.probabilities or loss._link.is_proportion or loss._counts_events)
        is_counted = self.weights > 0
        are_copies = are_counts(given) and (self.has_dispersion or are_counts(self.y[is_counted]))
        self.copies = is_counted * (given if are_copies else 1.0)
        self.n = float(self.copies.sum())

    def warn_of_doubtful_copies(self) -> None:
        """Many copies of rows whose values of y all differ are more likely to be the sizes behind group means."""
        y = self.y[self.copies > 0]
        if self.n >= _MANY_COPIES * len(y) and not are_counts(y) and len(np.unique(y)) > len(y) / 2:
            warn(
                f"sample_weight holds whole numbers, so these {len(y)} rows count as {self.n:g} observations. If each "
                "y is a mean or a rate, and its weight is a size or an exposure, the errors are far too small: pass "
                "sample_weight / sample_weight.mean() instead."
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
