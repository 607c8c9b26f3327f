"""The penalty's part in the gaps of the points of a path."""

import numpy as np

from libc.math cimport fabs

from scopt.matrix.by_columns.column_set cimport ColumnSet
from scopt.penalty.penalty cimport Penalty


def mark_columns_that_count(
    const double[::1] factors, double l1, const double[::1] correlation, unsigned char[::1] marks
):
    """Mark the columns whose correlation exceeds their L1 weight.

    Any other coefficient that is 0 adds nothing to g or to g*, needs no scaling of alpha, and has no multiplier.
    """
    cdef Py_ssize_t j
    with nogil:
        for j in range(factors.shape[0]):
            marks[j] |= not fabs(correlation[j]) <= l1 * factors[j]


def gap_of_changes(
    ColumnSet columns, const double[:, ::1] tables, double lam, double l1, const double[::1] first,
    const double[::1] second, const double[::1] residuals,
):
    """The gap, halfway between two answers, of the coefficients that are in different pieces of their penalty there.

    The answers and the penalty's `tables` are by slot. The `residuals` are the weighted alpha at that point.
    """
    cdef Py_ssize_t[::1] changed = np.empty(columns.size, np.intp)
    cdef double[::1] u = np.empty(columns.size)
    cdef Py_ssize_t k, slot, count = 0
    cdef double a, b, lower, upper, gap = 0
    with nogil:
        for slot in range(1, columns.size):
            a, b, lower, upper = first[slot], second[slot], tables[2, slot], tables[3, slot]
            if a != b and not (a * b > 0 and lower < min(a, b) and max(a, b) < upper):
                changed[count], count = slot, count + 1
        columns.dots(&changed[0], count, &residuals[0], &u[0])
        for k in range(count):
            slot = changed[k]
            gap += coefficient_gap(
                u[slot], (first[slot] + second[slot]) / 2, lam * tables[0, slot], l1 * tables[1, slot], tables[2, slot],
                tables[3, slot],
            )
    return gap


def penalty_parts(
    Penalty penalty, const double[::1] lams, const double[::1] l1s, const double[:, ::1] models,
    const double[:, ::1] correlations, const double[:, ::1] sizes, double rounding,
):
    """Return for each point the factor that makes its alpha feasible, g, g* after that scaling, and the multipliers.

    `sizes` and `rounding` are as in `Penalty.dual_scale`.
    """
    results, multipliers = np.empty((3, models.shape[0])), np.zeros((models.shape[0], models.shape[1]))
    cdef double[:, ::1] out = results, multipliers_out = multipliers
    cdef double[::1] scaled = np.empty(models.shape[1])
    cdef Penalty at_point = penalty.with_strength(1, 1)
    cdef Py_ssize_t point, j
    with nogil:
        for point in range(models.shape[0]):
            at_point.lam, at_point.l1 = lams[point], l1s[point]
            out[0, point] = at_point.dual_scale_at(&correlations[point, 0], &sizes[point, 0], rounding)
            for j in range(models.shape[1]):
                scaled[j] = out[0, point] * correlations[point, j]
            out[1, point] = at_point.value_at(&models[point, 0])
            out[2, point] = at_point.conjugate_at(&scaled[0], &models[point, 0])
            at_point.write_multipliers(&models[point, 0], &scaled[0], &multipliers_out[point, 0])
    return *results, multipliers
