"""Draws resamples, each as a set of weights on the rows."""

from typing import Any

import numpy as np

from .._fit.sample import Sample, combine_weights
from .._utils.types import Array
from ..inputs.targets import read_groups
from ._rare_columns import MOST_RARE, find_rare_columns

_MOST_DRAWS = 1000  # for one resample
_LEAST_ACCEPTANCE = 0.1  # the share of the draws that must hold all the rare columns which are insisted on


class Draws:
    """A unit is a group, or else a row. A row with a count stands for so many observations, which are drawn singly."""

    def __init__(self, sample: Sample, groups: Any, fit_intercept: bool) -> None:
        counts = sample.counts()
        self.rows, self.n_rows = np.flatnonzero(counts), sample.n_rows
        self.weights = combine_weights(sample.weights_or_ones(), sample.class_factors)[self.rows]
        if groups is None:
            self.unit_of_row, self.unit_counts = np.arange(len(self.rows)), counts[self.rows]
            self.weights = self.weights / self.unit_counts
        else:
            self.unit_of_row = np.unique(read_groups(groups, sample.n_rows)[self.rows], return_inverse=True)[1]
            self.unit_counts = np.ones(self.unit_of_row.max() + 1, np.int64)
        self.y, self.draws_trials = sample.y, sample.observations.has_trials and groups is None
        self.total = int(self.unit_counts.sum())
        if self.total < 2:
            raise ValueError("bootstrap needs at least two rows of weight above 0, in different groups")
        self.labels = None if sample.class_index is None else np.unique(sample.y[self.rows], return_inverse=True)[1]
        self.rare = find_rare_columns(
            sample.features.matrix, self.rows, self.unit_of_row, self.unit_counts, fit_intercept
        )
        self.required = self._affordable_sets()

    def _affordable_sets(self) -> Array:
        """The rare sets that every resample must meet. A set of m observations is missed with a chance of about
        exp(-m), so there can be too many to insist on any."""
        sizes = self.rare.members @ self.unit_counts
        is_rare = (sizes > 0) & (sizes <= MOST_RARE)
        acceptance = np.prod(1 - np.exp(-sizes[is_rare].astype(float)))
        return np.flatnonzero(is_rare & (acceptance >= _LEAST_ACCEPTANCE))

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Return the weights, y, and for each rare column whether the resample lacks it."""
        for _ in range(_MOST_DRAWS):
            if self.total == len(self.unit_counts):
                drawn = np.bincount(rng.integers(self.total, size=self.total), minlength=self.total)
            else:
                drawn = rng.multinomial(self.total, self.unit_counts / self.total)
            lacks, by_row = self.rare.members @ drawn == 0, drawn[self.unit_of_row]
            has_classes = self.labels is None or np.bincount(self.labels, by_row).all()
            if has_classes and not lacks[self.required].any():
                weights = np.zeros(self.n_rows)
                weights[self.rows] = self.weights * by_row
                return weights, self._draw_y(rng, by_row), lacks[: len(self.rare.columns)]
        raise ValueError("y has so many rare classes that hardly any resample holds them all; merge or drop some")

    def _draw_y(self, rng: np.random.Generator, n_drawn: Array) -> Array:
        """A row's proportion becomes that of the successes among the trials which were drawn from it."""
        if not self.draws_trials:
            return self.y
        y = self.y.copy()
        y[self.rows] = rng.binomial(n_drawn, y[self.rows].clip(0, 1)) / np.maximum(n_drawn, 1)
        return y
