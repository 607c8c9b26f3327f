"""scikit-learn estimators over `scopt.Solver`. Needs the ``sklearn`` extra."""

from collections.abc import Hashable
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ._checks import ignoring_underflow
from ._estimator_inputs import class_factors, read_class_labels, read_fit_arguments, warn_if_names_differ
from ._types import Array
from .inputs.box import read_box, read_penalty_factors
from .inputs.features import Features, read_for_prediction
from .inputs.numbers import refuse_lazy
from .inputs.tables import Layout
from .inputs.targets import check_total_weight, read_weights
from .losses._definitions import Loss, resolve_loss, task_of
from .matrix.products import scores
from .solution import Solution
from .solver import Solver

__all__ = ["SignConstrainedClassifier", "SignConstrainedRegressor"]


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

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit_each(self, X: Features, tasks: list[_Task], labels: Array | None) -> list[Solution]:
        """`labels` names the rows of per-class signs, if there can be any."""
        layout = Layout(X.names, X.matrix.n_features, labels)
        signs, lower, upper = (table.T for table in read_box(self.signs, self.bounds, layout))
        factors = read_penalty_factors(self.penalty_factor, layout)
        shared = {field.name for field in fields(Solver)} - {"signs", "bounds", "penalty_factor", "positive_class"}
        options = {name: value for name, value in self.get_params(deep=False).items() if name in shared}
        earlier = getattr(self, "solutions_", []) if self.warm_start else []
        solutions = []
        for number, (y, weights, rows, positive_class) in enumerate(tasks):
            bounds = None if self.bounds is None else (lower[rows], upper[rows])
            start = earlier[number] if len(earlier) == len(tasks) else None
            if start is not None and not _can_continue(start, signs[rows].shape, X.names):
                start = None
            own_factors = None if factors is None else factors.T[rows]
            solver = Solver(
                signs=signs[rows], bounds=bounds, penalty_factor=own_factors, positive_class=positive_class, **options
            )
            solution = solver.solve(X, y, sample_weight=weights, warm_start=start)
            if labels is not None and len(tasks) > 1:
                solution = replace(solution, classes=np.array([f"not {labels[rows]}", str(labels[rows])]))
            solutions.append(solution)
        return solutions

    def _adopt(self, solutions: list[Solution]) -> None:
        """Set every fitted attribute. This comes last in a fit, so that a failed one leaves none behind."""
        self.solutions_ = solutions
        self.coef_ = np.vstack([solution.coef for solution in solutions])
        self.intercept_: Any = np.hstack([solution.intercept for solution in solutions])
        self.n_iter_ = max(solution.n_epochs for solution in solutions)
        self.gap_ = max(solution.gap for solution in solutions)
        self.n_features_in_, names = self.coef_.shape[1], solutions[0].feature_names
        self.__dict__.pop("feature_names_in_", None)
        if names and all(isinstance(name, str) for name in names):
            self.feature_names_in_ = np.array(names, dtype=object)

    def _scores(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        refuse_lazy(X, who := type(self).__name__)
        coef = np.atleast_2d(self.coef_)
        matrix = read_for_prediction(X, self.solutions_[0].feature_names, coef.shape[1], who)
        warn_if_names_differ(X, hasattr(self, "feature_names_in_"), who)
        model = np.empty((coef.shape[1] + 1, len(coef)))
        model[:-1], model[-1] = coef.T, self.intercept_
        return scores(matrix, model)


def _can_continue(earlier: Solution, shape: tuple[int, ...], names: tuple[Hashable, ...] | None) -> bool:
    """Other classes or other columns start cold."""
    old_names = earlier.feature_names
    return earlier.coef.shape == shape and not (names and old_names and set(names) != set(old_names))


class SignConstrainedRegressor(RegressorMixin, _SignConstrained):
    """A linear regressor whose coefficients obey known signs.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        "squared", "absolute", "huber" or "quantile".
    signs, lam, bounds, l1, penalty_factor, standardize
        As in `scopt.Solver`.
    algorithm, tol, max_epochs, max_time, batch_size, n_threads, random_state, verbose
        Likewise.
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
        penalty_factor: Any = None,
        standardize: bool = False,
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
        X, y = read_fit_arguments(X, y, sample_weight, type(self).__name__)
        self._adopt(self._fit_each(X, [_Task(y, sample_weight, 0)], None))
        return self

    def _adopt(self, solutions: list[Solution]) -> None:
        super()._adopt(solutions)
        self.coef_, self.intercept_ = self.coef_[0], float(self.intercept_[0])

    def predict(self, X: Any) -> Array:
        """The predicted value of each row."""
        return self._scores(X)[:, 0]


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
        As in `scopt.Solver`. **For two classes and a binary loss, +1 pushes toward** `positive_class`. Otherwise it
        acts on each class's own score: one row serves them all, or give shape (n_classes, n_features) or
        ``{class: {feature: sign}}``.
    positive_class : label, optional
        For two classes and a binary loss: the class that `signs` and `bounds` speak of. The default is
        ``classes_[1]``. `coef_` and the scores always point toward ``classes_[1]``, as in scikit-learn, so they are
        the negatives of those in `solutions_` if this is ``classes_[0]``.
    lam, bounds, l1, penalty_factor, standardize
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "SignConstrainedClassifier":
        """Fit to X of shape (n_rows, n_features), and one label per row or a 0/1 matrix of labels."""
        if (loss := resolve_loss(self.loss)).task == "regression":
            raise ValueError(f"loss={loss.name!r} is for regression; use SignConstrainedRegressor")
        X, given = read_fit_arguments(X, y, sample_weight, type(self).__name__)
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
        solutions = self._fit_each(X, tasks, labels if per_class else None)
        self._adopt_classes(solutions, classes, y.dtype if y.ndim == 2 else None)
        return self

    def _adopt_classes(self, solutions: list[Solution], classes: Array, label_dtype: Any = None) -> None:
        self._adopt(solutions)
        self.classes_, self._label_dtype = classes, label_dtype
        own = solutions[0].classes
        if len(self.coef_) == 1 and own is not None and own[1] != classes[1]:
            self.coef_, self.intercept_ = 0.0 - self.coef_, 0.0 - self.intercept_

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
    @ignoring_underflow
    def predict_proba(self, X: Any) -> Array:
        """The probability of each class or label. For the logistic and softmax losses only."""
        z = self.decision_function(X)
        if self._label_dtype is not None or z.ndim == 1:
            return expit(np.column_stack([-z, z]) if z.ndim == 1 else z)
        return softmax(z if len(self.solutions_) == 1 else log_expit(z), axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of rows whose label, or whole row of labels, is predicted."""
        predicted = self.predict(X)
        y = read_class_labels(y, len(predicted))
        if y.ndim == 1 and y.dtype.kind == "f":  # scikit-learn takes labels such as 0.5 for a regression's
            return float(np.average(predicted == y, weights=sample_weight))
        return accuracy_score(y, predicted, sample_weight=sample_weight)


def _store_parameters(self: BaseEstimator, **parameters: Any) -> None:
    vars(self).update(parameters)


def _as_estimator(solution: Solution) -> _SignConstrained:
    """A fitted estimator around a solution, for scikit-learn's scorers."""
    if solution.classes is None:
        estimator: Any = SignConstrainedRegressor(solution.loss)
        estimator._adopt([solution])
    else:
        estimator = SignConstrainedClassifier(solution.loss)
        estimator._adopt_classes([solution], np.sort(solution.classes))
    return estimator
