"""A matrix as a sequence of tiles: a few rows each, laid out for vector instructions and small enough for the cache.

One visit to a tile T then serves all three products of a Newton step:

    the scores               z = T w + b
    the negative gradient    u += T' (weights * alpha)
    the Hessian              H += T' diag(weights * curvature) T

A `Tiling` chooses the form of the tiles (see tiles.pxd), and a `Pass` walks over them.
"""

import numpy as np

cimport cython
from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dsyrk

from scopt._utils.support cimport allow_interrupt, is_broadcast
from scopt.matrix.interpolated.node_gram cimport NodeGram
from scopt.matrix.rows cimport Row

from .sample import nonzero_shares


cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "matrix/by_rows/tile_kernels.h"
    #include "_utils/simd.h"
    """
    int tile_alignment "SCOPT_CHOOSE(tile_alignment)"()
    void tile_pack "SCOPT_CHOOSE(tile_pack)"(
        const char*, bint, Py_ssize_t, Py_ssize_t, const double*, double*, Py_ssize_t
    )
    Py_ssize_t row_entries "SCOPT_CHOOSE(row_entries)"(
        const void*, bint, Py_ssize_t, const double*, const uint64_t*, int32_t, Entry*
    )
    void tile_scores "SCOPT_CHOOSE(tile_scores)"(const double*, Py_ssize_t, Py_ssize_t, const double*, double, double*)
    void tile_correlate "SCOPT_CHOOSE(tile_correlate)"(const double*, Py_ssize_t, Py_ssize_t, const double*, double*)
    Py_ssize_t tile_scale "SCOPT_CHOOSE(tile_scale)"(
        const double*, Py_ssize_t, Py_ssize_t, const double*, double*, double*
    )
    void tile_gram "SCOPT_CHOOSE(tile_gram)"(
        const double*, const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double, double*
    )
    void tile_cross "SCOPT_CHOOSE(tile_cross)"(
        const double*, Py_ssize_t, const double*, const Entry*, Py_ssize_t, double*
    )
    Py_ssize_t count_nonzero "SCOPT_CHOOSE(count_nonzero)"(const double*, Py_ssize_t, int*)
    double tile_weigh "SCOPT_CHOOSE(tile_weigh)"(const double*, const double*, Py_ssize_t, double*)

cdef enum:
    TILE_NUMBERS = 2048  # the target size of a tile; two tiles of this size fit the first-level cache
    FEWEST_TILE_ROWS = 64  # in a tile for a Gram matrix, so that the work outweighs updating the total
    WIDEST_OWN_GRAM = 320  # with more columns BLAS forms the Gram matrix faster, and it gets the longest tiles
    SAMPLE_ROWS = 96  # the number of rows from which the columns' densities are estimated
    FEWEST_ROWS_TO_SPLIT = 500  # no SPLIT copy is considered for a matrix with fewer rows
    FEWEST_COLUMNS_TO_SPLIT = 17  # or with fewer columns
    GRAM_SUMS = 2  # the row of `sums` that holds [X, 1].T (weights * curvature), which is the Hessian's last row

cdef double DENSE_SHARE = 0.25  # a column that is fuller than this goes into the dense tile
cdef double LEAST_GAIN = 1.3  # a copy is made only if it speeds up the Gram matrix by this factor


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept nogil:
    return (size + tile_alignment() - 1) // tile_alignment() * tile_alignment()


cdef double gram_cycles(double dense, double entries) noexcept:
    """Estimate the processor cycles that one row adds to a Gram matrix, with `dense` columns in the tile and
    `entries` sparse entries besides."""
    return dense * (dense + 16) / 14 + entries * (4 + dense / 3 + 0.7 * entries)


cdef double typical_row_size(Matrix X) noexcept:
    """Return the root mean square of the sizes of up to 1000 rows, since a row's cost goes with its size squared."""
    cdef Py_ssize_t k, size, count = 1 if X.dense else min(X.n_rows, 1000)
    cdef double total = 0
    if X.transposed is not None:  # the rows are not at hand, so their mean size must do
        return X.n_stored / <double>X.n_rows
    for k in range(count):
        size = X.stored_row(k * X.n_rows // count).size
        total += <double>size * size
    return sqrt(total / max(count, 1))


cdef inline double* on_cache_line(double* pointer) noexcept nogil:
    """Round the pointer up to a multiple of 64 bytes."""
    return pointer + (-<size_t>pointer & 63) // 8


cdef double weigh(const double* weights, const double* terms, Py_ssize_t count, double* products) noexcept nogil:
    """Write products = weights * terms, and return their sum. A row of weight 0 adds 0, even if its term is infinite.
    """
    return tile_weigh(weights, terms, count, products)


cdef double weighted_sum(
    const double[:] weights, Py_ssize_t first, Py_ssize_t count, const double* terms
) noexcept nogil:
    """Return the sum of weights[first + i] * terms[i], as `weigh` does. `count` may not exceed MOST_TILE_ROWS."""
    cdef double run[MOST_TILE_ROWS]
    cdef double only = weights[first]
    cdef Py_ssize_t i
    if is_broadcast(weights):
        for i in range(count):
            run[i] = only
    else:
        for i in range(count):
            run[i] = weights[first + i]
    return tile_weigh(run, terms, count, run)


cdef as_bits(mask):
    """Pack a boolean mask into 64-bit words, with the first column in the lowest bit."""
    words = np.zeros((len(mask) + 63) // 64, dtype="<u8")
    words.view(np.uint8)[:(len(mask) + 7) // 8] = np.packbits(mask, bitorder="little")
    return words.astype(np.uint64, copy=False)


def compress(Matrix X, double most_entries):
    """Return a dense X, minus its shift, as CSR. Return None if it has more than `most_entries` non-zeros."""
    cdef Py_ssize_t i, k, count, filled = 0, work = 0, d = X.n_features
    values, columns = np.empty(<Py_ssize_t>most_entries + d), np.empty(<Py_ssize_t>most_entries + d, np.int32)
    starts = np.zeros(X.n_rows + 1, np.int64)
    cdef double[::1] value = values
    cdef int32_t[::1] column = columns
    cdef int64_t[::1] start = starts
    cdef const uint64_t[::1] wanted = as_bits(np.ones(d, bool))
    cdef const double[::1] shift = np.zeros(d) if X.shift is None else X.shift
    cdef unsigned char[::1] memory = np.empty(d * sizeof(Entry), np.uint8)
    cdef Entry* entries = <Entry*>&memory[0]
    with nogil:
        for i in range(X.n_rows):
            allow_interrupt(&work, d)
            count = row_entries(X.stored_row(i).values, X.value_bytes == 4, d, &shift[0], &wanted[0], 0, entries)
            for k in range(count):
                value[filled + k], column[filled + k] = entries[k].value, entries[k].column
            start[i + 1] = filled = filled + count
            if filled > most_entries:
                break
    if filled > most_entries:
        return None
    return Matrix(values[:filled], columns[:filled], starts, d)


@cython.final
cdef class Tiling:
    """Chooses the form of X from which a Gram matrix is cheapest to compute.

    A SPLIT copy is planned on the first call to `gram_cycles`, and made on the first call to `for_gram`.
    """

    def __init__(self, Matrix X):
        cdef double packed_cycles = gram_cycles(padded(X.n_features), 0)
        cdef double stored_cycles = gram_cycles(0, typical_row_size(X))
        cdef Py_ssize_t n_dense = 0
        self.X = X
        self.planned = X.n_rows < FEWEST_ROWS_TO_SPLIT or X.n_features < FEWEST_COLUMNS_TO_SPLIT
        self.planned |= X.transposed is not None
        if X.interpolation is not None:
            self.form = NODES
            self.cycles = X.interpolation.n_weights**2 / 2.0
            self.planned = True
        elif X.dense or packed_cycles < stored_cycles:
            self.form = PACKED
            self.cycles = packed_cycles
            n_dense = X.n_features
        else:
            self.form = STORED
            self.cycles = stored_cycles
        self.set_dense_columns(np.arange(n_dense, dtype=np.intp))

    def gram_cycles(self):
        """Estimate the processor cycles that one row adds to a Gram matrix, in the best form of X."""
        cdef double entries, room, cycles, uneven
        if self.form == NODES:
            return self.X.interpolation.gram_cycles()
        if not self.planned:
            shares = nonzero_shares(self.X, SAMPLE_ROWS)
            full = (shares > DENSE_SHARE).nonzero()[0]
            entries = shares.sum() - shares.take(full).sum()
            # The copy may not be larger than X, which leaves room for this many sparse entries in a row.
            room = (self.X.nbytes / <double>self.X.n_rows - 8 * padded(len(full))) / sizeof(Entry)
            uneven = 1  # the ratio of the typical row size to the mean one
            if not self.X.dense:
                uneven = typical_row_size(self.X) * self.X.n_rows / max(self.X.n_stored, 1)
            cycles = gram_cycles(padded(len(full)), entries * uneven)
            if LEAST_GAIN * cycles < self.cycles and entries < room:
                most_entries = min(room, 1.5 * entries + 0.5) * self.X.n_rows  # allows for the sample's error
                self.plan = full, most_entries
                self.cycles = cycles
            self.planned = True
        return self.cycles

    def for_gram(self):
        """Return the SPLIT copy if one is worthwhile, and else this tiling. Passes under way keep their own form."""
        if not self.planned:
            self.gram_cycles()
        cdef Tiling copy
        plan = self.plan
        if plan is not None:
            copy = Tiling(self.X)
            copy.set_dense_columns(plan[0])
            if copy.split(plan[1]):
                copy.form = SPLIT
                copy.cycles = self.cycles
                copy.planned = True
                self.copy = copy
            self.plan = None
        return self.copy or self

    cdef void set_dense_columns(self, columns):
        self.dense_columns, self.n_dense = columns, len(columns)
        self.stride = padded(self.n_dense)
        self.tile_rows = MOST_TILE_ROWS
        if 0 < self.n_dense <= WIDEST_OWN_GRAM:
            self.tile_rows = min(max(TILE_NUMBERS // self.stride // 32 * 32, FEWEST_TILE_ROWS), MOST_TILE_ROWS)

    cdef bint split(self, double most_entries) except -1:
        """Fill this tiling with a SPLIT copy of X. Give up and return False if it needs more than `most_entries`."""
        cdef Matrix X = self.X.reader()
        cdef Py_ssize_t i, k, j, filled = 0, work = 0, d = X.n_features, stride = self.stride
        # The values of sparse columns are written one place past the row's end, where the next row overwrites them.
        places = np.full(d, stride, dtype=np.int32)
        places[self.dense_columns] = np.arange(self.n_dense)
        cdef const int32_t[::1] place = places
        cdef const uint64_t[::1] wanted = as_bits(places == stride)
        cdef const double[::1] shift = np.zeros(d) if X.shift is None else X.shift
        cdef bint single = X.value_bytes == 4
        self.dense_part = np.empty(X.n_rows * stride + 9)
        self.entries = np.empty((<Py_ssize_t>most_entries + d + 1) * sizeof(Entry), dtype=np.uint8)
        self.entry_starts = np.empty(X.n_rows // self.tile_rows + 2, dtype=np.intp)
        cdef Entry* entries = <Entry*>&self.entries[0]
        cdef double* out = on_cache_line(&self.dense_part[0])
        cdef int32_t within = 0
        cdef double value
        cdef Row row
        with nogil:
            for i in range(X.n_rows):
                if i == 0 or within == self.tile_rows:
                    self.entry_starts[i // self.tile_rows], within = filled, 0
                row = X.stored_row(i) if X.dense else X.row(i)
                allow_interrupt(&work, row.size)
                if X.dense:
                    filled += row_entries(row.values, single, d, &shift[0], &wanted[0], within, entries + filled)
                    for k in range(self.n_dense):
                        j = self.dense_columns[k]
                        value = (<const float*>row.values)[j] if single else (<const double*>row.values)[j]
                        out[k] = value - shift[j]
                    for k in range(self.n_dense, stride):
                        out[k] = 0
                else:
                    # Every entry is written, but `filled` advances only past those that are kept, so that no branch
                    # depends on the data.
                    memset(out, 0, stride * sizeof(double))
                    for k in range(row.size):
                        j, value = X.column(row, k), X.value(row, k)
                        out[place[j]], entries[filled] = value, Entry(value, within, j)
                        filled += (place[j] == stride) & (value != 0)
                out, within = out + stride, within + 1
                if filled > most_entries:
                    break
        self.entry_starts[(X.n_rows - 1) // self.tile_rows + 1] = filled
        return filled <= most_entries


@cython.final
cdef class Pass:
    """One walk over the tiles, for a model with one output.

    Call `advance` to load each tile, and then the products that are needed. A pass holds up to two models and two
    running correlations, and the argument `number`, 0 or 1, chooses between them.
    """

    def __init__(self, Tiling tiling, bint with_gram):
        tiling = tiling.copy or tiling
        self.tiling, self.X, self.form = tiling, tiling.X.by_rows(), tiling.form
        self.tile_rows = tiling.tile_rows
        if self.form == NODES:
            self.node_models = np.empty((2, self.X.interpolation.n_nodes))
            self.node_sums = np.zeros((3, self.X.interpolation.n_nodes))
            if with_gram:
                self.node_gram = NodeGram(self.X.interpolation)
        elif not with_gram and self.form != SPLIT:
            # Without a Gram matrix, nothing is gained from long tiles or from making sparse rows dense.
            if self.X.dense and self.X.n_features <= TILE_NUMBERS // 4:
                self.form = PACKED
            else:
                self.form = STORED
            self.tile_rows = TILE_NUMBERS * self.X.n_rows // max(self.X.n_stored, 1)
            if self.tile_rows > 32:  # round down to a multiple of the rows that the kernels take at once
                self.tile_rows -= self.tile_rows % 32
            else:
                self.tile_rows -= self.tile_rows % 4
            self.tile_rows = min(max(self.tile_rows, 4), MOST_TILE_ROWS)
        if self.form == STORED or (self.form == PACKED and not self.X.dense):
            self.X = self.X.reader()
        cdef Py_ssize_t d = self.X.n_features, stride = 0 if self.form == STORED else tiling.stride
        cdef Py_ssize_t tile = stride * min(self.tile_rows, self.X.n_rows)
        cdef Py_ssize_t grams = 0, n_tiles = 1
        if with_gram:
            n_tiles = 3  # `scaled` and `kept`, as well as `packed`
            grams = stride * stride
            if self.form == SPLIT:
                grams += stride * d

        # One allocation holds all the buffers. The 8 spare numbers let it start on a cache line.
        self.memory = np.empty(8 + 6 * stride + grams + n_tiles * tile)
        self.shift = on_cache_line(&self.memory[0])
        self.dense_models = self.shift + stride
        self.dense_sums = self.shift + 3 * stride
        self.dense_gram = self.shift + 6 * stride
        self.cross_gram = self.dense_gram + stride * stride
        self.packed = self.dense_gram + grams
        self.scaled = self.packed + tile
        self.kept = self.packed + 2 * tile
        memset(self.shift, 0, (6 * stride + grams) * sizeof(double))
        if self.form == PACKED:  # the padding of each row must be 0
            memset(self.packed, 0, tile * sizeof(double))
        if self.form == PACKED and self.X._shift != NULL:
            memcpy(self.shift, self.X._shift, d * sizeof(double))
        self.sums = np.zeros((3, d + 1))
        if with_gram:
            self.gram = np.zeros((d + 1, d + 1))

    cdef void set_model(self, int number, const double[:, ::1] model) noexcept:
        """Set model 0 or 1. Only a pointer is kept, so the caller must keep the array alive."""
        cdef Py_ssize_t k
        self.models[number] = &model[0, 0]
        if self.form == NODES:
            self.X.interpolation.to_nodes(&model[0, 0], &self.node_models[number, 0])
        if self.form != STORED:
            for k in range(self.tiling.n_dense):
                self.dense_models[number * self.tiling.stride + k] = model[self.tiling.dense_columns[k], 0]

    cdef Py_ssize_t advance(self) except -1 nogil:
        """Move to the next tile, and return its number of rows: 0 at the end."""
        cdef Py_ssize_t i, number, stride = self.tiling.stride, d = self.X.n_features
        cdef Row row
        self.first += self.count
        self.count = min(self.tile_rows, self.X.n_rows - self.first)
        if self.count == 0:
            return 0
        allow_interrupt(&self.work, self.count * <Py_ssize_t>(16 + self.tiling.cycles))
        self.tile = self.packed
        if self.form == SPLIT:
            number = self.first // self.tiling.tile_rows
            self.tile = on_cache_line(&self.tiling.dense_part[0]) + self.first * stride
            self.entries = <const Entry*>&self.tiling.entries[0] + self.tiling.entry_starts[number]
            self.n_entries = self.tiling.entry_starts[number + 1] - self.tiling.entry_starts[number]
        elif self.form == PACKED and self.X.dense:
            row = self.X.stored_row(self.first)
            if self.X.value_bytes == 4 or d != stride or self.X._shift != NULL:
                tile_pack(row.values, self.X.value_bytes == 4, self.count, d, self.shift, self.packed, stride)
            else:
                self.tile = <const double*>row.values
        elif self.form == PACKED:
            memset(self.packed, 0, self.count * stride * sizeof(double))
            for i in range(self.count):
                row = self.X.row(self.first + i)
                self.X.operations.add(row.values, row.columns, row.size, 1, self.packed + i * stride)
        return self.count

    cdef void scores(self, int number, double* z) noexcept nogil:
        """Write the tile's scores under model `number`."""
        cdef const double* model = self.models[number]
        cdef Py_ssize_t k, stride = self.tiling.stride
        if self.form == NODES:
            self.X.interpolation.scores(
                self.first, self.count, &self.node_models[number, 0], model[self.X.n_features], z
            )
            return
        if self.form == STORED:
            for k in range(self.count):
                self.X.score(self.X.row(self.first + k), model, 1, z + k)
            return
        tile_scores(self.tile, self.count, stride, self.dense_models + number * stride, model[self.X.n_features], z)
        for k in range(self.n_entries):
            z[self.entries[k].row] += self.entries[k].value * model[self.entries[k].column]

    cdef double total(self, const double* weights, const double* terms) noexcept nogil:
        """Return the tile's sum of weights * terms. The products are left in `weighted`."""
        return tile_weigh(weights, terms, self.count, self.weighted)

    cdef void correlate(self, int number, const double* weights, const double* alpha) noexcept nogil:
        """Add the tile's part of [X, 1].T (weights * alpha) to correlation `number`."""
        cdef double* out = &self.sums[number, 0]
        cdef Py_ssize_t k, stride = self.tiling.stride
        cdef Row row
        out[self.X.n_features] += self.total(weights, alpha)
        if self.form == NODES:
            self.X.interpolation.correlate(self.first, self.count, self.weighted, &self.node_sums[number, 0])
            return
        if self.form == STORED:
            for k in range(self.count):
                if self.weighted[k] != 0:
                    row = self.X.row(self.first + k)
                    self.X.operations.add(row.values, row.columns, row.size, self.weighted[k], out)
            return
        tile_correlate(self.tile, self.count, stride, self.weighted, self.dense_sums + number * stride)
        for k in range(self.n_entries):
            out[self.entries[k].column] += self.weighted[self.entries[k].row] * self.entries[k].value

    cdef void add_gram(self, const double* weights, const double* curvature) noexcept nogil:
        """Add the tile's part of [X, 1].T diag(weights * curvature) [X, 1]. Rows whose factor is 0 cost little."""
        cdef Py_ssize_t i
        cdef Row row
        self.correlate(GRAM_SUMS, weights, curvature)
        if self.form == NODES:
            self.node_gram.add(self.count, self.weighted)
            return
        if self.form == STORED:
            for i in range(self.count):
                if self.weighted[i] != 0:
                    row = self.X.row(self.first + i)
                    self.X.operations.outer(
                        row.values, row.columns, row.size, self.weighted[i], self.gram.shape[1], &self.gram[0, 0]
                    )
            return
        self.add_dense_gram(self.weighted)
        if self.form == SPLIT:
            tile_cross(self.tile, self.tiling.stride, self.weighted, self.entries, self.n_entries, self.cross_gram)
            self.add_sparse_gram(self.weighted)

    cdef void add_dense_gram(self, const double* factors) noexcept nogil:
        """Add T' diag(factors) T for the dense tile T."""
        cdef int size = self.tiling.n_dense, stride = self.tiling.stride, filled = 0
        cdef double roots[MOST_TILE_ROWS]
        cdef double sign, one = 1
        cdef Py_ssize_t i, side
        cdef int unequal = 0
        if size <= WIDEST_OWN_GRAM:
            filled = count_nonzero(factors, self.count, &unequal)
            if not unequal:
                tile_gram(self.tile, self.tile, filled, size, stride, factors[0], self.dense_gram)
            elif (self.count - filled) * size < 8 * self.count:  # too few factors are 0 to pay for dropping their rows
                tile_scale(self.tile, self.count, stride, factors, self.scaled, NULL)
                tile_gram(self.scaled, self.tile, self.count, size, stride, 1, self.dense_gram)
            elif tile_scale(self.tile, self.count, stride, factors, self.scaled, self.kept):
                tile_gram(self.scaled, self.kept, filled, size, stride, 1, self.dense_gram)
            return
        # dsyrk adds sign * A'A, so the rows are scaled by sqrt|factor|, and each sign takes a call of its own.
        for side in range(2):
            sign = 1 - 2 * side
            for i in range(self.count):
                roots[i] = sqrt(fabs(factors[i])) if factors[i] * sign > 0 else 0.0
            filled = tile_scale(self.tile, self.count, stride, roots, self.scaled, self.kept)
            if filled:
                dsyrk("U", "N", &size, &filled, &sign, self.scaled, &stride, &one, self.dense_gram, &stride)

    cdef void add_sparse_gram(self, const double* factors) noexcept nogil:
        """Add the products of each pair of sparse entries that share a row."""
        cdef const Entry* entries = self.entries
        cdef Py_ssize_t a, b, row_start = 0
        cdef double factor
        cdef double* out
        for a in range(self.n_entries):
            row_start = row_start if entries[a].row == entries[row_start].row else a
            factor, out = factors[entries[a].row] * entries[a].value, &self.gram[entries[a].column, 0]
            for b in range(row_start, a + 1 if factor != 0 else 0):
                out[entries[b].column] += factor * entries[b].value

    cdef object correlations(self, int number):
        """Return correlation `number` in the shape of a model, once the walk has ended."""
        result = np.empty((self.X.n_features + 1, 1))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t k
        memcpy(&out[0, 0], &self.sums[number, 0], out.shape[0] * sizeof(double))
        if self.form == NODES:
            self.X.interpolation.add_from_nodes(&self.node_sums[number, 0], &out[0, 0])
        if self.form != STORED:
            for k in range(self.tiling.n_dense):
                out[self.tiling.dense_columns[k], 0] = self.dense_sums[number * self.tiling.stride + k]
        return result

    cdef object finished_gram(self):
        """Assemble the Gram matrix from its dense, cross and sparse parts, once the walk has ended."""
        cdef const double[:, ::1] border = self.correlations(GRAM_SUMS)
        cdef const Py_ssize_t[::1] columns = self.tiling.dense_columns
        cdef Py_ssize_t a, b, d = self.X.n_features, stride = self.tiling.stride
        cdef Py_ssize_t n_dense = 0 if self.form == STORED else self.tiling.n_dense
        if self.form == NODES:
            self.node_gram.finish(self.gram.base[:d, :d])
        with nogil:
            if self.form == SPLIT:
                for a in range(d):
                    for b in range(n_dense):
                        self.gram[a, columns[b]] = self.cross_gram[a * stride + b]
            for a in range(n_dense):
                for b in range(a + 1):
                    self.gram[columns[a], columns[b]] = self.dense_gram[a * stride + b]
            for a in range(d + 1):
                self.gram[d, a] = border[a, 0]
            symmetrise(self.gram)
        return self.gram.base


cdef void symmetrise(double[:, ::1] matrix) noexcept nogil:
    """Replace each off-diagonal pair by its sum, since a product may have been added to either triangle.

    Working on sixteen rows at a time keeps the matching columns in the cache.
    """
    cdef Py_ssize_t band, first, a, b
    for band in range((matrix.shape[0] + 15) // 16):
        first = 16 * band
        for b in range(min(first + 16, matrix.shape[0])):
            for a in range(max(first, b + 1), min(first + 16, matrix.shape[0])):
                matrix[a, b] += matrix[b, a]
                matrix[b, a] = matrix[a, b]
