"""Learns each term's size, and then adds pairs in batches. The model after each batch is a stage.

The search is run once on all the rows, and again on each training fold alone. So no fold's held-out rows have a say in
the pairs and sizes that they score, and their scores can decide how many pairs to keep.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.interpolated.variables import select_rows
from ...path._folds import Fold, Folds
from ...path._prior import Prior
from ...path._wild_cells import wild_rows
from ...problem.start import cold_start
from .._basis.design import Component, Design
from .._basis.lattices import Lattices
from .._input.interactions import Interactions, Positions
from .._input.options import ModelOptions
from .pair_search import Found, PairSearch
from .sizes import SizeLearner, Sizes
from .working_loss import WorkingLoss

_ROUNDS, _ROUNDS_WITH_PAIRS = 5, 2  # of empirical Bayes
_LARGE = 7500  # observations
_OBSERVATIONS_PER_COEFFICIENT, _ENOUGH_COEFFICIENTS = 2, 600  # no stage adds to pairs that have more than both allow


class Batch(NamedTuple):
    most_pairs: int
    least_evidence: float


# Those of "auto". On a large table a stage costs more, and a needless pair does less harm.
_BATCHES = Batch(4, 1.0), Batch(8, 0.0), Batch(12, 0.0)
_BATCHES_IF_LARGE = Batch(6, 1.0), Batch(16, 1.0)


class Stage(NamedTuple):
    pairs: tuple[Positions, ...]
    sizes: Sizes


class Context(NamedTuple):
    """What the searches on all the rows and on the folds share."""

    lattices: Lattices  # of the design without pairs
    options: ModelOptions
    folds: Folds
    prior: Prior
    groups: Array | None  # a number for each row

    def design_of(self, stage: Stage) -> Design:
        return self.lattices.design_with(stage.pairs, stage.sizes.factors)


class StageSearch:
    """The search on the training rows of a `fold`, or with None on all the rows. Its first `stage` has no pairs."""

    def __init__(self, context: Context, fold: Fold | None) -> None:
        self.context, self.fold, self.interactions = context, fold, context.options.interactions
        self.rows = slice(None) if fold is None else fold.split.train.rows
        self.learner = self._learn_terms()
        self.stage = Stage((), self.learner.sizes)
        self.batches = _plan_batches(self.interactions, context.lattices.design.row_counts.observations.sum())
        self.pair_search: PairSearch | None = None

    def advance(self) -> bool:
        """Go on to the next stage, and return whether there is one."""
        found = self._find_pairs(self.batches.pop(0)) if self.batches and self._has_room() else {}
        if found:
            self._add_pairs(found)
        else:
            self.batches.clear()
        return bool(found)

    def last_stage(self) -> Stage:
        while self.advance():
            pass
        return self.stage

    def _learn_terms(self) -> SizeLearner:
        folds, fold, groups = self.context.folds, self.fold, self.context.groups
        setup = folds.whole if fold is None else fold.training_setup()
        counts = folds.sample.counts() if fold is None else fold.split.train.observations(folds.sample)
        groups = None if groups is None else groups[self.rows]
        loss = WorkingLoss(setup.data, counts, groups, self.context.prior.knows_dispersion)
        intercept = cold_start(setup.pose()).model[-1, 0]
        learner = self._learn_sizes(loss, intercept)

        # A wild row that no term explains would pass for the noise of all the rows, and so shrink every term.
        is_wild = np.zeros(folds.sample.n_rows, bool)
        is_wild[wild_rows(folds.wild)] = True
        is_wild, squares = is_wild[self.rows], loss.squared_residuals(learner.alphas)
        if squares[is_wild].sum() > squares[~is_wild].sum() and loss.weights[~is_wild].any():
            loss.leave_out(np.flatnonzero(is_wild))
            learner = self._learn_sizes(loss, intercept)
        return learner

    def _learn_sizes(self, loss: WorkingLoss, intercept: float) -> SizeLearner:
        lattices, options, _, prior, _ = self.context
        components = _on_rows(lattices.design.components, self.rows)
        learner = SizeLearner(loss, components, options.factors.of_columns, prior.centre, intercept)
        learner.learn(_ROUNDS)
        return learner

    def _has_room(self) -> bool:
        """Whether the rows can determine more pairs. A number that the user gave is always met."""
        learner = self.learner
        most = max(learner.loss.size / _OBSERVATIONS_PER_COEFFICIENT, _ENOUGH_COEFFICIENTS)
        return not self.interactions.is_automatic or int(np.sum(learner.owners >= learner.n_terms)) <= most

    def _find_pairs(self, batch: Batch) -> dict[Positions, Found]:
        """On all the rows, "auto" adds no pair unless the best has more evidence than noise alone would give."""
        if self.pair_search is None:
            listed = self.interactions.listed or None
            self.pair_search = PairSearch(self.context.lattices, self.rows, self.learner, listed)
        chance = np.log(max(len(self.pair_search.candidates), 1)) / 2
        found = self.pair_search.take(*batch)
        must_beat_chance = self.interactions.is_automatic and self.fold is None and not self.stage.pairs
        return {} if must_beat_chance and all(pair.evidence < chance for pair in found.values()) else found

    def _add_pairs(self, found: dict[Positions, Found]) -> None:
        new = self.interactions.listed or tuple(found)  # listed pairs keep the user's order
        components = [self.context.lattices.pair(positions)[1] for positions in new]
        given = self.context.options.factors.with_pairs(new)[-len(new) :]
        strengths = np.array([found[positions].strength for positions in new])
        self.learner.add(_on_rows(components, self.rows), given, strengths)
        self.learner.learn(_ROUNDS_WITH_PAIRS)
        self.stage = Stage(self.stage.pairs + new, self.learner.sizes)


def _on_rows(components: list[Component], rows: Array | slice) -> list[Component]:
    variables = select_rows([component.variable for component in components], rows)
    return [component._replace(variable=variable) for component, variable in zip(components, variables)]


def _plan_batches(interactions: Interactions, n_observations: float) -> list[Batch]:
    if interactions.is_automatic:
        return list(_BATCHES if n_observations < _LARGE else _BATCHES_IF_LARGE)
    first = len(interactions.listed) or min(_BATCHES[0].most_pairs, interactions.n_chosen)
    return [Batch(count, -np.inf) for count in (first, interactions.n_chosen - first) if count > 0]
