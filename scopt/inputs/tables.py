"""Options with one number per coefficient, such as signs: given by position, by name or by class."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from .frames import as_records, is_frame, row_labels
from .names import Columns
from .numbers import as_floats, is_instance, is_mapping


class Layout:
    """The coefficients of a model. `classes` is given if each class has its own."""

    def __init__(self, names: Sequence[Hashable] | None, n_features: int, classes: Array | None) -> None:
        self.columns = Columns(names, n_features)
        self.classes = None if classes is None else classes.tolist()
        self.shape = (n_features, 1 if classes is None else len(classes))

    def place(self, mask: Array) -> str:
        """Name the first coefficient in the mask."""
        feature, output = np.argwhere(mask)[0].tolist()
        owner = "" if self.classes is None else f" of class {self.classes[output]!r}"
        return f"feature {self.columns.label(feature)}{owner}"

    def read(self, value: Any, argument: str, default: float) -> Array:
        """An array of `shape`, with `default` wherever the value says nothing or None."""
        table = np.full(self.shape, default)
        if value is None:
            return table
        if is_frame(value):
            value = self._rows_by_class(value, argument)
        if not _is_keyed(value):
            value = _fill_gaps(value, argument, default)
        if isinstance(value, Mapping) and any(_is_keyed(row) or np.ndim(row) for row in value.values()):
            if self.classes is None:
                raise ValueError(f"{argument} is given per class, which needs softmax, max_hinge or top_k_hinge")
            for label, row in value.items():
                if label not in self.classes:
                    raise ValueError(f"{argument} names the unknown class {label!r}; the classes are {self.classes}")
                table[:, self.classes.index(label)] = self._read_row(row, f"{argument}[{label!r}]", default)
        elif self.classes is not None and isinstance(value, np.ndarray) and value.ndim == 2:
            if value.shape not in (self.shape[::-1], (1, self.shape[0])):
                hint = "; it looks transposed" if value.shape == self.shape else ""
                raise ValueError(
                    f"{argument} must have shape (n_classes, n_features) = {self.shape[::-1]}, not {value.shape}{hint}"
                )
            table[:] = value.T
        else:
            table.T[:] = self._read_row(value, argument, default)
        return table

    def _rows_by_class(self, frame: Any, argument: str) -> Any:
        """A frame's rows go by their labels or by position. pandas gives a RangeIndex to both kinds."""
        rows, index = as_records(frame), row_labels(frame)
        by_position = len(rows) in (1, self.shape[1])
        if index is not None:
            if not is_instance(index, "pandas", "RangeIndex") or index.start != 0:
                return dict(zip(index, rows))
            if self.classes is not None and all(label in self.classes for label in index):
                if index.name is not None or not by_position or len(rows) > 1:
                    return dict(zip(index, rows))
                warn(
                    f"{argument} is a frame of one row with the index 0, which is also a class. The row is applied to "
                    "every class. To say so in silence pass frame.iloc[0]; for class 0 alone, {0: frame.iloc[0]}."
                )
        if not by_position:
            raise ValueError(f"{argument} has {len(rows)} rows; a frame needs one row, or one per class")
        return rows[0] if len(rows) == 1 else dict(zip(self.classes or (), rows))

    def _read_row(self, value: Any, argument: str, default: float) -> Array:
        columns = self.columns
        if not _is_keyed(value):
            row = _fill_gaps(value, argument, default)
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
            number = _fill_gaps(item, f"{argument}[{key!r}]", default)
            if number.ndim:
                raise ValueError(f"{argument}[{key!r}] must be one number, but its shape is {number.shape}")
            row[position] = number
        return row


def _is_keyed(value: Any) -> bool:
    return not isinstance(value, np.ndarray) and is_mapping(value)


def _fill_gaps(value: Any, argument: str, default: float) -> Array:
    return as_floats(value, argument, none=default)
