"""The passes over the rows for smooth.py. With A = [X, 1] and z = A w, they compute

    loss = sum_i weights_i phi_i(z_i)
    correlation = -A.T (weights * phi'(z))
    Hessian = A.T diag(weights * phi''(z)) A

Each is a pure function of one block of rows. It returns the block's new state, and sums that are added over the blocks.
"""

from collections.abc import Iterator

import numpy as np

from ..._utils.types import Array
from ...matrix.by_rows.products import correlations, scores
from ...matrix.by_rows.tiles import Tiling
from ...problem import _passes
from ...problem.blocks import Block, Sums
from ...problem.curvature import hessian, predicted_alpha
from ...problem.dual import block_sums

_SLICE_NUMBERS = 32_768  # a vector loss is evaluated on slices of the rows that have about this many scores


def expand(block: Block, old_curvatures: Array | None, model: Array, with_hessian: bool) -> tuple[Array | None, Sums]:
    """Return the rows' curvatures, and as sums the loss, its correlation and its Hessian.

    Given `old_curvatures`, the last sum is the change of the Hessian since then. Without `with_hessian` it is 0.
    """
    if block.loss.n_outputs > 1:
        return None, _expand_vector_loss(block, model, with_hessian)
    tiling = _tiling(block, with_hessian)
    value, correlation, matrix, curvatures = _passes.expand(
        tiling, block.loss, block.y, block.weights, block.offset, model, with_hessian, old_curvatures
    )
    if matrix is None:
        return curvatures, (value, correlation, 0.0)
    return curvatures, (value, correlation, matrix)


def _tiling(block: Block, with_hessian: bool) -> Tiling:
    """Choose the layout to read. Only a Hessian pays for a repacked copy, but a remote block must always ask for it."""
    if with_hessian or block.is_remote:
        return block.repacked() or block.tiling
    return block.tiling


def predict(block: Block, curvatures: Array | None, model: Array, end: Array) -> tuple[Array, Sums]:
    """Return the alpha that the expansion about `model` predicts at `end`, and the sums for its certificate."""
    if block.loss.n_outputs == 1:
        tiling = _tiling(block, with_hessian=False)
        return _passes.predict(tiling, block.loss, block.y, block.weights, block.offset, model, end, curvatures)
    predicted = np.empty((block.X.n_rows, block.loss.n_outputs))
    for first, part, _, alpha in _slices(block, model):
        curvature = block.loss.curvatures(part.y, alpha, 0.0)
        predicted[first : first + len(alpha)] = predicted_alpha(part, alpha, curvature, scores(part.X, end - model))
    return predicted, block_sums(block, predicted, end)[1]


def _slices(block: Block, model: Array) -> Iterator[tuple[int, Block, Array, Array]]:
    """Yield each slice's first index, rows, scores and alpha. Slices keep the memory independent of the row count."""
    size = max(_SLICE_NUMBERS // block.loss.n_outputs, 8 * block.X.n_features)
    for first in range(0, block.X.n_rows, size):
        part = block.slice(first, min(first + size, block.X.n_rows), block.number)
        z = scores(part.X, model)
        yield first, part, z, block.loss.responses(part.y, z, z, 0.0)


def _expand_vector_loss(block: Block, model: Array, with_hessian: bool) -> Sums:
    value = 0.0
    correlation = np.zeros(model.shape)
    matrix = np.zeros((model.size, model.size) if with_hessian else ())
    for _, part, z, alpha in _slices(block, model):
        value += block.loss.sum_values(part.y, part.weights, z)
        correlation += correlations(part.X, part.weights, alpha)
        if with_hessian:
            matrix += hessian(part, block.loss.curvatures(part.y, alpha, 0.0))
    return value, correlation, matrix
