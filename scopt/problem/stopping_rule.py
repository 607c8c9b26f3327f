"""When a fit counts as converged. Every method is judged by these functions, which also take arrays of fits.

The rule is gap <= tol * P. It has one exception, the perfect fit: P is then rounding error, no relative gap can be
certified, and it is enough that the loss is at the level of rounding.
"""

import math
from typing import Any

import numpy as np

EPSILON = float(np.finfo(np.float64).eps)
FINEST_TOL = 1e-15  # P and D themselves carry this much relative rounding error
SCORE_ROUNDING = 8 * EPSILON  # the rounding error of a score, relative to the terms that were summed for it
MOST_CANCELLATION = 1e3  # a perfect fit is allowed the rounding of terms up to this many times a typical score

_MOST_ROUNDING = 1e-9  # the largest rounding error that a reported gap may contain, relative to P
_MOST_ROUNDING_IN_TOL = 1e-2  # that error must also stay below this share of tol * P


def allowed_gap(tol: float, primal: Any) -> Any:
    """The largest gap that passes at this objective. With a `tol` of 0, none does."""
    if tol == 0:
        return -math.inf
    return max(tol, FINEST_TOL) * primal


def passes_despite_rounding(tol: float, primal: Any, dual: Any, error: Any) -> Any:
    """Apply the rule to a P and a D that may be wrong by `error`, as those computed from a Gram matrix may."""
    is_accurate = error <= min(_MOST_ROUNDING, _MOST_ROUNDING_IN_TOL * tol) * primal
    return is_accurate & (abs(primal - dual) + error <= allowed_gap(tol, primal))


def residual_rounding(y_size: Any, score_terms: Any, intercept_terms: Any) -> Any:
    """The residual that rounding leaves in a perfect regression, from the sizes of y and of the terms of its sums."""
    return SCORE_ROUNDING * np.maximum(y_size, score_terms) + EPSILON * intercept_terms


def is_perfect_fit(tol: float, mean_loss: Any, penalty: Any, dual: Any, floor: Any, is_determined: bool) -> Any:
    """Whether the loss is below the `floor` that rounding leaves, and the penalty is as low as it can be.

    The dual proves the second part. If the data `is_determined`, which means that only one model fits it exactly, a
    penalty below the floor is enough too.
    """
    penalty_is_optimal = (penalty - dual <= tol * penalty) | (is_determined & (penalty <= floor))
    return (mean_loss <= floor) & penalty_is_optimal
