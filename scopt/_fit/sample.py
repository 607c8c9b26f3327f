"""The training rows as checked arrays, from which folds and resamples are drawn."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.features import Features
from ..inputs.targets import read_offset, read_target, read_weights
from ..losses import Loss
from ..solution import Solution
from .observations import Observations, class_residuals, effective_size, read_observations
from .options import Options
from .setup import Setup
from .twins import Cells, MatrixCells


class Sample(NamedTuple):
    X: Any  # as the user gave it
    features: Features
    y: Array  # numbers, or labels
    class_index: Array | None  # the position of each label among the solution's classes; None for a regression
    observations: Observations
    class_factors: Array | None  # they multiply the weights in the loss, but stand for no rows
    offset: Array | None

    @property
    def n_rows(self) -> int:
        return len(self.y)

    @property
    def weights(self) -> Array | None:
        return self.observations.weights

    def weights_or_ones(self) -> Array:
        return np.ones(self.n_rows) if self.weights is None else self.weights

    def counts(self) -> Array:
        """How many observations each row stands for."""
        counts = self.observations.counts
        return counts if self.class_factors is None else counts * (self.class_factors > 0)

    def effective_size(self) -> float:
        weights = combine_weights(self.weights_or_ones(), self.class_factors)
        return effective_size(weights, self.counts(), class_residuals(self.class_index, weights))


class Refit(NamedTuple):
    """What it takes to repeat an estimator's fit with the solver alone."""

    options: Options
    features: Features
    sample_weight: Any
    class_factors: Array | None = None
    additive: Any = None  # the `EffectRows` of an additive model, whose basis sets the sizes of its own columns
    cells: Cells | None = None  # the user's table, if the `features` are a basis
    weight_kind: str = "auto"  # the estimator's own
    has_default_lam: bool = False  # the estimator has put it into the options, but nobody chose it

    def read_sample(self, setup: Setup, X: Any, y: Any, offset: Any, weight_kind: Any) -> Sample:
        is_auto = isinstance(weight_kind, str) and weight_kind == "auto"
        cells, kind = self.cells or MatrixCells(self.features.matrix), self.weight_kind if is_auto else weight_kind
        observations = observe(kind, cells, setup.loss, self.features.matrix.n_rows, y, self.sample_weight, offset)
        return read_sample(setup, X, self.features, y, observations, offset, self.class_factors)


class Combinations(NamedTuple):
    """Linear functions of the coefficients, such as predictions, whose uncertainty is wanted."""

    rows: Any  # an array or a sparse matrix, with a column for each coefficient
    n_unestimated: Any = (
        0  # the prior variance, in levels, of effects that an additive model sets to 0 for want of rows
    )


def check_same_arguments(solution: Solution, was_weighted: bool, sample_weight: Any, offset: Any) -> None:
    """A fitted estimator keeps neither its weights nor its offsets, so a refit must be given them again."""
    if solution.uses_offset and offset is None:
        raise ValueError(
            "the estimator was fitted with an offset, but offset is not given; pass the same one, or offset=0 for none"
        )
    if was_weighted and sample_weight is None:
        warn("The estimator was fitted with sample_weight, but it is now refitted without. Pass the same weights.")


def combine_weights(weights: Any, class_factors: Array | None) -> Any:
    if class_factors is None:
        return weights
    return class_factors if weights is None else weights * class_factors


def observe(
    weight_kind: Any, X: Cells, loss: Loss, n_rows: int, y: Any, sample_weight: Any, offset: Any
) -> Observations:
    """As `read_observations`, from the arguments as the user gave them."""
    weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
    offset = None if offset is None else read_offset(offset, n_rows)
    return read_observations(weight_kind, X, read_target(y, loss, n_rows), loss, weights, offset)


def read_sample(
    setup: Setup,
    X: Any,
    features: Features,
    y: Any,
    observations: Observations,
    offset: Any,
    class_factors: Array | None = None,
) -> Sample:
    """`setup` was made from the same arguments, and has reported whatever is wrong with them."""
    n_rows, classes = features.matrix.n_rows, setup.description.classes
    y, class_index = read_target(y, setup.loss, n_rows), None
    if classes is not None:  # a row of weight 0 may have a label that is no class, and any position serves for it
        order = np.argsort(classes)
        class_index = order[np.searchsorted(classes, y, sorter=order).clip(max=len(classes) - 1)]
    offset = None if offset is None else read_offset(offset, n_rows)
    return Sample(X, features._replace(row_labels=None), y, class_index, observations, class_factors, offset)
