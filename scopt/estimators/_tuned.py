"""Estimators that choose their own penalty."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fit.row_order import warn_if_neighbours_err_together
from .._fit.sample import observe, read_sample
from .._fit.setup import Setup
from .._fit.twins import MatrixCells, number_values
from .._utils.checks import ignoring_underflow
from ..losses import Loss
from ..path import CrossValidatedPath
from ..path._folds import Search
from ..path._tuning import tune
from ..solution import Solution
from ..solver import Solver
from ._base import SignConstrained, store_parameters
from ._classifier import SignConstrainedClassifier
from ._inputs import has_many_columns, read_fit_arguments
from ._regressor import SignConstrainedRegressor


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


class _Tuned(SignConstrained):
    lams: Any
    l1: float
    l1s: Any
    cv: Any
    scoring: Any
    n_jobs: int | None
    warm_start = False

    @ignoring_underflow
    def _tune(self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any) -> None:
        if self.l1s is not None and self.l1:
            raise ValueError("l1 is given, but l1s asks for it to be chosen; leave one of them out")
        self._check_loss()
        features, y = read_fit_arguments(X, y, sample_weight, offset, type(self).__name__, groups=groups, cv=self.cv)
        plan = self._plan(features, y, sample_weight)
        solvers = self._solvers(features, plan)
        cv = list(self.cv) if hasattr(self.cv, "__next__") else self.cv  # one-vs-rest needs it more than once
        search = Search(self.lams, self.l1s, cv, self.scoring, groups, self.n_jobs)

        paths, observations = [], None
        for solver, task in zip(solvers, plan.tasks):
            setup = Setup(solver, features, task.y, task.weights, offset, is_one_vs_rest=len(solvers) > 1)
            if observations is None:  # all the classes of one-vs-rest get the same reading
                outcomes = task.y if len(solvers) == 1 else number_values(*(each.y for each in plan.tasks))
                cells, n_rows = MatrixCells(features.matrix), features.matrix.n_rows
                of_rows = outcomes, task.sample_weight, offset
                observations = observe(self.weight_kind, cells, setup.loss, n_rows, *of_rows)
            sample = read_sample(setup, X, features, task.y, observations, offset, task.class_factors)
            paths.append(tune(setup, sample, search))
        if search.takes_rows_as_independent and len(paths) == 1:
            warn_if_neighbours_err_together(paths[0].best_solution, sample)

        self._adopt([path.best_solution for path in paths], plan)
        self.weight_kind_ = paths[0].weight_kind
        self.path_ = _one_or_list(paths)
        self.lam_ = _one_or_list([path.best_lam for path in paths])
        self.l1_ = _one_or_list([path.best_l1 for path in paths])
        self.scores_ = _one_or_list([path.scores for path in paths])
        self.solver_ = _one_or_list(list(map(_chosen_solver, solvers, paths)))


def _one_or_list(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else values


def _chosen_solver(solver: Solver, path: CrossValidatedPath) -> Solver:
    return _by_name(replace(solver, lam=path.best_lam, l1=path.best_l1), path.best_solution)


class SignConstrainedRegressorCV(_Tuned, SignConstrainedRegressor):
    """A `SignConstrainedRegressor` that standardises, and chooses its penalty by cross-validation.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        One of "squared", "absolute", "huber", "quantile", "binomial", "poisson", "negative_binomial", "gamma" and
        "tweedie".
    signs : array-like, number, mapping or Series, optional
        As in `scopt.Solver`.
    lams : int or array-like, optional
        The values to choose from; or how many the first grid has, which then grows while its edge is best, down to 0.
        The default is 19, from 30 times the prior's centre to a thousandth of it.
    l1s : int or array-like, optional
        Also choose `l1`: from these values, or from so many as in `scopt.path.solve_path`, and 0. Each of `lams` is
        tried with them if that is a list, and otherwise the best `lam` without them, its tenth and its hundredth.
    cv : int, scikit-learn splitter, iterable of (train, test), or array-like of shape (n_rows,), optional
        The default is five shuffled folds, stratified for classes, and repeated on fewer than 200 rows. They keep
        `groups` whole, and divide weights that are counts. Other values are read as by
        `scopt.path.cross_validate_path`.
    scoring : str or callable, optional
        A scikit-learn scorer, whose best mean then decides alone. It is weighted by ``sample_weight`` only.
        The default is the held-out loss itself, together
        with a prior that keeps `lam` near (columns / rows) until the data overrules it.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        What `sample_weight` stands for, and so how much evidence the rows hold. "auto" decides from the table, and
        takes exact copies of a row for one observation. "counts" takes every row as independent. See :doc:`/weights`.
    n_jobs : int, optional
        Folds to run side by side, in threads.
    standardize : bool
        As in `scopt.Solver`, but true by default. Each fold is standardised by its own training rows.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        As in `scopt.Solver`.
    l1 : float
        As in `scopt.Solver`.
    penalty_factor : array-like, number, mapping or Series, optional
        As in `scopt.Solver`.
    sum_to : float, optional
        As in `scopt.Solver`.
    constraints : str, scipy.optimize.LinearConstraint or a list of those, optional
        As in `scopt.Solver`.
    fit_intercept : bool
        Add an intercept, which is free in sign and not penalised.
    algorithm : str
        As in `scopt.Solver`.
    tol : float, optional
        As in `scopt.Solver`.
    max_epochs : int, optional
        As in `scopt.Solver`.
    max_time : float, optional
        As in `scopt.Solver`.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        As in `scopt.Solver`.
    verbose : bool
        As in `scopt.Solver`.

    Attributes
    ----------
    lam_, l1_ : float
        The chosen penalties.
    path_ : scopt.path.CrossValidatedPath
        The fits on all the rows, with the choice as its ``best_solution``.
    scores_ : ndarray of shape (n_splits, n_points)
        The held-out scores along `path_`; higher is better.
    weight_kind_ : str
        What the weights were taken for.
    solver_ : scopt.Solver
        With the chosen penalties. A solver has no `class_weight`; `scopt.resampling.bootstrap` takes the estimator too.
    coef_, intercept_, solutions_, gap_, n_iter_, n_features_in_, feature_names_in_
        As in `SignConstrainedRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt.estimators import SignConstrainedRegressorCV
    >>> model = SignConstrainedRegressorCV(signs={"bmi": +1, "s1": +1}).fit(X, y)
    >>> round(model.lam_, 2), model.coef_[4].item()
    (0.02, 0.0)
    """

    def __init__(
        self,
        loss: str | Loss = "squared",
        *,
        signs: Any = None,
        lams: Any = None,
        l1s: Any = None,
        cv: Any = None,
        scoring: Any = None,
        weight_kind: str = "auto",
        n_jobs: int | None = None,
        standardize: bool = True,
        bounds: Any = None,
        l1: float = 0.0,
        penalty_factor: Any = None,
        sum_to: float | None = None,
        constraints: Any = None,
        fit_intercept: bool = True,
        algorithm: str = "auto",
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "SignConstrainedRegressorCV":
        """Choose the penalty, and fit all the rows with it.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The training rows.
        y : array-like of shape (n_rows,)
            The target.
        sample_weight : array-like of shape (n_rows,), optional
            Not negative. `weight_kind` says what they stand for.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score, such as the logarithm of an exposure.
        groups : array-like of shape (n_rows,), optional
            A label for each row. No group is split between folds.

        Returns
        -------
        self
            The fitted estimator.
        """
        if y is not None and has_many_columns(y):
            raise ValueError("y has several columns, but a penalty is chosen for one target; use MultiOutputRegressor")
        self._tune(X, y, sample_weight, offset, groups)
        return self


class SignConstrainedClassifierCV(_Tuned, SignConstrainedClassifier):
    """A `SignConstrainedClassifier` that standardises, and chooses its penalty by cross-validation.

    Under one-vs-rest each class has its own penalty, and `lam_`, `l1_`, `path_`, `scores_` and `solver_` are lists.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        One of "logistic", "hinge", "smooth_hinge", "squared_hinge", "softmax", "max_hinge" and "top_k_hinge".
    signs : array-like, number, mapping or Series, optional
        As in `SignConstrainedClassifier`.
    positive_class : label, optional
        As in `SignConstrainedClassifier`.
    class_weight : dict, Series or "balanced", optional
        As in `SignConstrainedClassifier`.
    lams : int or array-like, optional
        The values to choose from; or how many the first grid has, which then grows while its edge is best, down to 0.
        The default is 19, from 30 times the prior's centre to a thousandth of it.
    l1s : int or array-like, optional
        Also choose `l1`: from these values, or from so many as in `scopt.path.solve_path`, and 0. Each of `lams` is
        tried with them if that is a list, and otherwise the best `lam` without them, its tenth and its hundredth.
    cv : int, scikit-learn splitter, iterable of (train, test), or array-like of shape (n_rows,), optional
        The default is five shuffled folds, stratified for classes, and repeated on fewer than 200 rows. They keep
        `groups` whole, and divide weights that are counts. Other values are read as by
        `scopt.path.cross_validate_path`.
    scoring : str or callable, optional
        A scikit-learn scorer, whose best mean then decides alone. It is weighted by ``sample_weight`` only.
        The default is the held-out loss itself, together
        with a prior that keeps `lam` near (columns / rows) until the data overrules it.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        What `sample_weight` stands for, and so how much evidence the rows hold. "auto" decides from the table, and
        takes exact copies of a row for one observation. "counts" takes every row as independent. See :doc:`/weights`.
    n_jobs : int, optional
        Folds to run side by side, in threads.
    standardize : bool
        As in `scopt.Solver`, but true by default. Each fold is standardised by its own training rows.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        As in `scopt.Solver`.
    l1 : float
        As in `scopt.Solver`.
    penalty_factor : array-like, number, mapping or Series, optional
        As in `scopt.Solver`.
    sum_to : float, optional
        As in `scopt.Solver`.
    constraints : str, scipy.optimize.LinearConstraint or a list of those, optional
        As in `scopt.Solver`.
    fit_intercept : bool
        Add an intercept, which is free in sign and not penalised.
    algorithm : str
        As in `scopt.Solver`.
    tol : float, optional
        As in `scopt.Solver`.
    max_epochs : int, optional
        As in `scopt.Solver`.
    max_time : float, optional
        As in `scopt.Solver`.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        As in `scopt.Solver`.
    verbose : bool
        As in `scopt.Solver`.

    Attributes
    ----------
    lam_, l1_ : float
        The chosen penalties.
    path_ : scopt.path.CrossValidatedPath
        The fits on all the rows, with the choice as its ``best_solution``.
    scores_ : ndarray of shape (n_splits, n_points)
        The held-out scores along `path_`; higher is better.
    weight_kind_ : str
        What the weights were taken for.
    solver_ : scopt.Solver
        With the chosen penalties. A solver has no `class_weight`; `scopt.resampling.bootstrap` takes the estimator too.
    classes_, coef_, intercept_, solutions_, gap_, n_iter_, n_features_in_, feature_names_in_
        As in `SignConstrainedClassifier`.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> X, y = X[["mean radius", "mean texture"]], y.map({0: "malignant", 1: "benign"})
    >>> from scopt.estimators import SignConstrainedClassifierCV
    >>> model = SignConstrainedClassifierCV(signs=+1, positive_class="malignant").fit(X, y)
    >>> round(model.score(X, y), 1)
    0.9
    """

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
        weight_kind: str = "auto",
        n_jobs: int | None = None,
        standardize: bool = True,
        bounds: Any = None,
        l1: float = 0.0,
        penalty_factor: Any = None,
        sum_to: float | None = None,
        constraints: Any = None,
        fit_intercept: bool = True,
        algorithm: str = "auto",
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        store_parameters(**locals())

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "SignConstrainedClassifierCV":
        """Choose the penalty, and fit all the rows with it.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The training rows.
        y : array-like of shape (n_rows,) or (n_rows, n_labels)
            One label for each row, or a 0/1 matrix of labels.
        sample_weight : array-like of shape (n_rows,), optional
            Not negative. `weight_kind` says what they stand for.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score, such as the logarithm of an exposure.
        groups : array-like of shape (n_rows,), optional
            A label for each row. No group is split between folds.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._tune(X, y, sample_weight, offset, groups)
        return self
