"""Refits a grid on each training fold, and scores it on the rest. X is read and checked once for all of them."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from .._fit.sample import Sample, combine_weights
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
from ._splits import Part, Split
from ._wild_cells import WildColumn


class Folds:
    """`whole` is the setup of all the rows. Rows with a `wild` cell are fitted, but not scored."""

    def __init__(
        self, whole: Setup, sample: Sample, splits: list[Split], wild: list[WildColumn], scorer: Scorer, n_jobs: Any
    ) -> None:
        self.whole, self.sample, self.splits, self.scorer, self.n_jobs = whole, sample, splits, scorer, n_jobs
        self.targets = sample.y if sample.class_index is None else sample.class_index
        self.is_wild = np.zeros(sample.n_rows, bool)
        if wild:
            rows = np.concatenate([column.rows for column in wild])
            self.is_wild[rows] = True
            tamed = [Split(split.train, split.test.without(rows)) for split in splits]
            self.splits = [split for split in tamed if len(split.test.rows)] or splits

    def __len__(self) -> int:
        return len(self.splits)

    def scores(self, grid: Grid, counter: Counter, report: bool) -> Array:
        """Return an array of shape (n_folds, n_points). With `report`, fits that fall short give warnings."""
        grid = grid._replace(first=None)  # that answer belongs to all the rows
        return np.array(self.map(lambda number: self._fit_and_score(number, grid, counter, report), range(len(self))))

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        # The folds share X and the progress bar, so they need threads, whichever backend joblib is configured with.
        in_threads = Parallel(n_jobs=self.n_jobs, require="sharedmem")
        return in_threads(delayed(ignoring_underflow(function))(item) for item in items)

    def _fit_and_score(self, number: int, grid: Grid, counter: Counter, report: bool) -> Array:
        split = self.splits[number]
        fits = fit_grid(self.training_setup(split.train), grid, counter)
        if report:
            fits.report()
        return self.scorer(fits.solutions, self._held_out(split.test))

    def mean_scores(self, scores: Array) -> Array:
        """Weight each fold by the weight that it holds out."""
        totals = np.zeros(len(self))
        for number, split in enumerate(self.splits):
            weights = self._scoring_weights(split.test)
            totals[number] = len(split.test.rows) if weights is None else weights.sum()
        return totals[totals > 0] / totals.sum() @ scores[totals > 0] if totals.any() else scores.mean(axis=0)

    def target(self, part: Part) -> Array:
        return self.targets[part.rows] if part.proportions is None else part.proportions

    def loss_weights(self, part: Part) -> Array | None:
        return combine_weights(part.weights(self.sample), _select(self.sample.class_factors, part.rows))

    def _scoring_weights(self, part: Part) -> Array | None:
        """Class weights are part of the loss. A user's scorer measures the rows as they are."""
        return self.loss_weights(part) if self.scorer.is_own_loss else part.weights(self.sample)

    def training_setup(self, part: Part) -> Setup:
        whole, sample, rows = self.whole, self.sample, part.rows
        y, weights = self.target(part), self.loss_weights(part)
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

    def _held_out(self, part: Part) -> HeldOut:
        sample, rows = self.sample, part.rows
        return HeldOut(
            features=sample.features._replace(matrix=sample.features.matrix.take(rows)),
            as_given=partial(_rows_as_given, sample.X, rows),
            y=self.target(part),
            weights=self._scoring_weights(part),
            offset=_select(sample.offset, rows),
        )


def _select(values: Array | None, rows: Array) -> Array | None:
    return None if values is None else values[rows]


def _rows_as_given(X: Any, rows: Array) -> Any:
    if isinstance(X, Features):
        X = X.source
    if is_frame(X):
        return take_rows(X, rows)
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return _safe_indexing(X, rows)
