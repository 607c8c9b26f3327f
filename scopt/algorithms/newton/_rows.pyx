"""Newton's per-row work: slopes along a step, and which rows must enter the Hessian again."""

import numpy as np

from libc.math cimport fabs

from scopt._support cimport allow_interrupt
from scopt.losses._kernel cimport Kernel

cdef enum:
    RUN = 512  # rows per call to the loss


def probe(
    Kernel loss, const double[::1] y, const double[::1] weights, const double[:, ::1] z, const double[:, ::1] centre,
    const double[:, ::1] alpha, const double[:, ::1] change, double length, double sigma
):
    """The response at z + length * change, and how much it raises the slope of the loss along `change`."""
    cdef Py_ssize_t i, c, count, first = 0, work = 0, n_outputs = loss.n_outputs
    result = np.empty((y.shape[0], n_outputs))
    cdef double[:, ::1] moved = result
    cdef double[::1] buffer = np.empty(RUN * n_outputs + loss.scratch_size)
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
            loss.respond(count, &y[first], &buffer[0], &centre[first, 0], sigma, &moved[first, 0], &buffer[RUN * n_outputs])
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


def dual_sizes(const double[::1] weights, const double[:, ::1] alpha, const double[:, ::1] centre):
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


def refresh_curvature(
    Kernel loss, const double[::1] y, const double[:, ::1] alpha, double sigma, const double[:, ::1] held,
    double staleness
):
    """Each row's curvature, but as in `held` where that is within the relative `staleness` of the truth."""
    cdef Py_ssize_t i, c, work = 0, size = loss.curvature_size
    result = np.empty((y.shape[0], size))
    cdef double[:, ::1] out = result
    cdef bint stale
    with nogil:
        for i in range(y.shape[0]):
            allow_interrupt(&work, 4 * size)
            loss.curvature(y[i], &alpha[i, 0], sigma, &out[i, 0])
            if staleness > 0:
                stale = False
                for c in range(size):
                    stale |= fabs(out[i, c] - held[i, c]) > staleness * fabs(out[i, c])
                for c in range(size):
                    out[i, c] = stale * out[i, c] + (1 - stale) * held[i, c]
    return result
