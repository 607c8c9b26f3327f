"""SVM-Pairwise with signs: likeness to a positive example may only raise a score, and to a negative one lower it.

Needs the ``sklearn`` extra; `smith_waterman` needs ``proteins`` too.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_array, check_is_fitted

from ._checks import check_integer
from ._types import Array
from .estimators import SignConstrainedClassifier, _has_probabilities, _read_labels, _store_parameters
from .inputs.names import align_columns
from .inputs.numbers import column_names, refuse_lazy
from .losses._definitions import Loss, resolve_loss

__all__ = ["PairwiseClassifier", "smith_waterman"]


class PairwiseClassifier(ClassifierMixin, BaseEstimator):
    """Classifies items by their similarities to the training items, each with the sign of that item's label.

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
    lam, fit_intercept, class_weight, tol, max_epochs, random_state
        As in `scopt.estimators.SignConstrainedClassifier`.

    Attributes
    ----------
    classifier_ : scopt.estimators.SignConstrainedClassifier
        The fitted model, with one feature per training item.
    classes_, coef_, intercept_
        Those of `classifier_`.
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
        _store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.sparse = not callable(self.similarity)
        tags.classifier_tags.multi_label = resolve_loss(self.loss).task == "binary"
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "PairwiseClassifier":
        """Fit to the square matrix of similarities, or to the items."""
        if not callable(self.similarity) and self.similarity != "precomputed":
            raise ValueError(f"similarity must be 'precomputed' or a function of two lists, not {self.similarity!r}")
        y = _read_labels(y)
        self._items = _as_items(X) if callable(self.similarity) else None
        self._names = column_names(X)
        matrix = self._similarities(X)
        if matrix.shape != (len(y), len(y)):
            raise ValueError(f"X must give a square matrix for the {len(y)} items of y, but gives shape {matrix.shape}")
        self.n_features_in_ = len(y)
        self._preprocessor = None if self.preprocessor is None else clone(self.preprocessor).fit(matrix, y)

        members = y.T == 1 if y.ndim == 2 else y == np.unique(y)[:, None]
        if y.ndim == 1 and len(members) == 2 and resolve_loss(self.loss).task == "binary":
            members = members[1]
        options = self.get_params(deep=False)
        for own in ("similarity", "constrained", "preprocessor"):
            del options[own]
        classifier = SignConstrainedClassifier(signs=np.where(members, 1, -1) if self.constrained else None, **options)
        self.classifier_ = classifier.fit(self._prepare(matrix), y, sample_weight)
        self.classes_, self.coef_, self.intercept_ = classifier.classes_, classifier.coef_, classifier.intercept_
        return self

    def _similarities(self, X: Any) -> Any:
        refuse_lazy(X, "PairwiseClassifier")
        if self._items is None:
            return check_array(align_columns(X, self._names), accept_sparse="csr", input_name="X")
        items = _as_items(X)
        matrix = check_array(self.similarity(items, self._items), accept_sparse="csr", input_name="similarity")
        if matrix.shape != (expected := (len(items), len(self._items))):
            raise ValueError(f"similarity must return shape {expected} for these items, not {matrix.shape}")
        return matrix

    def _prepare(self, matrix: Any) -> Any:
        if matrix.shape[1] != self.n_features_in_:
            raise ValueError(f"X has {matrix.shape[1]} columns, but needs one per training item: {self.n_features_in_}")
        prepared = matrix if self._preprocessor is None else self._preprocessor.transform(matrix)
        if prepared.shape != matrix.shape:
            raise ValueError(f"preprocessor must keep the shape {matrix.shape}, but gave {prepared.shape}")
        return prepared

    def _call(self, method: str, X: Any) -> Array:
        check_is_fitted(self, "classifier_")
        return getattr(self.classifier_, method)(self._prepare(self._similarities(X)))

    def decision_function(self, X: Any) -> Array:
        """Scores, shaped as those of `scopt.estimators.SignConstrainedClassifier`."""
        return self._call("decision_function", X)

    def predict(self, X: Any) -> Array:
        """The label of each item, or a 0/1 matrix if y was one."""
        return self._call("predict", X)

    @available_if(_has_probabilities)
    def predict_proba(self, X: Any) -> Array:
        """The probability of each class or label. For the logistic and softmax losses only."""
        return self._call("predict_proba", X)


def _as_items(X: Any) -> list[Any]:
    """Iterating over a data frame would give its columns."""
    return list(X.to_numpy() if hasattr(X, "columns") else X)


def smith_waterman(queries: Sequence[str], targets: Sequence[str], *, gap_open: int = 11, gap_extend: int = 1) -> Array:
    """Local alignment scores of protein sequences under BLOSUM62, by pyopal.

    Parameters
    ----------
    queries, targets : sequence of str
        Amino acid sequences, in one-letter codes.
    gap_open, gap_extend : int
        The penalty for a gap's first residue, and for each further one.

    Returns
    -------
    ndarray of shape (len(queries), len(targets))
    """
    try:
        import pyopal
    except ImportError as error:
        raise ImportError("smith_waterman needs pyopal: python -m pip install pyopal") from error
    if isinstance(queries, str) or isinstance(targets, str):
        raise TypeError("queries and targets must each be a list of sequences, not one string")
    aligner = pyopal.Aligner(
        "BLOSUM62",
        gap_open=check_integer("gap_open", gap_open, 0),
        gap_extend=check_integer("gap_extend", gap_extend, 0),
    )
    database = pyopal.Database([str(target).upper() for target in targets])
    scores = np.zeros((len(queries), len(targets)))
    for row, query in zip(scores, queries):
        for result in aligner.align(str(query).upper(), database, algorithm="sw"):
            row[result.target_index] = result.score
    return scores
