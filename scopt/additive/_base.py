"""How the additive regressor and classifier are fitted."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._fit import single
from .._fit.sample import Refit, check_same_arguments, read_sample
from .._fit.setup import Setup
from .._utils.checks import check_integer, ignoring_underflow
from .._utils.types import Array
from ..estimators._inputs import (
    read_fit_arguments,
    refuse_none,
)
from ..estimators._plan import Plan
from ..inputs.features import Features, check_has_rows
from ..inputs.frames import warn_of_stored_index
from ..inputs.targets import check_total_weight, read_weights
from ..losses._definitions import Loss, resolve_loss
from ..path._tuning import Search
from ..solution import Solution
from ..solver import Solver
from . import _file
from ._columns import Table
from ._design import Design
from ._effect_rows import EffectRows
from ._evidence import Evidence
from ._experience import experience
from ._fitted import FittedAdditive
from ._lattices import Lattices
from ._planning import Request, read_requests
from ._requests import Interactions, read_factors, read_interactions
from ._tuning import AdditiveTuning, Posed, design_for_given_lam


class Additive(FittedAdditive):
    loss: str | Loss
    shapes: Any
    knots: Any
    bands: Any
    # These defaults serve pickles that are older than the options.
    special: Any = None
    interactions: Any = None
    penalty_factor: Any = None
    min_count: int
    lam: float | None
    cv: Any
    scoring: Any
    n_jobs: int | None
    tol: float | None
    max_epochs: int | None
    max_time: float | None
    n_threads: int
    random_state: Any
    verbose: bool
    _was_weighted: bool = False  # a file does not say

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @ignoring_underflow
    def _fit(self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any) -> None:
        table = Table(X, self._who)
        check_has_rows(table.n_rows)
        refuse_none(y)
        self._check_target(y, table.n_rows)
        if table.names and len(set(table.names)) < len(table.names):
            repeated = next(name for name in table.names if table.names.count(name) > 1)
            raise ValueError(f"X has several columns named {repeated!r}; give each its own name")
        warn_of_stored_index(table.names)
        requests, interactions = self._read_options(table)
        given = read_factors(self.penalty_factor, table, interactions)
        needs_folds = self.lam is None or interactions.is_automatic
        if groups is not None and not needs_folds:
            raise ValueError("groups is for cross-validation, but lam is given; leave one of them out")
        design = self._design(table, requests, y, sample_weight, offset, finds_wild=needs_folds)

        who = self._who
        _, y = read_fit_arguments(design.features(), y, sample_weight, offset, who, groups=groups, cv=self.cv)
        plan = self._plan(y, table.n_rows, sample_weight)
        (task,) = plan.tasks

        def set_up(design: Design, features: Features) -> Setup:
            # The basis sets the sizes of its own columns, so that a fold which lacks an outlier penalises them no less.
            solver = self._solver(design, task.positive_class)
            return Setup(solver, features, task.y, task.weights, offset, scale_columns=False)

        def pose(design: Design) -> Posed:
            setup = set_up(design, features := design.features())
            sample = read_sample(setup, X, features, task.y, task.sample_weight, offset, task.class_factors)
            return Posed(setup, sample, partial(self._as_scored_model, design, table.names))

        search = Search(cv=self.cv, scoring=self.scoring, groups=groups, n_jobs=self.n_jobs)
        if self.lam is None:
            design, path = AdditiveTuning(design, given, pose, search, needs_folds).tune(interactions)
            solution = path.best_solution
        else:
            design = design_for_given_lam(design, given, pose, search, interactions)
            path, solution = None, single.solve(set_up(design, design.features()))

        fitted = design.fitted(solution)
        totals = {} if offset is None else experience(design, solution, pose(design).sample)
        self._adopt(_file.Saved({}, table.names, *fitted, solution, design.factors, design.spreads(fitted), totals))
        self._was_weighted = sample_weight is not None
        if path is not None:
            self.path_ = path
        if plan.classes is not None:
            self.classes_ = plan.classes

    def _read_options(self, table: Table) -> tuple[list[Request], Interactions]:
        """A model with pairs is meant to follow the data closely, so its curves are also cut finer in long tails."""
        requests = read_requests(table, self.shapes, self.knots, self.bands, self.special)
        interactions = read_interactions(self.interactions, table, [request.shape for request in requests])
        cuts_tails = interactions != Interactions() or isinstance(self.interactions, list)  # as `interactions_` is
        return [request._replace(cuts_tails=cuts_tails) for request in requests], interactions

    def _design(
        self, table: Table, requests: list[Request], y: Any, sample_weight: Any, offset: Any, finds_wild: bool
    ) -> Design:
        weights = None if sample_weight is None else read_weights(sample_weight, table.n_rows)
        check_total_weight(1 if weights is None else weights.sum())
        evidence = Evidence(resolve_loss(self.loss), y, weights, offset, table.n_rows)
        return Design(table, requests, evidence, check_integer("min_count", self.min_count, 1), finds_wild)

    def _as_problem(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Refit:
        """The basis is built again, so the rows must be the training rows. What the data chose is taken as given."""
        table = self._read(X)
        check_same_arguments(self.solutions_[0], self._was_weighted, sample_weight, offset)
        refuse_none(y)
        self._check_target(y, table.n_rows)
        requests, interactions = self._read_options(table)
        design = self._design(table, requests, y, sample_weight, offset, finds_wild=False)
        for position, (new, old) in enumerate(zip(design.terms, self._terms)):
            is_same = new.kind == old.kind and new.levels == old.levels and np.array_equal(new.knots, old.knots)
            if not (is_same and new.counts.shape == old.counts.shape and np.allclose(new.counts, old.counts)):
                raise ValueError(
                    "X and sample_weight must be those that the additive model was fitted on, but "
                    f"{table.place(position)} now gives other knots, levels or counts. Pass the training rows, or fit "
                    "the model again"
                )
        design = design.with_turns({k: term.turn for k, term in enumerate(self._terms) if term.turn is not None})
        lattices = Lattices(design, [side for pair in self._pairs for side in pair.sides])
        design = lattices.design_with([pair.positions for pair in self._pairs], self._term_factors)
        features, _ = read_fit_arguments(design.features(), y, sample_weight, offset, self._who)
        (task,) = self._plan(y, table.n_rows, sample_weight).tasks
        solver = replace(self._solver(design, task.positive_class), lam=self.lam_)
        given = read_factors(self.penalty_factor, table, interactions).with_pairs(
            [own.positions for own in self._pairs]
        )
        is_learnt = np.isnan(given) & (self.lam is None and self._factors is not None)
        return Refit(solver, features, task.sample_weight, task.class_factors, EffectRows(self, design, is_learnt))

    def _as_scored_model(self, design: Design, names: Any, solution: Solution, offset: Array | None) -> "Additive":
        """The model of one fold and one penalty, as a user's scorer gets it."""
        model = copy(self)
        model._adopt(_file.Saved({}, names, *design.fitted(solution), solution, design.factors))
        model._held_out_offset = offset
        return model

    def _solver(self, design: Design, positive_class: Any) -> Solver:
        return Solver(
            self.loss,
            signs=design.signs,
            lam=self.lam,
            penalty_factor=design.penalty_factor,
            fit_intercept=True,
            standardize=True,
            positive_class=positive_class,
            algorithm=design.algorithm,
            tol=self.tol,
            max_epochs=self.max_epochs,
            max_time=self.max_time,
            n_threads=1 if self.lam is None else self.n_threads,
            random_state=self.random_state,
            verbose=self.verbose,
        )

    def _plan(self, y: Any, n_rows: int, sample_weight: Any) -> Plan:
        raise NotImplementedError

    def _check_target(self, y: Any, n_rows: int) -> None:
        raise NotImplementedError
