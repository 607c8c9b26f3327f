"""The Cholesky factor R'R = A' diag(weights) A + diag(l2), for a changing set A of columns.

Unlike penalty/cholesky.pyx it is given no Hessian. It forms only the products of the columns that join, with those that
are there. A column is named by its slot: 0 is the intercept's column of ones, and slot j is row j - 1 of `columns`.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemm, dsyrk, dtrsm, dtrsv

from scopt.matrix.rows cimport Row
from scopt.penalty.cholesky cimport delete_column

cdef enum:
    BLOCK = 96  # columns that join at once
    FEWEST_FOR_BLAS = 4  # with fewer, copying the other columns into a panel costs more than it gains
    PANEL_NUMBERS = 1 << 20

cdef double LEAST_PIVOT = 1e-11  # relative to the diagonal; a dependent column gets this much


@cython.final
cdef class ColumnFactor:
    def __init__(self, Py_ssize_t n_rows):
        self.n_rows, self.weights = n_rows, np.empty(n_rows)
        self.upper, self.slots = np.empty((0, 0)), np.empty(0, np.intp)

    cdef void set_columns(self, Matrix columns, Matrix rows, Py_ssize_t capacity) except *:
        """The earlier columns keep their slots. `rows` is the transpose of `columns`, if they are sparse."""
        cdef Py_ssize_t size = self.size, height = min(BLOCK, max(PANEL_NUMBERS // self.n_rows, FEWEST_FOR_BLAS))
        self.columns, self.rows, self.sums = columns, rows, np.empty(columns.n_rows + 1)
        if not self.capacity:
            self.panel = np.empty(2 * (height if columns.dense else 1) * self.n_rows)
        if capacity > self.capacity:
            capacity |= 8  # a stride that is a large power of two would thrash the cache
            upper, slots = np.empty((capacity, capacity)), np.empty(capacity, np.intp)
            upper[:size, :size], slots[:size] = self.upper.base[:size, :size], self.slots.base[:size]
            self.upper, self.slots, self.capacity = upper, slots, capacity

    cdef Py_ssize_t n_entries(self, Py_ssize_t slot) noexcept nogil:
        return self.columns.stored_row(slot - 1).size if slot else self.n_rows

    cdef double dot(self, Py_ssize_t slot, const double* vector) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t i
        cdef Row column
        if slot:
            column = self.columns.stored_row(slot - 1)
            return self.columns.operations.dot(column.values, column.columns, column.size, vector)
        for i in range(self.n_rows):
            total += vector[i]
        return total

    cdef void add(self, Py_ssize_t slot, double factor, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef Row column
        if slot:
            column = self.columns.stored_row(slot - 1)
            self.columns.operations.add(column.values, column.columns, column.size, factor, out)
            return
        for i in range(self.n_rows):
            out[i] += factor

    cdef void append(self, const Py_ssize_t* slots, Py_ssize_t count, const double* l2) noexcept nogil:
        """Add these columns, for which there must be room. `l2` is by slot. `slots` may be the tail of the own list."""
        cdef int size, new, stride = self.capacity, height = BLOCK
        cdef double one = 1, minus_one = -1, factor
        cdef double[BLOCK] least
        cdef double* corner
        cdef double* row
        cdef Py_ssize_t a, b, c
        if self.columns.dense:
            height = self.panel.shape[0] // (2 * self.n_rows)
        while count:
            size, new = self.size, min(count, height)
            for a in range(new):
                self.slots[size + a] = slots[a]
            self.write_products(new)
            corner = &self.upper[size, size]
            for a in range(new):
                corner[a * stride + a] += l2[slots[a]]
                least[a] = LEAST_PIVOT * corner[a * stride + a] + 1e-300
            if size:  # LAPACK sees the transpose, which is lower triangular
                dtrsm("R", "L", "T", "N", &new, &size, &one, &self.upper[0, 0], &stride, &self.upper[0, size], &stride)
                dsyrk("L", "N", &new, &size, &minus_one, &self.upper[0, size], &stride, &one, corner, &stride)
            for a in range(new):
                row = corner + a * stride
                factor = 0.0 if row[a] <= least[a] else 1 / sqrt(row[a])
                row[a] = sqrt(max(row[a], least[a]))
                for b in range(a + 1, new):
                    row[b] *= factor
                for b in range(a + 1, new):
                    for c in range(b, new):
                        corner[b * stride + c] -= row[b] * row[c]
            self.size, slots, count = size + new, slots + new, count - new

    cdef void gather(self, Py_ssize_t first, Py_ssize_t count, bint weighted, double* out) noexcept nogil:
        """Write the columns at these positions one after another."""
        cdef Py_ssize_t a, i
        cdef double* own
        for a in range(count):
            own = out + a * self.n_rows
            memset(own, 0, self.n_rows * sizeof(double))
            self.add(self.slots[first + a], 1, own)
            if weighted:
                for i in range(self.n_rows):
                    own[i] *= self.weights[i]

    cdef void write_products(self, Py_ssize_t count) noexcept nogil:
        """Write the weighted products of the next `count` columns, with all up to them, into their columns of R."""
        cdef int new = count, n = self.n_rows, stride = self.capacity, height, total = self.size + count
        cdef Py_ssize_t a, b, k, i, slot, first = 0, half = self.panel.shape[0] // 2
        cdef double one = 1, zero = 0, factor
        cdef double* panel = &self.panel[0]
        cdef Row column, row
        if self.columns.dense and count >= FEWEST_FOR_BLAS:
            self.gather(self.size, count, True, panel)
            while first < total:
                height = min(half // n, total - first)
                self.gather(first, height, False, panel + half)
                dgemm(
                    "T", "N", &new, &height, &n, &one, panel, &n, panel + half, &n, &zero,
                    &self.upper[first, self.size], &stride,
                )
                first += height
        elif self.columns.dense:
            self.gather(self.size, count, True, panel)
            for a in range(total):
                for b in range(count):
                    self.upper[a, self.size + b] = self.dot(self.slots[a], panel + b * n)
        else:  # only the rows in which a new column has an entry are read
            for b in range(count):
                slot = self.slots[self.size + b]
                memset(&self.sums[0], 0, self.sums.shape[0] * sizeof(double))
                column = self.columns.stored_row(max(slot - 1, 0))
                for k in range(self.n_entries(slot)):
                    i = self.columns.column(column, k) if slot else k
                    factor = self.weights[i] * (self.columns.value(column, k) if slot else 1.0)
                    row = self.rows.stored_row(i)
                    self.sums[0] += factor
                    self.rows.operations.add(row.values, row.columns, row.size, factor, &self.sums[1])
                for a in range(total):
                    self.upper[a, self.size + b] = self.sums[self.slots[a]]

    cdef void remove(self, Py_ssize_t position, double* vector) noexcept nogil:
        """The rotations are applied to the vector too, if there is one. So a solution of R'y = b stays one."""
        cdef Py_ssize_t a
        delete_column(&self.upper[0, 0], self.capacity, self.size, position, vector)
        self.size -= 1
        for a in range(position, self.size):
            self.slots[a] = self.slots[a + 1]

    cdef void solve(self, double* vector, bint transposed) noexcept nogil:
        """Overwrite b with the solution of R x = b, or of R'x = b."""
        cdef int size = self.size, stride = self.capacity, one = 1
        cdef char* form = "N" if transposed else "T"
        if size:
            dtrsv("L", form, "N", &size, &self.upper[0, 0], &stride, vector, &one)
