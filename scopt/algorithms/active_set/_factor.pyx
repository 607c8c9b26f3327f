"""The Cholesky factor R'R = A' diag(weights) A + diag(l2), for a changing set A of columns.

Unlike penalty/cholesky.pyx it is given no Hessian. It forms only the products of the columns that join, with those that
are there. A column is named by its slot in a `ColumnSet`.

Those products are most of the work on a large set. The factor only shapes the steps, so they are formed in float32 for
as long as it `may_be_rough`.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dsyrk, dtrsm, dtrsv

from scopt.matrix.by_columns.column_set cimport MOST_OTHERS
from scopt.penalty.cholesky cimport delete_columns

cdef enum:
    FEWEST_FOR_ROUGH = 100  # columns; the products of a smaller set cost little
    FEWEST_TO_SOLVE_TOGETHER = 4  # BLAS first copies R for that
    MOST_REMOVED = 24  # columns in one pass over R; their rows must stay in the cache

# Relative to the diagonal. A dependent column gets this much.
cdef double LEAST_PIVOT = 1e-11, LEAST_ROUGH_PIVOT = 1e-5
cdef double LARGEST_ROUGH = 1e24  # a diagonal entry above this, or below its inverse, strains the range of float32


@cython.final
cdef class ColumnFactor:
    def __init__(self, ColumnSet columns):
        self.columns, self.weights, self.may_be_rough = columns, np.empty(columns.n_rows), True
        self.upper, self.slots = np.empty((0, 0)), np.empty(0, np.intp)
        self.reserve(64)

    cdef void reserve(self, Py_ssize_t capacity) except *:
        cdef Py_ssize_t size = self.size
        capacity |= 8  # a stride that is a large power of two would thrash the cache
        upper, slots = np.empty((capacity, capacity)), np.empty(capacity, np.intp)
        upper[:size, :size], slots[:size] = self.upper.base[:size, :size], self.slots.base[:size]
        self.upper, self.slots, self.capacity = upper, slots, capacity
        self.removed_rows, self.kept = np.empty((MOST_REMOVED, capacity)), np.empty(capacity, np.intp)

    cdef int append(self, const Py_ssize_t* slots, Py_ssize_t count, const double* l2) except -1 nogil:
        """Add these columns, for which there must be room. `l2` is by slot. `slots` may be the tail of `self.slots`."""
        cdef int size, new, stride = self.capacity
        cdef double one = 1, minus_one = -1, factor, least_share
        cdef double[MOST_OTHERS] least
        cdef double* corner
        cdef double* row
        cdef Py_ssize_t a, b, c
        while count:
            size, new = self.size, min(count, MOST_OTHERS)
            for a in range(new):
                self.slots[size + a] = slots[a]
            least_share = LEAST_ROUGH_PIVOT if self.write_products(new) else LEAST_PIVOT
            corner = &self.upper[size, size]
            for a in range(new):
                corner[a * stride + a] += l2[slots[a]]
                least[a] = least_share * corner[a * stride + a] + 1e-300
            if size:
                self.solve_for_new(new)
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
        return 0

    cdef void solve_for_new(self, int count) noexcept nogil:
        """Overwrite the products B of the next `count` columns with the solution of R'X = B."""
        cdef int size = self.size, stride = self.capacity
        cdef double one = 1
        cdef Py_ssize_t a
        if count >= FEWEST_TO_SOLVE_TOGETHER:  # LAPACK sees the transpose, which is lower triangular
            dtrsm("R", "L", "T", "N", &count, &size, &one, &self.upper[0, 0], &stride, &self.upper[0, size], &stride)
            return
        for a in range(count):
            dtrsv("L", "N", "N", &size, &self.upper[0, 0], &stride, &self.upper[0, size + a], &stride)

    cdef int write_products(self, Py_ssize_t count) except -1 nogil:
        """Write the weighted products of the next `count` columns, with all up to them, into their columns of R.

        Return whether they are rough.
        """
        cdef Py_ssize_t a, size = self.size
        cdef bint is_rough = self.may_be_rough and size + count >= FEWEST_FOR_ROUGH
        self.columns.products(
            &self.slots[0], size + count, &self.slots[size], count, &self.weights[0], is_rough, &self.upper[0, size],
            self.capacity,
        )
        for a in range(size, size + count):
            if self.may_be_rough and not 1 / LARGEST_ROUGH < self.upper[a, a] < LARGEST_ROUGH:
                self.may_be_rough = False
                return self.write_products(count)
        self.is_rough = is_rough or (self.is_rough and size > 0)
        return self.is_rough

    cdef void remove(self, const Py_ssize_t* positions, Py_ssize_t count, double* vector) noexcept nogil:
        """Remove the columns at these rising positions. A solution of R'y = b in `vector`, if there is one, stays one.
        """
        cdef Py_ssize_t a, batch
        while count:
            batch = min(count, MOST_REMOVED)
            count -= batch
            delete_columns(
                &self.upper[0, 0], self.capacity, self.size, positions + count, batch, vector, &self.removed_rows[0, 0],
                &self.kept[0],
            )
            self.size -= batch
            for a in range(self.size):
                self.slots[a] = self.slots[self.kept[a]]

    cdef void solve(self, double* vector, bint transposed) noexcept nogil:
        """Overwrite b with the solution of R x = b, or of R'x = b."""
        cdef int size = self.size, stride = self.capacity, one = 1
        cdef char* form = "N" if transposed else "T"
        if size:
            dtrsv("L", form, "N", &size, &self.upper[0, 0], &stride, vector, &one)
