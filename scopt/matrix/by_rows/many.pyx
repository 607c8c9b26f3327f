"""The correlations of several vectors with X, up to 16 in each pass over it.

BLAS would first copy X piece by piece, which with so few vectors costs nearly as much as the products. Nor could it
subtract the shift before them.
"""

import numpy as np

from scopt._utils.support cimport allow_interrupt
from scopt.matrix.by_columns.column_products cimport Cursor
from scopt.matrix.rows cimport Matrix, Row


cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "matrix/by_rows/many_kernels.h"
    #include "_utils/simd.h"
    """
    void many_dense "SCOPT_CHOOSE(many_dense)"(
        const char*, bint, Py_ssize_t, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, const double*, int, double*
    )
    void many_sparse "SCOPT_CHOOSE(many_sparse)"(
        const void*, bint, const void*, bint, Py_ssize_t, bint, double*, int, double*
    )

cdef enum:
    MOST_VECTORS = 16  # in one pass
    COLUMNS_AT_ONCE = 1536  # of a dense X, so that their sums stay in the cache
    # The rows of a dense X that are read side by side.
    BAND_BY_ROWS = 32
    BAND_BY_COLUMNS = 2048


def correlate_many(Matrix X, factors, team):
    """Return factors @ [X, 1]."""
    count = len(factors)
    if count > MOST_VECTORS:
        return np.vstack([correlate_many(X, part, team) for part in np.split(factors, [MOST_VECTORS])])
    lines = aligned_zeros(X.n_rows, 8 if count <= 8 else 16)
    lines[:, :count] = factors.T
    if X.dense:
        sums = aligned_zeros(X.n_features, lines.shape[1])
        team.map(add_dense, [(X, part.start, lines, sums[part]) for part in team.share(X.n_features, team.size)])
    elif X.transposed is None:
        parts = team.map(sum_sparse_rows, [(X.slice(first, stop), lines[first:stop]) for first, stop in team.ranges])
        sums = sum(parts[1:], parts[0])
    else:
        sums = aligned_zeros(X.n_features, lines.shape[1])
        team.map(add_sparse_columns, [(X, first, lines, sums[first:stop]) for first, stop in team.column_ranges])
    result = np.empty((count, X.n_features + 1))
    write_transposed(sums, result)
    result[:, X.n_features] = factors.sum(axis=1)
    return result


cdef aligned_zeros(Py_ssize_t n_rows, Py_ssize_t width):
    """Each row of the array begins on a cache line."""
    cdef double[::1] memory = np.zeros(n_rows * width + 8)
    cdef Py_ssize_t first = (-<size_t>&memory[0] & 63) // 8
    return memory.base[first:first + n_rows * width].reshape(n_rows, width)


cdef void write_transposed(const double[:, ::1] sums, double[:, ::1] out) noexcept:
    cdef Py_ssize_t j, k
    for j in range(sums.shape[0]):
        for k in range(out.shape[0]):
            out[k, j] = sums[j, k]


def add_dense(Matrix X, Py_ssize_t first_column, const double[:, ::1] lines, double[:, ::1] out):
    """`out` has a row for each column from this one on."""
    cdef const double[::1] shift = np.zeros(X.n_features) if X.shift is None else X.shift
    cdef Py_ssize_t row_bytes = X.n_features * X.value_bytes, column_bytes = X.value_bytes, band = BAND_BY_ROWS
    cdef Py_ssize_t i, j, height, width, done = 0, work = 0
    cdef const char* values = X._values
    if X.transposed is not None:
        values, band = X.transposed._values, BAND_BY_COLUMNS
        row_bytes, column_bytes = X.value_bytes, X.n_rows * X.value_bytes
    with nogil:
        while done < out.shape[0]:
            i, j, width = 0, first_column + done, min(COLUMNS_AT_ONCE, out.shape[0] - done)
            while i < X.n_rows:
                height = min(band, X.n_rows - i)
                allow_interrupt(&work, height * width)
                many_dense(
                    values + i * row_bytes + j * column_bytes, X.value_bytes == 4, height, row_bytes, width,
                    column_bytes, &shift[j], &lines[i, 0], lines.shape[1], &out[done, 0],
                )
                i += height
            done += width


def sum_sparse_rows(Matrix X, double[:, ::1] lines):
    result = aligned_zeros(X.n_features, lines.shape[1])
    cdef double[:, ::1] out = result
    X = X.reader()
    cdef bint single = X.value_bytes == 4 and X._shift == NULL
    cdef Py_ssize_t i, work = 0
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, 4 * row.size)
            many_sparse(
                row.values, single, row.columns, X.column_bytes == 4, row.size, True, &lines[i, 0], lines.shape[1],
                &out[0, 0],
            )
    return result


def add_sparse_columns(Matrix X, Py_ssize_t first_column, double[:, ::1] lines, double[:, ::1] out):
    cdef Cursor at = Cursor(X)
    cdef Py_ssize_t j
    with nogil:
        for j in range(out.shape[0]):
            at.read(first_column + j)
            many_sparse(
                at.column.values, at.value_bytes == 4, at.column.columns, at.index_bytes == 4, at.column.size, False,
                &lines[0, 0], lines.shape[1], &out[j, 0],
            )
