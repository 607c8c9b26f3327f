"""What each training row counts for, and so how much a level has of what `min_count` asks for."""

import numpy as np

from ..._utils.types import Array
from ...inputs.targets import are_counts, read_offset, read_target
from ...losses import Loss
from .._input.training import Training


class RowCounts:
    """A level's count is its number of observations.

    Under a loss for counts one row can hold many events. The level's count is then the largest of that number, its
    number of events, and the number of events that its exposure would lead one to expect.
    """

    def __init__(self, training: Training, loss: Loss) -> None:
        weights, n_rows = training.weights, training.table.n_rows
        self.weights, self.weights_are_counts = weights, weights is None or are_counts(weights)
        self.observations = np.ones(n_rows)
        if weights is not None:
            self.observations = weights if self.weights_are_counts else (weights > 0).astype(float)
        self.measures = [self.observations]
        if loss._counts_events:
            events = read_target(training.task.y, loss, n_rows) * (1.0 if weights is None else weights)
            exposure = np.ones(n_rows) if weights is None else weights
            if training.offset is not None:
                offset = read_offset(training.offset, n_rows)
                exposure = exposure * np.exp(offset - offset.max())
            self.measures += [events, exposure * (events.sum() / (exposure.sum() or 1))]

    def by_level(self, codes: Array, size: int) -> Array:
        return np.max([np.bincount(codes, measure, size) for measure in self.measures], axis=0)
