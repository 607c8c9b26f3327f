"""The additive classifier."""

from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if

from .._utils.checks import ignoring_underflow
from .._utils.types import Array
from .._utils.warnings import warn
from ..estimators._base import has_probabilities, store_parameters
from ..estimators._inputs import (
    read_class_labels,
)
from ..losses._definitions import Loss, resolve_loss
from ._base import Additive
from ._explain.centring import centred
from ._explain.tables import as_scorecard, effects_table, points_scale


class AdditiveClassifier(ClassifierMixin, Additive):
    """An additive model of two classes, with known shapes.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        Any loss for two classes. Probabilities and points need "logistic".
    shapes : mapping or str, optional
        By column, or one for all: "increasing", "decreasing", "convex", "concave", "linear", "free", or a direction
        with a bend, such as "increasing concave" or "linear decreasing". Or "peak" or "valley", whose turning point the
        data chooses. Other columns are free. "linear" for all passes over those that hold levels.
    interactions : "auto", int or list of pairs of columns, optional
        Pairs that act together, each as a lattice. Every shape then holds for the whole model. With a count the data
        chooses the pairs, and with "auto" also their number, which may be 0. The default is none.
    positive_class : label, optional
        The class that shapes, effects, reasons and offsets speak of. The default is ``classes_[1]``.
    class_weight : dict, Series or "balanced", optional
        Multiplies the sample weights, and so shifts the odds.
    knots : "auto", int or mapping
        With "auto" a term starts from ten pieces, cut at quantiles. Unless `lam` is given, the data then adds knots
        where it shows finer detail, and chooses each pair's resolution. A number fixes the pieces. A mapping gives some
        columns their own number or list of knots, and some listed pairs one of those, or None, for each of their two
        columns. A curve's first and last knots are the ends of the training range, and any beyond are dropped.
    bands : bool or list of columns
        Make these terms steps, with one effect in each band ``(lower, upper]``, instead of piecewise linear. True means
        all that are not linear, convex or concave.
    special : list or mapping, optional
        Codes such as -999, ``"never"`` or ``inf``, for all the columns or as a list for each. A code gets an effect of
        its own, outside the column's shape, or the neutral effect if training did not have it.
    min_count : int, optional
        A level with fewer observations than this gets the neutral effect, 0. So do missing values, if they are as few.
        Under the Poisson loss, as many events will do. The default is 5, but an unpenalised factor keeps every level.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        What `sample_weight` stands for, and so how much evidence the rows hold. "auto" decides from the table, and
        takes exact copies of a row for one observation. "counts" takes every row as independent. See :doc:`/weights`.
    lam : float, optional
        The strength of the L2 penalty, which has no units. By default the data chooses it, and each term's factor.
    penalty_factor : mapping, array-like of shape (n_features,) or number, optional
        Multiplies `lam` for a column, or for a pair that `interactions` lists; 0 means no penalty. A term that is not
        named gets 1 if `lam` is given, and otherwise a factor that is learnt from the data.
    cv : int, scikit-learn splitter, iterable of (train, test), or array-like of shape (n_rows,), optional
        As in `scopt.estimators.SignConstrainedRegressorCV`.
    scoring : str or callable, optional
        As in `scopt.estimators.SignConstrainedRegressorCV`.
    n_jobs : int, optional
        As in `scopt.estimators.SignConstrainedRegressorCV`.
    tol : float, optional
        As in `scopt.Solver`.
    max_epochs : int, optional
        As in `scopt.Solver`.
    max_time : float, optional
        As in `scopt.Solver`.
    n_threads : int
        As in `scopt.Solver`. Cross-validation uses `n_jobs` instead.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        As in `scopt.Solver`.
    verbose : bool
        As in `scopt.Solver`.

    Attributes
    ----------
    classes_ : ndarray
        The two labels, sorted.
    baseline_ : float
        The score of a row whose effects are all 0. Each variable's effects average 0 over the training rows.
    lam_ : float
        The penalty.
    penalty_factor_ : dict
        The factor of `lam_` for each column and pair.
    interactions_ : list of pairs of columns
        The pairs in the model.
    knots_ : dict
        The knots of each numeric column and of each pair, as `knots` takes them. With the three attributes above, it
        repeats the fit.
    weight_kind_ : str
        What the weights were taken for.
    gap_ : float
        The duality gap.
    n_iter_ : int
        Epochs used.
    solutions_ : list of one scopt.Solution
        The certified fit on the basis.
    path_ : scopt.path.CrossValidatedPath
        The search, if `lam` was cross-validated.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray
        The columns' names, if they are all strings.

    See Also
    --------
    AdditiveRegressor : The same for numbers and counts.
    scopt.plot.plot_effects : Draws the effects.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> X, y = X[["mean radius", "mean texture"]], y.map({0: "malignant", 1: "benign"})
    >>> from scopt.additive import AdditiveClassifier
    >>> model = AdditiveClassifier(shapes="increasing", positive_class="malignant").fit(X, y)
    >>> model.predict({"mean radius": 20, "mean texture": 15}).tolist()
    ['malignant']
    """

    _saved_as = "AdditiveClassifier"

    def __init__(
        self,
        loss: str | Loss = "logistic",
        *,
        shapes: Any = None,
        interactions: Any = None,
        positive_class: Any = None,
        class_weight: Any = None,
        knots: Any = "auto",
        bands: Any = False,
        special: Any = None,
        min_count: int | None = None,
        weight_kind: str = "auto",
        lam: float | None = None,
        penalty_factor: Any = None,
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
        store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def _read_loss(self) -> Loss:
        if (loss := resolve_loss(self.loss)).task != "binary":
            raise ValueError(
                f"loss={loss.name!r} is not for two classes; use 'logistic', a hinge, or AdditiveRegressor"
            )
        return loss

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "AdditiveClassifier":
        """Fit the model.

        Parameters
        ----------
        X : pandas, Polars or Arrow frame, or array of shape (n_rows, n_features)
            The table as it was loaded: numbers, text, categories and missing values.
        y : array-like of shape (n_rows,)
            One of two labels for each row.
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
        self._fit(X, y, sample_weight, offset, groups)
        return self

    def _negative_and_positive(self) -> list[Any]:
        return np.asarray(self._fitted_model().solution.classes).tolist()

    def decision_function(self, X: Any, *, offset: Any = None) -> Array:
        """Compute the scores.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows,)
            The scores toward ``classes_[1]``, as in scikit-learn.
        """
        scores = self._scores(X, offset)
        return scores if self._negative_and_positive()[1] == self.classes_[1] else 0.0 - scores

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """Predict each row's label.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows,)
            The labels.
        """
        is_second = self.decision_function(X, offset=offset) > 0
        return self.classes_[is_second.astype(np.intp)]

    @available_if(has_probabilities)
    @ignoring_underflow
    def predict_proba(self, X: Any, *, offset: Any = None) -> Array:
        """Predict the probability of each class. For the logistic loss only.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            In the order of `classes_`.
        """
        scores = self.decision_function(X, offset=offset)
        return expit(np.column_stack([-scores, scores]))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Compute the accuracy.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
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
        return float(np.average(predicted == read_class_labels(y, len(predicted)), weights=sample_weight))

    def scorecard(
        self, *, base_score: float = 600, base_odds: float = 50, pdo: float = 20, good_class: Any = None
    ) -> Any:
        """Express `table` in points. For whole points in a few bands, use `Scorecard`.

        A row's `points` are the base points plus, for each variable, those at its own value. In a band or at a level
        those are the ``points`` of the card. **Along a curve they are not:** they run in a straight line from
        ``points_at_lower`` to ``points_at_upper``, or from one listed value to the next, and the card's ``points`` are
        only their mean over the training rows. A pair's points are interpolated between its nodes likewise.

        Parameters
        ----------
        base_score, base_odds : float
            The points at which the odds of the good class are `base_odds` to 1.
        pdo : float
            The points that double those odds.
        good_class : label, optional
            The default is the class that is not the positive one.

        Returns
        -------
        pandas.DataFrame
            A first row of base points, and then a row for each variable and band.
        """
        origin, factor = self._points_scale(base_score, base_odds, pdo, good_class)
        model = self._fitted_model()
        base_points, n_rows = origin + factor * model.baseline, model.terms[0].counts.sum()
        return as_scorecard(effects_table(centred(model)), base_points, factor, n_rows)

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
        """Compute each row's points, on the scale of the `scorecard`.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        base_score, base_odds : float
            The points at which the odds of the good class are `base_odds` to 1.
        pdo : float
            The points that double those odds.
        good_class : label, optional
            The default is the class that is not the positive one.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows,)
            The points, not rounded.
        """
        origin, factor = self._points_scale(base_score, base_odds, pdo, good_class)
        return origin + factor * self._scores(X, offset)

    def _points_scale(self, base_score: float, base_odds: float, pdo: float, good_class: Any) -> tuple[float, float]:
        """points = origin + factor * the log-odds of the positive class."""
        classes, (origin, factor) = self._negative_and_positive(), points_scale(base_score, base_odds, pdo)
        if (loss := self.solutions_[0].loss.name) != "logistic":
            raise ValueError(f"points stand for odds, which need loss='logistic', not {loss!r}")
        if good_class is not None and good_class not in classes:
            raise ValueError(f"good_class is {good_class!r}, but the classes are {classes[0]!r} and {classes[1]!r}")
        if good_class is None and self.positive_class is None and isinstance(classes[0], str):
            warn(f"High points stand for {classes[0]!r}, the label that sorts first. Pass good_class= to choose.")
        return origin, factor if good_class is not None and good_class == classes[1] else -factor
