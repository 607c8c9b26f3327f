"""The Gram matrix of a sparse X whose every column holds one value or 0, as one-hot columns do, by counting bits."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset

from scopt._support cimport allow_interrupt
from scopt.matrix.rows cimport Matrix, Row


cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "matrix/indicator_kernels.h"
    #include "_simd.h"
    """
    enum:
        WORDS "SCOPT_WORDS"

    void count_pairs "SCOPT_CHOOSE(count_pairs)"(const uint64_t*, Py_ssize_t, int64_t*)


cdef inline bint mark(Row row, bint single, bint wide, double* levels, uint64_t* bits, uint64_t bit) noexcept nogil:
    """Set the row's bit in each of its columns. Return whether one has shown a second value."""
    cdef Py_ssize_t k, j
    cdef double value
    for k in range(row.size):
        j = (<const int64_t*>row.columns)[k] if wide else (<const int32_t*>row.columns)[k]
        value = (<const float*>row.values)[k] if single else (<const double*>row.values)[k]
        if not value == levels[j]:
            if value == 0:
                continue
            if levels[j] == levels[j]:
                return True
            levels[j] = value
        bits[j * WORDS] |= bit
    return False


def counting_cycles(Matrix X):
    """Per row, were X of that kind."""
    if X.dense or X.computes_rows:
        return np.inf
    return <double>X.n_features * X.n_features / 100 + 4.0 * X.n_stored / X.n_rows


def counted_gram(Matrix X):
    """[X, 1].T [X, 1], or None as soon as a column shows a second value."""
    cdef Py_ssize_t i, place, work = 0, d = X.n_features
    levels, counts = np.full(d + 1, np.nan), np.zeros((d + 1, d + 1), np.int64)
    cdef double[::1] level = levels
    cdef int64_t[:, ::1] count = counts
    cdef uint64_t[:, ::1] bits = np.zeros((d + 1, WORDS), np.uint64)
    cdef uint64_t bit
    cdef bint mixed = False
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            row, place = X.stored_row(i), <size_t>i % (64 * WORDS)
            allow_interrupt(&work, row.size + d)
            bit = 1ULL << (place & 63)
            bits[d, place >> 6] |= bit
            if X.value_bytes == 8 and X.column_bytes == 4:  # constants give the usual case a loop of its own
                mixed = mark(row, False, False, &level[0], &bits[0, place >> 6], bit)
            else:
                mixed = mark(row, X.value_bytes == 4, X.column_bytes == 8, &level[0], &bits[0, place >> 6], bit)
            if mixed:
                break
            if place == 64 * WORDS - 1 or i == X.n_rows - 1:
                count_pairs(&bits[0, 0], d + 1, &count[0, 0])
                memset(&bits[0, 0], 0, (d + 1) * WORDS * sizeof(uint64_t))
    if mixed:
        return None
    level[d], levels[np.isnan(levels)] = 1, 0
    return np.maximum(counts, counts.T) * np.multiply.outer(levels, levels)
