"""The penalty's part in the certificates of several points of a path."""

import numpy as np

from libc.math cimport fabs

from scopt.penalty.penalty cimport Penalty


def columns_that_count(const double[::1] factors, const double[::1] l1s, const double[:, ::1] correlations):
    """Mark the columns whose correlation exceeds their L1 weight at some point.

    Any other coefficient that is 0 adds nothing to g or to g*, needs no scaling of alpha, and has no multiplier.
    """
    result = np.zeros(factors.shape[0], np.uint8)
    cdef unsigned char[::1] counts = result
    cdef Py_ssize_t point, j
    with nogil:
        for point in range(l1s.shape[0]):
            for j in range(factors.shape[0]):
                if not fabs(correlations[point, j]) <= l1s[point] * factors[j]:
                    counts[j] = True
    return result.view(bool)


def penalty_parts(
    Penalty penalty, const double[::1] lams, const double[::1] l1s, const double[:, ::1] models,
    const double[:, ::1] correlations, double rounding,
):
    """Return for each point the factor that makes its alpha feasible, g, g* after that scaling, and the multipliers."""
    results, multipliers = np.empty((3, models.shape[0])), np.zeros((models.shape[0], models.shape[1]))
    cdef double[:, ::1] out = results, own_multipliers = multipliers
    cdef double[::1] scaled = np.empty(models.shape[1])
    cdef Penalty own = penalty.with_strength(1, 1)
    cdef Py_ssize_t point, j
    with nogil:
        for point in range(models.shape[0]):
            own.lam, own.l1 = lams[point], l1s[point]
            out[0, point] = own.dual_scale_at(&correlations[point, 0], &correlations[point, 0], rounding)
            for j in range(models.shape[1]):
                scaled[j] = out[0, point] * correlations[point, j]
            out[1, point] = own.value_at(&models[point, 0])
            out[2, point] = own.conjugate_at(&scaled[0], &models[point, 0])
            own.write_multipliers(&models[point, 0], &scaled[0], &own_multipliers[point, 0])
    return *results, multipliers
