"""Many least-squares problems on one Gram matrix, each solved and certified without reading X.

The squared loss equals its quadratic expansion about any origin, so with H the Gram matrix and c the correlation there,

    u = c - H (w - origin),    loss(w) = loss(origin) - (w - origin).(c + u) / 2

The dual point is a multiple t of the residuals. The conjugates of the rows' losses then add up to
t ((t - 2) loss - u.w), so that D = -g*(t u) - t ((t - 2) loss - u.w).
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.string cimport memcpy

from scopt.penalty.penalty cimport Penalty
from scopt.penalty.quadratic cimport QuadraticModel

cdef double ROUNDING = 2e-15  # the error of a sum from the Gram matrix, relative to the sizes of its terms
cdef double SLOPE_SLACK = 16  # the subproblem takes a slope within this many rounding errors for 0


def solve_batch(
    QuadraticModel quadratic, Penalty penalty, const double[:] lams, const double[:] l1s, const double[:, :] origins,
    const double[:, :] correlations, const double[:] values, bint is_path
):
    """Solve one problem for each row. Its loss is expanded about a feasible origin, with this value and correlation.

    On a path each problem starts from the answer before it. Return the fields of `GramAnswers`.
    """
    cdef Py_ssize_t number, j, count = origins.shape[0], size = origins.shape[1]
    results = np.empty((count, size)), np.empty((count, size)), *np.empty((4, count))
    cdef double[:, ::1] models = results[0], multipliers = results[1]
    cdef double[::1] losses = results[2], primals = results[3], duals = results[4], gap_errors = results[5]
    cdef double[:, ::1] work = np.empty((5, size))
    cdef double* origin = &work[0, 0]
    cdef double* first = &work[1, 0]
    cdef double* u = &work[2, 0]
    cdef double* errors = &work[3, 0]
    cdef double* roots = &work[4, 0]
    cdef double* w
    cdef double l2, loss, norm, error, scale, coupling
    penalty = quadratic.penalty = penalty.with_strength(0, 0)  # a copy, whose strengths change below
    with nogil:
        for j in range(size):
            roots[j] = sqrt(quadratic.hessian[j, j])
        for number in range(count):
            penalty.lam, penalty.l1, w = lams[number], l1s[number], &models[number, 0]
            for j in range(size):
                origin[j], first[j] = origins[number, j], correlations[number, j]
            memcpy(w, w - size if number and is_path else origin, size * sizeof(double))
            quadratic.minimise_at(origin, first, w)

            # The loss and the correlation at w. `norm` bounds the residuals' norm, and sets the size of the rounding.
            loss, norm, coupling = values[number], sqrt(2 * values[number]), 0
            for j in range(size):
                u[j] = penalty.term(j).l2 * w[j] - quadratic.slope[j]
                loss -= 0.5 * (w[j] - origin[j]) * (first[j] + u[j])
                norm += fabs(w[j] - origin[j]) * roots[j]
                coupling += u[j] * w[j]
            error = ROUNDING * norm * norm
            for j in range(size):
                errors[j], l2 = ROUNDING * (norm * roots[j] + fabs(u[j])), penalty.term(j).l2
                error += errors[j] * (fabs(w[j]) + (errors[j] / l2 if l2 else 0.0))
            scale = penalty.dual_scale_at(u, errors, SLOPE_SLACK)
            for j in range(size):
                u[j] *= scale
            primals[number] = loss + penalty.value_at(w)
            duals[number] = -penalty.conjugate_at(u, w) - scale * ((scale - 2) * loss - coupling)
            losses[number], gap_errors[number] = loss, error
            penalty.write_multipliers(w, u, &multipliers[number, 0])
            multipliers[number, size - 1] = penalty.stationary_multiplier(u, w)
    return results
