"""The loops over the rows in a line search. If a step changes the scores by c, the loss's slope at the length t is

    -sum_i weights_i alpha_i(z_i + t c_i).c_i

where alpha_i is minus the gradient of row i's smoothed loss.
"""

import numpy as np

from libc.math cimport fabs

from scopt._utils.support cimport allow_interrupt
from scopt.losses._kernel cimport Kernel

cdef enum:
    RUN = 512  # rows per call to the loss


def probe(
    Kernel loss, const double[::1] y, const double[:] weights, const double[:, ::1] z, const double[:, ::1] centre,
    const double[:, ::1] alpha, const double[:, ::1] change, double length, double sigma
):
    """Return alpha at z + length * change, and the rise of the loss's slope along `change` from z to there."""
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
    """Return the indices of the rows in which the two arrays differ."""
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
    """Return the weighted sums of |alpha|, alpha^2 and (alpha - centre)^2."""
    cdef Py_ssize_t i, c
    cdef double size = 0, square = 0, distance = 0
    with nogil:
        for i in range(alpha.shape[0]):
            for c in range(alpha.shape[1]):
                size += weights[i] * fabs(alpha[i, c])
                square += weights[i] * alpha[i, c] * alpha[i, c]
                distance += weights[i] * (alpha[i, c] - centre[i, c]) * (alpha[i, c] - centre[i, c])
    return size, square, distance
