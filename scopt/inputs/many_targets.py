"""Y: many targets side by side, read in place and a few columns at a time."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..losses import Loss
from .classes import count_labels, describe_counts
from .features import read_features
from .frames import column_names, frame_values, is_frame
from .numbers import as_array, as_floats, describe_non_finite, refuse_lazy


class Targets:
    def __init__(self, Y: Any, n_rows: int) -> None:
        refuse_lazy(Y, "solve_many")
        self.names = column_names(Y)
        self.is_boolean = is_frame(Y) and {str(dtype).lower()[:4] for dtype in getattr(Y, "dtypes", "x")} == {"bool"}
        if is_frame(Y):
            Y = frame_values(Y, "Y")
        elif not sparse.issparse(Y):
            Y = as_array(Y, "Y")
        if Y.ndim != 2 or Y.shape[1] == 0:
            raise ValueError(f"Y must have shape (n_rows, n_targets), not {Y.shape}; for one target use solve")
        if Y.shape[0] != n_rows:
            raise ValueError(f"X has {n_rows} rows but Y has {Y.shape[0]}")
        if sparse.issparse(Y):
            try:
                read_features(Y)  # SciPy trusts its indices
            except ValueError as error:
                raise ValueError(str(error).replace("X ", "Y ", 1)) from None
            Y = sparse.csc_array(Y)
        self.values: Any = Y if Y.dtype.kind in "biuf" else as_floats(Y, "Y")
        self.count = Y.shape[1]

    def label(self, number: int) -> str:
        return repr(self.names[number] if self.names else number)

    def columns(self, first: int, stop: int) -> Array:
        """Return these targets as float64. They are not yet checked, and may be the caller's own memory."""
        part = self.values[:, first:stop]
        return np.asarray(part.toarray() if sparse.issparse(part) else part, dtype=np.float64)

    def check(self, first: int, stop: int, loss: Loss) -> None:
        part = self.columns(first, stop)
        outside = loss._outside_domain(part)
        for wrong, demand in [(~(abs(part) <= 1e150), None), *([outside] if outside else [])]:
            if wrong.any():
                row, column = np.argwhere(wrong)[0].tolist()
                value, place = part[row, column], f"at row {row}, column {self.label(first + column)}"
                if demand:
                    raise ValueError(f"Y must be {demand} for the {loss.name} loss, but it is {value:g} {place}")
                what = "a value whose square overflows" if np.isfinite(value) else describe_non_finite(value)
                raise ValueError(f"Y has {what} {place}")

    def classes(self, positive_class: Any) -> Array:
        """The two labels that all the columns share, so that one which lacks a label can still be fitted."""
        values = self.values
        found = set(np.unique(values.data if sparse.issparse(values) else values).tolist())
        found |= {0} if sparse.issparse(values) and values.nnz < values.shape[0] * values.shape[1] else set()
        pair = next((pair for pair in ([0, 1], [-1, 1], sorted(found)) if found <= set(pair)), [])
        if len(pair) != 2:
            counts = count_labels(values.data if sparse.issparse(values) else values.ravel())
            if sparse.issparse(values):
                counts += Counter({0: values.shape[0] * values.shape[1] - values.nnz})
            raise ValueError(
                f"Y must hold two labels, such as 0 and 1, but it has {len(found)} distinct values: "
                f"{describe_counts(counts)}"
            )
        if positive_class is not None and positive_class not in pair:
            raise ValueError(f"positive_class={positive_class!r} is not one of the classes of Y, {pair}")
        pair = pair[::-1] if positive_class is not None and positive_class == pair[0] else pair
        return np.array(pair, bool if self.is_boolean else values.dtype)
