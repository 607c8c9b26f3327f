"""The first-order bias of a maximum-likelihood estimate under a logit or a log link.

It is -L L' X' (v c) / 2, where v holds the variances of the fitted scores, and c each row's weighted curvature times
the second derivative of the mean in the score over the first. Under a sandwich v is the sandwich's, so that the
correction depends no more on the scale of y than the errors do (Cordeiro and McCullagh, Journal of the Royal
Statistical Society B 53, 1991). With ten rows for each column, a logistic estimate is too large by enough for its
interval to fall well short of its level.
"""

import numpy as np
from scipy.special import expit

from .._utils.types import Array
from ..losses import Squared
from ..matrix.by_rows.products import as_operator
from ._likelihood import Likelihood
from ._normal import Normal

_NEGLIGIBLE = 0.25  # a bias, in standard errors, that costs an interval under one point of its coverage
_MANY_ROWS = 25  # for each coefficient
_LARGEST = 2.0  # in standard errors; a first-order formula says nothing of a larger bias
_NUMBERS_AT_ONCE = 2**21


def corrected_estimate(normal: Normal, likelihood: Likelihood) -> Array | None:
    """Return None if the rows are many and the bias is negligible, so that the textbook's intervals serve."""
    if isinstance(likelihood.loss, Squared):
        return None
    X, root = as_operator(likelihood.sample.features.matrix), normal.inverse_root
    z = likelihood.scores(normal.estimate)
    factors: Array = likelihood.weights * likelihood.derivatives(normal.estimate).expected
    if not likelihood.loss._link.is_log:
        factors *= 1 - 2 * expit(z)
    total, spread, step = np.zeros(root.shape[1]), normal.root, _NUMBERS_AT_ONCE // len(root) + 1
    for first in range(0, len(z), step):
        rows = X[first : first + step]
        pulls = factors[first : first + step] * np.square(rows @ spread[:-1] + spread[-1]).sum(axis=1)
        total += np.append(pulls @ rows, pulls.sum()) @ root
    bias, errors = -root @ total / 2, normal.errors
    largest = float(np.max(abs(bias)[errors > 0] / errors[errors > 0], initial=0))
    if largest <= _NEGLIGIBLE and likelihood.n >= _MANY_ROWS * root.shape[1]:
        return None
    return normal.estimate - bias * _LARGEST / max(largest, _LARGEST)
