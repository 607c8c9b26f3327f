"""A path refitted on each training fold, and scored on the rest. X is read and checked once for all of them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import GroupKFold, check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from ._checks import ignoring_underflow
from ._fitting import Fitting
from ._path_fitting import solve_points
from ._scoring import HeldOut, Scorer
from ._types import Array
from .inputs.features import Features
from .inputs.frames import is_frame, take_rows
from .inputs.targets import read_groups, read_offset, read_target, read_weights
from .solution import Solution

_DEFAULT_FOLDS, _ROWS_SCORED, _MOST_REPEATS = 5, 200, 4


class Folds:
    def __init__(
        self,
        whole: Fitting,
        X: Any,
        features: Features,
        y: Any,
        sample_weight: Any,
        offset: Any,
        cv: Any,
        groups: Any,
        choose_folds: bool = False,
    ) -> None:
        """With `choose_folds`, a `cv` of None and the groups get the treatment that the estimators describe."""
        n_rows, classes = features.matrix.n_rows, whole.description.classes
        self.whole, self.X, self.features = whole, X, features
        self.weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
        self.offset = None if offset is None else read_offset(offset, n_rows)
        self.y = labels = read_target(y, whole.loss, n_rows)
        if classes is not None:  # by position among the classes; a row of weight 0 may have any label
            order = np.argsort(classes)
            self.y = order[np.searchsorted(classes, labels, sorter=order).clip(max=len(classes) - 1)]
            labels = self.y if labels.dtype.kind not in "biuU" else labels
        if choose_folds and cv is None:
            splits = _default_splits(
                whole, self.y, self.weights, None if groups is None else read_groups(groups, n_rows)
            )
        else:
            by_groups = choose_folds and groups is not None and isinstance(cv, int)
            splitter = GroupKFold(cv) if by_groups else check_cv(cv, labels, classifier=classes is not None)
            splits = splitter.split(np.empty((n_rows, 0)) if isinstance(X, Features) else X, labels, groups)
        self.splits = [tuple(map(partial(_as_rows, n_rows), split)) for split in splits]
        if not self.splits:
            raise ValueError("cv gives no folds")

    def scores(
        self,
        scorer: Scorer,
        lams: Array,
        l1s: Array,
        advance: Callable[[], None],
        n_jobs: int | None,
        quiet: bool = False,
    ) -> Array:
        @ignoring_underflow
        def score(train: Array, test: Array) -> Array:
            return scorer(self.fit(train, lams, l1s, advance, quiet), self.held_out(test))

        return np.array(Parallel(n_jobs=n_jobs, prefer="threads")(delayed(score)(*split) for split in self.splits))

    def fit(self, rows: Array, lams: Array, l1s: Array, advance: Callable[[], None], quiet: bool) -> list[Solution]:
        whole, y, weights = self.whole, self.y[rows], None if self.weights is None else self.weights[rows]
        present: Any = 0  # the columns of the tables, which a fold's classes may not all need
        if whole.loss.task == "binary":
            y = 2 * y - 1  # which may be fitted even if one class is missing
        elif whole.loss.task == "multiclass":
            present = np.unique(y if weights is None else y[weights > 0])
            if len(present) < 2:
                raise ValueError("a training fold of cv holds only one class; use stratified or larger folds")
        options = replace(whole.with_tables(present), positive_class=1 if whole.loss.task == "binary" else None)
        features = self.features._replace(matrix=self.features.matrix.take(rows), row_labels=None, is_private=True)
        fitting = Fitting(options, features, y, weights, None if self.offset is None else self.offset[rows])
        return solve_points(fitting, lams, l1s, advance, quiet=quiet, advise=False)

    def scorer(self, scoring: Any, solution: Solution) -> Scorer:
        return Scorer(scoring, solution, self.y, self.weights, self.whole.options.positive_class, self.whole.data.loss)

    def held_out_shares(self) -> Array:
        totals = np.array([len(test) if self.weights is None else self.weights[test].sum() for _, test in self.splits])
        return totals / (totals.sum() or 1)

    def held_out(self, rows: Array) -> HeldOut:
        weights = None if self.weights is None else self.weights[rows]
        offset = None if self.offset is None else self.offset[rows]
        return HeldOut(self.features.matrix.take(rows), partial(_take, self.X, rows), self.y[rows], weights, offset)


def _default_splits(
    whole: Fitting, y: Array, weights: Array | None, groups: Array | None
) -> Iterator[tuple[Array, Array]]:
    """Shuffle the rows or the groups, and deal them out class by class. That suits a class of any size."""
    rng, rows = np.random.default_rng(whole.seed()), np.arange(len(y)) if weights is None else np.flatnonzero(weights)
    _, firsts, units = np.unique(rows if groups is None else groups[rows], return_index=True, return_inverse=True)
    if len(firsts) < 2:
        raise ValueError("cross-validation needs two rows or groups, but X has 1 sample or one group of weight above 0")
    strata = np.zeros(len(firsts)) if whole.loss.task == "regression" else y[rows[firsts]]
    n_folds, fold_of = min(_DEFAULT_FOLDS, len(firsts)), np.empty(len(firsts), np.intp)
    for _ in range(min(-(-_ROWS_SCORED // len(rows)), _MOST_REPEATS) if len(firsts) > n_folds else 1):
        fold_of[np.lexsort((rng.random(len(firsts)), strata))] = np.arange(len(firsts)) % n_folds
        for fold in range(n_folds):
            yield rows[fold_of[units] != fold], rows[fold_of[units] == fold]


def _as_rows(n_rows: int, indices: Any) -> Array:
    """Checked, because the kernels trust them."""
    try:
        rows = np.arange(n_rows)[np.asarray(indices)] if len(indices) else np.empty(0)
    except IndexError as error:
        raise ValueError(f"cv gives rows that X does not have: {error}") from None
    if rows.ndim != 1 or not len(rows):
        raise ValueError("cv must give a list of rows, at least one, for each training and held-out fold")
    return rows


def _take(X: Any, rows: Array) -> Any:
    if isinstance(X, Features):
        return X._replace(matrix=X.matrix.take(rows), row_labels=None)
    return take_rows(X, rows) if is_frame(X) else X.tocsr()[rows] if sparse.issparse(X) else _safe_indexing(X, rows)
