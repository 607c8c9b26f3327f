"""What a fitted additive model can do: score rows, explain itself, and be saved."""

import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, TextIO, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._utils.checks import check_flag, check_integer, ignoring_underflow
from .._utils.types import Array
from ..estimators._base import set_feature_names
from ..estimators._inputs import warn_if_named_differently
from ..inputs.features import check_feature_count
from ..inputs.names import Columns
from ..inputs.targets import read_offset
from ..solution._summary import aligned, headline, import_pandas, positive_class
from . import _file, _report
from ._columns import Table
from ._design import pair_name
from ._display import Anchors, at_anchors, for_display, read_reference
from ._pairs import Pair, evaluate_all
from ._summary import summary_cells
from ._terms import Location

_Model = TypeVar("_Model", bound="FittedAdditive")


class FittedAdditive(BaseEstimator):
    _saved_as: str  # the public class, of which this may be a subclass
    _held_out_offset: Array | None = None  # for a scorer, which cannot pass one
    # These defaults serve older pickles.
    _pairs: Sequence[Pair] = ()
    _factors: Array | None = None  # of the terms, and then of the pairs; None if all are 1
    _spreads: Array | None = None  # of their effects over the training rows
    _experience: Mapping[str, Array] | None = None  # more columns of the table

    @property
    def _who(self) -> str:
        """The model's name in a message."""
        return type(self).__name__

    def _adopt(self, model: _file.Saved) -> None:
        _, self._names, self._terms, self._pairs, self.baseline_, solution = model[:6]
        self._factors, self._spreads, self._experience = model.factors, model.spreads, model.experience
        self.solutions_, self.n_features_in_ = [solution], len(self._terms)
        self.lam_, self.gap_, self.n_iter_ = solution.lam, solution.gap, solution.n_epochs
        self.__dict__.pop("path_", None)
        set_feature_names(self, self._names)
        if solution.classes is not None:
            self.classes_ = np.sort(solution.classes)

    @property
    def _variables(self) -> Sequence[Hashable]:
        check_is_fitted(self, "solutions_")
        return self._names or range(self.n_features_in_)

    @property
    def _labels(self) -> list[Hashable]:
        """The names of the variables, and then of the pairs."""
        names = self._names or [f"x{position}" for position in self._variables]
        return [*self._variables, *(pair_name(names, pair.positions) for pair in self._pairs)]

    @property
    def _term_factors(self) -> Array:
        return np.ones(len(self._labels)) if self._factors is None else self._factors

    @property
    def interactions_(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs of columns in the model."""
        names = self._variables
        return [(names[pair.positions[0]], names[pair.positions[1]]) for pair in self._pairs]

    @property
    def penalty_factor_(self) -> dict[Hashable, float]:
        """The factor of `lam_` for each column and pair."""
        return dict(zip([*self._variables, *self.interactions_], self._term_factors.tolist()))

    def _read(self, X: Any) -> Table:
        table = Table(X, who := self._who, self._variables, self._names is not None)
        check_feature_count(table.n_columns, self.n_features_in_, who)
        warn_if_named_differently(table.names, hasattr(self, "feature_names_in_"), who)
        return table

    def _locations(self, table: Table) -> Iterator[Location]:
        return (term.find(table.read(position), table.place(position)) for position, term in enumerate(self._terms))

    @ignoring_underflow
    def _scores(self, X: Any, offset: Any) -> Array:
        table, offset = self._read(X), self._held_out_offset if offset is None else offset
        self.solutions_[0]._check_offset(X if table.row_labels is not None else None, offset)
        scores = np.full(table.n_rows, self.baseline_)
        for values in evaluate_all(self._terms, self._pairs, self._locations(table), Pair.evaluate):
            scores += values
        return scores if offset is None else scores + read_offset(offset, table.n_rows)

    def _anchors(self, reference: Any) -> Anchors:
        return read_reference(reference, Columns(self._names, len(self._variables)), self._terms)

    @property
    def _ratio_name(self) -> str | None:
        """What the exponential of an effect is called, if it has a meaning."""
        link = self.solutions_[0].loss._link
        if link.is_log:
            return "relativity"
        return "odds_ratio" if link.is_proportion or link.probabilities is not None else None

    def _check_ratios(self, ratios: Any) -> bool:
        if check_flag("ratios", ratios) and self._ratio_name is None:
            raise ValueError(f"ratios needs a log or a logit link, which loss={self.solutions_[0].loss.name!r} has not")
        return bool(ratios)

    @ignoring_underflow
    def table(self, *, reference: Any = None) -> Any:
        """Tabulate the effects of each variable and pair.

        Effects add to the score: a log-odds of the positive class, the logarithm of a mean, or the prediction itself.
        Anything that the table does not list has the neutral effect, which without a `reference` is 0.

        Parameters
        ----------
        reference : mapping, optional
            A base level or value for some columns, such as ``{"spend": 0, "region": "north"}``. Their effects are then
            measured from there. Those of the other columns stay measured from their mean.

        Returns
        -------
        pandas.DataFrame
            A row for each variable and band, with its training ``count`` (or weight) and its ``effect``. A curve gives
            its mean in each band, and its values at the band's ``lower`` and ``upper`` end. A pair has a row for each
            node of its lattice, named by ``band`` and ``second_band``.

            A log link adds each effect's ``relativity``, and a logit link its ``odds_ratio``. A fit with an offset adds
            the sums of the ``observed`` and the ``expected`` values, and under a log link of the ``exposure``.
        """
        table = _report.as_table(self._labels, *for_display(self._terms, self._pairs, self._anchors(reference)))
        if self._ratio_name is not None:
            with np.errstate(over="ignore"):
                table[self._ratio_name] = np.exp(table["effect"])
        return table.assign(**self._experience or {})

    def baseline_at(self, reference: Any) -> float:
        """Compute the score from which the effects with this reference are measured.

        Parameters
        ----------
        reference : mapping
            As in `table`.

        Returns
        -------
        float
            It takes the place of `baseline_`. Under a log link its exponential is the base rate.
        """
        anchors = self._anchors(reference)
        values = evaluate_all(self._terms, self._pairs, at_anchors(self._terms, anchors), Pair.evaluate)
        return self.baseline_ + sum(float(own[0]) for own in values)

    @ignoring_underflow
    def contributions(self, X: Any, *, reference: Any = None, ratios: bool = False) -> Any:
        """Split each row's score among the variables and pairs.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        reference : mapping, optional
            A base level or value for some columns, such as ``{"spend": 0, "region": "north"}``. Their effects are then
            measured from there. Those of the other columns stay measured from their mean.
        ratios : bool
            Give relativities or odds ratios, which multiply. It needs a log or a logit link.

        Returns
        -------
        pandas.DataFrame
            A column for each variable and pair. They sum to the score, with any offset and with `baseline_`, or
            ``baseline_at(reference)``.
        """
        table, shown = self._read(X), for_display(self._terms, self._pairs, self._anchors(reference))
        effects = evaluate_all(*shown, self._locations(table), Pair.interaction)
        frame = import_pandas("contributions").DataFrame(dict(zip(self._labels, effects)), index=table.row_labels)
        return np.exp(frame) if self._check_ratios(ratios) else frame

    def summary(self, *, file: TextIO | None = None) -> None:
        """Print the certificate, and for each variable and pair its shape, where that binds, and its importance.

        Parameters
        ----------
        file : file-like, optional
            Where to print. The default is the standard output.
        """
        cells, solution = self._summary_cells(), self.solutions_[0]
        lines = headline(solution)
        if positive := positive_class(solution):
            lines.append(f"Shapes and effects speak of the class {positive}.")
        print(*lines, *aligned(cells, 3), f"baseline: {self.baseline_:.4g}", sep="\n", file=file)

    def _summary_cells(self) -> list[list[str]]:
        return summary_cells(self._labels, self._terms, self._pairs, self._importances(), self._term_factors)

    def importance(self) -> Any:
        """Measure how much each variable and pair moves the score.

        Returns
        -------
        pandas.Series
            The standard deviation of each column of `contributions` over the training rows, the largest first.
        """
        labels, pandas = self._labels, import_pandas("importance")
        index = pandas.Index(labels, dtype=object, name="variable", tupleize_cols=False)
        return pandas.Series(self._importances(), index, name="importance").sort_values(ascending=False, kind="stable")

    def _importances(self) -> Array:
        if self._spreads is not None:
            return self._spreads
        # A model of an earlier release has only its counts, which put each row of a curve at its nearest knots.
        terms, pairs = for_display(self._terms, self._pairs)
        parts = [(term.all_effects, term.all_counts()) for term in terms] + [(own.values, own.counts) for own in pairs]
        return np.sqrt([np.average(values**2, weights=counts) for values, counts in parts])

    def reasons(self, X: Any, n: int = 3) -> Any:
        """Name the variables that raise each row's score most.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        n : int
            How many to name.

        Returns
        -------
        pandas.DataFrame
            A column for each rank, with missing values where fewer variables raise the score at all.
        """
        effects = self.contributions(X)
        order = np.argsort(-effects.to_numpy(), axis=1, kind="stable")[:, : check_integer("n", n, 1)]
        names = np.where(
            np.take_along_axis(effects.to_numpy(), order, 1) > 0, effects.columns.to_numpy(object)[order], None
        )
        return type(effects)(names, effects.index, [f"reason {rank + 1}" for rank in range(order.shape[1])])

    def save(self, path: str | os.PathLike[str], *, dual_coef: bool = True) -> None:
        """Write the encoding and the model to one versioned ``.npz`` with no pickle in it.

        The file leaves out `path_`, and any `cv`, `scoring` or `random_state` that is an object.

        Parameters
        ----------
        path : str or path-like
            The file. No suffix is added.
        dual_coef : bool
            Whether to keep the solution's ``dual_coef``, which **gives away the label or the residual of every training
            row,** the names of the levels that `min_count` left out, and the table's observed and expected sums. Pass
            False for a file that is to be shared. Predictions need neither.
        """
        check_is_fitted(self, "solutions_")
        options = self.get_params(deep=False)
        fitted = self._terms, self._pairs, self.baseline_, self.solutions_[0], self._factors, self._spreads
        _file.save(_file.Saved(options, self._names, *fitted, self._experience), path, dual_coef)

    @classmethod
    def load(cls: type[_Model], path: str | os.PathLike[str]) -> _Model:
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : str or path-like
            The file.

        Returns
        -------
        estimator
            The fitted model.

        Raises
        ------
        ValueError
            If the file is truncated, of another kind, or from a newer release.
        """
        saved = _file.load(path)
        kind = "AdditiveRegressor" if saved.solution.classes is None else "AdditiveClassifier"
        if kind != cls._saved_as:
            raise ValueError(f"{os.fspath(path)!r} holds an {kind}; use {kind}.load")
        model = cls(**saved.options)
        model._adopt(saved)
        return model
