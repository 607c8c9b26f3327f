"""Estimates from a sample of rows which columns lie far from 0, which are mostly 0, and how they spread.

A column is far from 0 if, in nine rows out of ten, far * |x - median| < |median|. With an intercept, such a column is
replaced by x - median, which improves both precision and conditioning.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from scopt.matrix.rows cimport Matrix, Row

cdef double FAR_IF_DENSE = 0.5  # the value of `far` for a dense matrix
# A shift doubles the cost of a sparse row, so there it is kept for columns that are both full and much farther from 0.
cdef double FAR_IF_SPARSE = 10
cdef double GOLDEN_RATIO = 0.6180339887498949  # its multiples, modulo 1, are spread evenly and never repeat


def spread_evenly(Py_ssize_t n_rows, Py_ssize_t count):
    """Return up to `count` increasing row numbers, one from each of that many equal ranges.

    The position within the range varies, so that the sample does not fall in step with periodic data.
    """
    count = min(count, n_rows)
    result = np.empty(count, dtype=np.intp)
    cdef Py_ssize_t[::1] rows = result
    cdef Py_ssize_t k, first
    for k in range(count):
        first = k * n_rows // count
        rows[k] = first + <Py_ssize_t>((k * GOLDEN_RATIO) % 1 * ((k + 1) * n_rows // count - first))
    return result


cdef double select(double* values, Py_ssize_t count, Py_ssize_t rank) noexcept nogil:
    """Return the value of this rank, counted from 0, by Hoare's quickselect. The values are reordered."""
    cdef Py_ssize_t low = 0, high = count - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = values[rank], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return values[rank]


def far_centre(double[::1] values, double far):
    """Return the median of the values if it is far from 0, in the sense above, and otherwise 0. They are reordered."""
    return centre_of(&values[0], values.shape[0], far)


cdef double centre_of(double* values, Py_ssize_t count, double far) noexcept nogil:
    cdef double median = select(values, count, count // 2)
    cdef Py_ssize_t k, near = 0, equal = 0
    for k in range(count):
        near += far * fabs(values[k] - median) < fabs(median)
        equal += values[k] == median
    if 10 * near >= 9 * count:
        return median
    # A standardised indicator column is mostly one value, and subtracting that value makes it sparse again.
    if far < 1 and 4 * equal >= 3 * count:
        return median
    return 0.0


def find_shift(list samples):
    """Return what to subtract from each column, judged by the rows of these matrices, or None if nothing.

    The median is one of the column's own values, so the subtraction is exact for the values near it, and an outlier
    does not move it.
    """
    cdef Matrix X = samples[0]
    cdef Py_ssize_t i, j, k, count = 0, n_candidates = 0, filled = 0, d = X.n_features
    cdef double far = FAR_IF_DENSE if X.dense else FAR_IF_SPARSE
    cdef bint is_candidate
    # At first `place` counts each column's positive values minus its negative ones. Then it holds the column's position
    # among the candidates for a shift, or -1.
    cdef Py_ssize_t[::1] place = np.zeros(d, dtype=np.intp)
    cdef Row row
    if X.interpolation is not None:  # its columns are made to lie near 0
        return None
    for X in samples:
        count += X.n_rows
        for i in range(X.n_rows):
            row = X.row(i)
            for k in range(row.size):
                place[X.column(row, k)] += (X.value(row, k) > 0) - (X.value(row, k) < 0)
    for j in range(d):
        if X.dense:
            is_candidate = 2 * abs(place[j]) >= count
        else:
            is_candidate = abs(place[j]) == count
        if is_candidate:
            place[j] = n_candidates
            n_candidates += 1
        else:
            place[j] = -1
    if n_candidates == 0:
        return None

    cdef double[:, ::1] columns = np.zeros((n_candidates, count))
    for X in samples:
        for i in range(X.n_rows):
            row = X.row(i)
            for k in range(row.size):
                if place[X.column(row, k)] >= 0:
                    columns[place[X.column(row, k)], filled] = X.value(row, k)
            filled += 1
    result = np.zeros(d)
    cdef double[::1] shift = result
    cdef bint any_far = False
    for j in range(d):
        if place[j] >= 0:
            shift[j] = centre_of(&columns[place[j], 0], count, far)
            any_far |= shift[j] != 0
    return result if any_far else None


def nonzero_shares(Matrix X, Py_ssize_t count):
    """Estimate from up to `count` rows the share of each column that is not 0, once the shift is applied."""
    cdef Py_ssize_t[::1] rows = spread_evenly(X.n_rows, count)
    result = np.zeros(X.n_features)
    cdef double[::1] shares = result
    cdef double unit = 1.0 / max(rows.shape[0], 1)
    cdef Py_ssize_t i, k
    cdef Row row
    X = X.reader()
    for i in range(rows.shape[0]):
        row = X.row(rows[i])
        for k in range(row.size):
            shares[X.column(row, k)] += unit * (X.value(row, k) != 0)
    return result


def sampled_spreads(Matrix X, const double[:] weights, Py_ssize_t count, bint centred):
    """Return each column's weighted standard deviation in so many rows, or None if those have no weight."""
    cdef const Py_ssize_t[::1] rows = spread_evenly(X.n_rows, count)
    cdef bint is_copy = X.transposed is not None
    result = np.zeros(X.n_features)
    cdef double[::1] out = result, sums = np.zeros(X.n_features)
    cdef Py_ssize_t k
    cdef double weight, total = 0
    cdef Row row
    if is_copy:
        X = X.take(rows).by_rows()
    X = X.reader()
    for k in range(rows.shape[0]):
        row, weight = X.row(k if is_copy else rows[k]), weights[rows[k]]
        total += weight
        X.operations.add(row.values, row.columns, row.size, weight, &sums[0])
        X.operations.add_squares(row.values, row.columns, row.size, weight, &out[0])
    if total == 0:
        return None
    for k in range(X.n_features):
        out[k] = sqrt(fabs(out[k] - centred * sums[k] * sums[k] / total) / total)
    return result
