"""The rows' curvatures, as `Kernel.curvatures` packs them: summed into a Hessian, or applied to a change of scores."""

import numpy as np

from .._utils.types import Array
from ..matrix.products import column_moments, curved_product, gram
from .blocks import Block, Sums

MOST_COEFFICIENTS = 4096  # in a dense Hessian, which then takes 134 MB


def hessian(block: Block, new: Array, old: Array | None = None) -> Array:
    """The loss's Hessian in the flattened model, or its change since the curvatures were `old`."""
    n_outputs, size = block.loss.n_outputs, block.X.n_features + 1
    if n_outputs == 1:
        return gram(block.X, block.weights * (new if old is None else new - old)[:, 0])

    def entry(curvature: Array, a: int, b: int) -> Array:
        _, g, h = curvature.reshape(-1, 3, n_outputs).transpose(1, 2, 0)
        return g[a] * g[b] - h[a] * h[b]

    # Adding one number to all classes changes no loss, so each diagonal block is minus the sum of the others in its
    # row. That needs one product fewer per class, and avoids the cancellation in p - p^2.
    total = np.zeros((size, n_outputs, size, n_outputs))
    for a in range(n_outputs):
        for b in range(a):
            weights = entry(new, a, b) if old is None else entry(new, a, b) - entry(old, a, b)
            if weights.any():
                part = total[:, a, :, b] = total[:, b, :, a] = gram(block.X, block.weights * weights)
                total[:, a, :, a] -= part
                total[:, b, :, b] -= part
    return total.reshape(size * n_outputs, size * n_outputs)


def hessian_diagonal(block: Block, curvature: Array) -> Array:
    """In the shape of a model."""
    if block.loss.n_outputs > 1:
        diagonal, g, h = np.split(curvature, 3, axis=1)
        curvature = np.maximum(diagonal + g * g - h * h, 0)
    factors = (block.weights * own for own in curvature.T)
    return np.column_stack([np.append(column_moments(block.X, own, False)[1], own.sum()) for own in factors])


def hessian_times(block: Block, curvature: Array, direction: Array) -> tuple[None, Sums]:
    return None, (curved_product(block.X, block.weights, curvature, direction),)


def predicted_alpha(block: Block, alpha: Array, curvature: Array, change: Array) -> Array:
    """The alpha that a linear model expects once the scores have moved by `change`, kept within the loss's domain.

    After an exact Newton step it balances the penalty exactly, so its gap is about the true distance from the optimum.
    The gradient's own alpha gives |gradient|^2 / (2 lam), which raw columns or a tiny lam put out of float64's reach.
    """
    if block.loss.n_outputs == 1:
        fall = curvature * change
    else:
        # Measured from the true class, so that a shift common to all classes cancels exactly.
        change = change - np.take_along_axis(change, block.y.astype(np.intp)[:, None], axis=1)
        diagonal, g, h = np.split(curvature, 3, axis=1)
        fall = diagonal * change + g * (g * change).sum(axis=1)[:, None] - h * (h * change).sum(axis=1)[:, None]
    return block.loss.projected(block.y, alpha - fall)
