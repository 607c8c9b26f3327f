"""Chooses a model's structure from the data: its turning points, its pairs, and each term's size.

The whole search is run once on all the rows, and again on each training fold alone. So no fold's held-out rows have a
say in the pairs and sizes that they score, and their scores can decide how many pairs to keep.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..matrix.interpolated.variables import select_rows
from ..path._folds import Folds
from ..path._prior import Prior
from ..path._splits import Part
from ..problem.start import cold_start
from ._design import Component, Design
from ._lattices import Lattices, Positions
from ._pair_search import PairSearch
from ._requests import GivenFactors, Interactions
from ._sizes import SizeLearner, Sizes
from ._turns import is_undecided, with_best_turns
from ._working_loss import WorkingLoss

_ROUNDS, _ROUNDS_WITH_PAIRS = 5, 2  # of empirical Bayes
# The pairs that each stage of "auto" may add, and the evidence that each needs. On a large table a stage costs more,
# and a needless pair does less harm.
_BATCHES, _BATCHES_IF_LARGE = ((4, 1.0), (8, 0.0), (12, 0.0)), ((6, 1.0), (16, 1.0))
_LARGE = 7500  # observations
_OBSERVATIONS_PER_COEFFICIENT, _ENOUGH_COEFFICIENTS = 2, 600  # no stage adds to pairs that have more than both allow


class Stage(NamedTuple):
    """The model after some pairs have been added."""

    pairs: tuple[Positions, ...]
    sizes: Sizes


class Structure:
    """`groups` are numbers, one for each row."""

    def __init__(self, design: Design, given: GivenFactors, folds: Folds, prior: Prior, groups: Array | None) -> None:
        self.design, self.given, self.folds, self.prior, self.groups = design, given, folds, prior, groups
        self.lattices = Lattices(design)

    def decide_turns(self) -> None:
        if is_undecided(self.design):
            self.design = with_best_turns(self.design, self._learn_terms(None).model[:-1, 0])
            self.lattices = Lattices(self.design)

    def stages(self, part: Part | None, interactions: Interactions) -> Iterator[Stage]:
        """Learn from a training fold, or from all the rows. Only "auto" has several stages, and its first has no
        pairs."""
        learner, rows = self._learn_terms(part), slice(None) if part is None else part.rows
        pairs: tuple[Positions, ...] = ()
        if interactions != Interactions():
            if interactions.is_automatic:
                yield Stage(pairs, learner.sizes)
            search = PairSearch(self.lattices, rows, learner, interactions.listed or None)
            chance = np.log(max(len(search.candidates), 1)) / 2  # about the best evidence that noise alone gives
            for count, least in _batches(interactions, self.design.evidence.counts.sum()):
                if not (found := search.take(count, least)):
                    break
                is_first_of_all = interactions.is_automatic and part is None and not pairs
                if is_first_of_all and max(own.evidence for own in found.values()) < chance:
                    break
                pairs += interactions.listed or tuple(found)
                new = pairs[-len(found) :]
                components = [self.lattices.pair(positions)[1] for positions in new]
                given = self.given.with_pairs(new)[-len(new) :]
                learner.add(
                    _on_rows(components, rows), given, np.array([found[positions].strength for positions in new])
                )
                learner.learn(_ROUNDS_WITH_PAIRS)
                if interactions.is_automatic:
                    yield Stage(pairs, learner.sizes)
                    most = max(learner.loss.size / _OBSERVATIONS_PER_COEFFICIENT, _ENOUGH_COEFFICIENTS)
                    if np.count_nonzero(learner.owners >= learner.n_terms) > most:
                        break
        if not interactions.is_automatic:
            yield Stage(pairs, learner.sizes)

    def _learn_terms(self, part: Part | None) -> SizeLearner:
        sample = self.folds.sample
        rows = slice(None) if part is None else part.rows
        setup = self.folds.whole if part is None else self.folds.training_setup(part)
        counts = sample.counts()[rows] if part is None or part.counts is None else part.counts
        groups = None if self.groups is None else self.groups[rows]
        loss = WorkingLoss(setup.data, counts, groups, self.prior.knows_dispersion)
        components, intercept = _on_rows(self.design.components, rows), cold_start(setup.pose()).model[-1, 0]

        def learn() -> SizeLearner:
            learner = SizeLearner(loss, components, self.given.of_columns, self.prior.centre, intercept)
            learner.learn(_ROUNDS)
            return learner

        # A wild row that no term explains would pass for the noise of all the rows, and so shrink every term.
        learner, is_wild = learn(), self.folds.is_wild[rows]
        squares = loss.squared_residuals(learner.alphas)
        if squares[is_wild].sum() > squares[~is_wild].sum() and loss.weights[~is_wild].any():
            loss.leave_out(np.flatnonzero(is_wild))
            learner = learn()
        return learner

    def design_of(self, stage: Stage) -> Design:
        return self.lattices.design_with(stage.pairs, stage.sizes.factors)


def _on_rows(components: list[Component], rows: Array | slice) -> list[Component]:
    variables = select_rows([own.variable for own in components], rows)
    return [own._replace(variable=variable) for own, variable in zip(components, variables)]


def _batches(interactions: Interactions, size: float) -> list[tuple[int, float]]:
    if interactions.is_automatic:
        return list(_BATCHES if size < _LARGE else _BATCHES_IF_LARGE)
    first = len(interactions.listed) or min(_BATCHES[0][0], interactions.n_chosen)
    return [(count, -np.inf) for count in (first, interactions.n_chosen - first) if count > 0]
