"""y and sample_weight: checked and encoded."""

import math
from typing import Any

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..losses import Loss
from ..matrix.by_rows.products import inspect
from ..matrix.rows import Matrix
from .frames import as_cells, frame_values, is_frame, row_labels
from .numbers import NotNumeric, as_array, as_floats, describe_non_finite, is_missing


def warn_if_reordered(labels: Any, **arguments: Any) -> None:
    """`labels` is the index of a pandas X. Rows are matched by position, which pandas users may not expect."""
    for name, value in arguments.items() if labels is not None else ():
        index = row_labels(value)
        if index is None or len(index) != len(labels) or index.equals(labels):
            continue
        if index.isin(labels).all() and labels.isin(index).all():
            warn(
                f"the index of {name} holds the labels of X's rows in another order, but rows are matched by position. "
                f"To match them by label pass {name}.loc[X.index]; to keep this order, {name}.to_numpy()."
            )


def _one_per_row(array: Array, name: str, n_rows: int) -> Array:
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must hold one value per row of X, but its shape is {array.shape}")
    if len(array) != n_rows:
        raise ValueError(f"X has {n_rows} rows but {name} has {len(array)} values")
    return array


def _check_finite(array: Array, name: str) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        row = int(np.argmin(finite))
        raise ValueError(f"{name} has {describe_non_finite(array[row])} at row {row}")


def _floats(value: Any, name: str, n_rows: int) -> Array:
    value = frame_values(value, name) if is_frame(value) else value
    return _one_per_row(as_floats(value, name), name, n_rows).astype(np.float64, order="C", copy=False)


def read_weights(sample_weight: Any, n_rows: int) -> Array:
    weights = _floats(sample_weight, "sample_weight", n_rows)
    _check_finite(weights, "sample_weight")
    if (weights < 0).any():
        row = int(np.argmin(weights))
        raise ValueError(f"sample_weight must not be negative, but it is {weights[row]:g} at row {row}")
    return weights


def read_offset(offset: Any, n_rows: int) -> Array:
    """One number for each row, or one for all."""
    offsets = _floats(np.full(n_rows, offset) if np.isscalar(offset) else offset, "offset", n_rows)
    _check_finite(offsets, "offset")
    if n_rows and abs(offsets).max() > 1e150:
        raise ValueError("offset has values whose squares overflow; rescale it")
    return offsets


def read_groups(groups: Any, n_rows: int) -> Array:
    """Number each row's group. Any values that can be compared and hashed will do, such as dates or pandas periods."""
    cells = _one_per_row(as_cells(groups) if is_frame(groups) else as_array(groups, "groups"), "groups", n_rows)
    if cells.dtype.kind in "US" and isinstance(groups, list | tuple):  # NumPy would turn a NaN among strings into "nan"
        cells = np.array(groups, dtype=object).reshape(-1)
    if cells.dtype.kind in "fmM":
        _check_finite(cells, "groups")
    elif cells.dtype.kind in "OT":
        _refuse_missing(cells.tolist(), "groups")
    try:
        return np.unique(cells, return_inverse=True)[1]
    except TypeError:
        kinds = ", ".join(sorted({type(cell).__name__ for cell in cells}))
        raise NotNumeric(f"groups must hold labels of one kind, but it holds: {kinds}") from None


def _refuse_missing(items: list[Any], name: str) -> None:
    for row, item in enumerate(items):
        if is_missing(item) or (isinstance(item, float | np.floating) and math.isnan(item)):
            raise ValueError(f"{name} has NaN (a missing value) at row {row}")


def apply_offset(target: Array, offset: Array | None, loss: Loss) -> tuple[Array, Array | None]:
    """Subtract the offset from y if the loss depends on the residual alone. Otherwise keep it for the scores."""
    return (target - offset, None) if offset is not None and loss._link.in_units_of_y else (target, offset)


def check_total_weight(total: float) -> None:
    if total == 0:
        raise ValueError("sample_weight is zero for every row; at least one weight must be above zero")
    if not 1e-300 < total < math.inf:
        raise ValueError(f"sample_weight sums to {total:g}, outside the range of float64; rescale it")


def read_target(y: Any, loss: Loss, n_rows: int) -> Array:
    """Floats for a regression loss, and otherwise the labels as they are."""
    if y is None:
        raise TypeError("y is None; pass one label or target value per row of X")
    if loss.task == "regression":
        values = _floats(y, "y", n_rows)
        if n_rows and not inspect(Matrix(values, None, None, 1))[0] <= 1e300:
            _check_finite(values, "y")
            if (largest := abs(values).max()) > 1e150:
                raise ValueError(f"y has values whose squares overflow, of size {largest:g}; rescale it")
        if (outside := loss._outside_domain(values)) and outside[0].any():
            row = int(np.argmax(outside[0]))
            raise ValueError(f"y must be {outside[1]} for the {loss.name} loss, but it is {values[row]:g} at row {row}")
        return values
    return read_labels(y, n_rows)


def read_labels(y: Any, n_rows: int) -> Array:
    """One label per row, as a plain NumPy array that can be sorted and saved."""
    labels = _one_per_row(as_cells(y) if is_frame(y) else as_array(y, "y"), "y", n_rows)
    if labels.dtype.kind in "US" and isinstance(y, list | tuple):  # NumPy would turn a NaN among strings into "nan"
        labels = np.array(y, dtype=object).reshape(-1)
    if labels.dtype.kind in "OT":
        labels = _uniform_labels(labels.tolist())
    if labels.dtype.kind == "c":
        raise ValueError("Complex data not supported: y has complex values")
    if labels.dtype.kind in "fmM":
        _check_finite(labels, "y")
    return labels


def _uniform_labels(items: list[Any]) -> Array:
    if all(isinstance(item, str) for item in items):
        return np.array(items, dtype=str)
    _refuse_missing(items, "y")
    labels = np.array(items) if all(np.isscalar(item) for item in items) else np.empty(0, dtype=object)
    if labels.dtype.kind in "OU" or (labels.dtype.kind == "S" and not all(isinstance(i, bytes) for i in items)):
        kinds = ", ".join(sorted({type(item).__name__ for item in items}))
        raise NotNumeric(f"y must hold labels of one kind (numbers, booleans or strings), but it holds: {kinds}")
    return labels
