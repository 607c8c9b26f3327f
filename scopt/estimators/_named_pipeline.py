"""A transformer and a model, with the names of the features passed between them."""

from collections.abc import Callable, Hashable
from copy import deepcopy
from typing import Any

from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.features import Features, read_features
from ..inputs.frames import as_name, is_frame, row_labels
from ..inputs.numbers import is_mapping
from ..inputs.targets import warn_if_reordered
from ._base import SignConstrained, store_parameters


def _model_has(method: str) -> Callable[[Any], bool]:
    return lambda pipeline: hasattr(pipeline.model, method)


class NamedPipeline(MetaEstimatorMixin, BaseEstimator):
    """A transformer and a scopt estimator, which gets the names of the transformer's features.

    Signs can then name words, or any other derived features, and they stay right when the vocabulary changes. A sparse
    X stays sparse.

    Parameters
    ----------
    transformer : scikit-learn transformer
        Such as ``TfidfVectorizer``, a ``ColumnTransformer`` or a ``Pipeline`` of them. It must have
        ``get_feature_names_out``.
    model : estimator
        A classifier or regressor of `scopt.estimators`.
    ignore_absent : bool
        Drop the entries of `signs`, `bounds` and `penalty_factor` whose names the transformer did not make, as a fold's
        vocabulary may not. Otherwise they are errors. A name in `constraints` must always be there.

    Attributes
    ----------
    transformer_, model_ : estimator
        The fitted copies.
    feature_names_out_ : ndarray
        The names of the model's features.
    classes_, coef_, intercept_, solutions_
        Those of `model_`.
    n_features_in_ : int
        That of `transformer_`, if it has one.

    Examples
    --------
    >>> from sklearn.feature_extraction.text import CountVectorizer
    >>> from scopt.estimators import NamedPipeline, SignConstrainedClassifier
    >>> model = NamedPipeline(CountVectorizer(), SignConstrainedClassifier(signs={"good": +1, "dull": -1}))
    >>> model.fit(["good film", "dull film"], [1, 0]).predict(["good plot"])
    array([1])
    """

    transformer: Any
    model: Any
    ignore_absent: bool

    def __init__(self, transformer: Any, model: Any, *, ignore_absent: bool = False) -> None:
        store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = deepcopy(get_tags(self.model))
        tags.input_tags = deepcopy(get_tags(self.transformer).input_tags)
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None, **options: Any
    ) -> "NamedPipeline":
        """Fit the transformer, and then the model on its output.

        Parameters
        ----------
        X : array-like
            Whatever the transformer takes.
        y : array-like
            The labels or targets.
        sample_weight : array-like of shape (n_rows,), optional
            Not negative. A whole number stands for that many copies of the row.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score.
        groups : array-like of shape (n_rows,), optional
            For a model that is cross-validated.
        **options : dict
            Passed to the model's ``fit``.

        Returns
        -------
        self
            The fitted estimator.
        """
        if not isinstance(self.model, SignConstrained):
            raise TypeError(f"model must be an estimator of scopt.estimators, not {type(self.model).__name__}")
        if not hasattr(self.transformer, "get_feature_names_out"):
            raise TypeError(
                f"transformer must have get_feature_names_out, which {type(self.transformer).__name__} lacks"
            )
        warn_if_reordered(row_labels(X), y=y, sample_weight=sample_weight, offset=offset, groups=groups)
        if groups is not None:
            options["groups"] = groups
        transformer, model = clone(self.transformer), clone(self.model)
        rows = transformer.fit_transform(X, y)
        names = transformer.get_feature_names_out()
        features = _named(rows, names)
        if self.ignore_absent:
            known = set(features.names or ())
            model.set_params(
                **{key: _present(getattr(model, key), known) for key in ("signs", "bounds", "penalty_factor")}
            )
            if _count_entries(self.model.signs) > 0 == _count_entries(model.signs):
                examples = ", ".join(map(repr, (features.names or ())[:3]))
                warn(f"signs names none of the transformer's features, such as {examples}, so the model has no signs.")
        self.model_ = model.fit(features, y, sample_weight, offset=offset, **options)
        self.transformer_, self.feature_names_out_ = transformer, names
        for name in ("classes_", "coef_", "intercept_", "solutions_"):
            if hasattr(model, name):
                setattr(self, name, getattr(model, name))
        if hasattr(transformer, "n_features_in_"):
            self.n_features_in_ = transformer.n_features_in_
        return self

    def _features(self, X: Any, **by_row: Any) -> Features:
        """The transformer may drop X's index, so that of the other arguments is compared with it here."""
        check_is_fitted(self, "model_")
        warn_if_reordered(row_labels(X), **by_row)
        return _named(self.transformer_.transform(X), self.feature_names_out_)

    def _as_problem(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Any:
        features = self._features(X, y=y, sample_weight=sample_weight, offset=offset)
        return self.model_._as_problem(features, y, sample_weight, offset)

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn which metadata to pass, such as ``offset``.

        It may be requested on this pipeline or on its model, as with ``set_fit_request(offset=True)``.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRequest
            The requests of both. Those of the pipeline take precedence.
        """
        routing, inner = deepcopy(super().get_metadata_routing()), self.model.get_metadata_routing()
        for method in ("fit", "predict", "predict_proba", "decision_function", "score"):
            requests = getattr(routing, method)
            for name, alias in getattr(inner, method).requests.items():
                if requests.requests.get(name) is None:
                    requests.add_request(param=name, alias=alias)
        return routing

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """Transform X, and predict each row's label or value.

        Parameters
        ----------
        X : array-like
            Whatever the transformer takes.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score.

        Returns
        -------
        ndarray
            What the model's ``predict`` returns.
        """
        features = self._features(X, offset=offset)
        return self.model_.predict(features, offset=offset)

    @available_if(_model_has("predict_proba"))
    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """Transform X, and predict the probability of each class.

        Parameters
        ----------
        X : array-like
            Whatever the transformer takes.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score.

        Returns
        -------
        ndarray
            What the model's ``predict_proba`` returns.
        """
        features = self._features(X, offset=offset)
        return self.model_.predict_proba(features, offset=offset)

    @available_if(_model_has("decision_function"))
    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """Transform X, and compute the scores.

        Parameters
        ----------
        X : array-like
            Whatever the transformer takes.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score.

        Returns
        -------
        ndarray
            What the model's ``decision_function`` returns.
        """
        features = self._features(X, offset=offset)
        return self.model_.decision_function(features, offset=offset)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Transform X, and score the model on it.

        Parameters
        ----------
        X : array-like
            Whatever the transformer takes.
        y : array-like
            The true labels or values.
        sample_weight : array-like of shape (n_rows,), optional
            The weight of each row in the score.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score.

        Returns
        -------
        float
            The accuracy of a classifier, or the R^2 of a regressor.
        """
        features = self._features(X, y=y, sample_weight=sample_weight, offset=offset)
        return self.model_.score(features, y, sample_weight, offset=offset)


def _named(rows: Any, names: Array) -> Features:
    features = read_features(rows)
    if len(names) != features.matrix.n_features:
        raise ValueError(f"transformer made {features.matrix.n_features} columns, but names {len(names)}")
    return features._replace(names=tuple(map(as_name, names)), row_labels=None, source=rows)


def _count_entries(table: Any) -> int:
    if not hasattr(table, "items"):
        return 0
    return sum(_count_entries(value) if hasattr(value, "items") else 1 for _, value in table.items())


def _present(table: Any, known: set[Hashable]) -> Any:
    """The same signs, bounds or factors, without the names that are not known."""
    if isinstance(table, tuple | list) and len(table) == 2:
        sides = [_present(side, known) for side in table]
        return sides if isinstance(table, list) else tuple(sides)
    if is_frame(table) and hasattr(table, "loc"):
        return table.loc[:, [name in known for name in table.columns]]
    if not is_mapping(table):
        return table
    return {
        key: _present(value, known)
        for key, value in table.items()
        if hasattr(value, "__len__") or not isinstance(key, str) or key in known  # a row of values belongs to a class
    }
