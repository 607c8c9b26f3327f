"""The user's X, y and weights, checked once and ready for any number of fits."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from ..losses import Loss
from ..losses._kernel import Kernel
from ..matrix.rows import Matrix
from .classes import choose_classes, count_labels, distinct_labels, encode
from .features import check_has_rows, read_features
from .frames import category_order, warn_of_stored_index
from .targets import (
    apply_offset,
    check_total_weight,
    read_offset,
    read_target,
    read_weights,
    warn_if_reordered,
)


class Description(NamedTuple):
    """What the input checks have found out about a data set, whether it is in memory or on a cluster."""

    n_rows: int
    n_features: int
    kernel: Kernel
    total_weight: float
    equal_weights: bool
    sum_of_squares: float  # of X
    classes: Array | None
    category_order: list[Any] | None  # if y is an ordered categorical
    feature_names: tuple[Hashable, ...] | None
    is_private: bool = False  # the caller cannot change X or y later


class Dataset(NamedTuple):
    X: Matrix
    y: Array  # as the kernels take it
    weights: Array | float  # they sum to 1; a single number is the weight of every row
    offset: Array | None
    description: Description


def read_dataset(
    X: Any, y: Any, sample_weight: Any, offset: Any, loss: Loss, positive_class: Any, n_threads: int
) -> Dataset:
    matrix, squares, names, row_labels, is_private, _ = read_features(X, n_threads)
    n = matrix.n_rows
    check_has_rows(n)
    target = read_target(y, loss, n)
    weights: Array | float
    if sample_weight is None:
        given, total, weights = None, float(n), 1 / n
    else:
        given = read_weights(sample_weight, n)
        with np.errstate(over="ignore"):
            total = float(given.sum())
        check_total_weight(total)
        weights = given / total
    warn_if_reordered(row_labels, y=y, sample_weight=sample_weight, offset=offset)
    target, offset = apply_offset(target, None if offset is None else read_offset(offset, n), loss)
    warn_of_stored_index(names)
    classes = order = None
    if loss.task != "regression":
        count = partial(count_labels, target, given)
        classes, order = choose_classes(distinct_labels(target, given), loss, positive_class, count), category_order(y)
    kernel = loss._kernel(0 if classes is None else len(classes))
    description = Description(
        n, matrix.n_features, kernel, total, given is None, squares, classes, order, names, is_private
    )
    return Dataset(matrix, encode(target, classes, loss), weights, offset, description)
