"""Finds an order of a sparse matrix's columns in which X.T X is a band, apart from a border of a few dense columns."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._utils.types import Array
from .rows import Matrix

_DENSE = 10  # a column with so many times the entries of a typical one goes to the border
_WIDEST_BORDER = 64
_HOPS = 3


class Band(NamedTuple):
    order: Array  # of the columns in the band
    border: Array  # the other columns
    width: int  # the number of diagonals below the main one
    n_products: float  # of two entries, in X.T X


def find_band(X: Matrix, widest: int) -> Band | None:
    if X.dense or X.starts is None or not X.n_stored:
        return None
    pattern = sparse.csr_array((np.ones(len(X.columns), bool), X.columns, X.starts), (X.n_rows, X.n_features))
    counts = np.bincount(pattern.indices, minlength=X.n_features)
    is_border = counts > _DENSE * np.median(counts[counts > 0])
    if X.shift is not None:
        is_border |= X.shift != 0
    inner = np.flatnonzero(~is_border)
    if is_border.sum() > _WIDEST_BORDER or not counts[inner].any():
        return None
    if is_border.any():
        pattern = pattern[:, inner]
    if _least_width(pattern, int(counts[inner].argmax())) > widest:
        return None
    # Ordering the graph of rows and columns spares the product X.T X.
    both = reverse_cuthill_mckee(sparse.csr_array(sparse.bmat([[None, pattern.T], [pattern, None]])), True)
    orders = np.arange(len(inner)), both[both < len(inner)]
    width, order = min(((_width(pattern, order), order) for order in orders), key=lambda found: found[0])
    n_products = float(np.sum(np.diff(pattern.indptr) ** 2.0))
    return Band(inner[order], np.flatnonzero(is_border), width, n_products) if width <= widest else None


def _least_width(pattern: Any, column: int) -> int:
    """A bound that costs far less than an order: in a band, each hop through a row reaches 2 * width more columns."""
    reached, least = np.arange(pattern.shape[1]) == column, 0
    for hops in range(1, _HOPS + 1):
        reached = (pattern @ reached) @ pattern
        least = max(least, (int(reached.sum()) - 1) // (2 * hops))
    return least


def _width(pattern: Any, order: Array) -> int:
    positions = np.argsort(order)[pattern.indices]
    starts = pattern.indptr[:-1][np.diff(pattern.indptr) > 0]
    return int((np.maximum.reduceat(positions, starts) - np.minimum.reduceat(positions, starts)).max())
