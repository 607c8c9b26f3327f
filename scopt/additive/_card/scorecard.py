"""The scorecard as a scikit-learn classifier."""

import os
from collections.abc import Hashable, Sequence
from typing import Any, NoReturn

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from ..._utils.checks import check_integer, check_real, ignoring_underflow
from ..._utils.types import Array
from ..._utils.warnings import warn
from ...estimators._base import set_feature_names, store_parameters
from ...estimators._inputs import read_class_labels, warn_if_named_differently
from ...inputs.features import check_feature_count
from ...inputs.targets import are_counts, read_weights
from ...solution._summary import import_pandas
from .._columns import Table, has_column_names
from .._report import BASE, points_scale, with_whole_counts
from . import file
from .banding import Limits
from .points import base_points, fit_log_odds, round_variable
from .selection import Candidate, choose_bands
from .smooth import SmoothModel, has_order, nearest_direction, read_card_requests
from .variable import COLUMNS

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
            Not negative. A whole number stands for that many copies of the row.
        groups : array-like of shape (n_rows,), optional
            A label for each row. No group is split between folds.

        Returns
        -------
        self
            The fitted estimator.
        """
        table, (origin, factor) = Table(X, type(self).__name__), self._read_scale()
        min_share, max_bands, max_variables = self._read_limits(table)
        smooth = self._fit_smooth_model(table, max_variables, X, y, sample_weight, groups)
        sides = np.asarray(smooth.solutions_[0].classes)
        weights = np.ones(table.n_rows) if sample_weight is None else read_weights(sample_weight, table.n_rows)
        bad_weights = weights * (read_class_labels(y, table.n_rows) == sides[1])
        observations = weights if are_counts(weights) else weights * weights.sum() / np.sum(weights**2)

        candidates, log_odds = [], np.full(table.n_rows, smooth.baseline_)
        for position, (term, location) in enumerate(zip(smooth._terms, smooth._locations(table))):
            is_fixed = "cuts" in smooth.requests[position].named_in
            candidates.append(
                Candidate(term, location.pieces.astype(np.uint16), has_order(table, position, term), is_fixed)
            )
            log_odds += term.evaluate(location)
        curvatures = observations * np.maximum(expit(log_odds) * expit(-log_odds), 1e-6)
        limits = Limits(min_share * weights.sum(), max_bands)
        bandings = choose_bands(candidates, log_odds, curvatures, limits, max_variables)
        names = table.names or [f"x{position}" for position in range(table.n_columns)]
        solution, values = fit_log_odds(candidates, bandings, names, log_odds, observations)

        variables, totals = [], np.zeros(table.n_rows)
        for position, banding in bandings.items():
            own = round_variable(position, candidates[position], banding, -factor * values[position], bad_weights)
            if np.ptp(own.points) or candidates[position].is_fixed:
                variables.append(own)
                totals += np.rint(-factor * values[position])[banding.rows[candidates[position].pieces]]
        if not variables:
            warn(
                "The card has no variables, so every row gets the same points. No column says enough on so few rows, "
                "with this min_share and pdo."
            )
        base = base_points(totals, bad_weights, weights, origin, factor)
        sums = float(weights.sum()), float(bad_weights.sum())
        self._adopt(file.Card(table.names, table.n_columns, sides, variables, base, (origin, factor), sums, solution))
        return self

    def _read_scale(self) -> tuple[float, float]:
        origin, factor = points_scale(self.base_score, self.base_odds, self.pdo)
        if max(abs(origin), factor) > _MOST_POINTS:
            raise ValueError(f"base_score and pdo must give points of less than {_MOST_POINTS:,.0f}")
        return origin, factor

    def _read_limits(self, table: Table) -> tuple[float, int, int]:
        if not 0 <= (min_share := check_real("min_share", self.min_share)) <= 0.5:
            raise ValueError(f"min_share must be between 0 and 0.5, not {self.min_share!r}")
        most = table.n_columns if self.max_variables is None else check_integer("max_variables", self.max_variables, 1)
        return min_share, check_integer("max_bands", self.max_bands, 2), most

    def _fit_smooth_model(
        self, table: Table, max_variables: int, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> SmoothModel:
        smooth = SmoothModel(positive_class=self.positive_class, cv=self.cv, random_state=self.random_state)
        smooth.requests, automatic = read_card_requests(table, self.shapes, self.cuts, self.special)
        if (n_fixed := sum("cuts" in request.named_in for request in smooth.requests)) > max_variables:
            raise ValueError(f"cuts names {n_fixed} columns, which all stay, but max_variables is {max_variables}")
        smooth.fit(X, y, sample_weight, groups=groups)
        automatic = [position for position in automatic if has_order(table, position, smooth._terms[position])]
        for position in automatic:
            shape = nearest_direction(smooth._terms[position])
            smooth.requests[position] = smooth.requests[position]._replace(shape=shape)
        return smooth.fit(X, y, sample_weight, groups=groups) if automatic else smooth

    def _adopt(self, card: file.Card) -> None:
        self._card, self.classes_, self.n_features_in_ = card, np.sort(card.sides), card.n_columns
        self.base_points_, self.solutions_ = card.base_points, [card.solution]
        self.shapes_ = {name: str(own.term.shape) for name, own in zip(self._labels, card.variables)}
        set_feature_names(self, card.names)

    @property
    def _labels(self) -> list[Hashable]:
        check_is_fitted(self, "_card")
        return [self._card.names[own.position] if self._card.names else own.position for own in self._card.variables]

    def _as_problem(self, *arguments: Any) -> NoReturn:
        raise TypeError(
            "a Scorecard has no intervals, because its bands were chosen from the same rows; fit an AdditiveClassifier "
            "with bands=True, and with the card's cuts as knots"
        )

    def _pieces(self, X: Any) -> tuple[list[Array], Table]:
        """Return each row's piece, for each variable on the card."""
        labels, who = self._labels, type(self).__name__
        card, positions = self._card, [own.position for own in self._card.variables]
        if card.names is not None and labels and has_column_names(X, card.n_columns):
            table, positions = Table(X, who, labels, True), list(range(len(labels)))
        else:
            every: Sequence[Hashable] = card.names or range(card.n_columns)
            table = Table(X, who, every, card.names is not None)
            check_feature_count(table.n_columns, card.n_columns, who)
        warn_if_named_differently(table.names, hasattr(self, "feature_names_in_"), who)
        found = (own.term.find(table.read(k), table.place(k)) for k, own in zip(positions, card.variables))
        return [location.pieces for location in found], table

    def _totals(self, X: Any) -> Array:
        pieces, table = self._pieces(X)
        start = np.full(table.n_rows, self.base_points_, np.int64)
        return sum((own.points[own.rows[found]] for own, found in zip(self._card.variables, pieces)), start)

    def _warn_if_class_was_guessed(self) -> None:
        check_is_fitted(self, "_card")
        if self.positive_class is None and isinstance(good := self._card.sides.tolist()[0], str):
            warn(
                f"High points stand for {good!r}, the label that sorts first. Pass positive_class= to name the bad one."
            )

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
        self._warn_if_class_was_guessed()
        return self._totals(X)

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
        totals, (origin, factor) = self._totals(X), self._card.scale
        return (totals - origin) / (factor if self._card.sides[0] == self.classes_[1] else -factor)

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
        self._warn_if_class_was_guessed()
        total, bad = self._card.totals
        rows = [(BASE, "", total, 1.0, bad / total, 0.0, self.base_points_, np.nan, np.nan, ())]
        rows += [row for name, own in zip(self._labels, self._card.variables) for row in own.table_rows(name)]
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
        self._warn_if_class_was_guessed()
        pieces, table = self._pieces(X)
        points = {
            name: own.points[own.rows[found]] for name, own, found in zip(self._labels, self._card.variables, pieces)
        }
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
        self._warn_if_class_was_guessed()
        (pieces, table), variables = self._pieces(X), self._card.variables
        lost, bands = np.zeros((len(pieces), table.n_rows), np.int64), np.empty((len(pieces), table.n_rows), object)
        for number, (own, found) in enumerate(zip(variables, pieces)):
            lost[number] = own.points[own.counts > 0].max() - own.points[own.rows[found]]
            bands[number] = own.names_by_piece()[found]
        labels, every, columns = np.fromiter(self._labels, object), np.arange(table.n_rows), {}
        for rank, order in enumerate(np.argsort(-lost, axis=0, kind="stable")[: check_integer("n", n, 1)], 1):
            own_lost = lost[order, every].clip(0)
            columns[f"reason {rank}"] = np.where(own_lost > 0, labels[order], None)
            columns[f"band {rank}"] = np.where(own_lost > 0, bands[order, every], None)
            columns[f"points lost {rank}"] = own_lost
        return import_pandas("reasons").DataFrame(columns, index=_index(table))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the card to one versioned ``.npz`` with no pickle in it.

        Of the training rows it holds the table's counts, and each variable's least and greatest value.

        Parameters
        ----------
        path : str or path-like
            The file. No suffix is added.
        """
        check_is_fitted(self, "_card")
        file.save(self.get_params(deep=False), self._card, path)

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
