"""Learns each term's size, and then adds pairs in batches. The model after each batch is a stage.

The search is run once on all the rows, and again on each training fold alone. So no fold's held-out rows have a say in
the pairs and sizes that they score, and their scores can decide how many pairs to keep.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.interpolated.variables import select_rows
from ...path._folds import Fold, Folds
from ...path._prior import Prior
from ...path._wild_cells import wild_rows
from ...problem.start import cold_start
from .._basis.design import Component, Design
from .._basis.lattices import Lattice, Lattices
from .._input.interactions import Interactions, Positions
from .._input.options import ModelOptions
from .knot_search import KnotSearch
from .pair_search import Batch, Found, PairSearch
from .resolution import Resolution
from .sizes import SizeLearner, Sizes
from .working_loss import WorkingLoss

_ROUNDS, _ROUNDS_WITH_KNOTS, _ROUNDS_WITH_PAIRS = 5, 1, 2  # of empirical Bayes
_NOISE_FALL = 0.75  # the knots are chosen again once the noise is below this share of what it was
_OBSERVATIONS_PER_COEFFICIENT, _ENOUGH_COEFFICIENTS = 2, 600  # no stage adds to pairs that have more than both allow


class Schedule(NamedTuple):
    batches: tuple[Batch, ...]
    # "auto" adds no pair unless the best of m candidates has an evidence of this many times log(m) on all the rows.
    strictness: float = 0.0
    stops_at_doubt: bool = False  # no batch is tried after one that the held-out rows have not clearly confirmed


_AUTO = Schedule((Batch(6, 1.0, 14), Batch(12, 0.0, 20)), strictness=1.0, stops_at_doubt=True)
# Where the user gives `lam` or the number of knots, the results must stay those of release 935b82f.
_AUTO_IF_KNOTS_ARE_FIXED = Schedule((Batch(4, 1.0, 15), Batch(8, 0.0, 27), Batch(12, 0.0, 39)), strictness=0.5)
_AUTO_IF_FIXED_AND_LARGE, _LARGE = Schedule((Batch(6, 1.0, 21), Batch(16, 1.0, 51)), strictness=0.5), 7500
_FIRST_OF_COUNT = 4  # pairs; the rest of a count that the user gives is sought on what these leave over


class Stage(NamedTuple):
    design: Design  # without the pairs
    pairs: tuple[Lattice, ...]
    sizes: Sizes
    shortfalls: Mapping[int, float]  # as in `KnotSearch`


class Context(NamedTuple):
    """What the searches on all the rows and on the folds share."""

    lattices: Lattices  # of the design without pairs
    options: ModelOptions
    folds: Folds
    prior: Prior
    groups: Array | None  # a number for each row

    def design_of(self, stage: Stage) -> Design:
        return self.lattices.complete(stage.design, stage.pairs, stage.sizes.factors)


class StageSearch:
    """The search on the training rows of a `fold`, or with None on all the rows. Its first `stage` has no pairs."""

    def __init__(self, context: Context, fold: Fold | None) -> None:
        self.context, self.fold, self.interactions = context, fold, context.options.interactions
        self.rows = slice(None) if fold is None else fold.split.train.rows
        self.learner = self._learn_terms()
        self.design = context.lattices.design
        self.pairs: tuple[Lattice, ...] = ()
        automatic = [position for position, request in enumerate(context.options.requests) if request.is_auto]
        self.knot_search = KnotSearch(self.design, automatic, self.rows, self.learner)
        self.resolution = Resolution(context.lattices, self.rows, self.learner)
        self.noise_at_knots = np.inf  # when they were last chosen
        self._refine_terms()
        chooses_knots = any(self.design.terms[position].kind != "levels" for position in automatic)
        self.schedule = _schedule(self.interactions, chooses_knots, self.design.row_counts.observations.sum())
        self.batches = list(self.schedule.batches)
        self.pair_search: PairSearch | None = None
        self.found: dict[Positions, Found] = {}  # the next batch

    def has_next(self) -> bool:
        """Look for the next batch of pairs, which costs less than fitting it."""
        if not self.found and self.batches:
            self.found = self._find_pairs(self.batches.pop(0)) if self._has_room() else {}
            if not self.found:
                self.batches.clear()
        return bool(self.found)

    def advance(self) -> bool:
        """Go on to the next stage, and return whether there is one."""
        if not self.has_next():
            return False
        self._add_pairs(self.found)
        self.found = {}
        return True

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

    def _refine_terms(self) -> None:
        """Less noise lets more detail show, so the knots are chosen again whenever the noise has fallen by much."""
        while self.learner.noise < _NOISE_FALL * self.noise_at_knots:
            self.noise_at_knots = self.learner.noise
            if not (choices := self.knot_search.better_choices(self.design, self.resolution.side_edges)):
                break
            self.design = self.design.with_choices(choices)
            components = _on_rows([self.design.components[position] for position in choices], self.rows)
            self.learner.replace(dict(zip(choices, components)))
            self.learner.learn(_ROUNDS_WITH_KNOTS)
        self.stage = Stage(self.design, self.pairs, self.learner.sizes, dict(self.knot_search.shortfalls))

    def _has_room(self) -> bool:
        """Whether the rows can determine more pairs. A number that the user gave is always met."""
        learner = self.learner
        most = max(learner.loss.size / _OBSERVATIONS_PER_COEFFICIENT, _ENOUGH_COEFFICIENTS)
        return not self.interactions.is_automatic or int(np.sum(learner.owners >= learner.n_terms)) <= most

    def _find_pairs(self, batch: Batch) -> dict[Positions, Found]:
        if self.pair_search is None:
            listed = self.interactions.listed or None
            self.pair_search = PairSearch(self.design, self.resolution, self.learner, listed)
        chance = self.schedule.strictness * np.log(max(len(self.pair_search.candidates), 1))
        found = self.pair_search.take(self.design, batch)
        must_beat_chance = self.interactions.is_automatic and self.fold is None and not self.stage.pairs
        return {} if must_beat_chance and all(pair.evidence < chance for pair in found.values()) else found

    def _add_pairs(self, found: dict[Positions, Found]) -> None:
        new = self.interactions.listed or tuple(found)  # listed pairs keep the user's order
        components = [self.context.lattices.component(found[positions].lattice) for positions in new]
        given = self.context.options.factors.with_pairs(new)[-len(new) :]
        strengths = np.array([found[positions].strength for positions in new])
        self.learner.add(_on_rows(components, self.rows), given, strengths)
        self.learner.learn(_ROUNDS_WITH_PAIRS)
        self.pairs += tuple(found[positions].lattice for positions in new)
        self._refine_terms()


def _on_rows(components: list[Component], rows: Array | slice) -> list[Component]:
    variables = select_rows([component.variable for component in components], rows)
    return [component._replace(variable=variable) for component, variable in zip(components, variables)]


def _schedule(interactions: Interactions, chooses_knots: bool, n_observations: float) -> Schedule:
    if not interactions.is_automatic:
        first = len(interactions.listed) or min(_FIRST_OF_COUNT, interactions.n_chosen)
        counts = first, interactions.n_chosen - first
        return Schedule(tuple(Batch(count, -np.inf, 3 * count + 3) for count in counts if count > 0))
    if chooses_knots:
        return _AUTO
    return _AUTO_IF_KNOTS_ARE_FIXED if n_observations < _LARGE else _AUTO_IF_FIXED_AND_LARGE
