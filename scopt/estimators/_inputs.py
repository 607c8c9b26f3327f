"""What scikit-learn's conventions add to the reading of X, y and weights."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.classes import check_class_count, count_labels
from ..inputs.features import Features, check_has_rows, read_features
from ..inputs.frames import as_cells, column_names, is_frame
from ..inputs.numbers import as_array, as_floats, is_mapping, refuse_lazy
from ..inputs.targets import read_labels, warn_if_reordered


def read_fit_arguments(
    X: Any, y: Any, sample_weight: Any, offset: Any, who: str, **others: Any
) -> tuple[Features, Any]:
    """X, checked once for all the fits that follow, and y. The `others` are more arguments with a value for each
    row."""
    refuse_lazy(X, who)
    features = read_features(X)
    check_has_rows(features.matrix.n_rows)
    refuse_none(y)
    check_arguments_of_rows(features.row_labels, y, sample_weight=sample_weight, offset=offset, **others)
    return features._replace(row_labels=None), y


def check_arguments_of_rows(row_labels: Any, y: Any, **others: Any) -> None:
    """Warn if y or any of the `others` is in another order than the rows of X, or if y is a column vector."""
    warn_if_reordered(row_labels, y=y, **others)
    if not sparse.issparse(y) and _shape(y)[1:] == (1,):
        message = "A column-vector y was passed when a 1d array was expected. Please change its shape to (n_samples,)."
        warn(message, DataConversionWarning)


def _shape(y: Any) -> tuple[int, ...]:
    return y.shape if hasattr(y, "shape") else as_array(y, "y").shape


def has_many_columns(y: Any) -> bool:
    return len(shape := _shape(y)) == 2 and shape[1] > 1


def refuse_none(y: Any) -> None:
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None")


def read_class_labels(y: Any, n_rows: int) -> Array:
    """One label per row, or a 0/1 matrix of signed integers or floats. Labels given as objects stay objects."""
    refuse_none(y)
    if sparse.issparse(y):
        y = y.toarray()
    elif is_frame(y):
        y = as_cells(y)
    cells = as_array(y, "y")
    if cells.ndim == 2 and cells.shape[1] > 1:
        if cells.dtype == object:
            cells = as_floats(cells, "y")
        elif cells.dtype.kind not in "if":
            cells = cells.astype(int)
        if not np.isin(cells, (0, 1)).all():
            raise ValueError("y has several columns, so it must be a matrix of labels that holds only 0 and 1")
        if len(cells) != n_rows:
            raise ValueError(f"X has {n_rows} rows but y has {len(cells)}")
        return cells
    labels = read_labels(y, n_rows)
    distinct = np.unique(labels)
    if labels.dtype.kind == "f" and len(distinct) > 2 and (distinct % 1).any():
        raise ValueError(f"Unknown label type: y is continuous, with {len(distinct)} values; use a regressor")
    check_class_count(len(distinct), partial(count_labels, labels))
    return labels.astype(object) if cells.dtype == object and labels.dtype.kind == "U" else labels


def class_factors(class_weight: Any, y: Array, weights: Array) -> Array | None:
    """The factor by which `class_weight` multiplies each row's weight."""
    if class_weight is None:
        return None
    labels, index = np.unique(y, return_inverse=True)
    if is_mapping(class_weight):
        given, known = dict(class_weight.items()), labels.tolist()
        unknown = set(given) - set(known)
        if unknown and set(known) - set(given):  # a fold may merely lack a class
            raise ValueError(f"class_weight names {unknown.pop()!r}, which is not among the classes {labels}")
        factors = as_floats([given.get(label, 1.0) for label in known], "class_weight")
        if not (np.isfinite(factors) & (factors >= 0)).all():
            raise ValueError(f"class_weight must be finite and not negative, but is {given}")
        return factors[index]
    if not (isinstance(class_weight, str) and class_weight == "balanced"):
        raise ValueError(f"class_weight must be a dict, a Series, 'balanced' or None, not {class_weight!r}")
    totals = np.bincount(index, weights)
    return (totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, 1))[index]


def warn_if_names_differ(X: Any, fitted_with_names: bool, who: str) -> None:
    warn_if_named_differently(X.names if isinstance(X, Features) else column_names(X), fitted_with_names, who)


def warn_if_named_differently(names: tuple[Any, ...] | None, fitted_with_names: bool, who: str) -> None:
    """In scikit-learn's words, so that the filters of its users apply."""
    if fitted_with_names and names is None:
        warn(f"X does not have valid feature names, but {who} was fitted with feature names", UserWarning)
    elif not fitted_with_names and names and all(isinstance(name, str) for name in names):
        warn(f"X has feature names, but {who} was fitted without feature names", UserWarning)
