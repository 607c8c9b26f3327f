"""What a fitted additive model can do: score rows, explain itself, and be saved."""

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, TextIO, TypeVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._utils.checks import check_integer
from .._utils.extras import import_pandas
from .._utils.types import Array
from ..estimators._base import set_feature_names
from ..solution._summary import aligned, headline, positive_class
from ._explain.centring import read_reference, score_at
from ._explain.summary import importances, summary_cells, summary_notes
from ._explain.tables import contributions_table, full_table
from ._model import file as model_file
from ._model.model import AdditiveModel

_Estimator = TypeVar("_Estimator", bound="FittedAdditive")


class FittedAdditive(BaseEstimator):
    _model: AdditiveModel
    _saved_as: str  # the public class, of which this may be a subclass
    _held_out_offset: Array | None = None  # for a scorer, which cannot pass one

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(_with_one_model(state) if "_terms" in state else state)

    def _adopt(self, model: AdditiveModel) -> None:
        solution = model.solution
        self._model, self.solutions_, self.n_features_in_ = model, [solution], len(model.terms)
        self.lam_, self.gap_, self.n_iter_ = solution.lam, solution.gap, solution.n_epochs
        self.__dict__.pop("path_", None)
        set_feature_names(self, model.names)
        if solution.classes is not None:
            self.classes_ = np.sort(solution.classes)

    def _fitted_model(self) -> AdditiveModel:
        check_is_fitted(self, "solutions_")
        return self._model

    @property
    def baseline_(self) -> float:
        """The score of a row whose effects are all 0."""
        return self._fitted_model().baseline

    @baseline_.setter
    def baseline_(self, score: float) -> None:
        self._model = replace(self._fitted_model(), baseline=float(score))

    @property
    def interactions_(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs of columns in the model."""
        return self._fitted_model().interactions

    @property
    def weight_kind_(self) -> str | None:
        """What the weights were taken for."""
        return self._fitted_model().weight_kind

    @property
    def knots_(self) -> dict[Hashable, Any]:
        """The knots of each numeric column, and of each pair's two sides."""
        return self._fitted_model().knots

    @property
    def penalty_factor_(self) -> dict[Hashable, float]:
        """The factor of `lam_` for each column and pair."""
        model = self._fitted_model()
        return dict(zip([*model.variables, *model.interactions], model.factors.tolist()))

    def _scores(self, X: Any, offset: Any) -> Array:
        return self._fitted_model().scores(X, self._held_out_offset if offset is None else offset)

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
        return full_table(self._fitted_model(), reference)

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
        model = self._fitted_model()
        return score_at(model, read_reference(model, reference))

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
        return contributions_table(self._fitted_model(), X, reference, ratios)

    def summary(self, *, file: TextIO | None = None) -> None:
        """Print the certificate, and for each variable and pair its shape, where that binds, and its importance.

        Parameters
        ----------
        file : file-like, optional
            Where to print. The default is the standard output.
        """
        cells, solution = summary_cells(self._fitted_model()), self.solutions_[0]
        lines = headline(solution)
        if positive := positive_class(solution):
            lines.append(f"Shapes and effects speak of the class {positive}.")
        print(
            *lines,
            *aligned(cells, 3),
            f"baseline: {self.baseline_:.4g}",
            *summary_notes(self._model),
            sep="\n",
            file=file,
        )

    def importance(self) -> Any:
        """Measure how much each variable and pair moves the score.

        Returns
        -------
        pandas.Series
            The standard deviation of each column of `contributions` over the training rows, the largest first.
        """
        model, pandas = self._fitted_model(), import_pandas("importance")
        index = pandas.Index(model.labels, dtype=object, name="variable", tupleize_cols=False)
        return pandas.Series(importances(model), index, name="importance").sort_values(ascending=False, kind="stable")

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
        model_file.save(self.get_params(deep=False), self._fitted_model(), path, dual_coef)

    @classmethod
    def load(cls: type[_Estimator], path: str | os.PathLike[str]) -> _Estimator:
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
        options, model = model_file.load(path)
        if (kind := model.estimator_name) != cls._saved_as:
            raise ValueError(f"{os.fspath(path)!r} holds an {kind}; use {kind}.load")
        estimator = cls(**options)
        estimator._adopt(model)
        return estimator


def _with_one_model(state: dict[str, Any]) -> dict[str, Any]:
    """Up to release 935b82f, the parts of the model were attributes of the estimator. The oldest pickles lack some."""
    state = dict(state)
    terms, pairs, factors = tuple(state.pop("_terms")), tuple(state.pop("_pairs", ())), state.pop("_factors", None)
    state["_model"] = AdditiveModel(
        names=state.pop("_names"),
        terms=terms,
        pairs=pairs,
        baseline=state.pop("baseline_"),
        solution=state["solutions_"][0],
        factors=np.ones(len(terms) + len(pairs)) if factors is None else factors,
        importances=state.pop("_spreads", None),
        experience=state.pop("_experience", None) or {},
    )
    return state
