"""The one pass over the data that a certificate needs."""

import numpy as np

from scopt._support cimport allow_interrupt
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix, Row, is_flat

cdef enum:
    RUN = 256  # rows per call to the loss; summing run by run also limits rounding


def objective_sums(
    Matrix X, Kernel loss, const double[::1] y, const double[::1] weights, const double[:, ::1] model,
    const double[:, ::1] alpha
):
    """(sum of weights * phi(X W + b), sum of weights * phi*(-alpha), [X, 1].T (weights * alpha))."""
    cdef Py_ssize_t i, c, count, first = 0, work = 0, width = loss.width
    result = np.zeros((X.n_features + 1, width))
    cdef double[:, ::1] pull = result
    cdef double[::1] buffer = np.empty(RUN * width + loss.scratch_size)
    cdef double* z = &buffer[0]
    cdef double* scratch = z + RUN * width
    cdef const double* coef = &model[0, 0]
    cdef double values = 0, conjugates = 0
    cdef bint flat = is_flat(coef, X.n_features * width)
    cdef Row row
    with nogil:
        while first < X.n_rows:
            count = min(<Py_ssize_t>RUN, X.n_rows - first)
            for i in range(count):
                row = X.row(first + i)
                allow_interrupt(&work, 2 * (row.size + 16) * width)
                if flat:
                    for c in range(width):
                        z[i * width + c] = model[X.n_features, c]
                else:
                    X.score(row, coef, width, z + i * width)
                X.add(row, weights[first + i], &alpha[first + i, 0], width, scratch, &pull[0, 0])
            values += loss.total_value(count, &y[first], &weights[first], z, scratch)
            conjugates += loss.total_conjugate(count, &y[first], &weights[first], &alpha[first, 0])
            first += count
    return values, conjugates, result
