"""Products with a matrix that is stored by columns. Each column is a row of its `transposed` matrix."""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from scopt._utils.support cimport allow_interrupt
from scopt.matrix.rows cimport Matrix


@cython.final
cdef class Cursor:
    """After `read`, `column` is a column with its shift applied, and the other fields describe its types."""

    def __init__(self, Matrix X):
        self.stored, self.shift = X.transposed, X._shift
        self.buffer = Matrix(np.empty(X.n_rows), None, None, X.n_rows)

    cdef int read(self, Py_ssize_t j) except -1 nogil:
        cdef double* values = <double*>self.buffer._values
        cdef double shift = 0.0 if self.shift == NULL else self.shift[j]
        cdef Py_ssize_t i
        self.column, self.operations = self.stored.stored_row(j), &self.stored.operations
        self.value_bytes, self.index_bytes = self.stored.value_bytes, self.stored.column_bytes
        if shift != 0:
            for i in range(self.buffer.n_features):
                values[i] = -shift
            self.operations.add(self.column.values, self.column.columns, self.column.size, 1, values)
            self.column, self.operations = self.buffer.stored_row(0), &self.buffer.operations
            self.value_bytes, self.index_bytes = self.buffer.value_bytes, self.buffer.column_bytes
        return allow_interrupt(&self.work, self.column.size)


def column_scores(Matrix X, const double[:, ::1] model):
    """Return X w + b for a model with one output. Only the columns in use are read."""
    result = np.full((X.n_rows, 1), model[X.n_features, 0])
    cdef double[:, ::1] z = result
    cdef Cursor at = Cursor(X)
    cdef Py_ssize_t j
    with nogil:
        for j in range(X.n_features):
            if model[j, 0] != 0:
                at.read(j)
                at.operations.add(at.column.values, at.column.columns, at.column.size, model[j, 0], &z[0, 0])
    return result


def column_sums(Matrix X, const double[::1] factors, bint with_squares):
    """Return X.T @ factors and (X * X).T @ factors. Without `with_squares`, the second is left at 0."""
    result = np.zeros((2, X.n_features))
    cdef double[:, ::1] out = result
    cdef Cursor at = Cursor(X)
    cdef Py_ssize_t j
    with nogil:
        for j in range(X.n_features):
            at.read(j)
            out[0, j] = at.operations.dot(at.column.values, at.column.columns, at.column.size, &factors[0])
            if with_squares:
                out[1, j] = at.operations.dot_squares(at.column.values, at.column.columns, at.column.size, &factors[0])
    return result[0], result[1]


def column_magnitudes(Matrix X, const double[::1] factors):
    """Return abs(X).T @ factors."""
    result = np.zeros(X.n_features)
    cdef double[::1] out = result
    cdef Cursor at = Cursor(X)
    cdef Py_ssize_t i, j, k
    cdef double value
    with nogil:
        for j in range(X.n_features):
            at.read(j)
            for k in range(at.column.size):
                i = (<int32_t*>at.column.columns)[k] if at.index_bytes == 4 else (<int64_t*>at.column.columns)[k]
                value = (<float*>at.column.values)[k] if at.value_bytes == 4 else (<double*>at.column.values)[k]
                out[j] += fabs(value) * factors[i]
    return result
