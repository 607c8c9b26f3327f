"""Stacks matrices vertically, as `numpy.vstack` does, whether they are dense, sparse or interpolated."""

from collections.abc import Sequence

import numpy as np

from ..._utils.types import Array
from ..by_columns.columns import take_columns
from ..rows import Matrix
from .products import as_operator


def from_rows(rows: Array, dense: bool) -> Matrix:
    """Convert a two-dimensional array to a dense or a sparse `Matrix`."""
    if dense:
        return Matrix(np.ascontiguousarray(rows).reshape(-1), None, None, rows.shape[1])
    starts = np.append(0, np.count_nonzero(rows, axis=1).cumsum())
    return Matrix(rows[rows != 0], rows.nonzero()[1].astype(np.int32), starts, rows.shape[1])


def stack(matrices: Sequence[Matrix]) -> Matrix:
    """Return a stacked copy with any shifts applied. It is dense if all the matrices are.

    No matrix may be a slice of a sparse one, because a slice still holds the values of the whole.
    """
    d = matrices[0].n_features
    plain = []
    for X in matrices:
        if X.shift is not None or X.interpolation is not None:
            X = take_columns(X, np.arange(d))
        plain.append(X)
    if all(X.dense for X in plain):
        return Matrix(np.concatenate([X.values for X in plain]), None, None, d)
    plain = [from_rows(as_operator(X), False) if X.dense else X for X in plain]
    firsts = np.cumsum([0, *(X.n_stored for X in plain)])
    starts = np.concatenate(
        [*(first + X.work_before(np.arange(X.n_rows)) for first, X in zip(firsts, plain)), firsts[-1:]]
    )
    return Matrix(np.concatenate([X.values for X in plain]), np.concatenate([X.columns for X in plain]), starts, d)
