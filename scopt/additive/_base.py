"""How the additive regressor and classifier are fitted."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._fit.sample import Refit, check_same_arguments
from .._fit.twins import are_whole
from .._utils.checks import ignoring_underflow
from .._utils.types import Array
from ..inputs.targets import read_weights
from ..losses._definitions import Loss
from ._basis.lattices import design_of_model
from ._explain.effect_rows import EffectRows
from ._explain.summary import warn_of_pooling
from ._explain.training_sums import with_training_sums
from ._fitted import FittedAdditive
from ._input.cells import TableCells
from ._input.columns import Table
from ._input.options import read_options
from ._input.training import Training, read_table, read_training
from ._model.model import AdditiveModel
from ._search.posing import solver_for
from ._search.tuning import fit


class Additive(FittedAdditive):
    loss: str | Loss
    lam: float | None
    cv: Any
    # These defaults serve pickles that are older than the options, and the regressor, which has no classes.
    special: Any = None
    interactions: Any = None
    penalty_factor: Any = None
    class_weight: Any = None
    positive_class: Any = None
    weight_kind: str = "auto"
    _was_weighted: bool = False  # a file does not say

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _read_loss(self) -> Loss:
        raise NotImplementedError

    @ignoring_underflow
    def _fit(self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any) -> None:
        table = read_table(X, type(self).__name__)
        of_rows = {"weight_kind": self.weight_kind, "groups": groups, "cv": self.cv}
        training = self._read_training(X, table, y, sample_weight, offset, **of_rows)
        options = read_options(self, table, groups)
        design, solution, path = fit(training, options, self._for_scorer)
        model = with_training_sums(design.model(solution), design, options.solver)
        warn_of_pooling(model, table)
        self._adopt(model)
        self._was_weighted = sample_weight is not None
        if path is not None:
            self.path_ = path
        if training.classes is not None:
            self.classes_ = training.classes

    def _read_training(self, X: Any, table: Table, y: Any, sample_weight: Any, offset: Any, **others: Any) -> Training:
        of_classes = {"class_weight": self.class_weight, "positive_class": self.positive_class}
        loss = self._read_loss()
        return read_training(X, table, y, loss, sample_weight=sample_weight, offset=offset, **of_classes, **others)

    def _for_scorer(self, model: AdditiveModel, offset: Array | None) -> "Additive":
        """The model of one fold and one penalty, as a user's scorer gets it."""
        estimator = copy(self)
        estimator._adopt(model)
        estimator._held_out_offset = offset
        return estimator

    def _as_problem(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> Refit:
        """The basis is built again, so the rows must be the training rows. What the data chose is taken as given."""
        model = self._fitted_model()
        table = model.read(X)
        check_same_arguments(model.solution, self._was_weighted, sample_weight, offset)
        kind = _kind_as_fitted(model, sample_weight, table.n_rows)
        training = self._read_training(X, table, y, sample_weight, offset, weight_kind=kind)
        options = read_options(copy(self).set_params(knots=model.knots, interactions=model.interactions), table, None)
        design = design_of_model(model, training, options)
        solver = replace(solver_for(design, options.solver), lam=model.solution.lam)
        is_given = ~np.isnan(options.factors.with_pairs([pair.positions for pair in model.pairs]))
        # A model of an earlier release has no importances, and learnt no sizes either.
        is_learnt = ~is_given & (self.lam is None and model.importances is not None)
        chose_pairs = isinstance(self.get_params()["interactions"], str | int | np.integer)
        class_factors, rows = training.task.class_factors, EffectRows(model, design, is_learnt, chose_pairs)
        weights = None if sample_weight is None else read_weights(sample_weight, table.n_rows)
        return Refit(solver, design.features(), weights, class_factors, rows, TableCells(table), self.weight_kind)


def _kind_as_fitted(model: AdditiveModel, sample_weight: Any, n_rows: int) -> str:
    """The reading under which the model's levels were counted. Earlier releases took all whole weights for counts."""
    if model.weight_kind not in (None, "counts"):
        return str(model.weight_kind)
    return "counts" if sample_weight is None or are_whole(read_weights(sample_weight, n_rows)) else "auto"
