"""The work on each row for a piecewise loss: slopes along a step, the sizes of alpha, and which rows rest."""

import numpy as np

from libc.math cimport fabs

from scopt._support cimport allow_interrupt
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix, Row

cdef enum:
    RUN = 512  # rows per call to the loss


def probe(
    Kernel loss, const double[::1] y, const double[:] weights, const double[:, ::1] z, const double[:, ::1] centre,
    const double[:, ::1] alpha, const double[:, ::1] change, double length, double sigma
):
    """The response at z + length * change, and how much it raises the slope of the loss along `change`."""
    cdef Py_ssize_t i, c, count, first = 0, work = 0, n_outputs = loss.n_outputs
    result = np.empty((y.shape[0], n_outputs))
    cdef double[:, ::1] moved = result
    cdef double[::1] buffer = np.empty(RUN * n_outputs + loss.scratch_size)
    cdef double* scratch = &buffer[RUN * n_outputs]
    cdef const double* here
    cdef const double* step
    cdef double rise = 0
    with nogil:
        while first < y.shape[0]:
            count = min(<Py_ssize_t>RUN, y.shape[0] - first)
            allow_interrupt(&work, 16 * count * n_outputs)
            here, step = &z[first, 0], &change[first, 0]
            for i in range(count * n_outputs):
                buffer[i] = here[i] + length * step[i]
            loss.respond(count, &y[first], &buffer[0], &centre[first, 0], sigma, &moved[first, 0], scratch)
            for i in range(first, first + count):
                for c in range(n_outputs):
                    rise += weights[i] * (alpha[i, c] - moved[i, c]) * change[i, c]
            first += count
    return result, rise


def differing_rows(const double[:, ::1] first, const double[:, ::1] second):
    result = np.empty(first.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] rows = result
    cdef Py_ssize_t i, c, count = 0
    cdef bint differs
    with nogil:
        for i in range(first.shape[0]):
            differs = False
            for c in range(first.shape[1]):
                differs |= first[i, c] != second[i, c]
            rows[count] = i
            count += differs
    return result[:count]


def alpha_sums(const double[:] weights, const double[:, ::1] alpha, const double[:, ::1] centre):
    """The weighted sums of |alpha|, alpha^2 and (alpha - centre)^2."""
    cdef Py_ssize_t i, c
    cdef double size = 0, square = 0, distance = 0
    with nogil:
        for i in range(alpha.shape[0]):
            for c in range(alpha.shape[1]):
                size += weights[i] * fabs(alpha[i, c])
                square += weights[i] * alpha[i, c] * alpha[i, c]
                distance += weights[i] * (alpha[i, c] - centre[i, c]) * (alpha[i, c] - centre[i, c])
    return size, square, distance


def slacks(Kernel loss, const double[::1] y, const double[:, ::1] z, const double[:, ::1] alpha):
    """For one output: how far each score may move before its alpha must. At most 0 where that is due already."""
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
    """For each group, the weighted sums of its rows of [X, 1, *columns]. A row of group `count` is left out."""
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
