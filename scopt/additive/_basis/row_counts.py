"""What each training row counts for, and so how much a level has of what `min_count` asks for."""

import numpy as np

from ..._utils.types import Array
from ...inputs.targets import read_offset, read_target
from ...losses import Loss
from .._input.training import Training


class RowCounts:
    """A level's count is its number of observations.

    Under a loss for counts one row can hold many events. The level's count is then the largest of that number, its
    number of events, and the number of events that its exposure would lead one to expect.
    """

    def __init__(self, training: Training, loss: Loss) -> None:
        weights, n_rows = training.weights, training.table.n_rows
        self.weights, self.weights_are_counts = weights, not training.observations.are_rows
        self.observations = training.observations.counts.astype(float)
        self.measures = [self.observations]
        if loss._counts_events:
            exposure = weights if training.observations.has_exposure and weights is not None else self.observations
            events = read_target(training.task.y, loss, n_rows) * exposure
            if training.offset is not None:
                offset = read_offset(training.offset, n_rows)
                exposure = exposure * np.exp(offset - offset.max())
            self.measures += [events, exposure * (events.sum() / (exposure.sum() or 1))]

    def by_level(self, codes: Array, size: int) -> Array:
        return np.max([np.bincount(codes, measure, size) for measure in self.measures], axis=0)
