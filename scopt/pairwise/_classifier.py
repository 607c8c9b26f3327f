"""The classifier on similarities."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._utils.types import Array
from ..estimators import SignConstrainedClassifier
from ..estimators._base import has_probabilities, store_parameters
from ..estimators._inputs import read_class_labels
from ..inputs.features import read_features
from ..inputs.frames import as_cells, column_names, frame_values, is_frame, row_labels
from ..inputs.names import align_columns
from ..inputs.numbers import as_floats, refuse_lazy
from ..inputs.targets import warn_if_reordered
from ..losses._definitions import Loss, resolve_loss, task_of


class PairwiseClassifier(ClassifierMixin, BaseEstimator):
    """A classifier on the similarities to the training items, each with the sign of that item's label.

    It takes two classes, many classes, or a 0/1 matrix of labels. Cross-validation cuts a precomputed matrix by rows
    and by columns, so no test item becomes a feature.

    Parameters
    ----------
    similarity : "precomputed" or callable
        With "precomputed", X is the (n_items, n_training_items) matrix of similarities. Otherwise X is a sequence of
        items, and ``similarity(items, training_items)`` returns that matrix from two lists. Larger means more alike.
    loss : str or scopt.losses.Loss
        Any classification loss.
    constrained : bool
        False drops the signs, which gives the classical SVM-Pairwise.
    preprocessor : scikit-learn transformer, optional
        Fitted on the training similarities and applied to all. It must keep the columns and their order.
    lam : float, optional
        As in `scopt.estimators.SignConstrainedClassifier`.
    fit_intercept : bool
        As in `scopt.estimators.SignConstrainedClassifier`.
    class_weight : dict, Series or "balanced", optional
        As in `scopt.estimators.SignConstrainedClassifier`.
    tol : float, optional
        As in `scopt.estimators.SignConstrainedClassifier`.
    max_epochs : int, optional
        As in `scopt.estimators.SignConstrainedClassifier`.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        As in `scopt.estimators.SignConstrainedClassifier`.

    Attributes
    ----------
    classifier_ : scopt.estimators.SignConstrainedClassifier
        The fitted model, with one feature per training item.
    classes_, coef_, intercept_
        Those of `classifier_`.
    n_features_in_ : int
        The number of training items.

    Examples
    --------
    >>> from scopt.pairwise import PairwiseClassifier
    >>> def shared_letters(items, others):
    ...     return [[len(set(item) & set(other)) for other in others] for item in items]
    >>> model = PairwiseClassifier(shared_letters).fit(["abc", "abd", "xyz", "wxy"], [1, 1, 0, 0])
    >>> model.predict(["bcd", "wyz"])
    array([1, 0])
    """

    similarity: Any
    loss: str | Loss
    constrained: bool
    preprocessor: Any

    def __init__(
        self,
        similarity: str | Callable[[list[Any], list[Any]], Any] = "precomputed",
        *,
        loss: str | Loss = "hinge",
        constrained: bool = True,
        preprocessor: Any = None,
        lam: float | None = None,
        fit_intercept: bool = True,
        class_weight: Any = None,
        tol: float | None = None,
        max_epochs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.sparse = not callable(self.similarity)
        tags.classifier_tags.multi_label = task_of(self.loss) == "binary"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "PairwiseClassifier":
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_items, n_items), or sequence of items
            The similarities, or the items if `similarity` is a function.
        y : array-like of shape (n_items,) or (n_items, n_labels)
            One label for each row, or a 0/1 matrix of labels.
        sample_weight : array-like of shape (n_items,), optional
            Not negative. A whole number stands for that many copies of the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not callable(self.similarity) and self.similarity != "precomputed":
            raise ValueError(f"similarity must be 'precomputed' or a function of two lists, not {self.similarity!r}")
        refuse_lazy(X, "PairwiseClassifier")
        warn_if_reordered(row_labels(X), y=y, sample_weight=sample_weight)
        items, names = _as_items(X) if callable(self.similarity) else None, column_names(X)
        matrix = self._similarities(X, items, names)
        y = read_class_labels(y, matrix.shape[0])
        if matrix.shape != (len(y), len(y)):
            raise ValueError(f"X must give a square matrix for the {len(y)} items of y, but gives shape {matrix.shape}")
        preprocessor = None if self.preprocessor is None else clone(self.preprocessor).fit(matrix, y)

        options = self.get_params(deep=False)
        for name in ("similarity", "constrained", "preprocessor"):
            del options[name]
        members = y.T == 1 if y.ndim == 2 else y == np.unique(y)[:, None]
        if y.ndim == 1 and len(members) == 2 and resolve_loss(self.loss).task == "binary":
            members, options["positive_class"] = members[1], np.unique(y)[1]
        classifier = SignConstrainedClassifier(signs=np.where(members, 1, -1) if self.constrained else None, **options)
        self.classifier_ = classifier.fit(_prepare(matrix, preprocessor), y, sample_weight)
        self._items, self._names, self._preprocessor, self.n_features_in_ = items, names, preprocessor, len(y)
        self.classes_, self.coef_, self.intercept_ = classifier.classes_, classifier.coef_, classifier.intercept_
        return self

    def _similarities(self, X: Any, training_items: list[Any] | None, names: Any) -> Any:
        X = align_columns(X, names)
        if training_items is None:
            return _checked(X)
        items = _as_items(X)
        similarities = self.similarity(items, training_items)
        try:
            matrix = _checked(similarities)
        except ValueError as error:
            raise type(error)(f"similarity returned a bad matrix: {error}") from None
        if matrix.shape != (expected := (len(items), len(training_items))):
            raise ValueError(f"similarity must return shape {expected} for these items, not {matrix.shape}")
        return matrix

    def _call(self, method: str, X: Any) -> Array:
        check_is_fitted(self, "classifier_")
        refuse_lazy(X, "PairwiseClassifier")
        matrix = self._similarities(X, self._items, self._names)
        if matrix.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {matrix.shape[1]} columns, but needs one per training item: {self.n_features_in_}")
        return getattr(self.classifier_, method)(_prepare(matrix, self._preprocessor))

    def decision_function(self, X: Any) -> Array:
        """Compute the scores.

        Parameters
        ----------
        X : array-like of shape (n_items, n_training_items), or sequence of items
            The similarities, or the items if `similarity` is a function.

        Returns
        -------
        ndarray
            Shaped as those of `scopt.estimators.SignConstrainedClassifier`.
        """
        return self._call("decision_function", X)

    def predict(self, X: Any) -> Array:
        """Predict each item's label.

        Parameters
        ----------
        X : array-like of shape (n_items, n_training_items), or sequence of items
            The similarities, or the items if `similarity` is a function.

        Returns
        -------
        ndarray
            The labels, or a 0/1 matrix if y was one.
        """
        return self._call("predict", X)

    @available_if(has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        """Predict the probability of each class or label. For the logistic and softmax losses only.

        Parameters
        ----------
        X : array-like of shape (n_items, n_training_items), or sequence of items
            The similarities, or the items if `similarity` is a function.

        Returns
        -------
        ndarray of shape (n_items, n_classes)
            In the order of `classes_`.
        """
        return self._call("predict_proba", X)


def _checked(X: Any) -> Any:
    """A dense or CSR matrix that has passed the checks that every X gets."""
    names, X = column_names(X), frame_values(X) if is_frame(X) else X
    X = X if sparse.issparse(X) else as_floats(X, "X")
    read_features(X, names=names)
    return X.tocsr() if sparse.issparse(X) else X


def _prepare(matrix: Any, preprocessor: Any) -> Any:
    prepared = matrix if preprocessor is None else preprocessor.transform(matrix)
    if prepared.shape != matrix.shape:
        raise ValueError(f"preprocessor must keep the shape {matrix.shape}, but gave {prepared.shape}")
    return prepared


def _as_items(X: Any) -> list[Any]:
    """Iterating over a data frame would give its columns."""
    if is_frame(X):
        return list(as_cells(X))
    return X.to_pylist() if hasattr(X, "to_pylist") else list(X)
