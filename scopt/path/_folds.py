"""Refits a grid on each training fold, and scores it on the rest. X is read and checked once for all of them."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.checks import ignoring_underflow
from .._utils.progress import Counter
from .._utils.types import Array
from ..inputs.features import Features
from ..inputs.frames import is_frame, take_rows
from ._fitting import fit_grid
from ._grid import Grid
from ._metrics import HeldOut
from ._scoring import Scorer
from ._splits import Split


class Folds:
    """`whole` is the setup of all the rows."""

    def __init__(self, whole: Setup, sample: Sample, splits: list[Split], scoring: Any, n_jobs: int | None) -> None:
        self.whole, self.sample, self.splits, self.n_jobs = whole, sample, splits, n_jobs
        self.targets = sample.y if sample.class_index is None else sample.class_index
        self.scorer = Scorer(scoring, whole, sample)

    def __len__(self) -> int:
        return len(self.splits)

    def scores(self, grid: Grid, counter: Counter, report: bool) -> Array:
        """Return an array of shape (n_folds, n_points). With `report`, fits that fall short give warnings."""
        grid = grid._replace(first=None)  # that answer belongs to all the rows

        @ignoring_underflow
        def score(split: Split) -> Array:
            fits = fit_grid(self._training_setup(split.train), grid, counter)
            if report:
                fits.report()
            return self.scorer(fits.solutions, self._held_out(split.test))

        return np.array(Parallel(n_jobs=self.n_jobs, prefer="threads")(delayed(score)(split) for split in self.splits))

    def held_out_shares(self) -> Array:
        """Each fold's share of all the weight that is held out."""
        weights = self.sample.weights_or_ones()
        totals = np.array([weights[split.test].sum() for split in self.splits])
        return totals / (totals.sum() or 1)

    def _training_setup(self, rows: Array) -> Setup:
        whole, sample, y = self.whole, self.sample, self.targets[rows]
        weights = _select(sample.weights, rows)
        if whole.loss.task == "multiclass":
            present = np.unique(y if weights is None else y[weights > 0])
            if len(present) < 2:
                raise ValueError("a training fold of cv holds only one class; use stratified or larger folds")
            options = whole.resolved_options(present)
        elif whole.loss.task == "binary":
            y = 2 * y - 1  # labels of -1 and +1 can be fitted even if one of them is missing
            options = replace(whole.resolved_options(0), positive_class=1)
        else:
            options = whole.resolved_options(0)
        features = sample.features._replace(matrix=sample.features.matrix.take(rows), is_private=True)
        return Setup(options, features, y, weights, _select(sample.offset, rows), scale_columns=whole.scale_columns)

    def _held_out(self, rows: Array) -> HeldOut:
        sample = self.sample
        return HeldOut(
            matrix=sample.features.matrix.take(rows),
            as_given=partial(_rows_as_given, sample.X, rows),
            y=self.targets[rows],
            weights=_select(sample.weights, rows),
            offset=_select(sample.offset, rows),
        )


def _select(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


def _rows_as_given(X: Any, rows: Array) -> Any:
    if isinstance(X, Features):
        return X._replace(matrix=X.matrix.take(rows), row_labels=None)
    if is_frame(X):
        return take_rows(X, rows)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return _safe_indexing(X, rows)
