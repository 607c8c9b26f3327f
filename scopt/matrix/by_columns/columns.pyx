"""Copies of some columns of a matrix.

`take_columns` copies out X[:, columns]. Each row of that copy's `transpose` is a column of X, so the row operations
serve for columns too.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from scopt._utils.support cimport allow_interrupt
from scopt.matrix.rows cimport Matrix, Row

from ..rows import by_columns


def take_columns(Matrix X, const Py_ssize_t[::1] columns):
    """Return a float64 copy of these columns, with the shift applied. It is dense if X is."""
    if X.transposed is not None and columns.shape[0]:
        shift = None if X.shift is None else X.shift.take(columns)
        return take_columns(by_columns(X.transposed.take(columns), shift).by_rows(), np.arange(columns.shape[0]))
    if X.transposed is not None:
        return Matrix(np.empty(0), np.empty(0, np.int32), np.zeros(X.n_rows + 1, np.int64), 0)
    if not X.dense or columns.shape[0] == 0:
        return take_sparse_columns(X, columns)
    values = X.values.reshape(-1, X.n_features).take(columns, axis=1).astype(np.float64, copy=False)
    if X.shift is not None:
        values -= X.shift.take(columns)
    return Matrix(values.reshape(-1), None, None, columns.shape[0])


cdef Matrix take_sparse_columns(Matrix X, const Py_ssize_t[::1] columns):
    places = np.full(X.n_features, -1, dtype=np.int32)
    places[columns] = np.arange(columns.shape[0])
    starts, values, indices = np.zeros(X.n_rows + 1, np.int64), np.empty(0), np.empty(0, np.int32)
    cdef const int32_t[::1] place = places
    cdef int64_t[::1] start = starts
    cdef double[::1] value_view
    cdef int32_t[::1] index_view
    cdef Py_ssize_t i = 0, filled = 0, capacity, work = 0
    X = X.reader()
    while i < X.n_rows:
        # Grow the arrays to hold the remaining rows at the density seen so far, with a tenth to spare.
        capacity = 4096 + X.n_features + filled + <Py_ssize_t>(1.1 * filled / max(i, 1) * (X.n_rows - i))
        value_view = index_view = None
        values.resize(capacity, refcheck=False)
        indices.resize(capacity, refcheck=False)
        value_view, index_view = values, indices
        with nogil:
            while i < X.n_rows and filled + X.n_features <= capacity:
                allow_interrupt(&work, X.n_stored // X.n_rows)
                filled += copy_entries(X, X.row(i), &place[0], &value_view[filled], &index_view[filled])
                i += 1
                start[i] = filled
    return Matrix(values[:filled], indices[:filled], starts, columns.shape[0])


cdef inline Py_ssize_t copy_entries(
    Matrix X, Row row, const int32_t* place, double* values, int32_t* indices
) noexcept nogil:
    """Copy the row's entries whose column has a `place` of 0 or more, and return how many there are.

    Every entry is written, but the position advances only past those that are kept, so no branch depends on the data.
    """
    cdef Py_ssize_t k, kept = 0
    cdef int32_t index
    if X.column_bytes == 4 and X.value_bytes == 8:  # the usual types get a loop with no tests of type in it
        for k in range(row.size):
            index = place[(<const int32_t*>row.columns)[k]]
            values[kept], indices[kept] = (<const double*>row.values)[k], index
            kept += index >= 0
        return kept
    for k in range(row.size):
        index = place[X.column(row, k)]
        values[kept], indices[kept] = X.value(row, k), index
        kept += index >= 0
    return kept


def transpose(Matrix X):
    """Return the transpose of a matrix that `take_columns` made, which has float64 values and int32 columns."""
    if X.dense:
        return Matrix(X.values.reshape(-1, X.n_features).T.ravel(), None, None, X.n_rows)
    starts = np.zeros(X.n_features + 1, np.int64)
    values, rows = np.empty(X.n_stored), np.empty(X.n_stored, np.int32 if X.n_rows < 2**31 else np.int64)
    cdef const double[::1] source = X.values
    cdef const int32_t[::1] column = X.columns
    cdef int64_t[::1] start = starts, cursor
    cdef double[::1] value = values
    cdef unsigned char[::1] raw = rows.view(np.uint8)
    cdef bint narrow = rows.itemsize == 4
    cdef Py_ssize_t i, k, at
    for k in range(X.n_stored):
        start[column[k] + 1] += 1
    cursor = np.cumsum(starts, out=starts).copy()
    with nogil:
        for i in range(X.n_rows):
            for k in range(X.start(i), X.start(i + 1)):
                at = cursor[column[k]]
                cursor[column[k]], value[at] = at + 1, source[k]
                if narrow:
                    (<int32_t*>&raw[0])[at] = i
                else:
                    (<int64_t*>&raw[0])[at] = i
    return Matrix(values, rows, starts, X.n_rows)
