"""A raw table, one column at a time, as numbers or as levels."""

import datetime
import decimal
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..inputs import frames
from ..inputs.features import check_shape
from ..inputs.names import Columns, align_columns
from ..inputs.numbers import NotNumeric, as_floats, is_instance, is_missing, refuse_lazy

_NUMBER = numbers.Real | decimal.Decimal | np.bool_
_TIME = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64


class Numbers(NamedTuple):
    values: Array  # NaN where missing
    is_boolean: bool = False


class Levels(NamedTuple):
    codes: Array  # into `names`; -1 where missing
    names: list[str]
    is_declared: bool = False  # as a categorical, so its levels are meant as levels
    is_ordered: bool = False


Column: TypeAlias = Numbers | Levels


class Table:
    """Given the `fitted` columns, it finds them by name if the model `has_names`, and takes single records too."""

    def __init__(self, X: Any, who: str, fitted: Sequence[Hashable] | None = None, has_names: bool = False) -> None:
        refuse_lazy(X, who)
        if sparse.issparse(X):
            raise TypeError(f"X is sparse, but {who} takes a frame or a dense array; pass X.toarray()")
        self.names: tuple[Hashable, ...] | None = None
        self.row_labels = frames.row_labels(X) if frames.is_frame(X) else None
        if fitted is not None and (records := _as_records(X)) is not None:
            self.names, X = tuple(fitted), _cells(records, fitted)
        if frames.is_frame(X):
            X = X if fitted is None else align_columns(X, fitted if has_names else None)
            self.names, self._raw = frames.column_names(X), frames.columns_of(X)
        else:
            X = np.asarray(X, dtype=object if isinstance(X, list | tuple) else None)
            self._raw = list(X.T) if X.ndim == 2 else []
        check_shape(X.shape)
        self.n_rows, self.n_columns = X.shape
        self.finder = Columns(self.names, self.n_columns)

    def place(self, position: int) -> str:
        return f"column {self.finder.label(position)} of X"

    def read(self, position: int) -> Column:
        raw, place = self._raw[position], self.place(position)
        reader = _read_array if isinstance(raw, np.ndarray) else _read_narwhals
        column = (_read_pandas if is_instance(raw, "pandas", "Series") else reader)(raw, place)
        if isinstance(column, Numbers) and np.isinf(column.values).any():
            row = int(np.isinf(column.values).argmax())
            raise ValueError(f"{place} has an infinite value (inf) at row {row}; cap it, or make it missing")
        return column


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
        return Numbers(as_floats(array, place).astype(float, copy=False), array.dtype.kind == "b")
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
    if str(dtype).startswith("dictionary"):
        return _read_narwhals(frames.as_narwhals(series.array.__arrow_array__()), place)
    if dtype.kind in "mM" or str(dtype).startswith("period"):
        raise holds_dates(place)
    if dtype.kind in "biufc":
        values = np.asarray(series) if hasattr(dtype, "subtype") else frames.column_values(series, place)
        return Numbers(as_floats(values, place).astype(float, copy=False), dtype.kind == "b")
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
        return Numbers(frames.column_values(series, place).astype(float, copy=False), dtype == nw.Boolean)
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
        return Numbers(values[codes], bool(present) and all(isinstance(cell, bool | np.bool_) for cell in present))
    for cell in present:
        if isinstance(cell, _TIME):
            raise holds_dates(place)
        if not isinstance(cell, str | bytes | _NUMBER):
            raise _not_a_cell(place, f"objects of type {type(cell).__name__}")
    return _levels(codes, distinct)


def _is_blank(cell: Any) -> bool:
    return not cell.strip() if isinstance(cell, str | bytes) else is_missing(cell) or bool(cell != cell)


def level_name(cell: Any) -> str:
    """3 and 3.0 are one level, because a missing value turns a column of integers into floats."""
    if isinstance(cell, float | np.floating) and cell.is_integer():
        return str(int(cell))
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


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
    return _levels(codes, [bool(v) if column.is_boolean and v == v else v for v in distinct.tolist()])
