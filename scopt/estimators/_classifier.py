"""The classifier with a given penalty."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, log_expit, softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.metaestimators import available_if

from .._utils.checks import ignoring_underflow
from .._utils.types import Array
from ..inputs.features import Features
from ..losses._definitions import Loss, resolve_loss, task_of
from ..solution import Solution
from ._base import SignConstrained, has_probabilities, store_parameters
from ._inputs import read_class_labels, read_fit_arguments
from ._plan import Plan, plan_classification


class SignConstrainedClassifier(ClassifierMixin, SignConstrained):
    """A linear classifier whose coefficients obey known signs.

    A binary loss fits more than two classes, or a 0/1 matrix of labels, one-vs-rest.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        One of "logistic", "hinge", "smooth_hinge", "squared_hinge", "softmax", "max_hinge" and "top_k_hinge".
    signs : array-like, number, mapping or Series, optional
        As in `scopt.Solver`. **For two classes and a binary loss, +1 pushes toward** `positive_class`. Otherwise it
        acts on each class's own score: one row serves them all, or give shape (n_classes, n_features) or ``{class:
        {feature: sign}}``.
    positive_class : label, optional
        For two classes and a binary loss: the class that `signs` and `bounds` speak of. The default is ``classes_[1]``.
        `coef_` and the scores always point toward ``classes_[1]``, as in scikit-learn, so they are the negatives of
        those in `solutions_` if this is ``classes_[0]``.
    lam : float, optional
        As in `scopt.Solver`.
    fit_intercept : bool
        Add an intercept, which is free in sign and not penalised.
    class_weight : dict, Series or "balanced", optional
        Multiplies the sample weights. For a matrix of labels it applies to the 0 and 1 of each label.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        As in `scopt.Solver`.
    l1 : float
        As in `scopt.Solver`.
    penalty_factor : array-like, number, mapping or Series, optional
        As in `scopt.Solver`.
    standardize : bool
        As in `scopt.Solver`.
    sum_to : float, optional
        As in `scopt.Solver`.
    constraints : str, scipy.optimize.LinearConstraint or a list of those, optional
        As in `scopt.Solver`.
    algorithm : str
        As in `scopt.Solver`.
    tol : float, optional
        As in `scopt.Solver`.
    max_epochs : int, optional
        As in `scopt.Solver`.
    max_time : float, optional
        As in `scopt.Solver`.
    batch_size : int, optional
        As in `scopt.Solver`.
    warm_start : bool
        Start each fit from the previous one.
    n_threads : int
        As in `scopt.Solver`.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        As in `scopt.Solver`.
    verbose : bool
        As in `scopt.Solver`.

    Attributes
    ----------
    classes_ : ndarray
        The sorted labels, or the column numbers of a matrix of labels.
    coef_ : ndarray of shape (n_classes, n_features), or (1, n_features) for two classes and a binary loss
        The coefficients.
    intercept_ : ndarray
        One for each row of `coef_`.
    solutions_ : list of scopt.Solution
        One, or one for each class under one-vs-rest.
    gap_ : float
        The largest duality gap among them.
    n_iter_ : int
        The most epochs among them.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray
        The columns' names, if they are all strings.

    See Also
    --------
    SignConstrainedClassifierCV : Also chooses the penalty.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> X, y = X[["mean radius", "mean texture"]], y.map({0: "malignant", 1: "benign"})
    >>> from scopt.estimators import SignConstrainedClassifier
    >>> model = SignConstrainedClassifier(signs=+1, positive_class="malignant").fit(X, y)
    >>> model.coef_.round(1), round(model.score(X, y), 2)
    (array([[1. , 0.2]]), 0.89)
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
        constraints: Any = None,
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
        store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = task_of(self.loss) == "binary"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> "SignConstrainedClassifier":
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The training rows.
        y : array-like of shape (n_rows,) or (n_rows, n_labels)
            One label for each row, or a 0/1 matrix of labels.
        sample_weight : array-like of shape (n_rows,), optional
            Not negative. A whole number stands for that many copies of the row.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score, such as the logarithm of an exposure.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_loss()
        features, y = read_fit_arguments(X, y, sample_weight, offset, type(self).__name__)
        plan = self._plan(features, y, sample_weight)
        self._adopt(self._solve(features, plan, offset), plan)
        return self

    def _check_loss(self) -> None:
        if (loss := resolve_loss(self.loss)).task == "regression":
            raise ValueError(f"loss={loss.name!r} is for regression; use SignConstrainedRegressor")

    def _plan(self, features: Features, y: Any, sample_weight: Any) -> Plan:
        loss, n_rows = resolve_loss(self.loss), features.matrix.n_rows
        return plan_classification(loss, y, n_rows, sample_weight, self.class_weight, self.positive_class)

    def _adopt(self, solutions: Sequence[Solution], plan: Plan | None) -> None:
        assert plan is not None and plan.classes is not None
        if len(solutions) > 1:  # one against the rest
            solutions = [
                replace(solution, classes=np.array([f"not {label}", str(label)]))
                for solution, label in zip(solutions, plan.classes)
            ]
        super()._adopt(solutions, plan)
        self.classes_, self._label_dtype = plan.classes, plan.label_dtype
        if self._is_flipped():
            self.coef_, self.intercept_ = 0.0 - self.coef_, 0.0 - self.intercept_

    def _is_flipped(self) -> bool:
        classes = self._first.classes
        return len(self.coef_) == 1 and classes is not None and bool(classes[1] != self.classes_[1])

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """Compute the scores.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows, n_classes), or (n_rows,) for two classes
            The scores. With two classes, a positive one means ``classes_[1]``.
        """
        z = self._scores(X, offset)
        if self._label_dtype is not None or z.shape[1] > 2:
            return z
        return z[:, 0] if z.shape[1] == 1 else z[:, 1] - z[:, 0]

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """Predict each row's label.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray
            The labels, or a 0/1 matrix if y was one.
        """
        z = self.decision_function(X, offset=offset)
        if self._label_dtype is not None:
            return (z > 0).astype(self._label_dtype)
        if z.ndim == 1:
            return self.classes_[(z > 0).astype(np.intp)]
        return self.classes_[z.argmax(axis=1)]

    @available_if(has_probabilities)
    @ignoring_underflow
    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """Predict the probability of each class or label. For the logistic and softmax losses only.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
            In the order of `classes_`.
        """
        z = self.decision_function(X, offset=offset)
        if z.ndim == 1:
            return expit(np.column_stack([-z, z]))
        if self._label_dtype is not None:
            return expit(z)
        if len(self.solutions_) > 1:  # one against the rest: each class's own probability, scaled to sum to 1
            return softmax(log_expit(z), axis=1)
        return softmax(z, axis=1)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Compute the accuracy.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        y : array-like
            The true labels.
        sample_weight : array-like of shape (n_rows,), optional
            The weight of each row in the score.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        float
            The share of the rows that are predicted correctly.
        """
        predicted = self.predict(X, offset=offset)
        y = read_class_labels(y, len(predicted))
        if y.ndim == 1 and y.dtype.kind == "f":  # scikit-learn takes labels such as 0.5 for a regression's
            return float(np.average(predicted == y, weights=sample_weight))
        return accuracy_score(y, predicted, sample_weight=sample_weight)
