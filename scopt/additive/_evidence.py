"""How much the training rows say about a level, which `min_count` is compared with."""

from typing import Any

import numpy as np

from .._utils.types import Array
from ..inputs.targets import are_counts, read_offset, read_target
from ..losses import Loss


class Evidence:
    """A level's evidence is its number of observations.

    Under a loss for counts one row can hold many events. The evidence is then the largest of that number, the level's
    number of events, and the number of events that its exposure would lead one to expect.
    """

    def __init__(self, loss: Loss, y: Any, weights: Array | None, offset: Any, n_rows: int) -> None:
        self.weights, self.weights_are_counts = weights, weights is None or are_counts(weights)
        self.counts = np.ones(n_rows)
        if weights is not None:
            self.counts = weights if self.weights_are_counts else (weights > 0).astype(float)
        self.measures = [self.counts]
        if loss._counts_events:
            events = read_target(y, loss, n_rows) * (1.0 if weights is None else weights)
            exposure = np.ones(n_rows) if weights is None else weights
            if offset is not None:
                offset = read_offset(offset, n_rows)
                exposure = exposure * np.exp(offset - offset.max())
            self.measures += [events, exposure * (events.sum() / (exposure.sum() or 1))]

    def by_code(self, codes: Array, size: int) -> Array:
        return np.max([np.bincount(codes, measure, size) for measure in self.measures], axis=0)
