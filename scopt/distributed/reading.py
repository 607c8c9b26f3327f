"""Dask input for `Solver.solve` and for predictions.

Each block of rows is read once and then stays where it is, with its per-row state. Tasks are pure, so Dask can replay
them after losing a worker.
"""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._types import Array
from ..inputs.features import check_shape, read_features
from ..inputs.numbers import as_array, column_names, is_lazy
from ..inputs.targets import (
    check_total_weight,
    choose_classes,
    distinct_labels,
    encode,
    read_target,
    read_weights,
)
from ..losses import Loss
from ..losses._kernel import Kernel
from ..problem.blocks import Block
from ..problem.dataset import Dataset, check_has_rows
from ..problem.problem import Statistics, block_statistics
from .blocks import DaskBlocks, Parcel, Runner, choose_runner


def _parts(collection: Any) -> list[Any]:
    """One delayed object per block. Unoptimised, so that X and y share the tasks that they have in common: optimised
    apart, each would run its own shuffle, and their rows would come out in different orders."""
    parts = collection.to_delayed(optimize_graph=False)
    return list(parts.ravel() if isinstance(collection, da.Array) else parts)


def _row_blocks(X: Any) -> tuple[list[Any], Sequence[float]]:
    """X's delayed blocks of whole rows, and their lengths (NaN where unknown)."""
    if not isinstance(X, da.Array):
        if not hasattr(X, "columns"):
            raise TypeError(f"X must be a Dask array or data frame, not a Dask {type(X).__name__}")
        return _parts(X), [np.nan] * X.npartitions
    check_shape(X.shape)
    if X.numblocks[1] > 1:
        if not isinstance(X._meta, np.ndarray):
            raise ValueError("X must be chunked by rows only, so that each sparse block holds all the columns")
        X = X.rechunk({1: -1})
    return _parts(X), X.chunks[0]


def _hold_rows(part: Any, name: str) -> Parcel:
    rows = as_array(part, name)
    return Parcel(rows, (len(rows),))


def _lazy_rows(values: Any, name: str) -> list[Any]:
    """Tasks that load a lazy array with one row per example. There are none for an array in memory."""
    if not is_lazy(values):
        return []
    values = values.rechunk({1: -1}) if isinstance(values, da.Array) and values.ndim > 1 else values
    return [dask.delayed(_hold_rows)(part, name) for part in _parts(values)]


def _splice(parcels: list[Parcel], ranges: list[tuple[int, int]]) -> Parcel:
    return Parcel(np.concatenate([parcel.content[start:stop] for parcel, (start, stop) in zip(parcels, ranges)]))


def _cut(runner: Runner, lengths: list[int], values: Any, name: str, held: list[Any] | None = None) -> list[Any]:
    """Handles to `values` in pieces of these lengths. `held` has its own blocks, if they are loaded already."""
    wanted = list(pairwise(accumulate(lengths, initial=0)))
    if is_lazy(values):
        held = held or runner.start(_lazy_rows(values, name))
        sizes = [size for (size,) in runner.fetch(runner.map(operator.attrgetter("sums"), held))]
    else:
        values = np.atleast_1d(as_array(values, name))
        sizes = [len(values)]
    if sum(sizes) != sum(lengths):
        raise ValueError(f"X has {sum(lengths)} rows but {name} has {sum(sizes)} values")
    if not held:
        return runner.map(Parcel, [values[start:stop] for start, stop in wanted])
    given = list(zip(held, pairwise(accumulate(sizes, initial=0))))
    overlaps = [
        [(part, (max(start - a, 0), stop - a)) for part, (a, b) in given if max(a, start) < min(b, stop)]
        for start, stop in wanted
    ]
    return runner.map(_splice, *([[pair[side] for pair in pairs] for pairs in overlaps] for side in (0, 1)))


def _in_block(number: int, read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{error} (in block {number})") from None


def _read_features(X: Any, number: int) -> Parcel:
    features = _in_block(number, read_features, X)
    return Parcel(features, (features.matrix.n_rows, features.matrix.n_features))


def _read_target(y: Parcel, given: Parcel | None, n_rows: int, number: int, loss: Loss) -> Parcel:
    target = _in_block(number, read_target, y.content, loss, n_rows)
    weights = np.ones(n_rows) if given is None else _in_block(number, read_weights, given.content, n_rows)
    labels = None if loss.task == "regression" else distinct_labels(target, weights)
    return Parcel((target, weights), (float(weights.sum()), labels))


def _assemble(
    features: Parcel, targets: Parcel, number: int, shared: tuple[Loss, Kernel, Array | None, float]
) -> Parcel:
    (matrix, squared_norms, _), (target, weights) = features.content, targets.content
    loss, kernel, classes, total_weight = shared
    return Parcel(Block(matrix, kernel, encode(target, classes, loss), weights / total_weight, squared_norms, number))


def read_dask_dataset(X: Any, y: Any, sample_weight: Any, loss: Loss) -> Dataset:
    if y is None:
        raise TypeError("y is None; pass one label or target value per row of X")
    runner = choose_runner()
    groups = [
        [dask.delayed(_read_features)(part, number) for number, part in enumerate(_row_blocks(X)[0])],
        _lazy_rows(y, "y"),
        _lazy_rows(sample_weight, "sample_weight"),
    ]
    loaded = iter(runner.start([task for group in groups for task in group]))  # together, for the reason in `_parts`
    features, held_y, held_weights = ([next(loaded) for _ in group] for group in groups)
    shapes = runner.fetch(runner.map(operator.attrgetter("sums"), features))
    if len(widths := {n_outputs for _, n_outputs in shapes}) > 1:
        raise ValueError(f"the blocks of X differ in their number of columns: {sorted(widths)}")
    numbers = [number for number, (length, _) in enumerate(shapes) if length]
    lengths = [shapes[number][0] for number in numbers]
    n_rows, cut = sum(lengths), partial(_cut, runner, lengths)
    check_has_rows(n_rows)

    weights = [None] * len(lengths) if sample_weight is None else cut(sample_weight, "sample_weight", held_weights)
    targets = runner.map(partial(_read_target, loss=loss), cut(y, "y", held_y), weights, lengths, numbers)
    totals, labels = zip(*runner.fetch(runner.map(operator.attrgetter("sums"), targets)))
    total_weight = sum(totals)
    check_total_weight(total_weight)
    classes = None if loss.task == "regression" else choose_classes(np.unique(np.concatenate(labels)), loss)
    kernel = loss._kernel(0 if classes is None else len(classes))

    shared = [(loss, kernel, classes, total_weight)] * len(numbers)
    handles = runner.map(_assemble, [features[number] for number in numbers], targets, numbers, shared)
    blocks = DaskBlocks(runner, handles, lengths, kernel.n_outputs, cut)
    statistics = Statistics(*blocks.run(block_statistics, None)[1])
    return Dataset(blocks, kernel, statistics, (n_rows, widths.pop()), total_weight, classes, column_names(X))


def map_rows(predict: Callable[[Any], Array], X: Any) -> Any:
    """A lazy array of `predict` on each block."""
    parts, lengths = _row_blocks(X)
    n_outputs = X.shape[1] if isinstance(X, da.Array) else len(X.columns)
    sample = predict(np.empty((0, n_outputs)))  # also reports a wrong number of features now, not at compute time
    apply = dask.delayed(predict, pure=False)
    return da.concatenate(
        [da.from_delayed(apply(part), (length, *sample.shape[1:]), meta=sample) for part, length in zip(parts, lengths)]
    )
