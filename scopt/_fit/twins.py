"""Finds the rows that are equal, and measures how often chance alone would make them so.

A *cell* is one value of X and the offset. A *record* is a cell with one value of y. *Twins* are rows of one record.
"""

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..matrix.by_columns.columns import take_columns
from ..matrix.by_rows.products import as_operator, scores
from ..matrix.rows import Matrix

_CHANCE_SHARE = 0.2  # repeats are copies if chance explains a smaller share of them
_FEWEST_REPEATED = 5  # records; so few prove nothing
_PILE = 10  # a record that has so many times the rows of other repeated ones is a default value, and no copy
_PAIRS_COMPARED = 500


class Cells(Protocol):
    """X, as far as the search for twins needs it."""

    def keys(self) -> Array:
        """A number for each row, which is the same for equal rows."""

    def values(self, rows: Array) -> Any:
        """These rows, as a dense or sparse array without NaN."""


class MatrixCells(NamedTuple):
    X: Matrix

    def keys(self) -> Array:
        return scores(self.X, np.random.default_rng(0).normal(size=(self.X.n_features + 1, 1)))[:, 0]

    def values(self, rows: Array) -> Any:
        return as_operator(take_columns(self.X.take(rows), np.arange(self.X.n_features)))


def number_values(*columns: Array | None) -> Array:
    """Number the distinct combinations of these columns' values, from 0 on."""
    first, *others = (np.unique(column, return_inverse=True)[1] for column in columns if column is not None)
    for numbers in others:
        first = np.unique(first * (numbers.max() + 1) + numbers, return_inverse=True)[1]
    return first


def are_whole(values: Array) -> bool:
    return values.dtype.kind != "f" or bool((values == np.floor(values)).all())


class Twins:
    """Only the rows that are `counted` enter any measure. `y` holds numbers, which may be those of classes."""

    def __init__(self, X: Cells, cells: Array, y: Array, counted: Array) -> None:
        self.X, self.cells, self.y, self.counted = X, cells, y, counted
        self.records = number_values(cells, y)
        rows = np.flatnonzero(counted)
        self.first_rows = np.sort(rows[np.unique(self.records[rows], return_index=True)[1]])  # one for each record

    @cached_property
    def conflicts(self) -> float:
        """The mean number of other records in a record's cell."""
        return _mean_matches(self.cells[self.first_rows])

    @property
    def y_varies_in_cells(self) -> bool:
        return self.conflicts >= _CHANCE_SHARE

    @property
    def is_frequency_table(self) -> bool:
        """Whether each record is listed once, or as a table that has lost some columns lists it, equally often."""
        listings = np.bincount(self.records), np.bincount(self.records[self.counted])
        return self.y_varies_in_cells and any(np.ptp(times[times > 0]) == 0 for times in listings)

    def are_copies(self, counts: Array) -> bool:
        """Whether far more records are repeated than chance explains, if each row is repeated so many times."""
        n_repeated = int(np.count_nonzero(np.bincount(self.records, counts) > 1))
        return n_repeated >= _FEWEST_REPEATED and self._chance() < _CHANCE_SHARE * n_repeated / len(self.first_rows)

    def _chance(self) -> float:
        """The number of twins that a record would have if all the rows were independent.

        Independent rows that share a cell sometimes differ in y, so the conflicts show how often they agree. That fails
        if X all but decides y. Then the columns' values show how often independent rows would share a cell.
        """
        y = self.y[self.first_rows]
        agreement = _mean_matches(np.unique(y, return_inverse=True)[1]) / (len(y) - 1)
        agreement = max(agreement, self._agreement_in_cells())
        by_conflicts = self.conflicts * agreement / (1 - agreement) if agreement < 1 else np.inf
        if self.y_varies_in_cells:
            return by_conflicts
        by_columns = len(y) * self._chance_of_one_cell()
        return by_conflicts if self.conflicts >= _CHANCE_SHARE * by_columns else max(by_conflicts, by_columns)

    def _agreement_in_cells(self) -> float:
        """The chance that two rows of a cell have one y, if y takes steps of the least size that a cell shows."""
        cells, y = self.cells[self.first_rows], self.y[self.first_rows].astype(float)
        order = np.lexsort((y, cells))
        in_one_cell = np.diff(cells[order]) == 0
        if not in_one_cell.any():
            return 0.0
        steps = np.diff(y[order])[in_one_cell]
        mean_range = steps.sum() / len(np.unique(cells[order][1:][in_one_cell]))
        return float(steps.min() / (mean_range + steps.min()))

    def _chance_of_one_cell(self) -> float:
        """The chance that two rows are equal in every column, if the columns were independent."""
        count, rng = len(self.first_rows), np.random.default_rng(0)
        # The pairs are drawn in an order that does not depend on how the rows are listed.
        ordered = self.first_rows[np.argsort(self.records[self.first_rows])]
        first = rng.integers(count, size=_PAIRS_COMPARED)
        second = (first + rng.integers(1, count, size=_PAIRS_COMPARED)) % count
        values = self.X.values(ordered[np.append(first, second)])
        values = sparse.csr_array(values) if sparse.issparse(values) else values
        rounded = values.rint() if sparse.issparse(values) else np.rint(values)
        agreements = 1 - (values[:_PAIRS_COMPARED] != values[_PAIRS_COMPARED:]).sum(axis=0) / _PAIRS_COMPARED
        # A column may have another value in each record and yet few in all. One that holds fractions has many.
        has_fractions = (values != rounded).sum(axis=0) > 0
        return float(np.exp(np.log(np.maximum(agreements, 1 / count ** (1.0 + has_fractions))).sum()))

    def merged(self, weights: Array) -> Array:
        """Move the weight of each set of twins to the first of them."""
        rows = np.flatnonzero(self.counted)
        _, firsts, sets, sizes = np.unique(
            self.records[rows], return_index=True, return_inverse=True, return_counts=True
        )
        is_pile = sizes > _PILE * np.sort(sizes)[-min(_FEWEST_REPEATED, len(sizes))]
        return np.bincount(np.where(is_pile[sets], rows, rows[firsts[sets]]), weights[rows], len(weights))


def _mean_matches(numbers: Array) -> float:
    """The mean number of other entries that equal an entry."""
    sizes = np.bincount(numbers).astype(float)
    return float(sizes @ (sizes - 1)) / len(numbers)
