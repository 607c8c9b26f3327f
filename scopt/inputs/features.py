"""X: checked, and wrapped without a copy whenever the kernels can read it as it is."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array
from ..matrix.products import inspect
from ..matrix.rows import Matrix
from ..matrix.threads import Team
from .numbers import as_floats, column_names, describe_non_finite, frame_to_floats, is_frame


class Features(NamedTuple):
    matrix: Matrix
    squared_norms: Array
    names: tuple[Hashable, ...] | None


def read_features(X: Any, n_threads: int = 1) -> Features:
    """Accepts X without rows, which is fine for prediction and for one block of many."""
    names = column_names(X)
    if is_frame(X):
        X = X.sparse.to_coo() if _is_sparse_frame(X) else frame_to_floats(X)
    matrix = _wrap_sparse(X) if sparse.issparse(X) else _wrap_dense(as_floats(X, "X"))
    squared_norms, total, outside, repeated = (
        inspect(matrix) if n_threads == 1 else _inspect_in_threads(matrix, n_threads)
    )
    if outside:
        raise _corrupt(f"a column index lies outside 0 to {matrix.n_features - 1}")
    if repeated:
        merged = sparse.csr_array(X, copy=True)
        merged.sum_duplicates()
        return read_features(merged, n_threads)
    if not math.isfinite(total):
        raise _bad_value(matrix, squared_norms, names)
    return Features(matrix, squared_norms, names)


def _inspect_in_threads(matrix: Matrix, n_threads: int) -> tuple[Array, float, bool, bool]:
    team = Team(matrix, n_threads)
    norms, totals, outside, repeated = zip(*team.map(inspect, ((matrix.slice(*rows),) for rows in team.ranges)))
    return np.concatenate(norms), sum(totals), any(outside), any(repeated)


def _is_sparse_frame(frame: Any) -> bool:
    return hasattr(frame, "sparse") and frame.shape[1] > 0 and all(dtype.fill_value == 0 for dtype in frame.dtypes)


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"X must have two dimensions (rows, features), but its shape is {shape}; "
            "use X.reshape(-1, 1) for one feature or X.reshape(1, -1) for one row"
        )
    if shape[1] == 0:
        raise ValueError(f"X has no columns: its shape is {shape}")


def _wrap_dense(X: Array) -> Matrix:
    check_shape(X.shape)
    n, d = X.shape
    return Matrix(X.reshape(-1), np.arange(d, dtype=np.intp), np.arange(0, n * d + 1, d, dtype=np.intp), d, True)


def _wrap_sparse(X: Any) -> Matrix:
    check_shape(X.shape)
    if X.format != "csr":
        _check_before_conversion(X)
        X = X.tocsr()
    starts = _checked_starts(X, X.shape[0])
    columns = np.require(X.indices, np.int32 if X.indices.dtype == np.int32 else np.int64, ["C", "A"])
    return Matrix(as_floats(X.data, "X"), columns, starts, X.shape[1], False)


def _corrupt(cause: str) -> ValueError:
    return ValueError(f"X has a corrupt sparse structure: {cause}")


def _checked_starts(X: Any, n_major: int) -> Array:
    if X.indptr.dtype.kind not in "iu" or X.indices.dtype.kind not in "iu":
        raise _corrupt("indptr and indices must hold integers")
    if X.indptr.shape != (n_major + 1,):
        raise _corrupt(f"indptr has shape {X.indptr.shape} instead of ({n_major + 1},)")
    if X.data.ndim != (3 if X.format == "bsr" else 1) or X.indices.shape != X.data.shape[:1]:
        raise _corrupt(f"indices has shape {X.indices.shape} but data has shape {X.data.shape}")
    starts = X.indptr.astype(np.intp)
    if starts[0] != 0 or starts[-1] > len(X.indices) or (starts[1:] < starts[:-1]).any():
        raise _corrupt("indptr must start at 0, never fall, and end within the stored entries")
    return starts


def _check_before_conversion(X: Any) -> None:
    """SciPy's converters trust their indices, and would write outside their arrays."""
    ranges = []
    if X.format == "csc":
        ranges = [(X.indices[: _checked_starts(X, X.shape[1])[-1]], X.shape[0])]
    elif X.format == "bsr":
        height, width = X.blocksize
        ranges = [(X.indices[: _checked_starts(X, X.shape[0] // height)[-1]], X.shape[1] // width)]
    elif X.format == "coo":
        if not X.row.shape == X.col.shape == X.data.shape:
            raise _corrupt("row, col and data differ in length")
        ranges = [(X.row, X.shape[0]), (X.col, X.shape[1])]
    elif X.format == "lil" and list(map(len, X.rows)) != list(map(len, X.data)):
        raise _corrupt("rows and data differ in length")
    for indices, size in ranges:
        if len(indices) and not 0 <= indices.min() <= indices.max() < size:
            raise _corrupt(f"an index lies outside 0 to {size - 1}")


def _bad_value(matrix: Matrix, squared_norms: Array, names: tuple[Hashable, ...] | None) -> ValueError:
    row = int(np.argmax(squared_norms))  # argmax finds the first NaN, if there is one
    start, stop = matrix.starts[row : row + 2]
    position = int(np.argmax(np.abs(matrix.values[start:stop])))
    value = matrix.values[start + position]
    column = position if matrix.dense else int(matrix.columns[start + position])
    place = f"row {row}, column {(names[column] if names else column)!r}"
    if np.isfinite(value):
        return ValueError(f"X has values whose squares overflow, such as {value:g} at {place}; rescale that column")
    return ValueError(f"X has {describe_non_finite(value)} at {place}")
