"""X: checked, and wrapped without a copy whenever the kernels can read it as it is."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..matrix.by_rows.products import inspect, row_squares
from ..matrix.rows import Matrix, by_columns
from ..matrix.threads import Team
from .frames import column_names, frame_values, is_frame, row_labels
from .names import align_columns
from .numbers import as_array, as_floats, describe_non_finite


class Features(NamedTuple):
    matrix: Matrix
    sum_of_squares: float
    names: tuple[Hashable, ...] | None
    row_labels: Any = None  # of a pandas frame
    is_private: bool = False  # the caller cannot change it later
    source: Any = None  # the rows that it was read from, if the user's own code may have to see them


def read_features(X: Any, n_threads: int = 1, names: tuple[Hashable, ...] | None = None) -> Features:
    """Check X and convert it to a `Matrix`. It may have no rows, as it can in prediction or in one block of many."""
    if isinstance(X, Features):
        return X
    X, names, index = _without_labels(X, names)
    matrix = _wrap_sparse(X) if sparse.issparse(X) else _wrap_dense(as_floats(X, "X"))
    total, outside, repeated = inspect(matrix) if n_threads == 1 else _inspect_in_threads(matrix, n_threads)
    if outside:
        raise _corrupt(f"a column index lies outside 0 to {matrix.n_features - 1}")
    if repeated:
        merged = sparse.csr_array(X, copy=True)
        merged.sum_duplicates()
        return read_features(merged, n_threads, names)._replace(row_labels=index)
    if not math.isfinite(total):
        raise _bad_value(matrix, names)
    return Features(matrix, total, names, index)


def read_in_own_layout(X: Any, n_threads: int = 1) -> Features:
    """As `read_features`, but a Fortran-ordered array or a CSC matrix stays stored by columns."""
    if isinstance(X, Features):
        return X
    X, names, index = _without_labels(X, None)
    X = X if sparse.issparse(X) else as_array(X, "X")
    if (transposed := _wrap_transposed(X)) is not None:
        total, outside, repeated = _inspect_in_threads(transposed, n_threads)
        if math.isfinite(total) and not (outside or repeated):  # anything else is explained or mended by rows
            return Features(by_columns(transposed), total, names, index)
    return read_features(X, n_threads, names)._replace(row_labels=index)


def _without_labels(X: Any, names: tuple[Hashable, ...] | None) -> tuple[Any, tuple[Hashable, ...] | None, Any]:
    """Return a frame's values, column names and row labels. Anything else is returned as it is, with these `names`."""
    return (frame_values(X), column_names(X), row_labels(X)) if is_frame(X) else (X, names, None)


def _wrap_transposed(X: Any) -> Matrix | None:
    """Return None unless X is stored by columns."""
    if len(X.shape) != 2 or min(X.shape) < 2:
        return None
    if not sparse.issparse(X):
        return _wrap_dense(as_floats(X.T, "X")) if abs(X.strides[0]) < abs(X.strides[1]) else None
    if X.format != "csc":
        return None
    starts = _checked_starts(X, X.shape[1])
    return Matrix(as_floats(X.data, "X"), _as_indices(X.indices), starts, X.shape[0])


def _inspect_in_threads(matrix: Matrix, n_threads: int) -> tuple[float, bool, bool]:
    team = Team(matrix, n_threads)
    totals, outside, repeated = zip(*team.map(inspect, ((matrix.slice(*rows),) for rows in team.ranges)))
    return sum(totals), any(outside), any(repeated)


def read_for_prediction(X: Any, names: Sequence[Hashable] | None, n_features: int, model: str = "the model") -> Matrix:
    matrix = read_features(align_columns(X, names)).matrix
    check_feature_count(matrix.n_features, n_features, model)
    return matrix


def check_feature_count(found: int, expected: int, model: str) -> None:
    if found != expected:
        raise ValueError(f"X has {found} features, but {model} is expecting {expected} features as input")


def check_has_rows(n_rows: int) -> None:
    if n_rows == 0:
        raise ValueError("X has no rows; at least one is needed")


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"X must have two dimensions (rows, features), but its shape is {shape}. "
            "Reshape your data with X.reshape(-1, 1) for one feature or X.reshape(1, -1) for one row"
        )
    if shape[1] == 0:
        raise ValueError(f"X has no columns: 0 feature(s) (shape={shape}) while a minimum of 1 is required.")


def _wrap_dense(X: Array) -> Matrix:
    check_shape(X.shape)
    return Matrix(X.reshape(-1), None, None, X.shape[1])


def _wrap_sparse(X: Any) -> Matrix:
    check_shape(X.shape)
    if X.format != "csr":
        _check_before_conversion(X)
        X = X.tocsr()
    starts = _checked_starts(X, X.shape[0])
    return Matrix(as_floats(X.data, "X"), _as_indices(X.indices), starts, X.shape[1])


def _as_indices(array: Array) -> Array:
    return np.require(array, np.int32 if array.dtype == np.int32 else np.int64, ["C", "A"])


def _corrupt(cause: str) -> ValueError:
    return ValueError(f"X has a corrupt sparse structure: {cause}")


def _checked_starts(X: Any, n_major: int) -> Array:
    if X.indptr.dtype.kind not in "iu" or X.indices.dtype.kind not in "iu":
        raise _corrupt("indptr and indices must hold integers")
    if X.indptr.shape != (n_major + 1,):
        raise _corrupt(f"indptr has shape {X.indptr.shape} instead of ({n_major + 1},)")
    if X.data.ndim != (3 if X.format == "bsr" else 1) or X.indices.shape != X.data.shape[:1]:
        raise _corrupt(f"indices has shape {X.indices.shape} but data has shape {X.data.shape}")
    starts = _as_indices(X.indptr)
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


def _bad_value(matrix: Matrix, names: tuple[Hashable, ...] | None) -> ValueError:
    row = int(np.argmax(row_squares(matrix)))  # argmax finds the first NaN, if there is one
    entries = matrix.take(np.array([row], dtype=np.intp))
    position = int(np.argmax(np.abs(entries.values)))
    value, column = entries.values[position], int(entries.columns[position])
    place = f"row {row}, column {(names[column] if names else column)!r}"
    if np.isfinite(value):
        return ValueError(f"X has values whose squares overflow, such as {value:g} at {place}; rescale that column")
    return ValueError(f"X has {describe_non_finite(value)} at {place}")
