"""Passes over a whole matrix. Models have one row more than X has columns: the intercept's, for a column of ones."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from scopt._support cimport allow_interrupt
from scopt.matrix.rows cimport Matrix, Row, is_flat

cdef enum:
    CHUNK_ROWS = 128  # rows per call to BLAS


cdef inline bint strictly_rising(Matrix X, Row row) noexcept nogil:
    cdef const int32_t* columns = <const int32_t*>row.columns
    cdef Py_ssize_t k
    cdef int falls = 0
    if X.column_bytes == 4:  # written out so that it vectorises
        for k in range(1, row.size):
            falls |= columns[k] <= columns[k - 1]
    else:
        for k in range(1, row.size):
            falls |= X.column(row, k) <= X.column(row, k - 1)
    return not falls


def inspect(Matrix X):
    """One pass for the checks and the norms: (squared row norms, their sum, any index out of range, any repeated)."""
    norms = np.empty(X.n_rows)
    cdef double[::1] norm = norms
    cdef Py_ssize_t[::1] seen_in = None if X.dense else np.zeros(X.n_features, dtype=np.intp)
    cdef Py_ssize_t i, k, j, work = 0
    cdef bint outside = False, repeated = False
    cdef double total = 0
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size)
            norm[i] = X.operations.square(row.values, row.size)
            total += norm[i]
            if X.dense or row.size == 0:
                continue
            if strictly_rising(X, row):
                outside |= X.column(row, 0) < 0 or X.column(row, row.size - 1) >= X.n_features
                continue
            for k in range(row.size):
                j = X.column(row, k)
                if <size_t>j >= <size_t>X.n_features:
                    outside = True
                    break
                repeated |= seen_in[j] == i + 1
                seen_in[j] = i + 1
    return norms, total, outside, repeated


def scores(Matrix X, const double[:, ::1] model):
    """X W + b."""
    cdef Py_ssize_t i, n_outputs = model.shape[1], work = 0
    if is_flat(&model[0, 0], X.n_features * n_outputs):
        return np.full((X.n_rows, n_outputs), model[X.n_features])
    result = np.empty((X.n_rows, n_outputs))
    cdef double[:, ::1] z = result
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size * n_outputs)
            X.score(row, &model[0, 0], n_outputs, &z[i, 0])
    return result


def pull(Matrix X, const double[::1] weights, const double[:, ::1] alpha):
    """[X, 1].T (weights * alpha): how hard the rows pull on each coefficient."""
    cdef Py_ssize_t i, n_outputs = alpha.shape[1], work = 0
    result = np.zeros((X.n_features + 1, n_outputs))
    cdef double[:, ::1] out = result
    cdef double[::1] scratch = np.empty(n_outputs)
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size * n_outputs)
            X.add(row, weights[i], &alpha[i, 0], n_outputs, &scratch[0], &out[0, 0])
    return result


def row_squares(Matrix X, const double[::1] factors):
    """(X * X) @ factors."""
    result = np.empty(X.n_rows)
    cdef double[::1] out = result
    cdef Py_ssize_t i, work = 0
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size)
            out[i] = X.operations.dot_squares(row.values, row.columns, row.size, &factors[0])
    return result


def column_squares(Matrix X, const double[::1] factors):
    """(X * X).T @ factors."""
    result = np.zeros(X.n_features)
    cdef double[::1] out = result
    cdef Py_ssize_t i, work = 0
    cdef Row row
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size)
            X.operations.add_squares(row.values, row.columns, row.size, factors[i], &out[0])
    return result


cdef int add_gram_by_blas(Matrix X, const double[::1] weights, double sign, double[:, ::1] chunk,
                          double[:, ::1] out) except -1 nogil:
    """Add the rows whose weight has this sign, as dense chunks scaled by the roots of their weights."""
    cdef int size = X.n_features, stride = out.shape[1], filled = 0
    cdef double one = 1
    cdef Py_ssize_t i, work = 0
    cdef Row row
    for i in range(X.n_rows):
        if weights[i] * sign > 0:
            row = X.row(i)
            allow_interrupt(&work, <Py_ssize_t>size * size // 16)
            memset(&chunk[filled, 0], 0, size * sizeof(double))
            X.operations.add(row.values, row.columns, row.size, sqrt(fabs(weights[i])), &chunk[filled, 0])
            filled += 1
        if filled == CHUNK_ROWS or (filled and i == X.n_rows - 1):
            dsyrk("L", "N", &size, &filled, &sign, &chunk[0, 0], &size, &one, &out[0, 0], &stride)
            filled = 0
    return 0


def gram(Matrix X, const double[::1] weights, bint with_ones):
    """[X, 1].T diag(weights) [X, 1]. The last row and column stay 0 unless `with_ones`."""
    cdef Py_ssize_t i, j, d = X.n_features, work = 0
    result = np.zeros((d + 1, d + 1))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] chunk
    cdef Row row
    # BLAS does about six multiplications in the time of one scattered one.
    if 2.5 * X.n_stored > <double>X.n_rows * d:
        chunk = np.empty((CHUNK_ROWS, d))
        with nogil:
            add_gram_by_blas(X, weights, 1, chunk, out)
            add_gram_by_blas(X, weights, -1, chunk, out)
    else:
        with nogil:
            for i in range(X.n_rows):
                if weights[i] != 0:
                    row = X.row(i)
                    allow_interrupt(&work, row.size * row.size)
                    X.operations.outer(row.values, row.columns, row.size, weights[i], d + 1, &out[0, 0])
    with nogil:
        for i in range(d):  # unsorted rows leave a pair in either triangle
            for j in range(i):
                out[i, j] += out[j, i]
                out[j, i] = out[i, j]
    if with_ones:
        result[d] = result[:, d] = pull(X, weights, np.ones((X.n_rows, 1)))[:, 0]
    return result
