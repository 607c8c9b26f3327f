"""The additive estimators."""

import math
import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._checks import check_integer, check_number, check_real, ignoring_underflow
from .._estimator_inputs import has_many_columns, read_class_labels, refuse_none, warn_if_named_differently
from .._estimators import SignConstrainedClassifier, SignConstrainedRegressor, _has_probabilities, _store_parameters
from .._tuned_estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV
from .._types import Array
from .._warnings import warn
from ..inputs.features import check_feature_count, check_has_rows
from ..inputs.targets import check_total_weight, read_offset, read_weights
from ..losses._definitions import Loss, resolve_loss, task_of
from . import _file, _report
from ._columns import Table
from ._design import Design
from ._planning import DEFAULT_PIECES, read_requests

_Model = TypeVar("_Model", bound="_Additive")

_SHARED_DOC = """
    knots : int or mapping
        The number of pieces in a term, cut at quantiles. A mapping gives some columns their own number, or a list of
        knots. A curve's first and last knots are the ends of the training range, and any beyond are dropped.
    bands : bool or list of columns
        Make these terms steps, with one effect in each band ``(lower, upper]``, instead of piecewise linear. True means
        all that are not linear, convex or concave.
    min_count : int
        A level with fewer training rows than this gets the neutral effect, 0. So do missing values, if they are as few.
        Weights that are all whole numbers count as repeated rows.
    lam : float, optional
        The strength of the L2 penalty, which has no units. The default is to cross-validate it.
    cv, scoring, n_jobs
        As in `scopt.estimators.SignConstrainedRegressorCV`.
    tol, max_epochs, max_time, n_threads, random_state, verbose
        As in `scopt.Solver`. Cross-validation uses `n_jobs` instead of `n_threads`.

    Attributes
    ----------
    baseline_ : float
        The score of a row whose effects are all 0. Each variable's effects average 0 over the training rows.
    lam_, gap_ : float
        The penalty, and the duality gap.
    solutions_ : list of one scopt.Solution
        The certified fit on the basis.
    path_ : scopt.path.CrossValidatedPath
        If `lam` was cross-validated.
    """


class _Additive(BaseEstimator):
    loss: str | Loss
    shapes: Any
    knots: Any
    bands: Any
    min_count: int
    lam: float | None
    _inner: tuple[Any, Any]  # the estimators with a given penalty, and with a chosen one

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
        if groups is not None and self.lam is not None:
            raise ValueError("groups is for cross-validation, but lam is given; leave one of them out")
        weights = None if sample_weight is None else read_weights(sample_weight, table.n_rows)
        check_total_weight(1 if weights is None else weights.sum())
        requests = read_requests(table, self.shapes, self.knots, self.bands)
        design = Design(table, requests, weights, check_integer("min_count", self.min_count, 1))

        inner = self._inner[self.lam is None](
            signs=design.signs, penalty_factor=design.penalty_factor, algorithm=design.algorithm, standardize=True
        )
        inner.set_params(**{name: getattr(self, name) for name in set(self._get_param_names()) & set(vars(inner))})
        inner.fit(design.features, y, sample_weight, offset=offset, **({"groups": groups} if self.lam is None else {}))
        solution = inner.solutions_[0]
        baseline = solution.intercept + design.adopt(solution.coef)
        self._adopt(_file.Saved({}, table.names, design.terms, baseline, solution))
        for name in ("path_", "classes_"):
            if hasattr(inner, name):
                setattr(self, name, getattr(inner, name))

    def _check_target(self, y: Any, n_rows: int) -> None:
        raise NotImplementedError

    def _adopt(self, model: _file.Saved) -> None:
        _, self._names, self._terms, self.baseline_, solution = model
        self.solutions_, self.n_features_in_ = [solution], len(self._terms)
        self.lam_, self.gap_, self.n_iter_ = solution.lam, solution.gap, solution.n_epochs
        for name in ("feature_names_in_", "path_"):
            self.__dict__.pop(name, None)
        if self._names and all(isinstance(name, str) for name in self._names):
            self.feature_names_in_ = np.array(self._names, dtype=object)
        if solution.classes is not None:
            self.classes_ = np.sort(solution.classes)

    @property
    def _variables(self) -> Sequence[Hashable]:
        check_is_fitted(self, "solutions_")
        return self._names or range(self.n_features_in_)

    def _read(self, X: Any) -> Table:
        table = Table(X, who := type(self).__name__, self._variables, self._names is not None)
        check_feature_count(table.n_columns, self.n_features_in_, who)
        warn_if_named_differently(table.names, hasattr(self, "feature_names_in_"), who)
        return table

    def _effects(self, table: Table) -> Iterator[Array]:
        return (term.evaluate(table.read(k), table.place(k)) for k, term in enumerate(self._terms))

    @ignoring_underflow
    def _scores(self, X: Any, offset: Any) -> Array:
        table = self._read(X)
        self.solutions_[0]._check_offset(X if table.row_labels is not None else None, offset)
        scores = np.full(table.n_rows, self.baseline_)
        for effects in self._effects(table):
            scores += effects
        return scores if offset is None else scores + read_offset(offset, table.n_rows)

    def table(self) -> Any:
        """A pandas frame with a row for each variable and band: its training `count` (or weight), and its `effect`.

        Effects add to the score: a log-odds of the positive class, the logarithm of a mean, or the prediction itself.
        Those of a curve are its mean in each band, and its values at the band's `lower` and `upper` end. Anything that
        the table does not list has the effect 0.
        """
        return _report.as_table(self._variables, self._terms)

    @ignoring_underflow
    def contributions(self, X: Any) -> Any:
        """A pandas frame of each row's effect by variable. With `baseline_` and any offset, they sum to its score."""
        table = self._read(X)
        effects = dict(zip(self._variables, self._effects(table)))
        return _report.require_pandas().DataFrame(effects, index=table.row_labels)

    def reasons(self, X: Any, n: int = 3) -> Any:
        """A pandas frame of the `n` variables that raise each row's score most; missing where fewer raise it at all."""
        effects = self.contributions(X)
        order = np.argsort(-effects.to_numpy(), axis=1, kind="stable")[:, : check_integer("n", n, 1)]
        names = np.where(
            np.take_along_axis(effects.to_numpy(), order, 1) > 0, effects.columns.to_numpy(object)[order], None
        )
        return type(effects)(names, effects.index, [f"reason {rank + 1}" for rank in range(order.shape[1])])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the encoding and the model to one versioned ``.npz`` with no pickle in it.

        The file leaves out `path_`, and any `cv`, `scoring` or `random_state` that is an object.
        """
        check_is_fitted(self, "solutions_")
        options = self.get_params(deep=False)
        _file.save(_file.Saved(options, self._names, self._terms, self.baseline_, self.solutions_[0]), path)

    @classmethod
    def load(cls: type[_Model], path: str | os.PathLike[str]) -> _Model:
        """Read a file that `save` wrote. A truncated, foreign or newer file raises ValueError."""
        saved = _file.load(path)
        kind = AdditiveRegressor if saved.solution.classes is None else AdditiveClassifier
        if not issubclass(cls, kind):
            raise ValueError(f"{os.fspath(path)!r} holds an {kind.__name__}; use {kind.__name__}.load")
        model = cls(**saved.options)
        model._adopt(saved)
        return model


_SHAPES_DOC = """
    shapes : mapping or str, optional
        By column, or one for all: "increasing", "decreasing", "convex", "concave", "linear", "free", or a direction
        with a bend, such as "increasing concave" or "linear decreasing". Other columns are free."""


class AdditiveRegressor(RegressorMixin, _Additive):
    __doc__ = (
        """A sum of one curve, set of bands or set of levels for each column, with known shapes.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        Any regression loss."""
        + _SHAPES_DOC
        + _SHARED_DOC
    )
    _inner = SignConstrainedRegressor, SignConstrainedRegressorCV

    def __init__(
        self,
        loss: str | Loss = "squared",
        *,
        shapes: Any = None,
        knots: Any = DEFAULT_PIECES,
        bands: Any = False,
        min_count: int = 5,
        lam: float | None = None,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        n_threads: int = 1,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        _store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = task_of(self.loss) is not None and resolve_loss(self.loss)._link.is_log
        return tags

    def _check_target(self, y: Any, n_rows: int) -> None:
        if (loss := resolve_loss(self.loss)).task != "regression":
            raise ValueError(f"loss={loss.name!r} is for classification; use AdditiveClassifier")
        if has_many_columns(y):
            raise ValueError("y has several columns, but an additive model has one target; use MultiOutputRegressor")

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "AdditiveRegressor":
        """Fit to a pandas, Polars or Arrow frame, or an array. No group is split between folds."""
        self._fit(X, y, sample_weight, offset, groups)
        return self

    @ignoring_underflow
    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """The predicted value: the mean, for a log link. X may also be one record, as a dict, or a list of them."""
        scores = self._scores(X, offset)
        return self.solutions_[0].loss._link.mean(scores)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """R^2."""
        return r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight)


class AdditiveClassifier(ClassifierMixin, _Additive):
    __doc__ = (
        """An additive model of two classes, with known shapes.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        Any loss for two classes. Probabilities and points need "logistic"."""
        + _SHAPES_DOC
        + """
    positive_class : label, optional
        The class that shapes, effects, reasons and offsets speak of. The default is ``classes_[1]``.
    class_weight : dict, Series or "balanced", optional
        Multiplies the sample weights, and so shifts the odds."""
        + _SHARED_DOC
    )
    _inner = SignConstrainedClassifier, SignConstrainedClassifierCV
    positive_class: Any

    def __init__(
        self,
        loss: str | Loss = "logistic",
        *,
        shapes: Any = None,
        positive_class: Any = None,
        class_weight: Any = None,
        knots: Any = DEFAULT_PIECES,
        bands: Any = False,
        min_count: int = 5,
        lam: float | None = None,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        n_threads: int = 1,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        _store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _check_target(self, y: Any, n_rows: int) -> None:
        if (loss := resolve_loss(self.loss)).task != "binary":
            raise ValueError(
                f"loss={loss.name!r} is not for two classes; use 'logistic', a hinge, or AdditiveRegressor"
            )
        labels = read_class_labels(y, n_rows)
        if labels.ndim == 2 or len(np.unique(labels)) > 2:
            raise ValueError(
                "Only binary classification is supported. y has more than two classes; use OneVsRestClassifier"
            )

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "AdditiveClassifier":
        """Fit to a pandas, Polars or Arrow frame, or an array. No group is split between folds."""
        self._fit(X, y, sample_weight, offset, groups)
        return self

    @property
    def _sides(self) -> list[Any]:
        """The negative class and the positive one."""
        check_is_fitted(self, "solutions_")
        return np.asarray(self.solutions_[0].classes).tolist()

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """Scores toward ``classes_[1]``, as in scikit-learn. X may also be one record, as a dict, or a list of them."""
        scores = self._scores(X, offset)
        return scores if self._sides[1] == self.classes_[1] else 0.0 - scores

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """The label of each row."""
        is_second = self.decision_function(X, offset=offset) > 0
        return self.classes_[is_second.astype(np.intp)]

    @available_if(_has_probabilities)
    @ignoring_underflow
    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """The probability of each of ``classes_``."""
        scores = self.decision_function(X, offset=offset)
        return expit(np.column_stack([-scores, scores]))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """The share of rows whose label is predicted."""
        predicted = self.predict(X, offset=offset)
        return float(np.average(predicted == read_class_labels(y, len(predicted)), weights=sample_weight))

    def scorecard(
        self, *, base_score: float = 600, base_odds: float = 50, pdo: float = 20, good_class: Any = None
    ) -> Any:
        """`table` in points, after a first row of base points. A row's points are the sum of those that apply to it.

        Parameters
        ----------
        base_score, base_odds : float
            The points at which the odds of the good class are `base_odds` to 1.
        pdo : float
            The points that double those odds.
        good_class : label, optional
            The default is the class that is not the positive one.
        """
        origin, factor = self._points_scale(base_score, base_odds, pdo, good_class)
        return _report.as_scorecard(self.table(), origin + factor * self.baseline_, factor, self._terms[0].counts.sum())

    def points(
        self,
        X: Any,
        *,
        base_score: float = 600,
        base_odds: float = 50,
        pdo: float = 20,
        good_class: Any = None,
        offset: Any = None,
    ) -> Array:
        """Each row's total on the `scorecard`, not rounded."""
        origin, factor = self._points_scale(base_score, base_odds, pdo, good_class)
        return origin + factor * self._scores(X, offset)

    def _points_scale(self, base_score: float, base_odds: float, pdo: float, good_class: Any) -> tuple[float, float]:
        """points = origin + factor * the log-odds of the positive class."""
        sides, factor = self._sides, check_number("pdo", pdo) / math.log(2)
        if (loss := self.solutions_[0].loss.name) != "logistic":
            raise ValueError(f"points stand for odds, which need loss='logistic', not {loss!r}")
        if good_class is not None and good_class not in sides:
            raise ValueError(f"good_class is {good_class!r}, but the classes are {sides[0]!r} and {sides[1]!r}")
        if good_class is None and self.positive_class is None and isinstance(sides[0], str):
            warn(f"High points stand for {sides[0]!r}, the label that sorts first. Pass good_class= to choose.")
        if not math.isfinite(base_score := check_real("base_score", base_score)):
            raise ValueError(f"base_score must be finite, not {base_score}")
        origin = base_score - factor * math.log(check_number("base_odds", base_odds))
        return origin, factor if good_class is not None and good_class == sides[1] else -factor
