"""Estimators that choose their own penalty."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._checks import ignoring_underflow
from ._estimator_inputs import has_many_columns
from ._estimators import SignConstrainedClassifier, SignConstrainedRegressor, _store_parameters
from ._tuning import Search, Tuner
from .inputs.features import Features
from .losses import Loss
from .path import CrossValidatedPath
from .solution import Solution
from .solver import Solver

_SHARED_DOC = """
    lams : int or array-like, optional
        The values to choose from; or how many the first grid has, which then grows while its edge is best, down to 0.
        The default is 19, from 30 times the prior's centre to a thousandth of it.
    l1s : int or array-like, optional
        Also choose `l1`: from these values, or from so many as in `scopt.path.solve_path`, and 0. Each of `lams` is
        tried with them if that is a list, and otherwise the best `lam` without them, its tenth and its hundredth.
    cv : int, scikit-learn splitter or iterable of (train, test), optional
        The default is five shuffled folds, stratified for classes or by `groups`, and repeated on fewer than 200 rows.
        An integer gives scikit-learn's unshuffled folds.
    scoring : str or callable, optional
        A scikit-learn scorer, whose best mean then decides alone. The default is the held-out loss itself, together
        with a prior that keeps `lam` near (columns / rows) until the data overrules it.
    n_jobs : int, optional
        Folds to run side by side, in threads.
    standardize : bool
        As in `scopt.Solver`, but true by default. Each fold is standardised by its own training rows.
    bounds, l1, penalty_factor, sum_to, fit_intercept, algorithm, tol, max_epochs, max_time, random_state, verbose
        As in the estimator without cross-validation.

    Attributes
    ----------
    lam_, l1_ : float
        The chosen penalties. Under one-vs-rest each class has its own, and all these attributes are lists.
    path_ : scopt.path.CrossValidatedPath
        The fits on all the rows, with the choice as its ``best_solution``.
    scores_ : ndarray of shape (n_splits, n_points)
        The held-out scores along `path_`; higher is better.
    solver_ : scopt.Solver
        With the chosen penalties. A solver has no `class_weight`; `scopt.resampling.bootstrap` takes the estimator too.
    coef_, intercept_, solutions_, gap_, n_iter_
        As in the estimator without cross-validation.
    """


def _by_name(solver: Solver, solution: Solution) -> Solver:
    """Its arrays as mappings, so that they cannot land on other columns of a reordered frame."""
    names, classes = solution.feature_names, np.asarray(solution.classes).tolist()
    if not names or len(set(names)) < len(names):
        return solver

    def named(table: Any) -> Any:
        if np.ndim(table) == 2:
            return dict(zip(classes, map(named, table)))
        return None if table is None else dict(zip(names, np.asarray(table).tolist()))

    bounds = None if solver.bounds is None else tuple(map(named, solver.bounds))
    return replace(solver, signs=named(solver.signs), bounds=bounds, penalty_factor=named(solver.penalty_factor))


class _Tuned:
    lams: Any
    l1: float
    l1s: Any
    cv: Any
    scoring: Any
    n_jobs: int | None
    warm_start = False
    _fit: Any
    lam_: Any
    l1_: Any
    path_: Any
    scores_: Any
    solver_: Any

    @ignoring_underflow
    def _tune(self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any) -> None:
        if self.l1s is not None and self.l1:
            raise ValueError("l1 is given, but l1s asks for it to be chosen; leave one of them out")
        is_weighted = sample_weight is not None or getattr(self, "class_weight", None) is not None
        cv = list(self.cv) if hasattr(self.cv, "__next__") else self.cv  # one-vs-rest needs it more than once
        search = Search(self.lams, self.l1s, cv, self.scoring, groups, self.n_jobs)
        paths: list[CrossValidatedPath] = []
        solvers: list[Solver] = []

        def solve(solver: Solver, features: Features, target: Any, weights: Any, start: Solution | None) -> Solution:
            solver = replace(solver, lam=1.0)  # any but the default, about which there would be advice
            weights = weights if is_weighted else None  # a scorer need not take any
            paths.append(path := Tuner(solver, X, features, target, weights, offset, search).run())
            solvers.append(_by_name(replace(solver, lam=path.best_lam, l1=path.best_l1), path.best_solution))
            return path.best_solution

        self._fit(X, y, sample_weight, offset, solve)
        rows = [(path.best_lam, path.best_l1, path, path.scores, solver) for path, solver in zip(paths, solvers)]
        chosen: Any = rows[0] if len(rows) == 1 else map(list, zip(*rows))
        self.lam_, self.l1_, self.path_, self.scores_, self.solver_ = chosen


class SignConstrainedRegressorCV(_Tuned, SignConstrainedRegressor):
    __doc__ = (
        """A `SignConstrainedRegressor` that standardises, and chooses its penalty by cross-validation.

    Parameters
    ----------
    loss, signs
        As in `SignConstrainedRegressor`."""
        + _SHARED_DOC
    )

    def __init__(
        self,
        loss: str | Loss = "squared",
        *,
        signs: Any = None,
        lams: Any = None,
        l1s: Any = None,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        standardize: bool = True,
        bounds: Any = None,
        l1: float = 0.0,
        penalty_factor: Any = None,
        sum_to: float | None = None,
        fit_intercept: bool = True,
        algorithm: str = "auto",
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        _store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "SignConstrainedRegressorCV":
        """Fit to X of shape (n_rows, n_features) and y of shape (n_rows,). No group is split between folds."""
        if y is not None and has_many_columns(y):
            raise ValueError("y has several columns, but a penalty is chosen for one target; use MultiOutputRegressor")
        self._tune(X, y, sample_weight, offset, groups)
        return self


class SignConstrainedClassifierCV(_Tuned, SignConstrainedClassifier):
    __doc__ = (
        """A `SignConstrainedClassifier` that standardises, and chooses its penalty by cross-validation.

    Parameters
    ----------
    loss, signs, positive_class, class_weight
        As in `SignConstrainedClassifier`."""
        + _SHARED_DOC
    )

    def __init__(
        self,
        loss: str | Loss = "logistic",
        *,
        signs: Any = None,
        positive_class: Any = None,
        class_weight: Any = None,
        lams: Any = None,
        l1s: Any = None,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        standardize: bool = True,
        bounds: Any = None,
        l1: float = 0.0,
        penalty_factor: Any = None,
        sum_to: float | None = None,
        fit_intercept: bool = True,
        algorithm: str = "auto",
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        _store_parameters(**locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "SignConstrainedClassifierCV":
        """Fit to X, and one label per row or a 0/1 matrix of labels. No group is split between folds."""
        self._tune(X, y, sample_weight, offset, groups)
        return self
