"""Cross-validates what the search for structure leaves open: how many pairs to keep, and one multiple of all
penalties."""

from collections.abc import Callable
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from .._fit.running import fit_problem
from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.progress import Counter
from .._utils.types import Array
from ..inputs.targets import read_groups
from ..matrix.products import scores
from ..matrix.variables import select_rows
from ..path._folds import Folds
from ..path._grid import Grid
from ..path._metrics import OWN_LOSS
from ..path._prior import Prior
from ..path._results import CrossValidatedPath
from ..path._scoring import Present, Scorer
from ..path._splits import Part, Split
from ..path._tuning import Ladder, Search, Tuner, make_splits
from ..path._wild_cells import find_wild_cells, warn_of_wild_cells
from ._design import Design, as_matrix
from ._lattices import Lattices
from ._requests import GivenFactors, Interactions
from ._sizes import Sizes
from ._structure import Stage, Structure
from ._turns import is_undecided, with_best_turns

_ENOUGH_HELD_OUT = 1900  # observations; the default folds end once so many have been scored
_CHEAP = 300_000  # observations times coefficients; below this, the path of penalties has more points
# The folds, and on a coarse ladder the points that are not chosen, need only be solved to this relative gap, and to
# about this much of the log-likelihood of all the rows.
_SEARCH_TOL, _SEARCH_LOG_LIKELIHOOD = 1e-3, 5.0
_FINE_LADDER = Ladder(np.logspace(1, -1, 9), np.logspace(0.5, 2, 4))
_COARSE_LADDER = Ladder(np.logspace(0.5, -1, 4), np.logspace(0.5, 1.5, 3))


class Posed(NamedTuple):
    """A design with the user's target and options."""

    setup: Setup
    sample: Sample
    present: Present


class AdditiveTuning:
    """`pose` poses any design of this table. Without `needs_folds`, nothing is cross-validated."""

    def __init__(
        self, design: Design, given: GivenFactors, pose: Callable[[Design], Posed], search: Search, needs_folds: bool
    ) -> None:
        self.pose, self.search = pose, search
        setup, sample, present = pose(design)
        splits = make_splits(setup, sample, search) if needs_folds else []
        self.share_scored = 1.0
        if search.cv is None and splits:
            counts = sample.counts()
            held_out = np.cumsum(
                [(counts[test.rows] if test.counts is None else test.counts).sum() for _, test in splits]
            )
            splits = splits[: np.searchsorted(held_out, _ENOUGH_HELD_OUT) + 1]
            self.share_scored = min(held_out[len(splits) - 1] / counts.sum(), 1.0)
        self.wild = [*design.wild, *find_wild_cells(setup, sample)]
        if needs_folds:
            warn_of_wild_cells(self.wild)
        self.folds = Folds(setup, sample, splits, self.wild, self._scorer(setup, sample, present), search.n_jobs)
        self.prior = Prior(setup, sample, self.wild)
        has_labels = search.groups is not None and np.ndim(search.groups) <= 1
        groups = read_groups(search.groups, sample.n_rows) if has_labels else None
        self.structure = Structure(design, given, self.folds, self.prior, groups)
        self.structure.decide_turns()

    def _scorer(self, setup: Setup, sample: Sample, present: Present) -> Scorer:
        return Scorer(OWN_LOSS if self.search.scoring is None else self.search.scoring, setup, sample, present)

    def choose(self, interactions: Interactions, with_folds: bool) -> tuple[Stage, list[Stage]]:
        """Return the stage that is chosen for all the rows, and `with_folds` the same stage of each fold.

        The folds add pairs for as long as that lowers their held-out loss. A stage is chosen if it lowers that by
        more than a standard error.
        """
        of_all, splits = self.structure.stages(None, interactions), self.folds.splits
        searches = [self.structure.stages(split.train, interactions) for split in splits]
        stages = list(islice(of_all, 2))
        if len(stages) == 1:
            return stages[0], self.folds.map(next, searches) if with_folds else []

        by_fold = chosen = self.folds.map(next, searches)
        last = best = self._held_out_losses(by_fold)
        n_stages = 0
        for number in count(1):
            later = self.folds.map(lambda search: next(search, None), searches)
            by_fold = [new or old for new, old in zip(later, by_fold)]
            losses = self._held_out_losses(by_fold) if any(later) else last
            if not self._gain(last, losses)[0] > 0:
                break
            gain, error = self._gain(best, losses)
            if gain > error:
                best, chosen, n_stages = losses, by_fold, number
            last = losses
        searches.clear()  # they hold copies of the rows
        stages += islice(of_all, max(n_stages - 1, 0))
        return stages[min(n_stages, len(stages) - 1)], chosen

    def _gain(self, before: Array, after: Array) -> tuple[float, float]:
        """Return the mean fall of the held-out losses, and its standard error."""
        tests, groups = [split.test for split in self.folds.splits], self.structure.groups
        rows, counts = np.concatenate([test.rows for test in tests]), np.concatenate(list(map(self._counts, tests)))
        weights = np.concatenate([_or_ones(self.folds.loss_weights(test), test) for test in tests])
        with np.errstate(invalid="ignore"):
            mean = float(np.average(before - after, weights=weights))
            deviations = weights * (before - after - mean) / weights.sum()
        if groups is not None:
            return mean, float(np.linalg.norm(np.bincount(groups[rows], deviations)))
        # A row's count is of independent observations, but the same row in repeated folds is not.
        observations = np.minimum(np.bincount(rows, counts), self.folds.sample.counts()[: rows.max() + 1])
        return mean, float(np.linalg.norm(np.bincount(rows, deviations) / np.sqrt(np.maximum(observations, 1))))

    def _counts(self, part: Part) -> Array:
        return self.folds.sample.counts()[part.rows] if part.counts is None else part.counts

    def _held_out_losses(self, by_fold: list[Stage]) -> Array:
        """The loss of each held-out row, fold after fold."""
        offset, data, losses = self.folds.sample.offset, self.folds.whole.data, []
        for (_, test), stage in zip(self.folds.splits, by_fold):
            variables = select_rows([own.variable for own in self.structure.design_of(stage).components], test.rows)
            z = scores(as_matrix(variables), stage.sizes.user_model)
            y = self.folds.target(test).astype(float)
            y = 2 * y - 1 if data.definition.task == "binary" else y
            losses.append(data.loss.row_values(y, z if offset is None else z + offset[test.rows, None]))
        return np.concatenate(losses)

    def tune(self, interactions: Interactions) -> tuple[Design, CrossValidatedPath]:
        """The path's `lams` are multiples of the one that empirical Bayes found."""
        stage, by_fold = self.choose(interactions, with_folds=True)
        design = self.structure.design_of(stage)
        setup, sample, present = self.pose(design)
        setup.data.block_hessian = stage.sizes.hessian
        size = float(sample.counts().sum())
        tol = min(_SEARCH_TOL, _SEARCH_LOG_LIKELIHOOD / size)
        own_folds = []
        for split, own in zip(self.folds.splits, by_fold):
            # With these factors, the lam of all the rows gives the fold the strengths that it found for itself.
            sizes = own.sizes._replace(factors=own.sizes.factors * own.sizes.lam / stage.sizes.lam)
            posed = self.pose(self.structure.design_of(own._replace(sizes=sizes)))
            own_folds.append(_OneFold(posed.setup.loosened(tol), posed.sample, split, self._scorer(*posed), sizes))
        is_cheap = size * len(design.signs) < _CHEAP
        whole, scorer = setup if is_cheap else setup.loosened(tol), self._scorer(setup, sample, present)
        folds = _FoldsWithOwnDesigns(whole, sample, own_folds, scorer, self.search.n_jobs)
        self.prior.centre, self.prior.n = stage.sizes.lam, self.prior.n * self.share_scored
        tuner = Tuner(setup, folds, self.prior, self.search, stage.sizes.model)
        return design, tuner.tune(_FINE_LADDER if is_cheap else _COARSE_LADDER)


def _or_ones(weights: Array | None, part: Part) -> Array:
    return np.ones(len(part.rows)) if weights is None else weights


def design_for_given_lam(
    design: Design, given: GivenFactors, pose: Callable[[Design], Posed], search: Search, interactions: Interactions
) -> Design:
    """The data chooses the turning points and any pairs that are not listed. Factors that are not given are 1."""
    if is_undecided(design):
        setup = pose(design.with_pairs([], np.nan_to_num(given.of_columns, nan=1.0))).setup
        design = with_best_turns(design, fit_problem(setup, setup.pose()).answer.model[:-1, 0])
    lattices, pairs = Lattices(design), interactions.listed
    if interactions.is_automatic or interactions.n_chosen:
        tuning = AdditiveTuning(design, given, pose, search, interactions.is_automatic)
        lattices, pairs = tuning.structure.lattices, tuning.choose(interactions, with_folds=False)[0].pairs
    return lattices.design_with(pairs, np.nan_to_num(given.with_pairs(pairs), nan=1.0))


class _OneFold(Folds):
    """Its fits start from the model and the Hessian that the search for the `sizes` ended with."""

    def __init__(self, whole: Setup, sample: Sample, split: Split, scorer: Scorer, sizes: Sizes) -> None:
        super().__init__(whole, sample, [split], [], scorer, None)
        self.sizes = sizes

    def training_setup(self, part: Part) -> Setup:
        setup = super().training_setup(part)
        setup.data.block_hessian = self.sizes.hessian
        return setup

    def _fit_and_score(self, number: int, grid: Grid, counter: Counter, report: bool) -> Array:
        return super()._fit_and_score(number, grid._replace(first=(self.sizes.model, None)), counter, report)


class _FoldsWithOwnDesigns(Folds):
    def __init__(self, whole: Setup, sample: Sample, own_folds: list[_OneFold], scorer: Scorer, n_jobs: Any) -> None:
        super().__init__(whole, sample, [fold.splits[0] for fold in own_folds], [], scorer, n_jobs)
        self.own_folds = own_folds

    def _fit_and_score(self, number: int, grid: Grid, counter: Counter, report: bool) -> Array:
        return self.own_folds[number]._fit_and_score(0, grid, counter, report)
