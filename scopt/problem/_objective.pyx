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
    cdef Py_ssize_t i, c, count, first = 0, work = 0, n_outputs = loss.n_outputs
    result = np.zeros((X.n_features + 1, n_outputs))
    cdef double[:, ::1] pull = result
    cdef double[::1] buffer = np.empty(RUN * n_outputs + loss.scratch_size)
    cdef double* z = &buffer[0]
    cdef double* scratch = z + RUN * n_outputs
    cdef const double* coef = &model[0, 0]
    cdef double values = 0, conjugates = 0
    cdef bint flat = is_flat(coef, X.n_features * n_outputs)
    cdef Row row
    with nogil:
        while first < X.n_rows:
            count = min(<Py_ssize_t>RUN, X.n_rows - first)
            for i in range(count):
                row = X.row(first + i)
                allow_interrupt(&work, 2 * (row.size + 16) * n_outputs)
                if flat:
                    for c in range(n_outputs):
                        z[i * n_outputs + c] = model[X.n_features, c]
                else:
                    X.score(row, coef, n_outputs, z + i * n_outputs)
                X.add(row, weights[first + i], &alpha[first + i, 0], n_outputs, scratch, &pull[0, 0])
            values += loss.total_value(count, &y[first], &weights[first], z, scratch)
            conjugates += loss.total_conjugate(count, &y[first], &weights[first], &alpha[first, 0])
            first += count
    return values, conjugates, result
