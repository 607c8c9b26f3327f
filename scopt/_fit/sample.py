"""The training rows as checked arrays, from which folds and resamples are drawn."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.features import Features
from ..inputs.targets import are_counts, read_offset, read_target, read_weights
from ..solution import Solution
from .options import Options
from .setup import Setup


class Sample(NamedTuple):
    X: Any  # as the user gave it
    features: Features
    y: Array  # numbers, or labels
    class_index: Array | None  # the position of each label among the solution's classes; None for a regression
    weights: Array | None  # the user's sample_weight
    class_factors: Array | None  # they multiply the weights in the loss, but stand for no rows
    offset: Array | None
    has_trials: bool = False  # whether y is a proportion of as many trials as the weight says

    @property
    def n_rows(self) -> int:
        return len(self.y)

    def weights_or_ones(self) -> Array:
        return np.ones(self.n_rows) if self.weights is None else self.weights

    def counts(self) -> Array:
        """How many observations each row stands for: its weight if the weights are counts, and otherwise one."""
        weights = self.weights_or_ones()
        counts = weights if are_counts(weights) else weights > 0
        if self.class_factors is not None:
            counts = counts * (self.class_factors > 0)
        return counts.astype(np.int64)

    def effective_size(self) -> float:
        """Kish's (sum of w)^2 / (sum of w^2), where w is the weight of one observation."""
        counts, weights = self.counts(), combine_weights(self.weights_or_ones(), self.class_factors)
        shares = weights[counts > 0] / weights.sum()
        return float(1 / (shares**2 / counts[counts > 0]).sum())


class Refit(NamedTuple):
    """What it takes to repeat an estimator's fit with the solver alone."""

    options: Options
    features: Features
    sample_weight: Any
    class_factors: Array | None = None
    additive: Any = None  # the `EffectRows` of an additive model, whose basis sets the sizes of its own columns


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


def read_sample(
    setup: Setup,
    X: Any,
    features: Features,
    y: Any,
    sample_weight: Any,
    offset: Any,
    class_factors: Array | None = None,
) -> Sample:
    """`setup` was made from the same arguments, and has reported whatever is wrong with them."""
    n_rows, classes = features.matrix.n_rows, setup.description.classes
    y, class_index = read_target(y, setup.loss, n_rows), None
    if classes is not None:  # a row of weight 0 may have a label that is no class, and any position serves for it
        order = np.argsort(classes)
        class_index = order[np.searchsorted(classes, y, sorter=order).clip(max=len(classes) - 1)]
    weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
    offset = None if offset is None else read_offset(offset, n_rows)
    has_trials = (
        setup.loss._link.is_proportion and weights is not None and are_counts(weights) and bool(weights.max() > 1)
    )
    return Sample(X, features._replace(row_labels=None), y, class_index, weights, class_factors, offset, has_trials)
