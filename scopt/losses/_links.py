"""Links, which say what a score z predicts: y itself, the mean exp(z), the probability expit(z), or only a class."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from .._utils.checks import ignoring_underflow
from .._utils.types import Array

_LARGEST_EXPONENT = 709.0  # exp of this is close to the largest float64


class Link(NamedTuple):
    in_units_of_y: bool  # whether the score has the units of y, which may then be centred and standardised
    saturates: bool  # whether a row's loss can approach its infimum without reaching it, as the score grows
    probabilities: Callable[[Array], Array] | None = None
    mean: Callable[[Array], Array] = np.asarray
    is_log: bool = False
    is_proportion: bool = False  # the score is the log-odds of a mean between 0 and 1


@ignoring_underflow
def _class_probabilities(z: Array) -> Array:
    if z.ndim == 1:
        return expit(np.column_stack([-z, z]))
    return softmax(z, axis=1)


@ignoring_underflow
def _expit(z: Array) -> Array:
    return expit(z)


@ignoring_underflow
def _exp(z: Array) -> Array:
    """Return exp(z), capped so that it does not overflow."""
    return np.exp(np.minimum(z, _LARGEST_EXPONENT))


LOG = Link(in_units_of_y=False, saturates=True, mean=_exp, is_log=True)
IDENTITY = Link(in_units_of_y=True, saturates=False)
MARGIN = Link(in_units_of_y=False, saturates=False)
LOGIT = Link(in_units_of_y=False, saturates=True, probabilities=_class_probabilities)
LOGIT_OF_MEAN = Link(in_units_of_y=False, saturates=True, mean=_expit, is_proportion=True)
