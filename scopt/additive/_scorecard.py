"""The scorecard as a scikit-learn classifier."""

import os
from typing import Any, NoReturn

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._utils.checks import check_integer, check_real, ignoring_underflow
from .._utils.extras import import_pandas
from .._utils.types import Array
from ..estimators._base import set_feature_names, store_parameters
from ..estimators._inputs import read_class_labels
from ..losses import Logistic
from ..path._folds import Search
from ._card import file
from ._card.card import Card
from ._card.making import CardLimits, make_card
from ._card.smooth import fit_smooth_model, read_card_requests
from ._card.variable import COLUMNS
from ._explain.tables import BASE, points_scale, with_whole_counts
from ._input.columns import Table
from ._input.training import read_table, read_training

_MOST_POINTS = 1e9  # for the scale's options, so that every total is an exact integer


class Scorecard(ClassifierMixin, BaseEstimator):
    """A credit scorecard: a few bands for each variable, with whole points that obey known shapes.

    High points stand for low risk. A row's points are exactly the sum of the rows of `table` that it falls in, and its
    probability follows from those points alone.

    Parameters
    ----------
    shapes : mapping or str, optional
        By column, or one for all: "increasing", "decreasing", "peak", "valley", "free", or "auto", which takes the
        direction from the data. They speak of the risk, so points go the other way. Other columns are free.
    special : list or mapping, optional
        Codes such as -999 or ``"never"``, for all the columns or as a list for each. Each that training has gets a row
        of its own, outside the shape and the limits on bands.
    positive_class : label, optional
        The bad class. The default is ``classes_[1]``.
    base_score, base_odds : float
        The points at which the odds of the good class are `base_odds` to 1.
    pdo : float
        The points that double those odds.
    cuts : mapping, optional
        For some numeric columns, the cuts between their bands ``(lower, upper]``. Such a column keeps exactly these
        bands, and is never dropped.
    min_share : float
        The least share of the training rows in a band. Missing values that are fewer join the band of the nearest risk.
    max_bands : int
        The most bands that a variable may have, with any that its missing values fill.
    max_variables : int, optional
        The most variables on the card. Those that add nothing are dropped in any case.
    cv : int, scikit-learn splitter, iterable of (train, test), or array-like of shape (n_rows,), optional
        As in `AdditiveClassifier`, for the smooth model from which the bands are taken.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        What `sample_weight` stands for, and so how much evidence the rows hold. "auto" decides from the table, and
        takes exact copies of a row for one observation. "counts" takes every row as independent. See :doc:`/weights`.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        Shuffles the folds.

    Attributes
    ----------
    classes_ : ndarray
        The two labels, sorted.
    base_points_ : int
        The points that every row starts from.
    shapes_ : dict
        The shape of each variable on the card. Its keys are the columns that a prediction needs.
    weight_kind_ : str
        What the weights were taken for.
    solutions_ : list of one scopt.Solution
        The certified fit of the bands' log-odds, before they were rounded.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray
        The columns' names, if they are all strings.

    See Also
    --------
    AdditiveClassifier : The smooth model.
    scopt.export.to_sql : The points as SQL.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> X, y = X[["mean radius", "mean texture"]], y.map({0: "malignant", 1: "benign"})
    >>> from scopt.additive import Scorecard
    >>> card = Scorecard(shapes="auto", positive_class="malignant").fit(X, y)
    >>> card.shapes_
    {'mean radius': 'increasing', 'mean texture': 'increasing'}
    >>> card.reasons({"mean radius": 20, "mean texture": 15}, n=1)["reason 1"].tolist()
    ['mean radius']
    """

    shapes: Any
    special: Any
    positive_class: Any
    base_score: float
    base_odds: float
    pdo: float
    cuts: Any
    min_share: float
    max_bands: int
    max_variables: int | None
    cv: Any
    weight_kind: str = "auto"  # for pickles that are older than the option
    random_state: Any

    def __init__(
        self,
        *,
        shapes: Any = None,
        special: Any = None,
        positive_class: Any = None,
        base_score: float = 600,
        base_odds: float = 50,
        pdo: float = 20,
        cuts: Any = None,
        min_share: float = 0.05,
        max_bands: int = 6,
        max_variables: int | None = None,
        cv: Any = None,
        weight_kind: str = "auto",
        random_state: Any = 0,
    ) -> None:
        store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.classifier_tags.multi_class = False
        return tags

    @ignoring_underflow
    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> "Scorecard":
        """Choose the variables, their bands and their points.

        Parameters
        ----------
        X : pandas, Polars or Arrow frame, or array of shape (n_rows, n_features)
            The table as it was loaded: numbers, text, categories and missing values.
        y : array-like of shape (n_rows,)
            One of two labels for each row.
        sample_weight : array-like of shape (n_rows,), optional
            Not negative. `weight_kind` says what they stand for.
        groups : array-like of shape (n_rows,), optional
            A label for each row. No group is split between folds.

        Returns
        -------
        self
            The fitted estimator.
        """
        table, scale = read_table(X, type(self).__name__), self._read_scale()
        limits = self._read_limits(table)
        requests, automatic = read_card_requests(table, self.shapes, self.cuts, self.special)
        if (n_fixed := sum("cuts" in request.named_in for request in requests)) > limits.max_variables:
            raise ValueError(
                f"cuts names {n_fixed} columns, which all stay, but max_variables is {limits.max_variables}"
            )
        of_rows = {"sample_weight": sample_weight, "weight_kind": self.weight_kind, "groups": groups, "cv": self.cv}
        training = read_training(X, table, y, Logistic(), positive_class=self.positive_class, **of_rows)
        search = Search(cv=self.cv, groups=groups)
        smooth = fit_smooth_model(training, requests, automatic, search, self.random_state)
        self._adopt(make_card(smooth, training, requests, limits, scale))
        return self

    def _read_scale(self) -> tuple[float, float]:
        origin, factor = points_scale(self.base_score, self.base_odds, self.pdo)
        if max(abs(origin), factor) > _MOST_POINTS:
            raise ValueError(f"base_score and pdo must give points of less than {_MOST_POINTS:,.0f}")
        return origin, factor

    def _read_limits(self, table: Table) -> CardLimits:
        if not 0 <= (min_share := check_real("min_share", self.min_share)) <= 0.5:
            raise ValueError(f"min_share must be between 0 and 0.5, not {self.min_share!r}")
        most = table.n_columns if self.max_variables is None else check_integer("max_variables", self.max_variables, 1)
        return CardLimits(min_share, check_integer("max_bands", self.max_bands, 2), most)

    def _adopt(self, card: Card) -> None:
        self._card, self.classes_, self.n_features_in_ = card, np.sort(card.classes), card.n_columns
        self.base_points_, self.solutions_, self.shapes_ = card.base_points, [card.solution], card.shapes
        self.weight_kind_ = card.weight_kind
        set_feature_names(self, card.names)

    def _fitted_card(self) -> Card:
        check_is_fitted(self, "_card")
        return self._card

    def _card_for_points(self) -> Card:
        """Points, unlike probabilities, depend on which class is the bad one."""
        self._fitted_card().warn_if_class_was_guessed(self.positive_class)
        return self._card

    def _as_problem(self, *arguments: Any) -> NoReturn:
        raise TypeError(
            "a Scorecard has no intervals, because its bands were chosen from the same rows; fit an AdditiveClassifier "
            "with bands=True, and with the card's cuts as knots"
        )

    def _totals(self, card: Card, X: Any) -> Array:
        pieces, table = card.find_pieces(X)
        start = np.full(table.n_rows, self.base_points_, np.int64)
        return sum((variable.points_at(found) for variable, found in zip(card.variables, pieces)), start)

    def points(self, X: Any) -> Array:
        """Add up each row's points.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name, and only those on the card are needed.

        Returns
        -------
        ndarray of int, of shape (n_rows,)
            The base points, plus those of its band in each variable.
        """
        return self._totals(self._card_for_points(), X)

    def decision_function(self, X: Any) -> Array:
        """Compute the log-odds that the points stand for.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name, and only those on the card are needed.

        Returns
        -------
        ndarray of shape (n_rows,)
            Those of ``classes_[1]``, as in scikit-learn.
        """
        totals, (origin, factor) = self._totals(self._fitted_card(), X), self._card.scale
        return (totals - origin) / (factor if self._card.classes[0] == self.classes_[1] else -factor)

    @ignoring_underflow
    def predict_proba(self, X: Any) -> Array:
        """Predict the probability of each class from the points.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name, and only those on the card are needed.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            In the order of `classes_`.
        """
        scores = self.decision_function(X)
        return expit(np.column_stack([-scores, scores]))

    def predict(self, X: Any) -> Array:
        """Predict each row's more likely label.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name, and only those on the card are needed.

        Returns
        -------
        ndarray of shape (n_rows,)
            The labels.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(np.intp)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Compute the accuracy.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name, and only those on the card are needed.
        y : array-like
            The true labels.
        sample_weight : array-like of shape (n_rows,), optional
            The weight of each row in the score.

        Returns
        -------
        float
            The share of the rows that are predicted correctly.
        """
        predicted = self.predict(X)
        return float(np.average(predicted == read_class_labels(y, len(predicted)), weights=sample_weight))

    def table(self) -> Any:
        """Tabulate the card. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A first row of base points, and then a row for each variable and ``band``, with its training ``count`` (or
            weight), ``share``, ``bad_rate``, weight of evidence ``woe``, and ``points``. Every value falls in exactly
            one row of its variable: that which names it in ``levels``, or else that with ``lower < value <= upper``, or
            else that with "(other)".
        """
        card = self._card_for_points()
        total, bad = card.totals
        rows = [(BASE, "", total, 1.0, bad / total, 0.0, self.base_points_, np.nan, np.nan, ())]
        rows += [row for name, variable in zip(card.labels, card.variables) for row in variable.table_rows(name)]
        return with_whole_counts(import_pandas("table").DataFrame(rows, columns=COLUMNS))

    def contributions(self, X: Any) -> Any:
        """Split each row's points among the variables. Needs pandas.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name, and only those on the card are needed.

        Returns
        -------
        pandas.DataFrame
            A column for each variable on the card. With `base_points_` they sum to `points`.
        """
        card = self._card_for_points()
        pieces, table = card.find_pieces(X)
        points = {name: variable.points_at(found) for name, variable, found in zip(card.labels, card.variables, pieces)}
        return import_pandas("contributions").DataFrame(points, index=_index(table))

    def reasons(self, X: Any, n: int = 3) -> Any:
        """Name the bands in which each row loses most points, against the best band of the same variable. Needs pandas.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name, and only those on the card are needed.
        n : int
            How many to name.

        Returns
        -------
        pandas.DataFrame
            For each rank k, the variable as ``reason k``, its ``band k``, and the ``points lost k``. The first two are
            missing where fewer variables lose any points.
        """
        card = self._card_for_points()
        (pieces, table), variables = card.find_pieces(X), card.variables
        lost, bands = np.zeros((len(pieces), table.n_rows), np.int64), np.empty((len(pieces), table.n_rows), object)
        for number, (variable, found) in enumerate(zip(variables, pieces)):
            lost[number] = variable.points[variable.counts > 0].max() - variable.points_at(found)
            bands[number] = variable.names_by_piece()[found]
        labels, every, columns = np.fromiter(card.labels, object), np.arange(table.n_rows), {}
        for rank, order in enumerate(np.argsort(-lost, axis=0, kind="stable")[: check_integer("n", n, 1)], 1):
            lost_here = lost[order, every].clip(0)
            columns[f"reason {rank}"] = np.where(lost_here > 0, labels[order], None)
            columns[f"band {rank}"] = np.where(lost_here > 0, bands[order, every], None)
            columns[f"points lost {rank}"] = lost_here
        return import_pandas("reasons").DataFrame(columns, index=_index(table))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the card to one versioned ``.npz`` with no pickle in it.

        Of the training rows it holds the table's counts, and each variable's least and greatest value.

        Parameters
        ----------
        path : str or path-like
            The file. No suffix is added.
        """
        file.save(self.get_params(deep=False), self._fitted_card(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Scorecard":
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        Scorecard
            The fitted card.

        Raises
        ------
        ValueError
            If the file is truncated, of another kind, or from a newer release.
        """
        options, card = file.load(path)
        model = cls(**options)
        model._adopt(card)
        return model


def _index(table: Table) -> Any:
    return range(table.n_rows) if table.row_labels is None else table.row_labels
