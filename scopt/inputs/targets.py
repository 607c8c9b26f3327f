"""y and sample_weight: checked and encoded."""

import math
import re
from typing import Any

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..losses import Loss
from ..matrix.products import inspect
from ..matrix.rows import Matrix
from .frames import as_cells, frame_values, is_frame, row_labels
from .numbers import NotNumeric, as_array, as_floats, describe_non_finite, is_missing

MOST_CLASSES = 10_000  # alpha alone takes 80 kB a row there


def warn_if_reordered(labels: Any, **arguments: Any) -> None:
    """`labels` is the index of a pandas X. Rows are matched by position, which pandas users may not expect."""
    for name, value in arguments.items() if labels is not None else ():
        own = row_labels(value)
        if own is None or len(own) != len(labels) or own.equals(labels):
            continue
        if own.isin(labels).all() and labels.isin(own).all():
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


def are_counts(weights: Array) -> bool:
    """Whole weights stand for repeated rows. Others have no unit."""
    return bool((weights == np.floor(weights)).all())


def read_offset(offset: Any, n_rows: int) -> Array:
    """One number for each row, or one for all."""
    offsets = _floats(np.full(n_rows, offset) if np.isscalar(offset) else offset, "offset", n_rows)
    _check_finite(offsets, "offset")
    if n_rows and abs(offsets).max() > 1e150:
        raise ValueError("offset has values whose squares overflow; rescale it")
    return offsets


def read_groups(groups: Any, n_rows: int) -> Array:
    try:
        return read_labels(groups, n_rows)
    except (TypeError, ValueError) as error:
        raise type(error)(re.sub(r"\by\b", "groups", str(error))) from None


def apply_offset(target: Array, offset: Array | None, loss: Loss) -> tuple[Array, Array | None]:
    """A loss of the residual alone takes its offset as a change of y."""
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
    for row, item in enumerate(items):
        if is_missing(item) or (isinstance(item, float | np.floating) and math.isnan(item)):
            raise ValueError(f"y has NaN (a missing value) at row {row}")
    labels = np.array(items) if all(np.isscalar(item) for item in items) else np.empty(0, dtype=object)
    if labels.dtype.kind in "OU" or (labels.dtype.kind == "S" and not all(isinstance(i, bytes) for i in items)):
        kinds = ", ".join(sorted({type(item).__name__ for item in items}))
        raise NotNumeric(f"y must hold labels of one kind (numbers, booleans or strings), but it holds: {kinds}")
    return labels


def distinct_labels(labels: Array, weights: Array | None) -> Array:
    """The sorted labels of the rows that count. A row of weight 0 is a dropped row, label and all."""
    if weights is not None:
        labels = labels[weights > 0]
    if labels.dtype.kind in "biuf" and len(labels) <= 100:
        return np.array(sorted(set(labels.tolist())), labels.dtype)
    if labels.dtype.kind in "biuf":  # two labels need no sort
        low, high = labels.min(), labels.max()
        if np.count_nonzero(labels == low) + np.count_nonzero(labels == high) == len(labels):
            return np.array([low, high] if low < high else [low])
    return np.unique(labels)


def check_class_count(count: int) -> None:
    if count > MOST_CLASSES:
        raise ValueError(
            f"y has {count:,} distinct labels, and at most {MOST_CLASSES:,} classes are supported; "
            "is it a column of IDs, or a number that needs a regression loss?"
        )


def choose_classes(present: Array, loss: Loss, positive_class: Any = None) -> Array:
    """The sorted classes, but with `positive_class` last."""
    classes = _sorted_classes(present, loss)
    if positive_class is None:
        return classes
    known = classes.tolist() if classes.dtype.kind not in "mM" else list(classes)
    if positive_class not in known:
        raise ValueError(f"positive_class={positive_class!r} is not one of the classes of y, {known}")
    return classes if known.index(positive_class) else classes[::-1].copy()


def _sorted_classes(present: Array, loss: Loss) -> Array:
    if len(present) == 1:
        if loss.task == "binary" and present.dtype.kind == "b":
            return np.array([False, True])
        if loss.task == "binary" and present.dtype.kind in "iuf" and abs(present[0]) == 1:
            return np.array([-1, 1], dtype=np.result_type(present.dtype, np.int8))
        advice = "; to fit one class alone, label it -1 or +1" if loss.task == "binary" else ""
        raise ValueError(f"y has only one class, {present[0].item()!r}, and the {loss.name} loss needs two{advice}")
    if len(present) > 2:
        continuous = present.dtype.kind == "f" and (present % 1).any()
        regression = "; for a continuous y use squared, absolute, huber or quantile" if continuous else ""
        if loss.task == "binary":
            raise ValueError(
                f"the {loss.name} loss takes two classes, but y has {len(present)}; "
                f"use a multiclass loss: softmax, max_hinge or top_k_hinge{regression}"
            )
        if continuous and len(present) > 50:
            raise ValueError(f"y has {len(present)} distinct fractional values, too many for classes{regression}")
        check_class_count(len(present))
    return present


def encode(target: Array, classes: Array | None, loss: Loss) -> Array:
    """What the kernels take: the target, -1 or +1, or the class index."""
    if classes is None:
        return target
    if loss.task == "binary":
        signs = (target == classes[1]).view(np.int8)
        return (signs + signs - 1).astype(np.float64)
    # Only a row of weight 0 can have a label that is not a class; any index does for it.
    return np.minimum(np.searchsorted(classes, target), len(classes) - 1).astype(np.float64)
