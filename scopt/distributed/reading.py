"""Dask input for `Solver.solve` and for predictions.

Each block of rows is read once and then stays where it is, with its per-row state. Tasks are pure, so Dask can replay
them after losing a worker.
"""

import operator
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.classes import choose_classes, count_labels, distinct_labels, encode
from ..inputs.dataset import Description
from ..inputs.features import check_has_rows, check_shape, read_features
from ..inputs.frames import category_order, column_names, warn_of_stored_index
from ..inputs.names import align_columns
from ..inputs.numbers import as_array, is_lazy
from ..inputs.targets import (
    apply_offset,
    check_total_weight,
    read_offset,
    read_target,
    read_weights,
)
from ..losses import Loss
from ..losses._kernel import Kernel
from ..problem.blocks import Block
from .blocks import DaskBlocks
from .runners import Parcel, Runner, choose_runner


class _Optimised(NamedTuple):
    """The partitions of a frame or a series."""

    parts: list[Any]


def _side_by_side(*partitions: Any) -> tuple[Any, ...]:
    return partitions


def _optimise_frames(*inputs: Any) -> list[Any]:
    """The inputs, with the frames and series optimised as one expression, so that a file's other columns stay unread.
    They must have as many partitions as each other. Dask's later stages would merge some inputs' partitions."""
    places = [place for place, given in enumerate(inputs) if is_lazy(given) and hasattr(given, "map_partitions")]
    frames, result = [inputs[place] for place in places], list(inputs)
    if len({frame.npartitions for frame in frames}) != 1:
        return result
    options = {"meta": (None, object), "enforce_metadata": False, "align_dataframes": False}
    parts = frames[0].map_partitions(_side_by_side, *frames[1:], **options).simplify().to_delayed(optimize_graph=False)
    for number, place in enumerate(places):
        result[place] = _Optimised([dask.delayed(operator.itemgetter(number), pure=False)(part) for part in parts])
    return result


def _parts(collection: Any) -> list[Any]:
    """One delayed object per block. Unoptimised, so that X and y share the tasks that they have in common: optimised
    apart, each would run its own shuffle, and their rows would come out in different orders."""
    if isinstance(collection, _Optimised):
        return collection.parts
    parts = collection.to_delayed(optimize_graph=False)
    return list(parts.ravel() if isinstance(collection, da.Array) else parts)


def row_blocks(X: Any) -> tuple[list[Any], Sequence[float]]:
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
    if not (is_lazy(values) or isinstance(values, _Optimised)):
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


def _read_features(X: Any, number: int, names: Any) -> Parcel:
    """Each file of a Dask frame keeps its own order of columns."""
    features = _in_block(number, read_features, _in_block(number, align_columns, X, names, "the Dask frame"))
    return Parcel(features, (features.matrix.n_rows, features.matrix.n_features, features.sum_of_squares))


def _read_target(
    y: Parcel, given: Parcel | None, offset: Parcel | None, n_rows: int, number: int, loss: Loss
) -> Parcel:
    target = _in_block(number, read_target, y.content, loss, n_rows)
    weights = None if given is None else _in_block(number, read_weights, given.content, n_rows)
    labels = None if loss.task == "regression" else distinct_labels(target, weights)
    offsets = None if offset is None else _in_block(number, read_offset, offset.content, n_rows)
    target, offsets = apply_offset(target, offsets, loss)
    return Parcel((target, weights, offsets), (float(n_rows if weights is None else weights.sum()), labels))


def _count_labels(runner: Runner, targets: list[Any]) -> Counter[Any]:
    return sum(runner.fetch(runner.map(lambda parcel: count_labels(*parcel.content[:2]), targets)), Counter())


def _assemble(
    features: Parcel, targets: Parcel, number: int, shared: tuple[Loss, Kernel, Array | None, float]
) -> Parcel:
    matrix, (target, weights, offset) = features.content.matrix, targets.content
    loss, kernel, classes, total_weight = shared
    weights = 1 / total_weight if weights is None else weights / total_weight
    return Parcel(Block(matrix, kernel, encode(target, classes, loss), weights, offset, number))


def _warn_of_separate_shuffles(groups: list[list[Any]]) -> None:
    def shuffles(task: Any) -> frozenset[str]:
        names = {str(key[0] if isinstance(key, tuple) else key) for key in task.dask}
        return frozenset(name for name in names if re.search("shuffle|p2p|zpartd", name, re.IGNORECASE))

    found = [shuffle for shuffle in (shuffles(group[0]) for group in groups if group) if shuffle]
    if any(shuffle != found[0] for shuffle in found):
        warn(
            "X and y, or the weights or offsets, come from separate shuffles, which may each put the rows in another "
            "order. Pass them all as frames and series, or persist the shuffled frame before you convert it."
        )


def read_dask_dataset(
    X: Any, y: Any, sample_weight: Any, offset: Any, loss: Loss, positive_class: Any
) -> tuple[DaskBlocks, Description]:
    if y is None:
        raise TypeError("y is None; pass one label or target value per row of X")
    runner = choose_runner()
    parts, (rows, *columns) = row_blocks(X)[0], _optimise_frames(X, y, sample_weight, offset)
    read = dask.delayed(partial(_read_features, names=column_names(X)))
    groups = [
        [read(part, number) for number, part in enumerate(parts if rows is X else rows.parts)],
        *map(_lazy_rows, columns, ("y", "sample_weight", "offset")),
    ]
    _warn_of_separate_shuffles(groups)
    loaded = iter(runner.start([task for group in groups for task in group]))  # together, for the reason in `_parts`
    features, held_y, held_weights, held_offset = ([next(loaded) for _ in group] for group in groups)
    shapes = runner.fetch(runner.map(operator.attrgetter("sums"), features))
    if len(counts := {count for _, count, _ in shapes}) > 1:
        raise ValueError(f"the blocks of X differ in their number of columns: {sorted(counts)}")
    numbers = [number for number, (length, _, _) in enumerate(shapes) if length]
    lengths = [shapes[number][0] for number in numbers]
    n_rows, cut = sum(lengths), partial(_cut, runner, lengths)
    check_has_rows(n_rows)

    weights = [None] * len(lengths) if sample_weight is None else cut(sample_weight, "sample_weight", held_weights)
    offset = np.full(n_rows, offset) if np.isscalar(offset) else offset
    offsets = [None] * len(lengths) if offset is None else cut(offset, "offset", held_offset)
    targets = runner.map(partial(_read_target, loss=loss), cut(y, "y", held_y), weights, offsets, lengths, numbers)
    totals, labels = zip(*runner.fetch(runner.map(operator.attrgetter("sums"), targets)))
    total_weight = sum(totals)
    check_total_weight(total_weight)
    warn_of_stored_index(column_names(X))
    classes = None
    if loss.task != "regression":
        present = np.unique(np.concatenate(labels))
        classes = choose_classes(present, loss, positive_class, partial(_count_labels, runner, targets))
    kernel = loss._kernel(0 if classes is None else len(classes))

    shared = [(loss, kernel, classes, total_weight)] * len(numbers)
    handles = runner.map(_assemble, [features[number] for number in numbers], targets, numbers, shared)
    squares, order = sum(shape[2] for shape in shapes), category_order(y)
    description = Description(
        n_rows, counts.pop(), kernel, total_weight, sample_weight is None, squares, classes, order, column_names(X)
    )
    return DaskBlocks(runner, handles, lengths, kernel.n_outputs, cut), description
