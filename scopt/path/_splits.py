"""Which rows each fold trains on, and which it holds out."""

import math
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import check_cv

from .._fit.sample import Sample
from .._utils.types import Array
from ..inputs.features import Features
from ..inputs.targets import read_groups

_DEFAULT_FOLDS = 5
_ROWS_TO_SCORE, _MOST_REPEATS = 200, 4  # the folds of a small table are repeated, until so many rows have been held out


class Split(NamedTuple):
    train: Array
    test: Array


def given_splits(cv: Any, sample: Sample, groups: Any) -> list[Split]:
    """Read `cv` as scikit-learn does."""
    labels, is_classifier = sample.y, sample.class_index is not None
    if sample.class_index is not None and labels.dtype.kind not in "biuU":  # scikit-learn refuses labels such as 0.5
        labels = sample.class_index
    X = np.empty((sample.n_rows, 0)) if isinstance(sample.X, Features) else sample.X
    pairs = check_cv(cv, labels, classifier=is_classifier).split(X, labels, groups)
    splits = [Split(_checked_rows(train, sample.n_rows), _checked_rows(test, sample.n_rows)) for train, test in pairs]
    if not splits:
        raise ValueError("cv gives no folds")
    return splits


def default_splits(sample: Sample, groups: Any, seed: int) -> list[Split]:
    """Shuffle the rows or the groups, and deal them out class by class. That suits a class of any size."""
    rows = np.flatnonzero(sample.weights_or_ones())
    units = rows if groups is None else read_groups(groups, sample.n_rows)[rows]
    _, first_rows, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
    n_units = len(first_rows)
    if n_units < 2:
        raise ValueError("cross-validation needs two rows or groups, but X has 1 sample or one group of weight above 0")
    strata = np.zeros(n_units) if sample.class_index is None else sample.class_index[rows[first_rows]]
    n_folds, n_repeats = min(_DEFAULT_FOLDS, n_units), 1
    if n_units > n_folds:
        n_repeats = min(math.ceil(_ROWS_TO_SCORE / len(rows)), _MOST_REPEATS)

    rng, fold_of_unit, splits = np.random.default_rng(seed), np.empty(n_units, np.intp), []
    for _ in range(n_repeats):
        fold_of_unit[np.lexsort((rng.random(n_units), strata))] = np.arange(n_units) % n_folds
        fold_of_row = fold_of_unit[unit_of_row]
        splits += [Split(rows[fold_of_row != fold], rows[fold_of_row == fold]) for fold in range(n_folds)]
    return splits


def _checked_rows(indices: Any, n_rows: int) -> Array:
    """The kernels trust these, so they must be valid row numbers."""
    try:
        rows = np.arange(n_rows)[np.asarray(indices)] if len(indices) else np.empty(0)
    except IndexError as error:
        raise ValueError(f"cv gives rows that X does not have: {error}") from None
    if rows.ndim != 1 or not len(rows):
        raise ValueError("cv must give a list of rows, at least one, for each training and held-out fold")
    return rows
