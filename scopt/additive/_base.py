"""What the additive regressor and classifier share."""

import os
from collections.abc import Hashable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._fit import single
from .._fit.sample import Refit, check_same_arguments, read_sample
from .._fit.setup import Setup
from .._utils.checks import check_integer, ignoring_underflow
from .._utils.types import Array
from ..estimators._base import set_feature_names
from ..estimators._inputs import (
    read_fit_arguments,
    refuse_none,
    warn_if_named_differently,
)
from ..estimators._plan import Plan
from ..inputs.features import Features, check_feature_count, check_has_rows
from ..inputs.frames import warn_of_stored_index
from ..inputs.targets import check_total_weight, read_offset, read_weights
from ..losses._definitions import Loss, resolve_loss
from ..path._tuning import Search
from ..solution import Solution
from ..solution._summary import import_pandas
from ..solver import Solver
from . import _file, _report
from ._columns import Table
from ._design import Design, pair_name
from ._effect_rows import EffectRows
from ._evidence import Evidence
from ._lattices import Lattices
from ._pairs import Pair, evaluate_all, for_display
from ._planning import Request, read_requests
from ._requests import Interactions, read_factors, read_interactions
from ._terms import Location
from ._tuning import AdditiveTuning, Posed, design_for_given_lam

_Model = TypeVar("_Model", bound="Additive")


class Additive(BaseEstimator):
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
    _held_out_offset: Array | None = None  # for a scorer, which cannot pass one
    _was_weighted: bool = False  # a file does not say
    _pairs: Sequence[Pair] = ()
    _factors: Array | None = None  # of the terms, and then of the pairs; None if all are 1
    _spreads: Array | None = None  # of their effects over the training rows
    _saved_as: str  # the public class, of which this may be a subclass

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @ignoring_underflow
    def _fit(self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any) -> None:
        table = Table(X, type(self).__name__)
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

        who = type(self).__name__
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
        self._adopt(_file.Saved({}, table.names, *fitted, solution, design.factors, design.spreads(fitted)))
        self._was_weighted = sample_weight is not None
        if path is not None:
            self.path_ = path
        if plan.classes is not None:
            self.classes_ = plan.classes

    def _read_options(self, table: Table) -> tuple[list[Request], Interactions]:
        """A model with pairs is meant to follow the data closely, so its curves are also cut finer in long tails."""
        requests = read_requests(table, self.shapes, self.knots, self.bands, self.special)
        interactions = read_interactions(self.interactions, table, [request.shape for request in requests])
        return [request._replace(cuts_tails=interactions != Interactions()) for request in requests], interactions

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
        design = self._design(table, self._read_options(table)[0], y, sample_weight, offset, finds_wild=False)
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
        features, _ = read_fit_arguments(design.features(), y, sample_weight, offset, type(self).__name__)
        (task,) = self._plan(y, table.n_rows, sample_weight).tasks
        solver = replace(self._solver(design, task.positive_class), lam=self.lam_)
        return Refit(solver, features, task.sample_weight, task.class_factors, EffectRows(self, design))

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

    def _adopt(self, model: _file.Saved) -> None:
        _, self._names, self._terms, self._pairs, self.baseline_, solution, self._factors, self._spreads = model
        self.solutions_, self.n_features_in_ = [solution], len(self._terms)
        self.lam_, self.gap_, self.n_iter_ = solution.lam, solution.gap, solution.n_epochs
        self.__dict__.pop("path_", None)
        set_feature_names(self, self._names)
        if solution.classes is not None:
            self.classes_ = np.sort(solution.classes)

    @property
    def _variables(self) -> Sequence[Hashable]:
        check_is_fitted(self, "solutions_")
        return self._names or range(self.n_features_in_)

    @property
    def _labels(self) -> list[Hashable]:
        """The names of the variables, and then of the pairs."""
        names = self._names or [f"x{position}" for position in self._variables]
        return [*self._variables, *(pair_name(names, pair.positions) for pair in self._pairs)]

    @property
    def _term_factors(self) -> Array:
        return np.ones(len(self._labels)) if self._factors is None else self._factors

    @property
    def interactions_(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs of columns in the model."""
        names = self._variables
        return [(names[pair.positions[0]], names[pair.positions[1]]) for pair in self._pairs]

    @property
    def penalty_factor_(self) -> dict[Hashable, float]:
        """The factor of `lam_` for each column and pair."""
        return dict(zip([*self._variables, *self.interactions_], self._term_factors.tolist()))

    def _read(self, X: Any) -> Table:
        table = Table(X, who := type(self).__name__, self._variables, self._names is not None)
        check_feature_count(table.n_columns, self.n_features_in_, who)
        warn_if_named_differently(table.names, hasattr(self, "feature_names_in_"), who)
        return table

    def _locations(self, table: Table) -> Iterator[Location]:
        return (term.find(table.read(position), table.place(position)) for position, term in enumerate(self._terms))

    @ignoring_underflow
    def _scores(self, X: Any, offset: Any) -> Array:
        table, offset = self._read(X), self._held_out_offset if offset is None else offset
        self.solutions_[0]._check_offset(X if table.row_labels is not None else None, offset)
        scores = np.full(table.n_rows, self.baseline_)
        for values in evaluate_all(self._terms, self._pairs, self._locations(table), Pair.evaluate):
            scores += values
        return scores if offset is None else scores + read_offset(offset, table.n_rows)

    def table(self) -> Any:
        """Tabulate each variable's effects.

        Effects add to the score: a log-odds of the positive class, the logarithm of a mean, or the prediction itself.
        Anything that the table does not list has the effect 0.

        Returns
        -------
        pandas.DataFrame
            A row for each variable and band, with its training ``count`` (or weight) and its ``effect``. A curve gives
            its mean in each band, and its values at the band's ``lower`` and ``upper`` end.
        """
        return _report.as_table(self._labels, *for_display(self._terms, self._pairs))

    @ignoring_underflow
    def contributions(self, X: Any) -> Any:
        """Split each row's score among the variables.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.

        Returns
        -------
        pandas.DataFrame
            A column for each variable. With `baseline_` and any offset, they sum to the score.
        """
        table = self._read(X)
        effects = evaluate_all(*for_display(self._terms, self._pairs), self._locations(table), Pair.interaction)
        return import_pandas("contributions").DataFrame(dict(zip(self._labels, effects)), index=table.row_labels)

    def importance(self) -> Any:
        """Measure how much each variable and pair moves the score.

        Returns
        -------
        pandas.Series
            The standard deviation of each column of `contributions` over the training rows, the largest first.
        """
        labels, pandas = self._labels, import_pandas("importance")
        index = pandas.Index(labels, dtype=object, name="variable", tupleize_cols=False)
        return pandas.Series(self._importances(), index, name="importance").sort_values(ascending=False, kind="stable")

    def _importances(self) -> Array:
        if self._spreads is not None:
            return self._spreads
        # A model of an earlier release has only its counts, which put each row of a curve at its nearest knots.
        terms, pairs = for_display(self._terms, self._pairs)
        parts = [(term.all_effects, term.all_counts()) for term in terms] + [(own.values, own.counts) for own in pairs]
        return np.sqrt([np.average(values**2, weights=counts) for values, counts in parts])

    def reasons(self, X: Any, n: int = 3) -> Any:
        """Name the variables that raise each row's score most.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        n : int
            How many to name.

        Returns
        -------
        pandas.DataFrame
            A column for each rank, with missing values where fewer variables raise the score at all.
        """
        effects = self.contributions(X)
        order = np.argsort(-effects.to_numpy(), axis=1, kind="stable")[:, : check_integer("n", n, 1)]
        names = np.where(
            np.take_along_axis(effects.to_numpy(), order, 1) > 0, effects.columns.to_numpy(object)[order], None
        )
        return type(effects)(names, effects.index, [f"reason {rank + 1}" for rank in range(order.shape[1])])

    def save(self, path: str | os.PathLike[str], *, dual_coef: bool = True) -> None:
        """Write the encoding and the model to one versioned ``.npz`` with no pickle in it.

        The file leaves out `path_`, and any `cv`, `scoring` or `random_state` that is an object.

        Parameters
        ----------
        path : str or path-like
            The file. No suffix is added.
        dual_coef : bool
            Whether to keep the solution's ``dual_coef``, which **gives away the label or the residual of every training
            row,** and the names of the levels that `min_count` left out. Pass False for a file that is to be shared.
            Predictions need neither.
        """
        check_is_fitted(self, "solutions_")
        options = self.get_params(deep=False)
        fitted = self._terms, self._pairs, self.baseline_, self.solutions_[0], self._factors, self._spreads
        _file.save(_file.Saved(options, self._names, *fitted), path, dual_coef)

    @classmethod
    def load(cls: type[_Model], path: str | os.PathLike[str]) -> _Model:
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        estimator
            The fitted model.

        Raises
        ------
        ValueError
            If the file is truncated, of another kind, or from a newer release.
        """
        saved = _file.load(path)
        kind = "AdditiveRegressor" if saved.solution.classes is None else "AdditiveClassifier"
        if kind != cls._saved_as:
            raise ValueError(f"{os.fspath(path)!r} holds an {kind}; use {kind}.load")
        model = cls(**saved.options)
        model._adopt(saved)
        return model
