"""signs and bounds: merged into one box, of shape (n_features, n_outputs)."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Array
from .names import Columns
from .numbers import as_floats, is_instance

_LOWER_BY_SIGN = np.array([-np.inf, 0.0, -np.inf])  # indexed by 0, +1, -1
_UPPER_BY_SIGN = np.array([np.inf, np.inf, 0.0])


def read_tables(
    signs: Any, bounds: Any, names: Sequence[Hashable] | None, n_features: int, classes: Array | None
) -> tuple[Array, Array, Array]:
    """(signs, lower, upper), where the bounds include the signs. `classes` is given if each has its own column."""
    columns = Columns(names, n_features)
    table = _read_table(signs, "signs", 0.0, columns, classes)
    invalid = np.sign(table) != table
    if invalid.any():
        place = _place(invalid, columns, classes)
        raise ValueError(f"signs must be -1, 0 or +1, but is {table[invalid][0]:g} for {place}")
    index = table.astype(np.int8)
    lower, upper = _LOWER_BY_SIGN.take(index), _UPPER_BY_SIGN.take(index)
    if bounds is None:
        return table, lower, upper

    check_pair(bounds)
    low = _read_table(bounds[0], "bounds[0]", -np.inf, columns, classes)
    high = _read_table(bounds[1], "bounds[1]", np.inf, columns, classes)
    lower, upper = np.maximum(lower, low), np.minimum(upper, high)
    for wrong, complaint in (
        (np.isnan(low) | np.isnan(high), "bounds has NaN (use -inf or inf for no bound)"),
        (low > high, "bounds has its lower bound above its upper bound"),
        ((low > 1e150) | (high < -1e150), "bounds forces a coefficient whose square overflows"),
        (lower > upper, "bounds contradicts signs"),
    ):
        if wrong.any():
            raise ValueError(
                f"{complaint} for {_place(wrong, columns, classes)}: "
                f"bounds ({low[wrong][0]:g}, {high[wrong][0]:g}), sign {table[wrong][0]:g}"
            )
    return table, lower, upper


def check_pair(bounds: Any) -> None:
    if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
        raise ValueError("bounds must be a pair (lower, upper), each given as signs is, or None")


def _place(mask: Array, columns: Columns, classes: Array | None) -> str:
    feature, output = np.argwhere(mask)[0].tolist()
    return f"feature {columns.label(feature)}" + ("" if classes is None else f" of class {classes[output].item()!r}")


def _is_keyed(value: Any) -> bool:
    return isinstance(value, Mapping) or is_instance(value, "pandas", "Series")


def _read_table(value: Any, argument: str, default: float, columns: Columns, classes: Array | None) -> Array:
    table = np.full((columns.count, 1 if classes is None else len(classes)), default)
    if value is None:
        return table
    if is_instance(value, "pandas", "DataFrame"):
        rows = [row.dropna() for _, row in value.iterrows()]  # a cell left out is free, as a key left out is
        unlabelled = is_instance(value.index, "pandas", "RangeIndex") and value.index.start == 0
        value = _rows_by_class(rows, argument, classes) if unlabelled else dict(zip(value.index, rows))
    elif is_instance(value, "polars", "DataFrame"):
        value = _rows_by_class(value.to_dicts(), argument, classes)
    if isinstance(value, Mapping) and any(_is_keyed(row) or np.ndim(row) for row in value.values()):
        if classes is None:
            raise ValueError(f"{argument} is given per class, which needs softmax, max_hinge or top_k_hinge")
        known = classes.tolist()
        for label, row in value.items():
            if label not in known:
                raise ValueError(f"{argument} names the unknown class {label!r}; the classes are {known}")
            table[:, known.index(label)] = _read_row(row, f"{argument}[{label!r}]", default, columns)
    elif classes is not None and not _is_keyed(value) and (array := as_floats(value, argument)).ndim == 2:
        expected = (len(classes), columns.count)
        if array.shape not in (expected, (1, columns.count)):
            hint = "; it looks transposed" if array.shape == table.shape else ""
            raise ValueError(
                f"{argument} must have shape (n_classes, n_features) = {expected}, not {array.shape}{hint}"
            )
        table[:] = array.T
    else:
        table[:] = _read_row(value, argument, default, columns).reshape(-1, 1)
    return table


def _rows_by_class(rows: list[Any], argument: str, classes: Array | None) -> Any:
    if len(rows) == 1:
        return rows[0]
    if classes is None or len(rows) != len(classes):
        raise ValueError(f"{argument} has {len(rows)} rows; a frame needs one row, or one per class")
    return dict(zip(classes.tolist(), rows))


def _read_row(value: Any, argument: str, default: float, columns: Columns) -> Array:
    if not _is_keyed(value):
        row = as_floats(value, argument)
        if row.shape not in ((), (columns.count,)):
            raise ValueError(
                f"{argument} must have one value per feature, {columns.count}, but its shape is {row.shape}"
            )
        return row
    row, seen = np.full(columns.count, default), set()
    for key, item in value.items():
        position = columns.find(key, argument, by_name_only=not isinstance(value, Mapping))
        if position in seen:
            raise ValueError(f"{argument} gives feature {columns.label(position)} twice")
        seen.add(position)
        number = as_floats(default if item is None else item, f"{argument}[{key!r}]")
        if number.ndim:
            raise ValueError(f"{argument}[{key!r}] must be one number, but its shape is {number.shape}")
        row[position] = number
    return row
