"""Fused passes over the data: each reads X once, and keeps its work in the cache.

The sums that a certificate needs are (sum of weights * phi(X W + b), sum of weights * phi*(-alpha),
[X, 1].T (weights * alpha)).
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from scopt._utils.support cimport allow_interrupt, is_broadcast
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix, Row, is_flat
from scopt.matrix.tiles cimport MOST_TILE_ROWS, Pass, Tiling, weigh, weighted_sum

cdef enum:
    RUN = MOST_TILE_ROWS  # rows per call to the loss; summing run by run also limits rounding


cdef inline const double* run_of(const double[:] weights, Pass walk, double* buffer) noexcept nogil:
    """The tile's weights side by side, which equal weights are not."""
    cdef Py_ssize_t i
    if weights.strides[0] == sizeof(double):
        return &weights[walk.first]
    if is_broadcast(weights) and walk.first > 0:  # the buffer still holds them from the first tile
        return buffer
    for i in range(walk.count):
        buffer[i] = weights[walk.first + i]
    return buffer


cdef inline void model_scores(Pass walk, bint flat, const double[::1] offset, double* z) noexcept nogil:
    """Of model 0. If it is `flat` they are its intercept, and X is not needed."""
    cdef Py_ssize_t i
    cdef double intercept = walk.models[0][walk.X.n_features]
    if flat:
        for i in range(walk.count):
            z[i] = intercept
    else:
        walk.scores(0, z)
    for i in range(0 if offset is None else walk.count):
        z[i] += offset[walk.first + i]


cdef inline void conjugate_terms(
    Pass walk, Kernel loss, const double[::1] y, const double[::1] offset, const double* alpha, double* terms
) noexcept nogil:
    cdef Py_ssize_t i
    loss.conjugates(walk.count, &y[walk.first], alpha, terms)
    for i in range(0 if offset is None else walk.count):
        terms[i] += alpha[i] * offset[walk.first + i]


# The curvature with which a row stands in the Hessian is kept as the upper half of a float64: all of the range, and
# six digits. The Hessian is built from the rounded value, so that the two agree exactly.

cdef inline uint32_t upper_half(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, 8)
    return (bits + (1ULL << 31)) >> 32


cdef inline double from_half(uint32_t half) noexcept nogil:
    cdef uint64_t bits = <uint64_t>half << 32
    cdef double value
    memcpy(&value, &bits, 8)
    return value


def vector_sums(
    Matrix X, Kernel loss, const double[::1] y, const double[:] weights, const double[:, ::1] model,
    const double[:, ::1] alpha
):
    """A certificate's sums, for any number of outputs."""
    cdef Py_ssize_t i, count, first = 0, work = 0, n_outputs = loss.n_outputs
    result = np.zeros((X.n_features + 1, n_outputs))
    cdef double[:, ::1] correlation = result
    cdef double[::1] buffer = np.empty(RUN * n_outputs + loss.scratch_size)
    cdef double* z = &buffer[0]
    cdef double* scratch = z + RUN * n_outputs
    cdef double terms[RUN]
    cdef double values = 0, conjugates = 0
    cdef Row row
    X = X.reader()
    with nogil:
        while first < X.n_rows:
            count = min(<Py_ssize_t>RUN, X.n_rows - first)
            for i in range(count):
                row = X.row(first + i)
                allow_interrupt(&work, 2 * (row.size + 16) * n_outputs)
                X.score(row, &model[0, 0], n_outputs, z + i * n_outputs)
                X.add(row, weights[first + i], &alpha[first + i, 0], n_outputs, scratch, &correlation[0, 0])
            loss.values(count, &y[first], z, terms, scratch)
            values += weighted_sum(weights, first, count, terms)
            loss.conjugates(count, &y[first], &alpha[first, 0], terms)
            conjugates += weighted_sum(weights, first, count, terms)
            first += count
    return values, conjugates, result


def scalar_sums(
    Tiling tiling, Kernel loss, const double[::1] y, const double[:] weights, const double[::1] offset,
    const double[:, ::1] model, const double[:, ::1] alpha
):
    """The same for one output, and the sum of weights * |alpha|."""
    cdef Pass walk = Pass(tiling, False)
    cdef double[RUN] z, terms, own_weights
    cdef double scratch[4]
    cdef double values = 0, conjugates = 0, size = 0
    cdef const double* s
    cdef Py_ssize_t i
    walk.set_model(0, model)
    with nogil:
        while walk.advance():
            s = run_of(weights, walk, own_weights)
            model_scores(walk, False, offset, z)
            loss.values(walk.count, &y[walk.first], z, terms, scratch)
            values += walk.total(s, terms)
            conjugate_terms(walk, loss, y, offset, &alpha[walk.first, 0], terms)
            conjugates += walk.total(s, terms)
            walk.correlate(0, s, &alpha[walk.first, 0])
            for i in range(walk.count):
                terms[i] = fabs(alpha[walk.first + i, 0])
            size += walk.total(s, terms)
    return values, conjugates, walk.correlations(0), size


def expand(
    Tiling tiling, Kernel loss, const double[::1] y, const double[:] weights, const double[::1] offset,
    const double[:, ::1] model, bint with_hessian, const uint32_t[::1] held=None
):
    """Taylor's expansion of a smooth scalar loss: (its value, minus its gradient, its Hessian, the rows' curvatures).

    Given the curvatures `held` in an earlier Hessian, it returns that Hessian's change. A row whose curvature
    is the same, as that of most rows is under a piecewise quadratic loss, then costs little.
    """
    cdef Pass walk = Pass(tiling, with_hessian)
    cdef bint varies = with_hessian and not loss.quadratic, updates = held is not None
    cdef bint flat = is_flat(&model[0, 0], tiling.X.n_features)
    curvatures = np.empty(y.shape[0], dtype=np.uint32) if varies else None
    cdef uint32_t[::1] kept = curvatures
    cdef double[RUN] z, terms, alpha, curvature, own_weights
    cdef double value = 0
    cdef const double* s
    cdef const uint32_t* before
    cdef uint32_t* after
    cdef Py_ssize_t i, count
    walk.set_model(0, model)
    with nogil:
        while walk.advance():
            s, count = run_of(weights, walk, own_weights), walk.count
            model_scores(walk, flat, offset, z)
            loss.expand(count, &y[walk.first], z, terms, alpha, curvature)
            value += walk.total(s, terms)
            walk.correlate(0, s, alpha)
            if varies and updates:
                before, after = &held[walk.first], &kept[walk.first]
                for i in range(count):
                    after[i] = upper_half(curvature[i])
                    curvature[i] = from_half(after[i]) - from_half(before[i])
            elif varies:
                after = &kept[walk.first]
                for i in range(count):
                    after[i] = upper_half(curvature[i])
                    curvature[i] = from_half(after[i])
            if with_hessian:
                walk.add_gram(s, curvature)
    return value, walk.correlations(0), walk.finished_gram() if with_hessian else None, curvatures


def predict(
    Tiling tiling, Kernel loss, const double[::1] y, const double[:] weights, const double[::1] offset,
    const double[:, ::1] model, const double[:, ::1] end, const uint32_t[::1] held
):
    """The alpha that Newton's linear model at `model` expects at `end`, and then `scalar_sums` of that pair."""
    cdef Pass walk = Pass(tiling, False)
    result = np.empty((y.shape[0], 1))
    cdef double[:, ::1] predicted = result
    cdef const double[:, ::1] step = np.subtract(end, model)
    cdef double[RUN] z, change, terms, own_weights
    cdef double scratch[4]
    cdef double values = 0, conjugates = 0, size = 0, constant = 1 / loss.gamma
    cdef bint varies = held is not None, flat = is_flat(&model[0, 0], tiling.X.n_features)
    cdef const double* s
    cdef double* alpha
    cdef Py_ssize_t i, count, first
    walk.set_model(0, model)
    walk.set_model(1, step)
    with nogil:
        while walk.advance():
            s, first, count = run_of(weights, walk, own_weights), walk.first, walk.count
            alpha = &predicted[first, 0]
            model_scores(walk, flat, offset, z)
            walk.scores(1, change)
            loss.respond(count, &y[first], z, z, 0, alpha, scratch)
            for i in range(count):
                alpha[i] -= (from_half(held[first + i]) if varies else constant) * change[i]
                z[i] += change[i]
            if varies:
                loss.project_run(count, &y[first], alpha, scratch)
            loss.values(count, &y[first], z, terms, scratch)
            values += walk.total(s, terms)
            conjugate_terms(walk, loss, y, offset, alpha, terms)
            conjugates += walk.total(s, terms)
            walk.correlate(0, s, alpha)
            for i in range(count):
                terms[i] = fabs(alpha[i])
            size += walk.total(s, terms)
    return result, (values, conjugates, walk.correlations(0), size)


def gradient(
    Tiling tiling, Kernel loss, const double[::1] y, const double[:] weights, const double[::1] offset,
    const double[:, ::1] model, bint with_sides
):
    """alpha = -phi'(z), and then (the loss, the correlation of alpha, `with_sides` that of its positive part,
    the weighted sum of that part)."""
    cdef Pass walk = Pass(tiling, False)
    result = np.empty((y.shape[0], 1))
    cdef double[:, ::1] out = result
    cdef double[RUN] z, terms, curvature, own_weights
    cdef double value = 0, size = 0
    cdef const double* s
    cdef double* alpha
    cdef Py_ssize_t i
    cdef bint flat = is_flat(&model[0, 0], tiling.X.n_features)
    walk.set_model(0, model)
    with nogil:
        while walk.advance():
            s, alpha = run_of(weights, walk, own_weights), &out[walk.first, 0]
            model_scores(walk, flat, offset, z)
            loss.expand(walk.count, &y[walk.first], z, terms, alpha, curvature)
            value += walk.total(s, terms)
            walk.correlate(0, s, alpha)
            for i in range(walk.count):
                terms[i] = max(alpha[i], 0.0)
            size += walk.total(s, terms)
            if with_sides:
                walk.correlate(1, s, terms)
    return result, (value, walk.correlations(0), walk.correlations(1), size)


def target_sums(const double[::1] y, const double[:] weights):
    """(the number of rows with weight, the sum of weights * y, the sum of weights * y^2)."""
    cdef double[RUN] products, own_weights
    cdef double first_moment = 0, second_moment = 0
    cdef const double* s = own_weights
    cdef Py_ssize_t i, run, first, count, n_weighted = y.shape[0]
    cdef bint equal = is_broadcast(weights)
    with nogil:
        for run in range((y.shape[0] + RUN - 1) // RUN):
            first = run * RUN
            count = min(<Py_ssize_t>RUN, y.shape[0] - first)
            for i in range(count if run == 0 or not equal else 0):
                own_weights[i] = weights[first + i]
                n_weighted -= own_weights[i] == 0
            first_moment += weigh(s, &y[first], count, products)
            second_moment += weigh(products, &y[first], count, products)
    return n_weighted, first_moment, second_moment


def largest_term_sum(const double[::1] shift, const double[:, ::1] model):
    """max over the outputs of sum_j |shift_j w_j|."""
    cdef Py_ssize_t j, c
    cdef double total, largest = 0
    for c in range(model.shape[1]):
        total = 0
        for j in range(shift.shape[0]):
            total += fabs(shift[j] * model[j, c])
        largest = max(largest, total)
    return largest


def side_sums(const double[:] weights, const double[:, ::1] alpha):
    """The weighted sums of alpha's positive and negative parts."""
    cdef double[RUN] ups, downs
    cdef double up = 0, down = 0
    cdef Py_ssize_t i, run, first, count
    with nogil:
        for run in range((alpha.shape[0] + RUN - 1) // RUN):
            first = run * RUN
            count = min(<Py_ssize_t>RUN, alpha.shape[0] - first)
            for i in range(count):
                ups[i], downs[i] = max(alpha[first + i, 0], 0.0), max(-alpha[first + i, 0], 0.0)
            up += weighted_sum(weights, first, count, ups)
            down += weighted_sum(weights, first, count, downs)
    return up, down


def scale_sides(source, double up, double down, bint in_place):
    result = source if in_place else np.empty(source.shape)
    cdef const double[:, ::1] alpha = source
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(alpha.shape[0]):
            out[i, 0] = alpha[i, 0] * (up if alpha[i, 0] > 0 else down)
    return result
