"""Refits a grid on each training fold, and scores it on the rest. X is read and checked once for all of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from .._fit.options import draw_seed
from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.checks import ignoring_underflow
from .._utils.progress import Counter
from .._utils.types import Array
from ..algorithms.interface import Start
from ..inputs.features import Features
from ..inputs.frames import is_frame, take_rows
from ._fitting import fit_grid
from ._grid import Grid
from ._metrics import OWN_LOSS, HeldOut
from ._scoring import Present, Scorer
from ._splits import Split, default_splits, given_splits
from ._wild_cells import WildColumn, find_wild_cells, warn_of_wild_cells, wild_rows


class Search(NamedTuple):
    """The user's options, as the tuned estimators describe them."""

    lams: Any = None
    l1s: Any = None
    cv: Any = None
    scoring: Any = None
    groups: Any = None
    n_jobs: int | None = None
    default_scoring: str | None = OWN_LOSS  # None stands for that of scikit-learn's estimators

    @property
    def takes_rows_as_independent(self) -> bool:
        return self.groups is None and (self.cv is None or isinstance(self.cv, int | np.integer))

    def scorer(self, setup: Setup, sample: Sample, present: Present | None = None) -> Scorer:
        return Scorer(self.default_scoring if self.scoring is None else self.scoring, setup, sample, present)


class Fold(NamedTuple):
    """One split of the rows of `whole`. Its fits begin at the `start`, if it has one."""

    whole: Setup
    sample: Sample
    split: Split
    scorer: Scorer
    start: Start | None = None

    def scores(self, grid: Grid, counter: Counter, report: bool) -> Array:
        # Every grid begins at the same model, and so gets its own copy of the holder of that model's Hessian.
        start = None if self.start is None else self.start._replace(hessian=copy(self.start.hessian))
        fits = fit_grid(self.training_setup(), grid._replace(first=start), counter)
        if report:
            fits.report()
        return self.scorer(fits.solutions, self._held_out())

    def scoring_weights(self) -> Array | None:
        """Class weights are part of the loss. A user's scorer measures the rows as they are."""
        test = self.split.test
        return test.loss_weights(self.sample) if self.scorer.is_own_loss else test.weights(self.sample)

    def training_setup(self) -> Setup:
        whole, sample, part = self.whole, self.sample, self.split.train
        y, weights = part.targets(sample), part.loss_weights(sample)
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
        features = sample.features._replace(matrix=sample.features.matrix.take(part.rows), is_private=True)
        offset = _select(sample.offset, part.rows)
        return Setup(options, features, y, weights, offset, scale_columns=whole.scale_columns)

    def _held_out(self) -> HeldOut:
        sample, part = self.sample, self.split.test
        return HeldOut(
            features=sample.features._replace(matrix=sample.features.matrix.take(part.rows)),
            as_given=partial(_rows_as_given, sample.X, part.rows),
            y=part.targets(sample),
            weights=self.scoring_weights(),
            offset=_select(sample.offset, part.rows),
        )


@dataclass(frozen=True)
class Folds:
    """`whole` is the setup of all the rows. Rows with a `wild` cell are fitted, but not scored."""

    whole: Setup
    sample: Sample
    scorer: Scorer
    each: Sequence[Fold]
    wild: Sequence[WildColumn]
    n_jobs: int | None
    share_held_out: float  # of the observations; below 1 if the default folds were cut short

    def scores(self, grid: Grid, counter: Counter, report: bool) -> Array:
        """Return an array of shape (n_folds, n_points). With `report`, fits that fall short give warnings."""
        return np.array(self.map(lambda fold: fold.scores(grid, counter, report), self.each))

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        # The folds share X and the progress bar, so they need threads, whichever backend joblib is configured with.
        in_threads = Parallel(n_jobs=self.n_jobs, require="sharedmem")
        return in_threads(delayed(ignoring_underflow(function))(item) for item in items)

    def mean_scores(self, scores: Array) -> Array:
        """Weight each fold by the weight that it holds out."""
        totals = np.zeros(len(self.each))
        for number, fold in enumerate(self.each):
            weights = fold.scoring_weights()
            totals[number] = len(fold.split.test.rows) if weights is None else weights.sum()
        return totals[totals > 0] / totals.sum() @ scores[totals > 0] if totals.any() else scores.mean(axis=0)


def set_up_folds(
    setup: Setup,
    sample: Sample,
    search: Search,
    *,
    known_wild: Sequence[WildColumn] = (),
    enough_held_out: float = math.inf,
) -> Folds:
    """Split the rows, and keep those with a wild cell from being scored.

    The default folds end once `enough_held_out` observations have been held out. If that is 0, there are no folds.
    """
    splits, share = _split(setup, sample, search, enough_held_out) if enough_held_out else ([], 0.0)
    wild = [*known_wild, *find_wild_cells(setup, sample)]
    if wild and splits:
        warn_of_wild_cells(wild)
        tamed = [Split(train, test.without(wild_rows(wild))) for train, test in splits]
        splits = [split for split in tamed if len(split.test.rows)] or splits
    scorer = search.scorer(setup, sample)
    each = [Fold(setup, sample, split, scorer) for split in splits]
    return Folds(setup, sample, scorer, each, wild, search.n_jobs, share)


def _split(setup: Setup, sample: Sample, search: Search, enough_held_out: float) -> tuple[list[Split], float]:
    """Return the splits, and the share of the observations that they hold out."""
    seed = partial(draw_seed, setup.options.random_state)
    if search.cv is not None:
        return given_splits(search.cv, sample, search.groups, seed), 1.0
    splits = default_splits(sample, search.groups, seed())
    held_out = np.cumsum([test.observations(sample).sum() for _, test in splits])
    splits = splits[: np.searchsorted(held_out, enough_held_out) + 1]
    return splits, min(held_out[len(splits) - 1] / sample.counts().sum(), 1.0)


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
