"""The common held-out scores, for many solutions at once and without scikit-learn. Higher is better.

Each takes the scores z, of shape (n_rows, n_solutions, n_outputs), and returns one number for each solution.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.special import log_softmax

from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.types import Array
from ..inputs.features import Features

OWN_LOSS = "neg_mean_loss"
DEVIANCE = "neg_mean_deviance"

_LEAST_LOG_PROBABILITY = float(np.log(np.finfo(float).eps))  # as in scikit-learn


class HeldOut(NamedTuple):
    features: Features
    as_given: Callable[[], Any]  # the same rows in the user's own form, for a scorer
    y: Array  # numbers, or positions among the solutions' classes
    weights: Array | None
    offset: Array | None

    def mean(self, terms: Array) -> Array:
        if self.weights is None:
            return terms.mean(axis=0)
        return self.weights @ terms / self.weights.sum()


Metric: TypeAlias = Callable[[Array, HeldOut], Array]


def find_metric(name: str, setup: Setup, sample: Sample) -> Metric | None:
    """Return None if this name is not one of those here, or does not suit the loss."""
    loss = setup.loss
    metrics: dict[str, Metric] = {OWN_LOSS: partial(_own_loss, setup, 1.0)}
    if loss.task == "regression":
        metrics["r2"] = partial(_r2, setup, sample)
        metrics["neg_mean_squared_error"] = partial(_negative_squared_error, setup)
        if loss._link.saturates:
            metrics[DEVIANCE] = partial(_own_loss, setup, 2.0)
    else:
        metrics["accuracy"] = _accuracy
        if loss._link.probabilities is not None:
            metrics["neg_log_loss"] = metrics[OWN_LOSS] = _log_likelihood
    return metrics.get(name)


def _own_loss(setup: Setup, factor: float, z: Array, held: HeldOut) -> Array:
    weights = np.ones(len(z)) if held.weights is None else held.weights
    y = 2.0 * held.y - 1 if setup.loss.task == "binary" else held.y.astype(float)
    totals = [setup.data.loss.sum_values(y, weights, np.ascontiguousarray(scores)) for scores in z.transpose(1, 0, 2)]
    return -factor * (np.array(totals) / weights.sum())


def _negative_squared_error(setup: Setup, z: Array, held: HeldOut) -> Array:
    with np.errstate(over="ignore"):
        return -held.mean(np.square(setup.loss._link.mean(z[..., 0]) - held.y[:, None]))


def _r2(setup: Setup, sample: Sample, z: Array, held: HeldOut) -> Array:
    """A fold without any spread of its own, such as one row, is measured against that of all the rows."""
    counted = held.y if held.weights is None else held.y[held.weights > 0]
    if np.ptp(counted):
        variance = held.mean((held.y - held.mean(held.y)) ** 2)
    else:
        variance = np.average((sample.y - np.average(sample.y, weights=sample.weights)) ** 2, weights=sample.weights)
    error = -_negative_squared_error(setup, z, held)
    return 1 - error / variance if variance else (error == 0).astype(float)


def _accuracy(z: Array, held: HeldOut) -> Array:
    predicted = z[..., 0] > 0 if z.shape[2] == 1 else z.argmax(axis=2)
    return held.mean(predicted == held.y[:, None])


def _log_likelihood(z: Array, held: HeldOut) -> Array:
    if z.shape[2] == 1:
        margins = z[..., 0] * (2.0 * held.y[:, None] - 1)
        logs = np.minimum(margins, 0) - np.log1p(np.exp(-abs(margins)))
    else:
        logs = log_softmax(z, axis=2)[np.arange(len(z)), :, held.y]
    return held.mean(np.maximum(logs, _LEAST_LOG_PROBABILITY))
