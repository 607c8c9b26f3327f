"""Fused passes over the data. Each reads X once, and does all its work on a few rows while they are in the cache.

With the scores z = X W + b + offset, a certificate needs three sums over the rows:

    the mean loss      sum_i weights_i phi_i(z_i)
    the conjugates     sum_i weights_i (phi_i*(-alpha_i) + alpha_i offset_i)
    the correlation    [X, 1].T (weights * alpha)
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy

from scopt._utils.support cimport allow_interrupt, is_broadcast
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix, Row, is_flat
from scopt.matrix.by_rows.tiles cimport MOST_TILE_ROWS, Pass, Tiling, weigh, weighted_sum

cdef enum:
    RUN = MOST_TILE_ROWS  # rows per call to the loss; summing run by run also limits rounding


cdef inline const double* run_of(const double[:] weights, Pass walk, double* buffer) noexcept nogil:
    """Return the tile's weights as a contiguous array. Strided or broadcast weights are copied into `buffer`."""
    cdef Py_ssize_t i
    if weights.strides[0] == sizeof(double):
        return &weights[walk.first]
    if is_broadcast(weights) and walk.first > 0:  # the buffer still holds them from the first tile
        return buffer
    for i in range(walk.count):
        buffer[i] = weights[walk.first + i]
    return buffer


cdef inline void model_scores(Pass walk, bint flat, const double[::1] offset, double* z) noexcept nogil:
    """Write the tile's scores under model 0, with offsets. A `flat` model has W = 0, so X is not read for it."""
    cdef Py_ssize_t i
    cdef double intercept = walk.models[0][walk.X.n_features]
    if flat:
        for i in range(walk.count):
            z[i] = intercept
    else:
        walk.scores(0, z)
    if offset is not None:
        for i in range(walk.count):
            z[i] += offset[walk.first + i]


cdef inline void conjugate_terms(
    Pass walk, Kernel loss, const double[::1] y, const double[::1] offset, const double* alpha, double* terms
) noexcept nogil:
    cdef Py_ssize_t i
    loss.conjugates(walk.count, &y[walk.first], alpha, terms)
    if offset is not None:
        for i in range(walk.count):
            terms[i] += alpha[i] * offset[walk.first + i]


# To save memory, each row's curvature is stored as the upper 32 bits of its float64, which keep the whole range and six
# digits. The Hessian is built from the rounded value, so that the two agree exactly.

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
    """Return the mean loss, the conjugates and the correlation, for any number of outputs and no offsets."""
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
    """Return the mean loss, the conjugates, the correlation and sum(weights * |alpha|), for one output."""
    cdef Pass walk = Pass(tiling, False)
    cdef double[RUN] z, terms, run_weights
    cdef double scratch[4]
    cdef double values = 0, conjugates = 0, size = 0
    cdef const double* s
    cdef Py_ssize_t i
    walk.set_model(0, model)
    with nogil:
        while walk.advance():
            s = run_of(weights, walk, run_weights)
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
    """Expand a smooth scalar loss to second order at `model`.

    Return its value, its negative gradient, its Hessian and the rows' curvatures. The last two are None unless
    `with_hessian` is set, and the curvatures are also None for a quadratic loss.

    If `held` gives the curvatures of an earlier Hessian, the change in the Hessian is returned instead. A row whose
    curvature has not changed then costs little, and under a piecewise quadratic loss most rows are like that.
    """
    cdef Pass walk = Pass(tiling, with_hessian)
    cdef bint varies = with_hessian and not loss.quadratic, updates = held is not None
    cdef bint flat = is_flat(&model[0, 0], tiling.X.n_features)
    curvatures = np.empty(y.shape[0], dtype=np.uint32) if varies else None
    cdef uint32_t[::1] kept = curvatures
    cdef double[RUN] z, terms, alpha, curvature, run_weights
    cdef double value = 0
    cdef const double* s
    cdef const uint32_t* before
    cdef uint32_t* after
    cdef Py_ssize_t i, count
    walk.set_model(0, model)
    with nogil:
        while walk.advance():
            s, count = run_of(weights, walk, run_weights), walk.count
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
    hessian = walk.finished_gram() if with_hessian else None
    return value, walk.correlations(0), hessian, curvatures


def predict(
    Tiling tiling, Kernel loss, const double[::1] y, const double[:] weights, const double[::1] offset,
    const double[:, ::1] model, const double[:, ::1] end, const uint32_t[::1] held
):
    """Return the first-order prediction of alpha at `end`, and the `scalar_sums` of `end` with that alpha.

        alpha = -phi'(z) - curvature * (z_end - z),    projected onto the conjugate's domain

    z are the scores of `model`. The curvatures are those in `held`, or 1 / gamma if it is None.
    """
    cdef Pass walk = Pass(tiling, False)
    result = np.empty((y.shape[0], 1))
    cdef double[:, ::1] predicted = result
    cdef const double[:, ::1] step = np.subtract(end, model)
    cdef double[RUN] z, change, terms, run_weights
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
            s, first, count = run_of(weights, walk, run_weights), walk.first, walk.count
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
    """Return alpha = -phi'(z), and four sums.

    They are the mean loss, the correlation of alpha, the correlation of max(alpha, 0), and the weighted sum of
    max(alpha, 0). The third is left at 0 unless `with_sides` is set.
    """
    cdef Pass walk = Pass(tiling, False)
    result = np.empty((y.shape[0], 1))
    cdef double[:, ::1] out = result
    cdef double[RUN] z, terms, curvature, run_weights
    cdef double value = 0, size = 0
    cdef const double* s
    cdef double* alpha
    cdef Py_ssize_t i
    cdef bint flat = is_flat(&model[0, 0], tiling.X.n_features)
    walk.set_model(0, model)
    with nogil:
        while walk.advance():
            s, alpha = run_of(weights, walk, run_weights), &out[walk.first, 0]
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
    """Return the number of rows whose weight is not 0, sum(weights * y) and sum(weights * y^2)."""
    cdef double[RUN] products, run_weights
    cdef double first_moment = 0, second_moment = 0
    cdef const double* s = run_weights
    cdef Py_ssize_t i, run, first, count, n_weighted = y.shape[0]
    cdef bint equal = is_broadcast(weights)
    with nogil:
        for run in range((y.shape[0] + RUN - 1) // RUN):
            first = run * RUN
            count = min(<Py_ssize_t>RUN, y.shape[0] - first)
            if run == 0 or not equal:  # equal weights need to be copied only once
                for i in range(count):
                    run_weights[i] = weights[first + i]
                    n_weighted -= run_weights[i] == 0
            first_moment += weigh(s, &y[first], count, products)
            second_moment += weigh(products, &y[first], count, products)
    return n_weighted, first_moment, second_moment


def largest_term_sum(const double[::1] shift, const double[:, ::1] model):
    """Return the maximum over the outputs of sum_j |shift_j w_j|."""
    cdef Py_ssize_t j, c
    cdef double total, largest = 0
    for c in range(model.shape[1]):
        total = 0
        for j in range(shift.shape[0]):
            total += fabs(shift[j] * model[j, c])
        largest = max(largest, total)
    return largest


def side_sums(const double[:] weights, const double[:, ::1] alpha):
    """Return the weighted sums of max(alpha, 0) and of max(-alpha, 0)."""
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
    """Multiply the positive entries of alpha by `up`, and the negative ones by `down`."""
    result = source if in_place else np.empty(source.shape)
    cdef const double[:, ::1] alpha = source
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i
    with nogil:
        for i in range(alpha.shape[0]):
            out[i, 0] = alpha[i, 0] * (up if alpha[i, 0] > 0 else down)
    return result
