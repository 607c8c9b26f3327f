"""Products with a whole matrix, each computed in a pass over its rows. The main ones are:

    scores          [X, 1] model
    correlations    [X, 1].T (weights * alpha)
    gram            [X, 1].T diag(weights) [X, 1]

A model has one row more than X has columns. That last row is the intercept, which multiplies the column of ones.
"""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dsyrk

from scopt._utils.support cimport allow_interrupt
from scopt.matrix.rows cimport Matrix, Row, is_flat
from scopt.matrix.by_rows.tiles cimport MOST_TILE_ROWS, Pass, Tiling

from ..by_columns.column_products import column_magnitudes, column_scores, column_sums

cdef enum:
    CHUNK_ROWS = 128  # rows per call to BLAS
    LONG_ROW = 100  # with this many entries in the average row, the rows' norms take little memory and are cached
    SQUARES_PER_CALL = 65536  # values that are summed between checks for an interrupt


cdef inline bint strictly_rising(Matrix X, Row row) noexcept nogil:
    cdef const int32_t* columns = <const int32_t*>row.columns
    cdef Py_ssize_t k
    cdef int falls = 0
    if X.column_bytes == 4:  # written out so that it vectorises
        for k in range(1, row.size):
            falls |= columns[k] <= columns[k - 1]
    else:
        for k in range(1, row.size):
            falls |= X.column(row, k) <= X.column(row, k - 1)
    return not falls


def inspect(Matrix X):
    """Scan X for the input checks.

    Return the sum of all squared values, whether any column index is out of range, and whether any row repeats one.
    """
    cdef Py_ssize_t[::1] seen_in  # for each column, 1 + the last row that held it
    cdef Py_ssize_t i, k, j, first = X.start(0), end = X.start(X.n_rows), work = 0
    cdef bint outside = False, repeated = False
    cdef double total = 0
    cdef Row row
    if X.n_stored >= LONG_ROW * X.n_rows:
        total = np.einsum("i->", row_squares(X))  # this also caches the rows' norms for the fit
        first = end
    with nogil:
        while first < end:
            k = min(<Py_ssize_t>SQUARES_PER_CALL, end - first)
            allow_interrupt(&work, k)
            total += X.operations.square(X._values + first * X.value_bytes, k)
            first += k
    if X.dense:
        return total, False, False
    seen_in = np.zeros(X.n_features, dtype=np.intp)
    with nogil:
        for i in range(X.n_rows):
            row = X.stored_row(i)
            allow_interrupt(&work, row.size)
            if row.size == 0:
                continue
            if strictly_rising(X, row):
                outside |= X.column(row, 0) < 0 or X.column(row, row.size - 1) >= X.n_features
                continue
            for k in range(row.size):
                j = X.column(row, k)
                if <size_t>j >= <size_t>X.n_features:
                    outside = True
                    break
                repeated |= seen_in[j] == i + 1
                seen_in[j] = i + 1
    return total, outside, repeated


def as_operator(Matrix X):
    """Return X, which must have no shift, as a NumPy or SciPy array that shares its memory.

    An interpolation becomes a `LinearOperator` that supports only X @ coef.
    """
    if X.interpolation is not None:
        from scipy.sparse.linalg import LinearOperator

        def times(coef):
            return scores(X, np.append(coef, 0.0)[:, None])
        return LinearOperator((X.n_rows, X.n_features), times, dtype=np.float64)
    if X.transposed is not None:
        return as_operator(X.transposed).T
    if X.dense:
        return X.values.reshape(-1, X.n_features)
    return X.as_csr()


def scores(Matrix X, const double[:, ::1] model):
    """Return X W + b."""
    cdef Py_ssize_t i, n_outputs = model.shape[1], work = 0
    if is_flat(&model[0, 0], X.n_features * n_outputs):
        return np.full((X.n_rows, n_outputs), model[X.n_features])
    if X.interpolation is not None and n_outputs == 1:
        return tile_scores(Tiling(X), model)
    if X.transposed is not None and n_outputs == 1:
        return column_scores(X, model)
    result = np.empty((X.n_rows, n_outputs))
    cdef double[:, ::1] z = result
    cdef Row row
    X = X.reader()
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size * n_outputs)
            X.score(row, &model[0, 0], n_outputs, &z[i, 0])
    return result


def tile_scores(Tiling tiling, const double[:, ::1] model):
    """Compute `scores` for one output from tiles. For an interpolation or a repacked copy, that is far cheaper."""
    cdef Pass walk = Pass(tiling, False)
    result = np.empty((tiling.X.n_rows, 1))
    cdef double[:, ::1] z = result
    walk.set_model(0, model)
    with nogil:
        while walk.advance():
            walk.scores(0, &z[walk.first, 0])
    return result


def tile_sums(Tiling tiling, const double[:] weights, const double[:, :] alpha, const double[:, :] curvature):
    """Compute from tiles the `correlations` of alpha and the `gram` of weights * curvature, for one output.

    If `alpha` or `curvature` is None, so is its result.
    """
    cdef Pass walk = Pass(tiling, curvature is not None)
    cdef double[MOST_TILE_ROWS] run_weights, factors
    cdef Py_ssize_t i
    with nogil:
        while walk.advance():
            for i in range(walk.count):
                run_weights[i] = weights[walk.first + i]
            if alpha is not None:
                for i in range(walk.count):
                    factors[i] = alpha[walk.first + i, 0]
                walk.correlate(0, run_weights, factors)
            if curvature is not None:
                for i in range(walk.count):
                    factors[i] = curvature[walk.first + i, 0]
                walk.add_gram(run_weights, factors)
    correlation = hessian = None
    if alpha is not None:
        correlation = walk.correlations(0)
    if curvature is not None:
        hessian = walk.finished_gram()
    return correlation, hessian


def correlations(Matrix X, const double[:] weights, const double[:, ::1] alpha):
    """Return [X, 1].T (weights * alpha)."""
    if X.interpolation is not None and alpha.shape[1] == 1:
        return tile_sums(Tiling(X), weights, alpha, None)[0]
    if X.transposed is not None and alpha.shape[1] == 1:
        factors = np.multiply(weights, alpha[:, 0])
        return np.append(column_sums(X, factors, False)[0], factors.sum())[:, None]
    cdef Py_ssize_t i, n_outputs = alpha.shape[1], work = 0
    result = np.zeros((X.n_features + 1, n_outputs))
    cdef double[:, ::1] out = result
    cdef double[::1] scratch = np.empty(n_outputs)
    cdef Row row
    X = X.reader()
    with nogil:
        for i in range(X.n_rows):
            if not is_flat(&alpha[i, 0], n_outputs):
                row = X.row(i)
                allow_interrupt(&work, row.size * n_outputs)
                X.add(row, weights[i], &alpha[i, 0], n_outputs, &scratch[0], &out[0, 0])
    return result


def curved_product(Matrix X, const double[:] weights, const double[:, ::1] curvature, const double[:, ::1] direction):
    """Return the Hessian-vector product [X, 1].T (weights * C [X, 1] direction).

    A row's curvature C is one number, or three vectors (D, g, h) that stand for diag(D) + g g' - h h'.
    """
    cdef Py_ssize_t i, c, n_outputs = direction.shape[1], work = 0
    result = np.zeros((X.n_features + 1, n_outputs))
    cdef double[:, ::1] out = result
    cdef double[::1] buffer = np.empty(2 * n_outputs)
    cdef double* z = &buffer[0]
    cdef const double* parts
    cdef double along_g, along_h
    cdef Row row
    X = X.reader()
    with nogil:
        for i in range(X.n_rows):
            parts = &curvature[i, 0]
            if is_flat(parts, curvature.shape[1]):
                continue
            row = X.row(i)
            allow_interrupt(&work, 2 * row.size * n_outputs)
            X.score(row, &direction[0, 0], n_outputs, z)
            if n_outputs == 1:
                z[0] *= parts[0]
            else:
                along_g = along_h = 0
                for c in range(n_outputs):
                    along_g += parts[n_outputs + c] * z[c]
                    along_h += parts[2 * n_outputs + c] * z[c]
                for c in range(n_outputs):
                    z[c] = parts[c] * z[c] + parts[n_outputs + c] * along_g - parts[2 * n_outputs + c] * along_h
            X.add(row, weights[i], z, n_outputs, z + n_outputs, &out[0, 0])
    return result


def absolute_correlations(Matrix X, const double[:] weights, const double[:, ::1] alpha):
    """abs([X, 1]).T abs(weights * alpha): the size against which a correlation's rounding is judged."""
    if X.transposed is not None and alpha.shape[1] == 1:
        factors = abs(np.multiply(weights, alpha[:, 0]))
        return np.append(column_magnitudes(X, factors), factors.sum())[:, None]
    cdef Py_ssize_t i, k, c, n_outputs = alpha.shape[1], work = 0
    result = np.zeros((X.n_features + 1, n_outputs))
    cdef double[:, ::1] out = result
    cdef double factor
    cdef Row row
    X = X.reader()
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size * n_outputs)
            for c in range(n_outputs):
                factor = fabs(weights[i] * alpha[i, c])
                out[X.n_features, c] += factor
                if factor != 0:
                    for k in range(row.size):
                        out[X.column(row, k), c] += factor * fabs(X.value(row, k))
    return result


def row_squares(Matrix X, const double[::1] factors=None):
    """Return (X * X) @ factors, or without factors the rows' squared norms. Those may be cached: do not modify them."""
    if factors is None and X.squared_norms is not None:
        return X.squared_norms
    result = np.empty(X.n_rows)
    cdef double[::1] out = result
    cdef Py_ssize_t i, work = 0
    cdef Row row
    cdef Matrix owner = X
    X = X.reader()
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size)
            if factors is None:
                out[i] = X.operations.square(row.values, row.size)
            else:
                out[i] = X.operations.dot_squares(row.values, row.columns, row.size, &factors[0])
    if factors is None and X.n_stored >= LONG_ROW * X.n_rows:
        owner.squared_norms = result
    return result


def column_moments(Matrix X, const double[:] weights, bint with_means):
    """Return X.T @ weights and (X * X).T @ weights. Without `with_means`, the first may be left at 0."""
    if X.interpolation is not None:
        return X.interpolation.moments(weights)
    if X.transposed is not None:
        return column_sums(X, np.ascontiguousarray(weights), True)
    result = np.zeros((2, X.n_features))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t i, work = 0
    cdef Row row
    X = X.reader()
    with nogil:
        for i in range(X.n_rows):
            row = X.row(i)
            allow_interrupt(&work, row.size)
            if with_means:
                X.operations.add(row.values, row.columns, row.size, weights[i], &out[0, 0])
            X.operations.add_squares(row.values, row.columns, row.size, weights[i], &out[1, 0])
    return result[0], result[1]


cdef int add_gram_by_blas(Matrix X, const double[:] weights, double sign, double[:, ::1] chunk,
                          double[:, ::1] out) except -1 nogil:
    """Add the rows whose weight has this sign, as dense chunks scaled by the roots of their weights."""
    cdef int size = X.n_features, stride = out.shape[1], filled = 0
    cdef double one = 1
    cdef Py_ssize_t i, work = 0
    cdef Row row
    for i in range(X.n_rows):
        if weights[i] * sign > 0:
            row = X.row(i)
            allow_interrupt(&work, <Py_ssize_t>size * size // 16)
            memset(&chunk[filled, 0], 0, size * sizeof(double))
            X.operations.add(row.values, row.columns, row.size, sqrt(fabs(weights[i])), &chunk[filled, 0])
            filled += 1
        if filled == CHUNK_ROWS or (filled and i == X.n_rows - 1):
            dsyrk("L", "N", &size, &filled, &sign, &chunk[0, 0], &size, &one, &out[0, 0], &stride)
            filled = 0
    return 0


def gram(Matrix X, const double[:] weights):
    """Return [X, 1].T diag(weights) [X, 1]."""
    if X.interpolation is not None:
        return tile_sums(Tiling(X), weights, None, np.broadcast_to(1.0, (X.n_rows, 1)))[1]
    cdef Py_ssize_t i, j, d = X.n_features, work = 0
    result = np.zeros((d + 1, d + 1))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] chunk
    cdef Row row
    X = X.reader()
    # BLAS does about six multiplications in the time of one scattered one. The scattered work goes with the square of
    # the density, so BLAS is faster above a density of about 1 / sqrt(6), or 1 / 2.5.
    if d and 2.5 * X.n_stored > <double>X.n_rows * d:
        chunk = np.empty((CHUNK_ROWS, d))
        with nogil:
            add_gram_by_blas(X, weights, 1, chunk, out)
            add_gram_by_blas(X, weights, -1, chunk, out)
    else:
        with nogil:
            for i in range(X.n_rows):
                if weights[i] != 0:
                    row = X.row(i)
                    allow_interrupt(&work, row.size * row.size)
                    X.operations.outer(row.values, row.columns, row.size, weights[i], d + 1, &out[0, 0])
    with nogil:
        for i in range(d):  # a row with unsorted columns may have added a product to either triangle
            for j in range(i):
                out[i, j] += out[j, i]
                out[j, i] = out[i, j]
    result[d] = result[:, d] = correlations(X, weights, np.ones((X.n_rows, 1)))[:, 0]
    return result
