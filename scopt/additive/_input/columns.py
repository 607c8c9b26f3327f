"""A raw table, one column at a time, as numbers or as levels."""

import datetime
import decimal
import math
import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..._utils.types import Array
from ...inputs import frames
from ...inputs.arrow import read_dictionary
from ...inputs.features import check_shape
from ...inputs.names import Columns, align_columns
from ...inputs.numbers import NotNumeric, as_floats, is_instance, is_missing, refuse_lazy

_NUMBER = numbers.Real | decimal.Decimal | np.bool_
_TIME = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
_INTERVAL = re.compile(r"([(\[])([^,]+),([^,]+)([)\]])")


class Numbers(NamedTuple):
    values: Array  # NaN where missing
    is_boolean: bool = False
    is_float32: bool = False  # the type as given, whose rounding a value may carry

    def rounded(self, numbers: Array) -> Array:
        """Round these as the column's values were rounded, so that equal decimals compare as equal."""
        if not self.is_float32:
            return numbers
        with np.errstate(over="ignore"):
            rounded = numbers.astype(np.float32).astype(float)
        return np.where(np.isfinite(rounded), rounded, numbers)


class Levels(NamedTuple):
    codes: Array  # into `names`; -1 where missing
    names: list[str]
    is_declared: bool = False  # as a categorical, so its levels are meant as levels
    is_ordered: bool = False


Column: TypeAlias = Numbers | Levels


class Table:
    """The user's table, read one column at a time.

    For prediction, `fitted` lists the model's columns. They are found by name if the model `has_names`, and X may then
    also be a record or a list of records.
    """

    def __init__(self, X: Any, who: str, fitted: Sequence[Hashable] | None = None, has_names: bool = False) -> None:
        refuse_lazy(X, who)
        if sparse.issparse(X):
            raise TypeError(f"X is sparse, but {who} takes a frame or a dense array; pass X.toarray()")
        self.names: tuple[Hashable, ...] | None = None
        self.row_labels = frames.row_labels(X) if frames.is_frame(X) else None
        if fitted is not None and (records := _as_records(X)) is not None:
            self.names, X = tuple(fitted), _cells(records, fitted)
        if frames.is_frame(X):
            if fitted is not None:
                X = align_columns(X, fitted if has_names else None)
            self.names, self._raw = frames.column_names(X), frames.columns_of(X)
        else:
            X = _as_cells(X)
            self._raw = list(X.T) if X.ndim == 2 else []
        check_shape(X.shape)
        self.n_rows, self.n_columns = X.shape
        self.finder = Columns(self.names, self.n_columns)

    def place(self, position: int) -> str:
        return f"column {self.finder.label(position)} of X"

    def read(self, position: int) -> Column:
        raw, place = self._raw[position], self.place(position)
        if isinstance(raw, np.ndarray):
            return _read_array(raw, place)
        if (dictionary := read_dictionary(raw)) is not None:
            if dictionary.values.dtype.kind in "mM":
                raise holds_dates(place)
            return _levels(dictionary.codes, dictionary.values.tolist(), True, dictionary.is_ordered)
        if is_instance(raw, "pandas", "Series"):
            return _read_pandas(raw, place)
        return _read_narwhals(raw, place)


def has_column_names(X: Any, n_fitted: int) -> bool:
    """Whether X is records, or a frame with other labels than those that a frame of the fitted array would get."""
    if frames.is_frame(X):
        return frames.column_labels(X) != tuple(range(n_fitted))
    return _as_records(X) is not None


def read_cell(value: Any, place: str) -> Column:
    """One value as a column of one row."""
    return _read_array(_cells([{0: value}], [0])[:, 0], place)


def _as_cells(X: Any) -> Array:
    """A masked cell is a missing value."""
    if isinstance(X, list | tuple):
        has_masks = any(map(np.ma.is_masked, X))
        X = np.ma.array(X, dtype=object) if has_masks else np.asarray(X, dtype=object)
    if not np.ma.is_masked(X):
        return np.asarray(X)
    if X.dtype.kind in "iuf":
        return np.asarray(X.astype(X.dtype if X.dtype.kind == "f" else float).filled(np.nan))
    cells = np.array(X.data, dtype=object)
    cells[np.ma.getmaskarray(X)] = None
    return cells


def _as_numbers(values: Array, dtype: Any, is_boolean: bool) -> Numbers:
    is_float32 = any(name in str(dtype).lower() for name in ("float32", "float[pyarrow]"))
    return Numbers(values.astype(float, copy=False), is_boolean, is_float32)


def _as_records(X: Any) -> Sequence[Any] | None:
    if isinstance(X, Mapping) or (is_instance(X, "pandas", "Series") and X.index.dtype.kind not in "iu"):
        return [X]
    return X if isinstance(X, list | tuple) and X and all(isinstance(row, Mapping) for row in X) else None


def _cells(records: Sequence[Any], names: Sequence[Hashable]) -> Array:
    cells = np.empty((len(records), len(names)), object)
    for row, record in enumerate(records):
        for position, name in enumerate(names):
            if name not in record:
                raise ValueError(f"X has no entry for {name!r}, which the model needs; give None if it is missing")
            cells[row, position] = record[name]
    return cells


def holds_dates(place: str) -> ValueError:
    return ValueError(
        f"{place} holds dates or times; drop it, or make it numbers, such as days elapsed, or a categorical of text"
    )


def _not_a_cell(place: str, kind: str) -> NotNumeric:
    return NotNumeric(
        f"{place} holds {kind}; each cell of the argument must be a string, a number, a boolean or missing"
    )


def _read_array(array: Array, place: str) -> Column:
    if array.dtype.kind in "mM":
        raise holds_dates(place)
    if array.dtype.kind in "biufc":
        return _as_numbers(as_floats(array, place), array.dtype, array.dtype.kind == "b")
    seen: dict[Any, int] = {}
    try:
        codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in array.tolist()), np.intp, len(array))
    except TypeError:
        raise _not_a_cell(place, "lists or mappings") from None
    return _from_distinct(codes, list(seen), place)


def _read_pandas(series: Any, place: str) -> Column:
    dtype = series.dtype
    if hasattr(dtype, "categories"):
        if dtype.categories.dtype.kind in "mM":
            raise holds_dates(place)
        return _levels(series.cat.codes.to_numpy(), dtype.categories.tolist(), True, dtype.ordered)
    if dtype.kind in "mM" or str(dtype).startswith("period"):
        raise holds_dates(place)
    if dtype.kind in "biufc":
        values = np.asarray(series) if hasattr(dtype, "subtype") else frames.column_values(series, place)
        return _as_numbers(as_floats(values, place), dtype, dtype.kind == "b")
    try:
        codes, distinct = series.factorize()
    except (TypeError, NotImplementedError):
        raise _not_a_cell(place, "lists or mappings") from None
    return _from_distinct(codes, distinct.tolist(), place)


def _read_narwhals(series: Any, place: str) -> Column:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype.is_temporal():
        raise holds_dates(place)
    if dtype.is_numeric() or dtype == nw.Boolean:
        return _as_numbers(frames.column_values(series, place), dtype, dtype == nw.Boolean)
    if series.is_null().all():
        return Numbers(np.full(len(series), np.nan))
    if dtype not in (nw.String, nw.Categorical, nw.Enum):
        raise _not_a_cell(place, f"values of type {dtype}")
    order, text = frames.category_order(series.to_native()), series.cast(nw.String).fill_null("")
    names = list(dict.fromkeys([*map(level_name, order or ()), *text.unique().to_list()]))
    codes = text.replace_strict(names, list(range(len(names))), return_dtype=nw.Int32).to_numpy()
    return _levels(codes, names, dtype != nw.String, order is not None)


def _from_distinct(codes: Array, distinct: list[Any], place: str) -> Column:
    present = [cell for cell in distinct if not _is_blank(cell)]
    if all(isinstance(cell, _NUMBER) for cell in present):
        values = np.array([*(np.nan if _is_blank(cell) else float(cell) for cell in distinct), np.nan])
        is_boolean = bool(present) and all(isinstance(cell, bool | np.bool_) for cell in present)
        return Numbers(values[codes], is_boolean, any(isinstance(cell, np.float32) for cell in present))
    for cell in present:
        if isinstance(cell, _TIME):
            raise holds_dates(place)
        if not (isinstance(cell, str | bytes | _NUMBER) or is_instance(cell, "pandas", "Interval")):
            raise _not_a_cell(place, f"objects of type {type(cell).__name__}")
    return _levels(codes, distinct)


def _is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str | bytes) else is_missing(cell) or bool(cell != cell)


def level_name(cell: Any) -> str:
    """3 and 3.0 are one level, because a missing value turns a column of integers into floats."""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def matching_name(name: str) -> str:
    """The form in which two levels are compared. The ends of an interval are numbers, however they are printed."""
    if match := _INTERVAL.fullmatch(name):
        with suppress(ValueError):
            return f"{match[1]}{float(match[2])}, {float(match[3])}{match[4]}"
    return name


def _levels(codes: Array, distinct: list[Any], is_declared: bool = False, is_ordered: bool = False) -> Levels:
    """Unordered levels are sorted, so that every kind of frame gives the same model."""
    spelt = [None if _is_blank(cell) else level_name(cell) for cell in distinct]
    names = list(dict.fromkeys(name for name in spelt if name is not None))
    names = names if is_ordered else sorted(names)
    position: dict[str | None, int] = {name: code for code, name in enumerate(names)}
    recode = np.array([*(position.get(name, -1) for name in spelt), -1], np.int32)
    return Levels(recode[codes], names, is_declared, bool(is_ordered))


def as_levels(column: Column) -> Levels:
    if isinstance(column, Levels):
        return column
    distinct, codes = np.unique(column.values, return_inverse=True)
    cells: list[Any] = distinct.tolist()
    if column.is_boolean:
        cells = [cell if math.isnan(cell) else bool(cell) for cell in cells]
    elif column.is_float32:
        cells = [float(str(np.float32(cell))) for cell in cells]  # the decimals that they stand for
    return _levels(codes, cells)
