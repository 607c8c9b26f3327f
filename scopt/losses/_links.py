"""Links: what a loss's score says about y."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from .._utils.checks import ignoring_underflow
from .._utils.types import Array


class Link(NamedTuple):
    in_units_of_y: bool  # so that y may be centred and standardised
    saturates: bool  # the loss nears its infimum only as the score grows without end
    probabilities: Callable[[Array], Array] | None = None
    mean: Callable[[Array], Array] = np.asarray
    is_log: bool = False


@ignoring_underflow
def _class_probabilities(z: Array) -> Array:
    return expit(np.column_stack([-z, z])) if z.ndim == 1 else softmax(z, axis=1)


@ignoring_underflow
def _exp(z: Array) -> Array:
    """It stops at about the largest float."""
    return np.exp(np.minimum(z, 709.0))


LOG = Link(in_units_of_y=False, saturates=True, mean=_exp, is_log=True)
IDENTITY = Link(in_units_of_y=True, saturates=False)
MARGIN = Link(in_units_of_y=False, saturates=False)
LOGIT = Link(in_units_of_y=False, saturates=True, probabilities=_class_probabilities)
