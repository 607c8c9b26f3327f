"""A matrix of piecewise linear functions of a few variables, kept as the product X = H B and never formed.

The columns of H are called slots. In each row, each variable has a 1 in the slot of the piece or level that its value
falls in. If the variable is a curve, the next slot holds the fraction of the way along that piece. The matching rows of
B hold the values of X's columns at the start of the piece, and their rise over it:

    x = B[slot] + fraction * B[slot + 1],    summed over the variables

A pass therefore reads at most two numbers for each variable, however many columns that variable has.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, uint16_t

cdef enum:
    # The Gram matrix is summed over this many rows for one pair of variables at a time, so that the pair's part of it
    # stays in the cache.
    GRAM_ROWS = 1024


@cython.final
cdef class Interpolation:
    """The factors H and B. `basis` is B, as CSR with sorted indices.

    `slots` has a row for each variable, with the curves first, and `fractions` has a row for each curve.
    """

    def __init__(self, slots, fractions, basis):
        self.slots, self.fractions, self.basis = slots, fractions, basis
        self._slots, self._fractions = slots, fractions
        self.values = basis.data
        self.columns, self.starts = np.asarray(basis.indices, np.int32), np.asarray(basis.indptr, np.int32)
        self.n_variables, self.n_rows = slots.shape
        self.n_curves = len(fractions)
        self.n_slots, self.n_features = basis.shape

    def __reduce__(self):
        return Interpolation, (self.slots, self.fractions, self.basis)

    def select(self, rows):
        """Return some of the rows: a view if `rows` is a slice, and a copy if it is an array of indices."""
        if isinstance(rows, slice):
            return Interpolation(self.slots[:, rows], self.fractions[:, rows], self.basis)
        return Interpolation(self.slots.take(rows, axis=1), self.fractions.take(rows, axis=1), self.basis)

    def entries_per_row(self):
        """Estimate the mean number of entries in a row of X, from about 32 rows."""
        sample = self.slots[:, ::self.n_rows // 32 + 1]
        return np.diff(self.basis.indptr)[sample].sum() / max(sample.shape[1], 1) + self.n_curves

    def moments(self, const double[:] weights):
        """Return the columns' weighted sums X.T @ weights, and their weighted sums of squares (X * X).T @ weights."""
        sums = np.zeros((3, self.n_slots))
        # For each slot k, the weighted sums of H[:, k], of H[:, k]^2 and of H[:, k] H[:, k + 1].
        cdef double[:, ::1] out = sums
        cdef Py_ssize_t v, i, k
        cdef double fraction
        with nogil:
            for v in range(self.n_variables):
                for i in range(self.n_rows):
                    k = self._slots[v, i]
                    out[0, k] += weights[i]
                    out[1, k] += weights[i]
                    if v < self.n_curves:
                        fraction = self._fractions[v, i]
                        out[0, k + 1] += weights[i] * fraction
                        out[1, k + 1] += weights[i] * fraction * fraction
                        out[2, k] += weights[i] * fraction
        B = self.basis
        return sums[0] @ B, sums[1] @ B.power(2) + 2 * sums[2, :self.n_slots - 1] @ B[:self.n_slots - 1].multiply(B[1:])

    cdef Py_ssize_t expand_row(self, Py_ssize_t i, double* values, int32_t* columns) noexcept nogil:
        """Write row i of X, and return its number of entries."""
        cdef Py_ssize_t v, level, level_end, rise, rise_end, size = 0
        cdef int32_t column
        for v in range(self.n_variables):
            level, level_end = self.starts[self._slots[v, i]], self.starts[self._slots[v, i] + 1]
            rise, rise_end = level_end, self.starts[self._slots[v, i] + 1 + (v < self.n_curves)]
            while level < level_end or rise < rise_end:  # merge the two rows of B
                column = self.columns[level] if level < level_end else self.n_features
                column = min(column, self.columns[rise]) if rise < rise_end else column
                columns[size], values[size] = column, 0
                if level < level_end and self.columns[level] == column:
                    values[size], level = self.values[level], level + 1
                if rise < rise_end and self.columns[rise] == column:
                    values[size], rise = values[size] + self._fractions[v, i] * self.values[rise], rise + 1
                size += 1
        return size

    cdef void to_slots(self, const double* coef, double* out) noexcept nogil:
        """out = B coef."""
        cdef Py_ssize_t slot, k
        for slot in range(self.n_slots):
            out[slot] = 0
            for k in range(self.starts[slot], self.starts[slot + 1]):
                out[slot] += self.values[k] * coef[self.columns[k]]

    cdef void add_from_slots(self, const double* sums, double* out) noexcept nogil:
        """out += B.T sums."""
        cdef Py_ssize_t slot, k
        for slot in range(self.n_slots):
            for k in range(self.starts[slot], self.starts[slot + 1]):
                out[self.columns[k]] += self.values[k] * sums[slot]

    cdef void scores(
        self, Py_ssize_t first, Py_ssize_t count, const double* by_slot, double intercept, double* z
    ) noexcept nogil:
        """Write z = H by_slot + intercept, for `count` rows from `first` on."""
        cdef Py_ssize_t v, i
        cdef const uint16_t* slots
        cdef const double* fractions
        for i in range(count):
            z[i] = intercept
        for v in range(self.n_variables):
            slots = &self._slots[v, first]
            if v < self.n_curves:
                fractions = &self._fractions[v, first]
                for i in range(count):
                    z[i] += by_slot[slots[i]] + fractions[i] * by_slot[slots[i] + 1]
            else:
                for i in range(count):
                    z[i] += by_slot[slots[i]]

    cdef void correlate(self, Py_ssize_t first, Py_ssize_t count, const double* factors, double* sums) noexcept nogil:
        """Add H.T factors to `sums`, for `count` rows from `first` on."""
        cdef Py_ssize_t v, i
        cdef const uint16_t* slots
        cdef const double* fractions
        for v in range(self.n_variables):
            slots = &self._slots[v, first]
            if v < self.n_curves:
                fractions = &self._fractions[v, first]
                for i in range(count):
                    add_pair(sums + slots[i], factors[i], factors[i] * fractions[i])
            else:
                for i in range(count):
                    sums[slots[i]] += factors[i]


cdef inline void add_pair(double* out, double first, double second) noexcept nogil:
    """Add to out[0] and out[1]. Both are read before either is written, so that this compiles to one vector addition.
    """
    first, second = out[0] + first, out[1] + second
    out[0], out[1] = first, second


@cython.final
cdef class SlotGram:
    """Accumulates G = H.T diag(factors) H, from which X.T diag(factors) X = B.T G B. Rows with factor 0 are skipped."""

    def __init__(self, Interpolation rows):
        self.rows, self.total = rows, np.zeros((rows.n_slots, rows.n_slots))
        self.slots = np.empty((rows.n_variables, GRAM_ROWS), np.uint16)
        self.fractions, self.factors = np.empty((rows.n_curves + 1, GRAM_ROWS)), np.empty(GRAM_ROWS)

    cdef void add(self, Py_ssize_t first, Py_ssize_t count, const double* factors) noexcept nogil:
        """Buffer `count` rows from `first` on, with their factors. `count` may not exceed GRAM_ROWS."""
        cdef int32_t kept[GRAM_ROWS]
        cdef Py_ssize_t v, i, n_kept = 0
        for i in range(count):
            kept[n_kept] = i
            n_kept += factors[i] != 0
        if self.filled + n_kept > GRAM_ROWS:
            self.flush()
        for i in range(n_kept):
            self.factors[self.filled + i] = factors[kept[i]]
        for v in range(self.rows.n_variables):
            for i in range(n_kept):
                self.slots[v, self.filled + i] = self.rows._slots[v, first + kept[i]]
            if v < self.rows.n_curves:
                for i in range(n_kept):
                    self.fractions[v, self.filled + i] = self.rows._fractions[v, first + kept[i]]
        self.filled += n_kept

    cdef void flush(self) noexcept nogil:
        """Add the buffered rows to the total.

        `finished` adds the transpose, so each pair of variables enters only once, and a variable with itself at half
        weight.
        """
        cdef Py_ssize_t a, b, i, count = self.filled, stride = self.rows.n_slots, n_curves = self.rows.n_curves
        cdef double* lines[GRAM_ROWS]
        cdef double[GRAM_ROWS] level, rise
        cdef const uint16_t* slots
        cdef const double* fractions
        cdef double* out
        cdef double fraction
        for a in range(self.rows.n_variables):
            for i in range(count):
                lines[i], level[i] = &self.total[self.slots[a, i], 0], self.factors[i]
                rise[i] = level[i] * self.fractions[a, i] if a < n_curves else 0.0
            for b in range(a + 1):
                slots, fractions = &self.slots[b, 0], &self.fractions[min(b, n_curves), 0]
                if b == a:
                    for i in range(count):
                        level[i], rise[i] = 0.5 * level[i], 0.5 * rise[i]
                if a < n_curves:
                    for i in range(count):
                        out, fraction = lines[i] + slots[i], fractions[i]
                        add_pair(out, level[i], level[i] * fraction)
                        add_pair(out + stride, rise[i], rise[i] * fraction)
                elif b < n_curves:
                    for i in range(count):
                        add_pair(lines[i] + slots[i], level[i], level[i] * fractions[i])
                else:
                    for i in range(count):
                        lines[i][slots[i]] += level[i]
        self.filled = 0

    cdef object finished(self):
        """Return X.T diag(factors) X over all the rows that were added."""
        with nogil:
            self.flush()
        transposed = self.rows.basis.T
        half = transposed @ (transposed @ self.total.base).T
        return half + half.T
