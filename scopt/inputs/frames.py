"""Data frames of every kind: their labels and their numbers. Narwhals is imported only once a frame arrives.

pandas has two things that Narwhals does not cover, repeated labels and sparse columns, so its columns are taken by
position here and handed over one at a time.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .._utils.warnings import warn
from .arrow import read_dictionary
from .numbers import NotNumeric, as_array, as_floats, is_instance, is_lazy


def _is_pandas(X: Any) -> bool:
    return is_instance(X, "pandas", "DataFrame")


def as_narwhals(value: Any) -> Any:
    """The Narwhals frame or series around a value, or else the value."""
    import narwhals.stable.v2 as nw

    if is_instance(value, "pyarrow", "RecordBatch") or is_instance(value, "pyarrow", "Array"):
        import pyarrow

        value = pyarrow.table(value) if hasattr(value, "columns") else pyarrow.chunked_array([value])
    wrapped = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        raise TypeError("the input is a LazyFrame; call .collect() first")
    return wrapped


def is_frame(X: Any) -> bool:
    """Whether X is a frame that is not Dask's."""
    if not hasattr(type(X), "columns") or is_lazy(X):
        return False
    if _is_pandas(X):
        return True
    import narwhals.stable.v2 as nw

    return isinstance(as_narwhals(X), nw.DataFrame)


def as_name(label: Any) -> Hashable:
    """A label as models keep it: an int or a string, whichever NumPy types it was made of."""
    if isinstance(label, int | np.integer):
        return int(label)
    if isinstance(label, tuple):
        label = tuple(level.item() if isinstance(level, np.number | np.str_ | np.bool_) else level for level in label)
    return str(label)


def column_labels(X: Any) -> tuple[Hashable, ...] | None:
    """The labels of a frame's columns, Dask's included; None for anything else."""
    if _is_pandas(X) or (is_lazy(X) and hasattr(X, "columns")):
        return tuple(map(as_name, X.columns.tolist()))
    return tuple(map(as_name, as_narwhals(X).columns)) if is_frame(X) else None


def column_names(X: Any) -> tuple[Hashable, ...] | None:
    """Return `column_labels`, or None if they are the default 0, 1, 2, ..., which are positions and not names."""
    labels = column_labels(X)
    return None if labels is None or labels == tuple(range(len(labels))) else labels


def warn_of_stored_index(names: Sequence[Hashable] | None) -> None:
    for name in names or ():
        if isinstance(name, str) and name.startswith("__index_level_"):
            warn(f"X has the column {name!r}, a pandas index that Arrow stored. It is fitted unless you drop it.")


def row_labels(value: Any) -> Any:
    """The index of a pandas frame or series, or None."""
    return value.index if _is_pandas(value) or is_instance(value, "pandas", "Series") else None


def take_columns(frame: Any, positions: Sequence[int]) -> Any:
    if not (_is_pandas(frame) or is_lazy(frame)):
        return as_narwhals(frame)[:, positions].to_native()
    labels = frame.columns[positions].tolist()
    is_like_mask = all(isinstance(label, bool) for label in labels)  # a list of these would select rows
    if is_like_mask and is_lazy(frame):  # Dask turns its own iloc into such a list
        return frame.map_partitions(take_columns, positions, enforce_metadata=False)
    if is_like_mask or frame.columns.has_duplicates:
        return frame.iloc[:, positions]
    return frame[labels]  # a selection by label lets Dask leave a file's other columns unread


def take_rows(frame: Any, rows: Array) -> Any:
    return frame.iloc[rows] if _is_pandas(frame) else as_narwhals(frame)[rows, :].to_native()


def as_records(frame: Any) -> list[dict[Any, Any]]:
    """One mapping per row, without its missing cells."""
    if _is_pandas(frame):
        return [row.dropna() for _, row in frame.iterrows()]
    rows = as_narwhals(frame).rows(named=True)
    return [{name: cell for name, cell in row.items() if cell is not None and cell == cell} for row in rows]


def as_cells(frame: Any) -> Array:
    """Return the cells as a NumPy array, without converting them to numbers."""
    columns = columns_of(frame)
    if any(read_dictionary(column) is not None for column in columns):
        return np.column_stack([as_array(column, "a column") for column in columns])
    return frame.to_numpy() if _is_pandas(frame) else as_narwhals(frame).to_numpy()


def category_order(labels: Any) -> list[Any] | None:
    """The levels of an ordered categorical, lowest first; None for anything else."""
    if isinstance(labels, np.ndarray | list | tuple):
        return None
    if is_frame(labels) and labels.shape[1] == 1:
        labels = columns_of(labels)[0]
    if type(labels).__module__.startswith("narwhals"):
        labels = labels.to_native()
    if (dictionary := read_dictionary(labels)) is not None:
        return list(dict.fromkeys(dictionary.values.tolist())) if dictionary.is_ordered else None
    dtype: Any = getattr(labels, "dtype", None)
    # A Polars Categorical has categories too, but they are a pool of strings that the whole process shares.
    if is_instance(dtype, "polars", "Enum") or (is_instance(dtype, "pandas", "CategoricalDtype") and dtype.ordered):
        return list(dtype.categories)
    return None


def frame_values(frame: Any, name: str = "X") -> Any:
    """A frame's numbers, missing ones as NaN. They form a sparse matrix if most of the columns are sparse."""
    if _is_pandas(frame) and all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in set(frame.dtypes)):
        return frame.to_numpy()
    columns, labels = columns_of(frame), column_labels(frame) or ()
    places = [f"column {label!r} of {name}" for label in labels]
    single = all(str(getattr(column.dtype, "subtype", column.dtype)).lower() == "float32" for column in columns)
    dtype = np.float32 if single else np.float64
    if 2 * sum(map(_is_sparse, columns)) > len(columns):
        rows, values = zip(*map(_stored_entries, columns, places))
        starts = np.cumsum([0, *map(len, rows)])
        return sparse.csc_array((np.concatenate(values, dtype=dtype), np.concatenate(rows), starts), frame.shape)
    floats = np.empty(frame.shape, dtype, order="F")
    for position, (column, place) in enumerate(zip(columns, places)):
        floats[:, position] = column_values(column, place)
    return floats


def columns_of(frame: Any) -> list[Any]:
    return [column for _, column in frame.items()] if _is_pandas(frame) else list(as_narwhals(frame).iter_columns())


def _is_sparse(column: Any) -> bool:
    return is_instance(column.dtype, "pandas", "SparseDtype")


def _stored_entries(column: Any, place: str) -> tuple[Array, Array]:
    if _is_sparse(column) and column.dtype.subtype.kind in "biuf":
        array = column.array
        if np.array_equal(array.fill_value, 0):
            return array.sp_index.indices, array.sp_values
    values = column_values(column, place)
    rows: Array = np.flatnonzero(values).astype(np.int32 if len(values) < 2**31 else np.intp)
    return rows, values[rows]


def column_values(column: Any, place: str) -> Array:
    import narwhals.stable.v2 as nw

    if _is_sparse(column):
        if column.array.sp_index.ngaps and np.isnan(as_floats([column.array.fill_value], place)[0]):
            raise ValueError(
                f"{place} is sparse with NaN (a missing value) in its gaps; if they mean 0, use .fillna(0)"
            )
        return as_floats(np.asarray(column), place)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufcO":
        return as_floats(column.to_numpy(), place)
    if (dictionary := read_dictionary(column)) is not None and dictionary.values.dtype.kind in "biuf":
        return np.append(dictionary.values, np.nan)[dictionary.codes]  # in Arrow that is only a way of storing values
    series = column if isinstance(column, nw.Series) else as_narwhals(column.rename(None))
    if series.dtype.is_integer() and series.dtype not in (nw.Int128, nw.UInt128):
        # Arrow refuses to round an integer above 2^53, so NumPy converts them.
        return np.where(series.is_null().to_numpy(), np.nan, series.fill_null(0).to_numpy().astype(np.float64))
    if series.dtype.is_numeric() or series.dtype == nw.Boolean:
        return series.cast(nw.Float64).to_numpy()
    if series.dtype == nw.Unknown and series.is_null().all():
        return np.full(len(series), np.nan)
    raise NotNumeric(f"{place} has type {series.dtype}, not numbers; encode it (one-hot, for example) or drop it")
