"""Keeps a few wild cells from choosing the penalty.

The fold that holds out a wild cell multiplies it by a coefficient that was fitted to ordinary values. That one error
outweighs all the others, and only a model shrunk to nothing avoids it. So such rows are fitted, but never scored.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.names import Columns
from ..inputs.outliers import MOST_WILD_IF_FEW_ROWS, find_wild_values
from ..matrix.by_columns.columns import take_columns
from ..matrix.by_rows.products import as_operator, column_moments
from ..matrix.rows import Matrix

# A cell whose square is r times the rest of its column's shrinks a model of d equal columns by about r / d.
LEAST_SHRINKAGE = 0.02
_MOST_NAMED = 3


class WildColumn(NamedTuple):
    place: str  # as a message names it
    rows: Array  # the farthest first
    value: float  # in the first of those rows
    position: int | None = None  # among the columns of the problem's X
    ordinary_variance: float = 0.0  # without those rows
    is_harmless: bool = False  # to the fit on all the rows, so that it needs no warning


def find_wild_cells(setup: Setup, sample: Sample) -> list[WildColumn]:
    """Look in X, unless it is a basis, and in y if the loss is one that a wild target dominates."""
    X, counts, found = sample.features.matrix, sample.counts(), []
    if setup.loss.task == "regression" and setup.data.loss.gamma > 0 and not setup.loss._link.is_proportion:
        y = sample.y
        if sample.offset is not None and setup.loss._link.is_log:
            y = y * np.exp(np.maximum(sample.offset.min() - sample.offset, -700))  # as a rate
        elif sample.offset is not None:
            y = y - sample.offset
        if setup.loss._link.is_log:  # sound counts have a long tail, which the root evens out
            y = np.sqrt(y.clip(0))
        rows = find_wild_values(y, counts, least_share=1.0)
        if sample.offset is not None:  # one event in a tiny exposure has a wild rate, and does no harm
            rows = rows[np.isin(rows, find_wild_values(sample.y, counts, least_share=0.0))]
        if len(rows):
            found.append(WildColumn("y", rows, float(sample.y[rows[0]])))
    if not setup.scale_columns:
        return found
    least_share, names = LEAST_SHRINKAGE * X.n_features, Columns(sample.features.names, X.n_features)
    for position in _uneven_columns(setup.data.local.whole.X, counts, least_share).tolist():
        values = as_operator(take_columns(X, np.array([position]))) @ np.ones(1)
        rows = find_wild_values(values, counts, least_share)
        if len(rows):
            ordinary = np.delete(values, rows), np.delete(counts, rows)
            variance = float(np.cov(ordinary[0], aweights=ordinary[1], ddof=0))
            place = f"column {names.label(position)} of X"
            found.append(WildColumn(place, rows, float(values[rows[0]]), position, variance))
    return found


def wild_rows(columns: Sequence[WildColumn]) -> Array:
    return np.concatenate([np.empty(0, np.intp), *(column.rows for column in columns)])


def _uneven_columns(X: Matrix, counts: Array, least_share: float) -> Array:
    """A quick test for the columns that may hold a wild cell. The rows are cut into more blocks than there are such
    cells, so that one block has none, and its variance is much less than the mean of theirs."""
    rows, variances = np.flatnonzero(counts), []
    for block in np.array_split(rows, min(MOST_WILD_IF_FEW_ROWS + 1, len(rows))):
        first, stop = block[0], block[-1] + 1
        means, squares = column_moments(X.slice(first, stop), counts[first:stop] / counts[first:stop].sum(), True)
        variances.append(squares - means**2)
    least, mean = np.min(variances, axis=0), np.mean(variances, axis=0)
    return np.flatnonzero((least > 0) & (mean > (1 + least_share / 2) * least))


def warn_of_wild_cells(columns: list[WildColumn]) -> None:
    columns = [column for column in columns if not column.is_harmless]
    if not columns:
        return
    named = []
    for column in columns[:_MOST_NAMED]:
        text = f"{column.value:.6g} at row {column.rows[0]} in {column.place}"
        named.append(text if len(column.rows) == 1 else f"{text} (and {len(column.rows) - 1} more there)")
    if len(columns) > _MOST_NAMED:
        named.append(f"others in {len(columns) - _MOST_NAMED} more columns")
    warn(
        f"A few values lie far outside the rest of their column: {'; '.join(named)}. Their rows are fitted, and "
        "can decide a coefficient alone, but cross-validation does not score them. Correct or drop them, or if they "
        "are real, cap or transform the column."
    )
