"""Conversion of array-likes to arrays of real numbers."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._utils.types import Array
from .arrow import read_dictionary


def is_instance(value: Any, module: str, class_name: str) -> bool:
    """isinstance for an optional library, without importing it."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], class_name, ()))


def is_mapping(value: Any) -> bool:
    return isinstance(value, Mapping) or is_instance(value, "pandas", "Series")


class NotNumeric(TypeError, ValueError):
    """Text or objects where numbers belong. NumPy and scikit-learn raise different errors for that, so it is both."""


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
    if (dictionary := read_dictionary(value)) is not None:
        return dictionary.decoded()
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None


def as_floats(value: Any, name: str, none: float = np.nan) -> Array:
    """A C-ordered, aligned, native float32 or float64 array: the caller's own where it already is one."""
    array = as_array(value, name)
    kind = array.dtype.kind
    if kind == "c":
        raise ValueError(f"Complex data not supported: {name} has complex values")
    if kind == "O":
        array = _objects_to_floats(array, name, none)
    elif kind not in "biuf":
        raise NotNumeric(f"{name} must hold numbers, not {'text' if kind in 'UST' else array.dtype}")
    dtype = np.float32 if array.dtype.char == "f" else np.float64
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="ignore"):  # a long double that overflows is reported as infinite later
        return np.array(array, dtype=dtype, order="C")


def _objects_to_floats(array: Array, name: str, none: float) -> Array:
    floats = np.empty(array.size)
    for position, item in enumerate(array.flat):
        if isinstance(item, complex | np.complexfloating):
            raise ValueError(f"Complex data not supported: {name} has complex values")
        if isinstance(item, str | bytes):
            raise NotNumeric(f"{name} must hold numbers, not text such as {item!r}")
        if isinstance(item, np.timedelta64 | np.datetime64):  # NumPy would read these as counts, and NaT as -2^63
            raise NotNumeric(f"{name} must hold numbers, not a time such as {item!r}")
        try:
            if item is None:
                floats[position] = none
            else:
                floats[position] = np.nan if is_missing(item) else item
        except (TypeError, ValueError, OverflowError) as error:
            raise NotNumeric(f"{name} must hold numbers that fit a float, not {item!r}: {error}") from None
    return floats.reshape(array.shape)


def is_missing(item: Any) -> bool:
    if isinstance(item, np.timedelta64 | np.datetime64):
        return bool(np.isnat(item))
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def describe_non_finite(value: float) -> str:
    return "NaN (a missing value)" if np.isnan(value) else "an infinite value"


def is_lazy(value: Any) -> bool:
    """Whether this is a Dask collection."""
    return hasattr(type(value), "__dask_graph__")


def refuse_lazy(X: Any, who: str) -> None:
    if is_lazy(X):
        raise TypeError(f"{who} would gather a Dask X into memory; use scopt.Solver, or pass X.compute()")
