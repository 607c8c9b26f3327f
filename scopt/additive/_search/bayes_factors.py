"""The evidence for adding an effect with a normal prior: the log of its Bayes factor, on the loss's quadratic model."""

import numpy as np

from ..._utils.types import Array


def axis_evidence(gradients: Array, curvatures: Array, noise: float, strength: Array | float) -> Array:
    """Along each principal axis of the effect, for a prior whose variance is the `noise` over this `strength`."""
    return (gradients**2 / (noise * (curvatures + strength)) - np.log1p(curvatures / strength)) / 2
