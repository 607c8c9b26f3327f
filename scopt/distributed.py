"""Dask input for `Solver.solve` and for predictions. Needs the ``distributed`` extra, and has no public names.

Each block of rows is read once and then stays where it is, with its per-row state. Tasks are pure, so Dask can replay
them after losing a worker.
"""

import operator
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from ._dataset import Dataset, check_has_rows
from ._remote import DaskBlocks, Parcel, choose_runner
from ._types import Array
from .inputs.features import check_shape, read_features
from .inputs.numbers import as_array, column_names, is_lazy
from .inputs.targets import (
    check_total_weight,
    choose_classes,
    distinct_labels,
    encode,
    one_per_row,
    read_target,
    read_weights,
)
from .losses import Loss
from .losses._kernel import Kernel
from .problem import Statistics, block_statistics
from .problem.blocks import Block

__all__: list[str] = []


def _row_blocks(X: Any) -> tuple[list[Any], Sequence[float]]:
    """X's delayed blocks of whole rows, and their lengths (NaN where unknown)."""
    if not isinstance(X, da.Array):
        if not hasattr(X, "columns"):
            raise TypeError(f"X must be a Dask array or data frame, not a Dask {type(X).__name__}")
        return list(X.to_delayed()), [np.nan] * X.npartitions
    check_shape(X.shape)
    if X.numblocks[1] > 1:
        if not isinstance(X._meta, np.ndarray):
            raise ValueError("X must be chunked by rows only, so that each sparse block holds all the columns")
        X = X.rechunk({1: -1})
    return list(X.to_delayed().ravel()), X.chunks[0]


def _cutter(lengths: Sequence[int]) -> Callable[[Any], list[Any]]:
    """Cuts an array, lazy or not, into delayed pieces of these lengths."""

    def cut(rows: Any) -> list[Any]:
        pieces = (rows[start:stop] for start, stop in pairwise(accumulate(lengths, initial=0)))
        return [
            piece.rechunk(-1).to_delayed().item() if is_lazy(piece) else dask.delayed(piece, pure=False)
            for piece in pieces
        ]

    return cut


def _per_row(values: Any, name: str, n_rows: int) -> Any:
    if values is None:
        raise TypeError(f"{name} is None; pass one value per row of X")
    if not is_lazy(values):
        values = as_array(values, name)
    elif not isinstance(values, da.Array):
        values = values.to_dask_array(lengths=True)
    elif np.isnan(values.shape).any():
        values = values.copy().compute_chunk_sizes()
    return one_per_row(values, name, n_rows)


def _in_block(number: int, read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error} (in block {number})") from None


def _read_features(X: Any, number: int) -> Parcel:
    features = _in_block(number, read_features, X)
    return Parcel(features, (features.matrix.n_rows, features.matrix.n_features))


def _read_target(y: Any, weights: Any, loss: Loss, n_rows: int, number: int) -> Parcel:
    target = _in_block(number, read_target, y, loss, n_rows)
    weights = np.ones(n_rows) if weights is None else _in_block(number, read_weights, weights, n_rows)
    labels = None if loss.task == "regression" else distinct_labels(target, weights)
    return Parcel((target, weights), (float(weights.sum()), labels))


def _assemble(
    features: Parcel, targets: Parcel, number: int, shared: tuple[Loss, Kernel, Array | None, float]
) -> Parcel:
    (matrix, squared_norms, _), (target, weights) = features.content, targets.content
    loss, kernel, classes, total_weight = shared
    return Parcel(Block(matrix, kernel, encode(target, classes, loss), weights / total_weight, squared_norms, number))


def read_dask_dataset(X: Any, y: Any, sample_weight: Any, loss: Loss) -> Dataset:
    runner = choose_runner()
    features = runner.start([dask.delayed(_read_features)(part, k) for k, part in enumerate(_row_blocks(X)[0])])
    shapes = runner.fetch(runner.map(operator.attrgetter("sums"), features))
    if len(widths := {width for _, width in shapes}) > 1:
        raise ValueError(f"the blocks of X differ in their number of columns: {sorted(widths)}")
    numbers = [number for number, (length, _) in enumerate(shapes) if length]
    lengths = [shapes[number][0] for number in numbers]
    n_rows, cut = sum(lengths), _cutter(lengths)
    check_has_rows(n_rows)

    weights = [None] * len(lengths) if sample_weight is None else cut(_per_row(sample_weight, "sample_weight", n_rows))
    pieces = zip(cut(_per_row(y, "y", n_rows)), weights, lengths, numbers)
    targets = runner.start([dask.delayed(_read_target)(part, given, loss, n, k) for part, given, n, k in pieces])
    totals, labels = zip(*runner.fetch(runner.map(operator.attrgetter("sums"), targets)))
    total_weight = sum(totals)
    check_total_weight(total_weight)
    classes = None if loss.task == "regression" else choose_classes(np.unique(np.concatenate(labels)), loss)
    kernel = loss._kernel(0 if classes is None else len(classes))

    shared = [(loss, kernel, classes, total_weight)] * len(numbers)
    handles = runner.map(_assemble, [features[number] for number in numbers], targets, numbers, shared)
    blocks = DaskBlocks(runner, handles, lengths, kernel.width, cut)
    statistics = Statistics(*blocks.run(block_statistics, None)[1])
    return Dataset(blocks, kernel, statistics, (n_rows, widths.pop()), total_weight, classes, column_names(X))


def map_rows(predict: Callable[[Any], Array], X: Any) -> Any:
    """A lazy array of `predict` on each block."""
    parts, lengths = _row_blocks(X)
    width = X.shape[1] if isinstance(X, da.Array) else len(X.columns)
    sample = predict(np.empty((0, width)))  # also reports a wrong number of features now, not at compute time
    apply = dask.delayed(predict, pure=False)
    return da.concatenate(
        [da.from_delayed(apply(part), (length, *sample.shape[1:]), meta=sample) for part, length in zip(parts, lengths)]
    )
