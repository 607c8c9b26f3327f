"""scikit-learn estimators over `scopt.Solver`. Needs the ``sklearn`` extra."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from ._types import Array
from .inputs.box import read_tables
from .inputs.names import align_columns
from .inputs.numbers import column_names, frame_to_floats, is_frame, refuse_lazy
from .inputs.targets import check_total_weight, read_weights
from .losses._definitions import Loss, resolve_loss
from .solution import Solution
from .solver import Solver

__all__ = ["SignConstrainedClassifier", "SignConstrainedRegressor"]


class _Task(NamedTuple):
    y: Array
    weights: Any
    rows: Any  # of the table of signs


class _SignConstrained(BaseEstimator):
    loss: str | Loss
    signs: Any
    bounds: Any
    warm_start: bool

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _validate(self, X: Any, *y: Any, **options: Any) -> Any:
        refuse_lazy(X, type(self).__name__)
        if is_frame(X) and not all(getattr(dtype, "kind", "O") in "biuf" for dtype in X.dtypes):
            frame_to_floats(X)  # names a text or categorical column, which scikit-learn would not
        formats, dtypes = ("csr", "csc", "coo"), (np.float64, np.float32)
        return validate_data(self, X, *y, accept_sparse=formats, dtype=dtypes, order="C", **options)

    def _fit_each(self, X: Any, names: Any, tasks: list[_Task], labels: Array | None) -> list[Solution]:
        """`labels` names the rows of per-class signs, if there can be any."""
        signs, lower, upper = (table.T for table in read_tables(self.signs, self.bounds, names, X.shape[1], labels))
        shared = {field.name for field in fields(Solver)} - {"signs", "bounds"}
        options = {name: value for name, value in self.get_params(deep=False).items() if name in shared}
        earlier = getattr(self, "solutions_", []) if self.warm_start else []
        solutions = []
        for number, (y, weights, rows) in enumerate(tasks):
            bounds = None if self.bounds is None else (lower[rows], upper[rows])
            start = earlier[number] if len(earlier) == len(tasks) else None
            solver = Solver(signs=signs[rows], bounds=bounds, **options)
            solution = replace(solver.solve(X, y, sample_weight=weights, warm_start=start), feature_names=names)
            if labels is not None and len(tasks) > 1:
                solution = replace(solution, classes=np.array([f"not {labels[rows]}", str(labels[rows])]))
            solutions.append(solution)
        return solutions

    def _adopt(self, solutions: list[Solution]) -> None:
        self.solutions_ = solutions
        self.coef_ = np.vstack([solution.coef for solution in solutions])
        self.intercept_: Any = np.hstack([solution.intercept for solution in solutions])
        self.n_iter_ = max(solution.n_epochs for solution in solutions)
        self.gap_ = max(solution.gap for solution in solutions)

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self)
        X = align_columns(X, self.solutions_[0].feature_names)
        return self._validate(X, reset=False) @ self.coef_.T + self.intercept_


class SignConstrainedRegressor(RegressorMixin, _SignConstrained):
    """A linear regressor whose coefficients obey known signs.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        "squared", "absolute", "huber" or "quantile".
    signs, lam, bounds, l1, algorithm, tol, max_epochs, max_time, batch_size, n_threads, random_state, verbose
        As in `scopt.Solver`.
    fit_intercept : bool
        Add an intercept, free in sign and not penalised.
    warm_start : bool
        Start each fit from the previous one.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
    intercept_ : float
    solutions_ : list of one scopt.Solution
    gap_ : float
        The duality gap.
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SignConstrainedRegressor":
        """Fit to X of shape (n_rows, n_features) and y of shape (n_rows,)."""
        if (loss := resolve_loss(self.loss)).task != "regression":
            raise ValueError(f"loss={loss.name!r} is for classification; use squared, absolute, huber or quantile")
        names = column_names(X)
        X, y = self._validate(X, y, y_numeric=True)
        self._adopt(self._fit_each(X, names, [_Task(y, sample_weight, 0)], None))
        return self

    def _adopt(self, solutions: list[Solution]) -> None:
        super()._adopt(solutions)
        self.coef_, self.intercept_ = self.coef_[0], float(self.intercept_[0])

    def predict(self, X: Any) -> Array:
        """The predicted value of each row."""
        return self._scores(X)


def _has_probabilities(estimator: Any) -> bool:
    return getattr(estimator.loss, "name", estimator.loss) in ("logistic", "softmax")


class SignConstrainedClassifier(ClassifierMixin, _SignConstrained):
    """A linear classifier whose coefficients obey known signs.

    A binary loss fits more than two classes, or a 0/1 matrix of labels, one-vs-rest.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        "logistic", "hinge", "smooth_hinge", "squared_hinge", "softmax", "max_hinge" or "top_k_hinge".
    signs : array-like, number, mapping or Series, optional
        As in `scopt.Solver`. **For two classes and a binary loss, +1 pushes toward** ``classes_[1]``. Otherwise it
        acts on each class's own score: one row serves them all, or give shape (n_classes, n_features) or
        ``{class: {feature: sign}}``.
    lam, bounds, l1, algorithm, tol, max_epochs, max_time, batch_size, n_threads, random_state, verbose
        As in `scopt.Solver`.
    fit_intercept : bool
        Add an intercept, free in sign and not penalised.
    class_weight : dict or "balanced", optional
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

    def __init__(
        self,
        loss: str | Loss = "logistic",
        *,
        signs: Any = None,
        lam: float | None = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        bounds: Any = None,
        l1: float = 0.0,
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
        tags.classifier_tags.multi_label = resolve_loss(self.loss).task == "binary"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SignConstrainedClassifier":
        """Fit to X of shape (n_rows, n_features), and one label per row or a 0/1 matrix of labels."""
        if (loss := resolve_loss(self.loss)).task == "regression":
            raise ValueError(f"loss={loss.name!r} is for regression; use SignConstrainedRegressor")
        names = column_names(X)
        X, y = self._validate(X, y, multi_output=True)
        y = _read_labels(y)
        weights = np.ones(len(y)) if sample_weight is None else read_weights(sample_weight, len(y))
        check_total_weight(weights.sum())
        if y.ndim == 2:
            if loss.task == "multiclass":
                raise ValueError(f"y is a matrix of labels, which needs a binary loss, not {loss.name!r}")
            labels = classes = np.arange(y.shape[1])
            tasks = [_Task(2 * y[:, k] - 1, weights * self._class_factors(y[:, k], weights), k) for k in labels]
        else:
            weights = weights * self._class_factors(y, weights)
            labels = np.unique(y)
            present = np.flatnonzero(np.isin(labels, y[weights > 0]))
            if len(classes := labels[present]) < 2:
                raise ValueError(f"a classifier needs two classes of weight above 0, but y has one class: {classes}")
            if loss.task == "multiclass":
                tasks = [_Task(y, weights, present)]
            elif len(classes) == 2:
                tasks = [_Task(y, weights, present[1] if len(labels) > 2 else 0)]
            else:
                tasks = [_Task(y == labels[k], weights, k) for k in present]
        per_class = y.ndim == 2 or len(labels) > 2 or loss.task == "multiclass"
        solutions = self._fit_each(X, names, tasks, labels if per_class else None)
        self._adopt(solutions)
        self.classes_, self._label_dtype = classes, y.dtype if y.ndim == 2 else None
        return self

    def _class_factors(self, y: Array, weights: Array) -> Array | float:
        if self.class_weight is None:
            return 1.0
        labels, index = np.unique(y, return_inverse=True)
        if isinstance(self.class_weight, Mapping):
            unknown = set(self.class_weight) - set(labels.tolist())
            if unknown and set(labels.tolist()) - set(self.class_weight):  # a fold may merely lack a class
                raise ValueError(f"class_weight names {unknown.pop()!r}, which is not among the classes {labels}")
            factors = np.array([self.class_weight.get(label, 1.0) for label in labels.tolist()], dtype=float)
            if not (np.isfinite(factors) & (factors >= 0)).all():
                raise ValueError(f"class_weight must be finite and not negative, but is {self.class_weight}")
            return factors[index]
        if self.class_weight != "balanced":
            raise ValueError(f"class_weight must be a dict, 'balanced' or None, not {self.class_weight!r}")
        totals = np.bincount(index, weights)
        return (totals.sum() / np.count_nonzero(totals) / np.where(totals > 0, totals, 1))[index]

    def decision_function(self, X: Any) -> Array:
        """Scores of shape (n_rows, n_classes). Two classes give (n_rows,), positive toward ``classes_[1]``."""
        z = self._scores(X)
        if self._label_dtype is not None or z.shape[1] > 2:
            return z
        return z[:, 0] if z.shape[1] == 1 else z[:, 1] - z[:, 0]

    def predict(self, X: Any) -> Array:
        """The label of each row, or a 0/1 matrix if y was one."""
        z = self.decision_function(X)
        if self._label_dtype is not None:
            return (z > 0).astype(self._label_dtype)
        return self.classes_[(z > 0).astype(np.intp) if z.ndim == 1 else z.argmax(axis=1)]

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        """The probability of each class or label. For the logistic and softmax losses only."""
        z = self.decision_function(X)
        if self._label_dtype is not None or z.ndim == 1:
            return expit(np.column_stack([-z, z]) if z.ndim == 1 else z)
        return softmax(z if len(self.solutions_) == 1 else log_expit(z), axis=1)


def _store_parameters(self: BaseEstimator, **parameters: Any) -> None:
    vars(self).update(parameters)


def _read_labels(y: Any) -> Array:
    """One label per row, or a 0/1 matrix of signed integers or floats."""
    y = y.toarray() if sparse.issparse(y) else np.asarray(y)
    check_classification_targets(y)
    if y.ndim == 1 or y.shape[1] == 1:
        return column_or_1d(y, warn=True)
    if not np.isin(y, (0, 1)).all():
        raise ValueError("y has several columns, so it must be a matrix of labels that holds only 0 and 1")
    return y if y.dtype.kind in "if" else y.astype(int)


def _as_estimator(solution: Solution) -> _SignConstrained:
    """A fitted estimator around a solution, for scikit-learn's scorers."""
    if solution.classes is None:
        estimator: Any = SignConstrainedRegressor(solution.loss)
    else:
        estimator = SignConstrainedClassifier(solution.loss)
        estimator.classes_, estimator._label_dtype = solution.classes, None
    if solution.feature_names and all(isinstance(name, str) for name in solution.feature_names):
        estimator.feature_names_in_ = np.array(solution.feature_names, dtype=object)
    estimator._adopt([solution])
    return estimator
