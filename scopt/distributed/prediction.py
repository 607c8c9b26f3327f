"""Lazy predictions."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._types import Array
from ..inputs.names import align_columns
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
    return part if list(part.columns) == labels else part[labels]
