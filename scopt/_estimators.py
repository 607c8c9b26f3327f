"""The scikit-learn estimators with a given penalty."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._checks import check_integer, ignoring_underflow
from ._estimator_inputs import (
    class_factors,
    has_many_columns,
    read_class_labels,
    read_fit_arguments,
    warn_if_names_differ,
)
from ._options import draw_seed
from ._threads import map_in_threads
from ._types import Array
from .inputs.box import read_box, read_penalty_factors
from .inputs.features import Features, read_features, read_for_prediction
from .inputs.names import align_columns
from .inputs.numbers import refuse_lazy
from .inputs.tables import Layout
from .inputs.targets import check_total_weight, read_offset, read_weights
from .losses._definitions import Loss, resolve_loss, task_of
from .matrix.products import scores
from .solution import Solution
from .solutions import Solutions
from .solver import Solver

_Solve: TypeAlias = Callable[[Solver, Features, Any, Any, Solution | None], Solution]  # solver, X, y, weights, start


class _Task(NamedTuple):
    y: Any
    weights: Any
    rows: Any  # of the table of signs
    positive_class: Any = None


class _SignConstrained(BaseEstimator):
    loss: str | Loss
    signs: Any
    bounds: Any
    warm_start: bool
    penalty_factor: Any = None  # these defaults serve pickles that are older than the options
    standardize: bool = False
    sum_to: float | None = None
    _held_out_offset: Any = None  # for scorers, which cannot pass one on

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _solver_options(self, *left_out: str) -> dict[str, Any]:
        shared = {field.name for field in fields(Solver)} - set(left_out)
        return {name: value for name, value in self.get_params(deep=False).items() if name in shared}

    @property
    def _first(self) -> Solution:
        return self.solutions_[0]

    def _fit_each(self, X: Features, tasks: list[_Task], labels: Array | None, solve: _Solve) -> list[Solution]:
        """`labels` names the rows of per-class signs, if there can be any."""
        layout = Layout(X.names, X.matrix.n_features, labels)
        signs, lower, upper = (table.T for table in read_box(self.signs, self.bounds, layout))
        factors = read_penalty_factors(self.penalty_factor, layout)
        options = self._solver_options("signs", "bounds", "penalty_factor", "positive_class")
        earlier = getattr(self, "solutions_", []) if self.warm_start else []
        n_jobs = _share_threads(options, len(tasks))
        seeds = [options["random_state"]] * len(tasks)
        if n_jobs > 1 and hasattr(seeds[0], "bytes"):  # a generator, which threads would draw from in any order
            seeds = [draw_seed(generator) for generator in seeds]

        def fit(number: int) -> Solution:
            y, weights, rows, positive_class = tasks[number]
            start = earlier[number] if len(earlier) == len(tasks) else None
            if start is not None and not _can_continue(start, signs[rows].shape, X.names):
                start = None
            solver = Solver(
                signs=signs[rows],
                bounds=None if self.bounds is None else (lower[rows], upper[rows]),
                penalty_factor=None if factors is None else factors.T[rows],
                positive_class=positive_class,
                **options | {"random_state": seeds[number]},
            )
            solution = solve(solver, X, y, weights, start)
            if labels is not None and len(tasks) > 1:
                return replace(solution, classes=np.array([f"not {labels[rows]}", str(labels[rows])]))
            return solution

        return map_in_threads(fit, range(len(tasks)), n_jobs)

    def _adopt(self, solutions: Sequence[Solution]) -> None:
        """Set every fitted attribute. This comes last in a fit, so that a failed one leaves none behind."""
        self.solutions_ = solutions
        self.intercept_: Any
        if isinstance(solutions, Solutions):  # without making an object for each of very many
            self.coef_, self.intercept_ = solutions.coefs, solutions.intercepts
            self.n_iter_, self.gap_ = int(solutions._columns.n_epochs.max()), float(solutions.gaps.max())
        else:
            self.coef_ = np.vstack([solution.coef for solution in solutions])
            self.intercept_ = np.hstack([solution.intercept for solution in solutions])
            self.n_iter_ = max(solution.n_epochs for solution in solutions)
            self.gap_ = max(solution.gap for solution in solutions)
        self.n_features_in_, names = self.coef_.shape[1], solutions[0].feature_names
        self.__dict__.pop("feature_names_in_", None)
        if names and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)

    def _scores(self, X: Any, offset: Any) -> Array:
        check_is_fitted(self, "coef_")
        refuse_lazy(X, who := type(self).__name__)
        coef = np.atleast_2d(self.coef_)
        matrix = read_for_prediction(X, self._first.feature_names, coef.shape[1], who)
        warn_if_names_differ(X, hasattr(self, "feature_names_in_"), who)
        model = np.empty((coef.shape[1] + 1, len(coef)))
        model[:-1], model[-1] = coef.T, self.intercept_
        offset = self._held_out_offset if offset is None else offset
        self._first._check_offset(X, offset)
        z = scores(matrix, model)
        if offset is None:
            return z
        # Signs, and so the offset, speak of the positive class, and these scores of classes_[1].
        return z + (-1 if self._is_flipped() else 1) * read_offset(offset, len(z))[:, None]

    def _is_flipped(self) -> bool:
        return False

    def _as_problem(self, X: Any, y: Any, sample_weight: Any) -> tuple[Solver, Any, Any]:
        """For resampling: the solver, X and weights that repeat the fit."""
        check_is_fitted(self, "coef_")
        if len(self.solutions_) > 1:
            raise ValueError("solver has a fit for each class or target; resample one at a time, or use loss='softmax'")
        X = X if isinstance(X, Features) else read_features(align_columns(X, self._first.feature_names))
        if (class_weight := getattr(self, "class_weight", None)) is not None:
            n_rows = X.matrix.n_rows
            weights = np.ones(n_rows) if sample_weight is None else read_weights(sample_weight, n_rows)
            sample_weight = weights * class_factors(class_weight, read_class_labels(y, n_rows), weights)
        solver = Solver(lam=self._first.lam, l1=self._first.l1, **self._solver_options("lam", "l1"))
        return solver, X, sample_weight


def _share_threads(options: dict[str, Any], n_fits: int) -> int:
    """How many fits run side by side. `options` is left with the threads of each. Progress bars need turns."""
    n_threads = check_integer("n_threads", options.get("n_threads", 1), 1)
    n_jobs = 1 if options.get("verbose") else min(n_threads, n_fits)
    options["n_threads"] = n_threads // n_jobs
    return n_jobs


def _solve_once(offset: Any, solver: Solver, X: Features, y: Any, weights: Any, start: Solution | None) -> Solution:
    return solver.solve(X, y, sample_weight=weights, offset=offset, warm_start=start)


def _can_continue(earlier: Solution, shape: tuple[int, ...], names: tuple[Hashable, ...] | None) -> bool:
    """Other classes or other columns start cold."""
    old_names = earlier.feature_names
    return earlier.coef.shape == shape and not (names and old_names and set(names) != set(old_names))


class SignConstrainedRegressor(RegressorMixin, _SignConstrained):
    """A linear regressor whose coefficients obey known signs.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        "squared", "absolute", "huber", "quantile", "poisson", "gamma" or "tweedie".
    signs, lam, bounds, l1, penalty_factor, standardize, sum_to
        As in `scopt.Solver`.
    algorithm, tol, max_epochs, max_time, batch_size, n_threads, random_state, verbose
        Likewise.
    fit_intercept : bool
        Add an intercept, free in sign and not penalised.
    warm_start : bool
        Start each fit from the previous one.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,), or (n_targets, n_features)
    intercept_ : float, or ndarray of shape (n_targets,)
    solutions_ : list of one scopt.Solution, or scopt.Solutions
    gap_ : float
        The duality gap, or the largest of them.
    n_iter_ : int
        Epochs used.
    """

    def __init__(
        self,
        loss: str | Loss = "squared",
        *,
        signs: Any = None,
        lam: float | None = None,
        fit_intercept: bool = True,
        bounds: Any = None,
        l1: float = 0.0,
        penalty_factor: Any = None,
        standardize: bool = False,
        sum_to: float | None = None,
        algorithm: str = "auto",
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        batch_size: int | None = None,
        warm_start: bool = False,
        n_threads: int = 1,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        _store_parameters(**locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> "SignConstrainedRegressor":
        """Fit to X of shape (n_rows, n_features) and y of shape (n_rows,) or (n_rows, n_targets)."""
        self._fit(X, y, sample_weight, offset, partial(_solve_once, offset))
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, offset: Any, solve: _Solve) -> None:
        if (loss := resolve_loss(self.loss)).task != "regression":
            raise ValueError(f"loss={loss.name!r} is for classification; use SignConstrainedClassifier")
        X, y = read_fit_arguments(X, y, sample_weight, offset, type(self).__name__)
        if not has_many_columns(y):
            self._adopt(
                self._fit_each(X, [_Task(y.toarray() if sparse.issparse(y) else y, sample_weight, 0)], None, solve)
            )
            return
        if offset is not None or self.warm_start:
            raise ValueError("offset and warm_start need a y with one column")
        self._adopt(Solver(**self._solver_options()).solve_many(X, y, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = task_of(self.loss) is not None and resolve_loss(self.loss)._link.is_log
        tags.target_tags.multi_output = not tags.target_tags.positive_only  # scikit-learn's check of it has y below 0
        return tags

    def _adopt(self, solutions: Sequence[Solution]) -> None:
        super()._adopt(solutions)
        if not isinstance(solutions, Solutions):
            self.coef_, self.intercept_ = self.coef_[0], float(self.intercept_[0])

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """The predicted value of each row, or of each row and target: the mean, for a log link."""
        z = self._scores(X, offset)
        return self._first.loss._link.mean(z[:, 0] if self.coef_.ndim == 1 else z)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """R^2."""
        y = y.toarray() if sparse.issparse(y) else y
        return r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight)


def _has_probabilities(estimator: Any) -> bool:
    return task_of(estimator.loss) is not None and resolve_loss(estimator.loss)._link.probabilities is not None


class SignConstrainedClassifier(ClassifierMixin, _SignConstrained):
    """A linear classifier whose coefficients obey known signs.

    A binary loss fits more than two classes, or a 0/1 matrix of labels, one-vs-rest.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        "logistic", "hinge", "smooth_hinge", "squared_hinge", "softmax", "max_hinge" or "top_k_hinge".
    signs : array-like, number, mapping or Series, optional
        As in `scopt.Solver`. **For two classes and a binary loss, +1 pushes toward** `positive_class`. Otherwise it
        acts on each class's own score: one row serves them all, or give shape (n_classes, n_features) or
        ``{class: {feature: sign}}``.
    positive_class : label, optional
        For two classes and a binary loss: the class that `signs` and `bounds` speak of. The default is
        ``classes_[1]``. `coef_` and the scores always point toward ``classes_[1]``, as in scikit-learn, so they are
        the negatives of those in `solutions_` if this is ``classes_[0]``.
    lam, bounds, l1, penalty_factor, standardize, sum_to
        As in `scopt.Solver`.
    algorithm, tol, max_epochs, max_time, batch_size, n_threads, random_state, verbose
        Likewise.
    fit_intercept : bool
        Add an intercept, free in sign and not penalised.
    class_weight : dict, Series or "balanced", optional
        Multiplies the sample weights. For a matrix of labels it applies to the 0 and 1 of each label.
    warm_start : bool
        Start each fit from the previous one.

    Attributes
    ----------
    classes_ : ndarray
        The sorted labels, or the column numbers of a matrix of labels.
    coef_ : ndarray of shape (n_classes, n_features), or (1, n_features) for two classes and a binary loss
    intercept_ : ndarray, one per row of `coef_`
    solutions_ : list of scopt.Solution
        One, or one per class for one-vs-rest.
    gap_ : float
        The largest duality gap among them.
    n_iter_ : int
        The most epochs among them.
    """

    class_weight: Any
    positive_class: Any = None  # for pickles older than the option

    def __init__(
        self,
        loss: str | Loss = "logistic",
        *,
        signs: Any = None,
        positive_class: Any = None,
        lam: float | None = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        bounds: Any = None,
        l1: float = 0.0,
        penalty_factor: Any = None,
        standardize: bool = False,
        sum_to: float | None = None,
        algorithm: str = "auto",
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        batch_size: int | None = None,
        warm_start: bool = False,
        n_threads: int = 1,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        _store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = task_of(self.loss) == "binary"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> "SignConstrainedClassifier":
        """Fit to X of shape (n_rows, n_features), and one label per row or a 0/1 matrix of labels."""
        self._fit(X, y, sample_weight, offset, partial(_solve_once, offset))
        return self

    def _fit(self, X: Any, y: Any, sample_weight: Any, offset: Any, solve: _Solve) -> None:
        if (loss := resolve_loss(self.loss)).task == "regression":
            raise ValueError(f"loss={loss.name!r} is for regression; use SignConstrainedRegressor")
        X, given = read_fit_arguments(X, y, sample_weight, offset, type(self).__name__)
        n_rows = X.matrix.n_rows
        y = read_class_labels(given, n_rows)
        weights = np.ones(n_rows) if sample_weight is None else read_weights(sample_weight, n_rows)
        check_total_weight(weights.sum())
        if y.ndim == 2:
            if loss.task == "multiclass":
                raise ValueError(f"y is a matrix of labels, which needs a binary loss, not {loss.name!r}")
            labels = classes = np.arange(y.shape[1])
            factors = (class_factors(self.class_weight, column, weights) for column in y.T)
            tasks = [_Task(2 * y[:, k] - 1, weights * factor, k, 1) for k, factor in enumerate(factors)]
        else:
            weights = weights * class_factors(self.class_weight, y, weights)
            labels = np.unique(y)
            present = np.flatnonzero(np.isin(labels, y[weights > 0]))
            if len(classes := labels[present]) < 2:
                raise ValueError(f"a classifier needs two classes of weight above 0, but y has one class: {classes}")
            if loss.task == "multiclass":
                tasks = [_Task(y, weights, present)]
            elif len(labels) == 2:  # as given, because an ordered categorical says which class may be meant
                tasks = [_Task(y if sparse.issparse(given) else given, weights, 0, self.positive_class)]
            elif len(classes) == 2:
                side = 0 if self.positive_class is not None and self.positive_class == classes[0] else 1
                positive = classes[1] if self.positive_class is None else self.positive_class
                tasks = [_Task(y, weights, present[side], positive)]
            else:
                tasks = [_Task(y == labels[k], weights, k, True) for k in present]
        if self.positive_class is not None and (len(tasks) > 1 or loss.task == "multiclass"):
            raise ValueError("positive_class is for two classes and a binary loss; here each class has its own signs")
        per_class = y.ndim == 2 or len(labels) > 2 or loss.task == "multiclass"
        solutions = self._fit_each(X, tasks, labels if per_class else None, solve)
        self._adopt_classes(solutions, classes, y.dtype if y.ndim == 2 else None)

    def _adopt_classes(self, solutions: list[Solution], classes: Array, label_dtype: Any = None) -> None:
        self._adopt(solutions)
        self.classes_, self._label_dtype = classes, label_dtype
        if self._is_flipped():
            self.coef_, self.intercept_ = 0.0 - self.coef_, 0.0 - self.intercept_

    def _is_flipped(self) -> bool:
        own = self._first.classes
        return len(self.coef_) == 1 and own is not None and bool(own[1] != self.classes_[1])

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """Scores of shape (n_rows, n_classes). Two classes give (n_rows,), positive toward ``classes_[1]``."""
        z = self._scores(X, offset)
        if self._label_dtype is not None or z.shape[1] > 2:
            return z
        return z[:, 0] if z.shape[1] == 1 else z[:, 1] - z[:, 0]

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """The label of each row, or a 0/1 matrix if y was one."""
        z = self.decision_function(X, offset=offset)
        if self._label_dtype is not None:
            return (z > 0).astype(self._label_dtype)
        return self.classes_[(z > 0).astype(np.intp) if z.ndim == 1 else z.argmax(axis=1)]

    @available_if(_has_probabilities)
    @ignoring_underflow
    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """The probability of each class or label. For the logistic and softmax losses only."""
        z = self.decision_function(X, offset=offset)
        if self._label_dtype is not None or z.ndim == 1:
            return expit(np.column_stack([-z, z]) if z.ndim == 1 else z)
        return softmax(z if len(self.solutions_) == 1 else log_expit(z), axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """The share of rows whose label, or whole row of labels, is predicted."""
        predicted = self.predict(X, offset=offset)
        y = read_class_labels(y, len(predicted))
        if y.ndim == 1 and y.dtype.kind == "f":  # scikit-learn takes labels such as 0.5 for a regression's
            return float(np.average(predicted == y, weights=sample_weight))
        return accuracy_score(y, predicted, sample_weight=sample_weight)


def _store_parameters(self: BaseEstimator, **parameters: Any) -> None:
    vars(self).update(parameters)


def _as_estimator(solution: Solution, offset: Array | None = None) -> _SignConstrained:
    """A fitted estimator around a solution, for scikit-learn's scorers."""
    if solution.classes is None:
        estimator: Any = SignConstrainedRegressor(solution.loss)
        estimator._adopt([solution])
    else:
        estimator = SignConstrainedClassifier(solution.loss)
        estimator._adopt_classes([solution], np.sort(solution.classes))
    estimator._held_out_offset = offset
    return estimator
