"""The passes of smooth.py: pure functions of one block of rows, which return its new state and model-sized sums."""

from collections.abc import Iterator

import numpy as np

from ..._utils.types import Array
from ...matrix.products import correlations, scores
from ...matrix.tiles import Tiling
from ...problem import _passes
from ...problem.blocks import Block, Sums
from ...problem.curvature import hessian, predicted_alpha
from ...problem.dual import block_sums

_SLICE_NUMBERS = 32_768  # scores in one slice of a vector loss's rows


def expand(block: Block, held: Array | None, model: Array, with_hessian: bool) -> tuple[Array | None, Sums]:
    """Sums: the loss, minus its gradient, and its Hessian (or the change since `held`; 0.0 if none is wanted)."""
    if block.loss.n_outputs > 1:
        return None, _expand_vector_loss(block, model, with_hessian)
    tiling = _tiling(block, with_hessian)
    value, correlation, matrix, curvatures = _passes.expand(
        tiling, block.loss, block.y, block.weights, block.offset, model, with_hessian, held
    )
    return curvatures, (value, correlation, 0.0 if matrix is None else matrix)


def _tiling(block: Block, with_hessian: bool) -> Tiling:
    return (block.repacked() if with_hessian or block.is_remote else None) or block.tiling


def predict(block: Block, held: Array | None, model: Array, end: Array) -> tuple[Array, Sums]:
    """The predicted alpha at `end`, and the sums for its certificate."""
    if block.loss.n_outputs == 1:
        return _passes.predict(
            _tiling(block, False), block.loss, block.y, block.weights, block.offset, model, end, held
        )
    predicted = np.empty((block.X.n_rows, block.loss.n_outputs))
    for first, part, _, alpha in _slices(block, model):
        curvature = block.loss.curvatures(part.y, alpha, 0.0)
        predicted[first : first + len(alpha)] = predicted_alpha(part, alpha, curvature, scores(part.X, end - model))
    return predicted, block_sums(block, predicted, end)[1]


def _slices(block: Block, model: Array) -> Iterator[tuple[int, Block, Array, Array]]:
    """(the first row, those rows, their scores, their alpha), few enough at a time to need no memory by the row."""
    size = max(_SLICE_NUMBERS // block.loss.n_outputs, 8 * block.X.n_features)
    for first in range(0, block.X.n_rows, size):
        part = block.slice(first, min(first + size, block.X.n_rows), block.number)
        z = scores(part.X, model)
        yield first, part, z, block.loss.responses(part.y, z, z, 0.0)


def _expand_vector_loss(block: Block, model: Array, with_hessian: bool) -> Sums:
    value, correlation, matrix = 0.0, np.zeros(model.shape), np.zeros((model.size,) * 2 * with_hessian)
    for _, part, z, alpha in _slices(block, model):
        value += block.loss.sum_values(part.y, part.weights, z)
        correlation += correlations(part.X, part.weights, alpha)
        if with_hessian:
            matrix += hessian(part, block.loss.curvatures(part.y, alpha, 0.0))
    return value, correlation, matrix
