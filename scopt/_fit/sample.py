"""The training rows as checked arrays, from which folds and resamples are drawn."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from ..inputs.features import Features
from ..inputs.targets import read_offset, read_target, read_weights
from .setup import Setup


class Sample(NamedTuple):
    X: Any  # as the user gave it
    features: Features
    y: Array  # numbers, or labels
    class_index: Array | None  # the position of each label among the solution's classes; None for a regression
    weights: Array | None
    offset: Array | None

    @property
    def n_rows(self) -> int:
        return len(self.y)

    def weights_or_ones(self) -> Array:
        return np.ones(self.n_rows) if self.weights is None else self.weights


def read_sample(setup: Setup, X: Any, features: Features, y: Any, sample_weight: Any, offset: Any) -> Sample:
    """`setup` was made from the same arguments, and has reported whatever is wrong with them."""
    n_rows, classes = features.matrix.n_rows, setup.description.classes
    y, class_index = read_target(y, setup.loss, n_rows), None
    if classes is not None:  # a row of weight 0 may have a label that is no class, and any position serves for it
        order = np.argsort(classes)
        class_index = order[np.searchsorted(classes, y, sorter=order).clip(max=len(classes) - 1)]
    weights = None if sample_weight is None else read_weights(sample_weight, n_rows)
    offset = None if offset is None else read_offset(offset, n_rows)
    return Sample(X, features._replace(row_labels=None), y, class_index, weights, offset)
