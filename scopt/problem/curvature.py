"""The Hessian of the loss, its diagonal and its product with a vector:

    H = sum_i weights_i [x_i, 1] [x_i, 1]' (x) C_i

Here (x) is the Kronecker product, and the curvature C_i is the second derivative of row i's loss in its scores.
`Kernel.curvatures` packs it as one number for a scalar loss, and otherwise as three vectors (D, g, h) that stand for
diag(D) + g g' - h h'.
"""

import numpy as np

from .._utils.types import Array
from ..matrix.by_rows.products import column_moments, curved_product, gram
from .blocks import Block, Sums

MOST_COEFFICIENTS = 4096  # in a dense Hessian, which then takes 134 MB


def hessian(block: Block, new: Array, old: Array | None = None) -> Array:
    """Return the Hessian for the curvatures `new`, or its change since they were `old`. The model is flattened."""
    n_outputs, size = block.loss.n_outputs, block.X.n_features + 1
    if n_outputs == 1:
        if old is not None:
            new = new - old
        return gram(block.X, block.weights * new[:, 0])

    def entry(curvature: Array, a: int, b: int) -> Array:
        _, g, h = curvature.reshape(-1, 3, n_outputs).transpose(1, 2, 0)
        return g[a] * g[b] - h[a] * h[b]

    # Adding one number to all classes changes no loss, so each diagonal block is minus the sum of the others in its
    # row. That needs one product fewer per class, and avoids the cancellation in p - p^2.
    total = np.zeros((size, n_outputs, size, n_outputs))
    for a in range(n_outputs):
        for b in range(a):
            weights = entry(new, a, b)
            if old is not None:
                weights = weights - entry(old, a, b)
            if weights.any():
                part = total[:, a, :, b] = total[:, b, :, a] = gram(block.X, block.weights * weights)
                total[:, a, :, a] -= part
                total[:, b, :, b] -= part
    return total.reshape(size * n_outputs, size * n_outputs)


def hessian_diagonal(block: Block, curvature: Array) -> Array:
    """Return the diagonal of the Hessian, in the shape of a model."""
    if block.loss.n_outputs > 1:
        diagonal, g, h = np.split(curvature, 3, axis=1)
        curvature = np.maximum(diagonal + g * g - h * h, 0)
    factors = (block.weights * row_factors for row_factors in curvature.T)
    return np.column_stack(
        [np.append(column_moments(block.X, row_factors, False)[1], row_factors.sum()) for row_factors in factors]
    )


def hessian_times(block: Block, curvature: Array, direction: Array) -> tuple[None, Sums]:
    return None, (curved_product(block.X, block.weights, curvature, direction),)


def predicted_alpha(block: Block, alpha: Array, curvature: Array, change: Array) -> Array:
    """Return alpha - C change, projected onto the domain: the first-order alpha after the scores move by `change`.

    After an exact Newton step, this alpha satisfies the optimality condition of the penalty exactly, so its gap is
    about the true distance from the optimum. In contrast, alpha = -phi'(z) gives the gap |gradient|^2 / (2 lam), which
    float64 cannot make small if the columns are unscaled or lam is tiny.
    """
    if block.loss.n_outputs == 1:
        decrease = curvature * change
    else:
        # Measure the change from that of the true class, so that a shift common to all classes cancels exactly.
        change = change - np.take_along_axis(change, block.y.astype(np.intp)[:, None], axis=1)
        diagonal, g, h = np.split(curvature, 3, axis=1)
        decrease = diagonal * change + g * (g * change).sum(axis=1)[:, None] - h * (h * change).sum(axis=1)[:, None]
    return block.loss.projected(block.y, alpha - decrease)
