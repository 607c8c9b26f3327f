"""Tests whether a whole term of an additive model has any effect.

The statistic is Wald's, in the posterior covariance. The penalty leaves each of the term's axes a share d of the effect
that the rows alone would give it. Without an effect the statistic is therefore a sum of d times chi-squares. Those
shares add up to the effective degrees of freedom. Without a penalty they are all 1, and this is the textbook's F test.
"""

from typing import Any

import numpy as np
from scipy import special

from .._utils.types import Array
from ._normal import Normal

_ROUNDING = 1e-6  # a share of the largest standard deviation
# A size that was learnt from the same rows raises the false alarms to about 7%. This share of the variance that the
# bands add for it brings them back to 5% in simulations. All of it would cost most of the power.
_ALLOWANCE = 0.05


def assess_term(normal: Normal, prior: Array, effects: Any) -> tuple[float, float]:
    """Return the effective degrees of freedom and the p-value, given the rows of the term's effects."""
    root, size = normal.root, normal.inverse_root.shape[1]  # any further columns allow for the learnt sizes
    axes, spreads, _ = np.linalg.svd(effects @ root[:, :size], full_matrices=False)
    is_kept = spreads > _ROUNDING * spreads.max(initial=0)
    whitened = (axes[:, is_kept] / spreads[is_kept]).T @ effects
    of_prior = whitened @ normal.inverse_root @ normal.inverse_root.T * np.sqrt(normal.dispersion * prior)
    shares = (1 - np.linalg.eigvalsh(of_prior @ of_prior.T)).clip(0)
    if not shares.any():
        return 0.0, 1.0
    if normal.is_lone(effects).any():
        return float(shares.sum()), np.nan
    count = shares.sum() ** 2 / np.sum(shares**2)  # Satterthwaite's
    estimate, widening = whitened @ normal.estimate, whitened @ root[:, size:]
    statistic = estimate @ np.linalg.solve(np.eye(len(shares)) + _ALLOWANCE * widening @ widening.T, estimate)
    ratio, degrees = statistic / shares.sum(), normal.degrees_of(whitened).min()
    p_value = special.chdtrc(count, count * ratio) if degrees == np.inf else special.fdtrc(count, degrees, ratio)
    return float(shares.sum()), float(p_value)
