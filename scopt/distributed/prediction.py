"""Lazy predictions."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._utils.types import Array
from ..inputs.frames import take_columns
from ..inputs.names import align_columns
from ..inputs.targets import read_offset
from .reading import row_blocks


def map_rows(predict: Callable[[Any], Array], X: Any, names: Sequence[Hashable] | None) -> Any:
    """A lazy array of `predict` on each block. An empty block goes first, so that wrong columns are reported now."""
    if hasattr(X, "columns"):
        X = align_columns(X, names)
        labels = list(X.columns)
        sample = predict(np.empty((0, len(labels))))
        return X.map_partitions(lambda part: predict(_in_order(part, labels)), meta=sample, enforce_metadata=False)
    parts, lengths = row_blocks(X)
    sample, apply = predict(np.empty((0, X.shape[1]))), dask.delayed(predict, pure=False)
    return da.concatenate(
        [da.from_delayed(apply(part), (length, *sample.shape[1:]), meta=sample) for part, length in zip(parts, lengths)]
    )


def _in_order(part: Any, labels: list[Any]) -> Any:
    """Each file keeps its own order of columns, which a model without names would take as it is."""
    if list(part.columns) == labels:
        return part
    return take_columns(part, [part.columns.get_loc(label) for label in labels])


def finish_with_offset(scores: Any, offset: Any, finish: Callable[[Array], Array]) -> Any:
    """The rows are matched by position, so blocks of unknown length are counted first."""
    scores = scores.compute_chunk_sizes() if np.isnan(scores.shape[0]) else scores
    if hasattr(offset, "to_dask_array"):
        offset = offset.to_dask_array(lengths=True)
    elif not isinstance(offset, da.Array):
        offset = da.from_array(read_offset(offset, scores.shape[0]))
    offset = (offset.compute_chunk_sizes() if np.isnan(offset.shape[0]) else offset).reshape(-1)
    if offset.shape != scores.shape:
        raise ValueError(f"X has {scores.shape[0]} rows but offset has {offset.shape[0]} values")
    sample = finish(np.empty(0))
    return da.map_blocks(
        lambda z, part: finish(z + read_offset(part, len(z))),
        scores,
        offset.rechunk(scores.chunks),
        chunks=(scores.chunks[0], *sample.shape[1:]),
        new_axis=list(range(1, sample.ndim)),
        meta=sample,
    )
