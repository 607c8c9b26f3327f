"""The loops over the rows for sets.py: each row's distance from a kink, and the weighted sums of each group of rows."""

import numpy as np

from scopt._utils.support cimport allow_interrupt
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix, Row


def slacks(Kernel loss, const double[::1] y, const double[:, ::1] z, const double[:, ::1] alpha):
    """Return how far each score may move before its alpha must change, for a loss with one output.

    The slack is at most 0 for a row whose alpha is between its bounds, or is not optimal for its score.
    """
    result = np.empty(y.shape[0])
    cdef double[::1] out = result
    cdef double moved
    cdef double scratch[4]
    cdef Py_ssize_t i
    with nogil:
        for i in range(y.shape[0]):
            out[i] = loss.dual_step(y[i], &z[i, 0], &alpha[i, 0], 1, &moved, scratch).slack
    return result


def group_sums(Matrix X, const double[:] weights, const signed char[::1] groups, Py_ssize_t count, *columns):
    """Return each group's weighted sum of the rows of [X, 1, *columns]. Rows in the group `count` are left out."""
    result = np.zeros((count + 1, X.n_features + 1 + len(columns)))
    cdef double[:, ::1] sums = result
    cdef const double[::1] column
    cdef Py_ssize_t i, place, work = 0, d = X.n_features
    cdef Row row
    X = X.reader()
    with nogil:
        for i in range(X.n_rows):
            if groups[i] < count:
                row = X.row(i)
                allow_interrupt(&work, row.size)
                X.operations.add(row.values, row.columns, row.size, weights[i], &sums[groups[i], 0])
                sums[groups[i], d] += weights[i]
    for place, column in enumerate(columns, d + 1):
        with nogil:
            for i in range(X.n_rows):
                sums[groups[i], place] += weights[i] * column[i]
    return result[:count]
