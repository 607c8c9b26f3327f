"""Finds the wild values of a column: a very few, so far out that they would decide a least-squares fit alone."""

import numpy as np

from .._utils.types import Array

MOST_WILD_IF_FEW_ROWS = 3

_MOST_WILD_SHARE = 0.01
_GAP = 5  # a wild value is this many times as far from the median as any ordinary one
_FEWEST_ORDINARY = 8  # values away from the median, without which nothing says what is ordinary


def find_wild_values(values: Array, counts: Array, least_share: float) -> Array:
    """Return their positions, the farthest first. A row stands for `counts` observations, and NaN is ignored.

    Together their squared distances from the median must be at least `least_share` times those of all the others.
    """
    rows = np.flatnonzero((counts > 0) & ~np.isnan(values))
    if len(rows) <= _FEWEST_ORDINARY:
        return rows[:0]
    values, counts = values[rows].astype(np.float64), counts[rows]
    distances = abs(values / 2 - _median(values, counts) / 2)  # halves cannot overflow
    most = min(max(MOST_WILD_IF_FEW_ROWS, int(_MOST_WILD_SHARE * counts.sum())), len(rows) - 1)
    farthest = np.argpartition(-distances, most)[: most + 1]
    farthest = farthest[np.argsort(-distances[farthest], kind="stable")]
    outer, next_inner = distances[farthest[:-1]], distances[farthest[1:]]
    is_few = counts[farthest[:-1]].cumsum() <= max(MOST_WILD_IF_FEW_ROWS, _MOST_WILD_SHARE * counts.sum())
    gaps = np.flatnonzero((outer / _GAP > next_inner) & (next_inner > 0) & is_few)
    if not len(gaps):
        return rows[:0]
    wild, squares = farthest[: gaps[-1] + 1], counts * (distances / outer[0]) ** 2
    n_ordinary = counts[distances > 0].sum() - counts[wild].sum()
    matters = squares[wild].sum() >= least_share * np.delete(squares, wild).sum()
    return rows[wild] if matters and n_ordinary >= _FEWEST_ORDINARY else rows[:0]


def _median(values: Array, counts: Array) -> float:
    if counts.max() == 1:
        return float(np.partition(values, (len(values) - 1) // 2)[(len(values) - 1) // 2])
    order = np.argsort(values)
    return float(values[order[np.searchsorted(counts[order].cumsum(), counts.sum() / 2)]])
