"""Arrow's dictionary arrays. They are decoded here, because converting one to NumPy gives each null a real value."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array

_BRACKETS = {"right": ("(", "]"), "left": ("[", ")"), "both": ("[", "]"), "neither": ("(", ")")}


class Dictionary(NamedTuple):
    codes: Array  # positions in `values`, or -1 for a null
    values: Array  # they may repeat, since each chunk has a dictionary of its own
    is_ordered: bool

    def decoded(self) -> Array:
        """One value for each row, with None for a null."""
        if (self.codes < 0).any():
            return np.append(self.values.astype(object), np.array([None]))[self.codes]
        return self.values[self.codes]


def read_dictionary(column: Any) -> Dictionary | None:
    """Return None unless this is a dictionary array, or a pandas or Narwhals series around one."""
    pyarrow = sys.modules.get("pyarrow")
    if pyarrow is None:
        return None
    if type(column).__module__.startswith("narwhals"):
        column = column.to_native()
    if hasattr(getattr(column, "dtype", None), "pyarrow_dtype") and hasattr(column, "array"):
        column = column.array.__arrow_array__()
    if not (isinstance(column, pyarrow.Array | pyarrow.ChunkedArray) and pyarrow.types.is_dictionary(column.type)):
        return None
    codes, values, n_values = [np.empty(0, np.int64)], [], 0
    for chunk in getattr(column, "chunks", [column]):
        indices = chunk.indices.cast(pyarrow.int64()).fill_null(-1).to_numpy()
        codes.append(np.where(indices < 0, -1, indices + n_values))
        values.append(_values(chunk.dictionary))
        n_values += len(chunk.dictionary)
    return Dictionary(np.concatenate(codes), np.concatenate(values or [np.empty(0, object)]), column.type.ordered)


def _values(dictionary: Any) -> Array:
    """The intervals of `pandas.cut` become the text that pandas prints for them."""
    is_interval = getattr(dictionary.type, "extension_name", None) == "pandas.interval"
    fields = [field.name for field in dictionary.type] if str(dictionary.type).startswith("struct") else []
    if not (is_interval or fields == ["left", "right"]):
        return dictionary.to_numpy(zero_copy_only=False)
    opening, closing = _BRACKETS[getattr(dictionary.type, "closed", "right")]
    return np.array([f"{opening}{ends['left']}, {ends['right']}{closing}" for ends in dictionary.to_pylist()], object)
