"""Conversion of array-likes and data frames to arrays of real numbers."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from .._types import Array


def is_instance(value: Any, module: str, class_name: str) -> bool:
    """isinstance for an optional library, without importing it."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], class_name, ()))


def is_frame(X: Any) -> bool:
    return not isinstance(X, np.ndarray) and (
        is_instance(X, "pandas", "DataFrame") or is_instance(X, "polars", "DataFrame")
    )


def column_names(X: Any) -> tuple[Hashable, ...] | None:
    """The labels of a frame's columns. The default labels 0, 1, 2, ... are positions, not names."""
    if not (is_frame(X) or (is_lazy(X) and hasattr(X, "columns"))):
        return None
    labels = tuple(int(label) if isinstance(label, int | np.integer) else str(label) for label in X.columns)
    return None if labels == tuple(range(len(labels))) else labels


def as_array(value: Any, name: str) -> Array:
    if type(value) is np.ndarray:
        return value
    rows = value if isinstance(value, list | tuple) and value and hasattr(value[0], "__len__") else ()
    if np.ma.is_masked(value) or any(map(np.ma.is_masked, rows)):
        raise ValueError(f"{name} has masked values; fill them or drop their rows")
    if is_instance(value, "scipy.sparse", "spmatrix") or is_instance(value, "scipy.sparse", "sparray"):
        raise TypeError(f"{name} must be dense, not a sparse matrix; call .toarray()")
    if is_instance(value, "polars", "LazyFrame"):
        raise TypeError(f"{name} is a Polars LazyFrame; call .collect()")
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None


def as_floats(value: Any, name: str) -> Array:
    """A C-ordered, aligned, native float32 or float64 array: the caller's own where it already is one."""
    array = as_array(value, name)
    kind = array.dtype.kind
    if kind == "c":
        raise ValueError(f"{name} has complex values; only real numbers are supported")
    if kind == "O":
        array = _objects_to_floats(array, name)
    elif kind not in "biuf":
        raise TypeError(f"{name} must hold numbers, not {'text' if kind in 'UST' else array.dtype}")
    dtype = np.float32 if array.dtype.char == "f" else np.float64
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="ignore"):  # a long double that overflows is reported as infinite later
        return np.array(array, dtype=dtype, order="C")


def _objects_to_floats(array: Array, name: str) -> Array:
    floats = np.empty(array.size)
    for position, item in enumerate(array.flat):
        if isinstance(item, complex | np.complexfloating):
            raise ValueError(f"{name} has complex values; only real numbers are supported")
        if isinstance(item, str | bytes):
            raise TypeError(f"{name} must hold numbers, not text such as {item!r}")
        try:
            floats[position] = np.nan if is_missing(item) else item
        except (TypeError, ValueError, OverflowError):
            raise TypeError(f"{name} must hold numbers that fit a float, not {item!r}") from None
    return floats.reshape(array.shape)


def is_missing(item: Any) -> bool:
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def frame_to_floats(frame: Any) -> Array:
    """The numbers of a pandas or Polars frame. Missing values become NaN."""
    if is_instance(frame, "polars", "DataFrame"):
        polars = sys.modules["polars"]
        for label, dtype in frame.schema.items():
            if not (dtype.is_numeric() or dtype == polars.Boolean or dtype == polars.Null):
                raise _not_numeric(label, dtype)
        single = all(dtype == polars.Float32 for dtype in frame.dtypes)
        return frame.cast(polars.Float32 if single else polars.Float64).to_numpy(order="c")
    dtypes = list(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes):
        return frame.to_numpy()
    floats = np.empty(frame.shape)
    for position, (label, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            floats[:, position] = column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif column.dtype == object or column.dtype.kind == "c":
            floats[:, position] = as_floats(column.to_numpy(), f"column {label!r} of X")
        else:
            raise _not_numeric(label, column.dtype)
    return floats


def _not_numeric(label: Any, dtype: Any) -> TypeError:
    return TypeError(
        f"column {label!r} of X has type {dtype}, not numbers; encode it (one-hot, for example) or drop it"
    )


def describe_non_finite(value: float) -> str:
    return "NaN (a missing value)" if np.isnan(value) else "an infinite value"


def is_lazy(value: Any) -> bool:
    """Whether this is a Dask collection."""
    return hasattr(type(value), "__dask_graph__")


def refuse_lazy(X: Any, who: str) -> None:
    if is_lazy(X):
        raise TypeError(f"{who} would gather a Dask X into memory; use scopt.Solver, or pass X.compute()")
