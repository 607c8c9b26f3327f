"""Tunes an additive model: finds its structure in each fold, and cross-validates one multiple of all penalties."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._fit.running import fit_problem
from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.progress import Counter
from .._utils.types import Array
from ..inputs.targets import read_groups
from ..path._folds import Folds
from ..path._grid import Grid
from ..path._metrics import OWN_LOSS
from ..path._prior import Prior
from ..path._results import CrossValidatedPath
from ..path._scoring import Present, Scorer
from ..path._splits import Part, Split
from ..path._tuning import Ladder, Search, Tuner, make_splits
from ..path._wild_cells import find_wild_cells, warn_of_wild_cells
from ._design import Design
from ._lattices import Lattices
from ._requests import GivenFactors, Interactions
from ._sizes import Sizes
from ._stage_choice import choose_stage
from ._structure import Structure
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
            held_out = np.cumsum([test.observations(sample).sum() for _, test in splits])
            splits = splits[: np.searchsorted(held_out, _ENOUGH_HELD_OUT) + 1]
            self.share_scored = min(held_out[len(splits) - 1] / sample.counts().sum(), 1.0)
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

    def tune(self, interactions: Interactions) -> tuple[Design, CrossValidatedPath]:
        """The path's `lams` are multiples of the one that empirical Bayes found."""
        stage, by_fold = choose_stage(self.structure, self.folds, interactions, with_folds=True)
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
        stage, _ = choose_stage(tuning.structure, tuning.folds, interactions, with_folds=False)
        lattices, pairs = tuning.structure.lattices, stage.pairs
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
