"""A growing set of a matrix's columns, and products with many of them at a time.

A column is named by its slot. Slot 0 is the intercept's column of ones, and the others follow in the order in which
they were added. The columns of a Fortran-ordered array are read where they are. Any others are copied as they join.
Threads share the slots of a call, if it is large enough.
"""

import numpy as np

cimport cython
from libc.string cimport memset

from scopt.matrix.rows cimport Row

from .columns import take_columns, transpose


cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "matrix/by_columns/column_kernels.h"
    #include "_utils/simd.h"
    """
    enum: PIECE_STRIDE
    void dense_dots "SCOPT_CHOOSE(dense_column_dots)"(
        const Column*, const Py_ssize_t*, Py_ssize_t, bint, const double*, double*
    )
    void dense_adds "SCOPT_CHOOSE(dense_column_adds)"(
        const Column*, const Py_ssize_t*, Py_ssize_t, bint, const double*, double*
    )
    void column_products "SCOPT_CHOOSE(column_products)"(
        const Column*, const Py_ssize_t*, Py_ssize_t, const Py_ssize_t*, Py_ssize_t, bint, bint, const double*,
        double*, Py_ssize_t, void*
    )

cdef enum:
    ENTRIES_PER_THREAD = 600_000  # with fewer, handing work to a thread costs more than doing it
    PRODUCTS_PER_ENTRY = 8  # so many products in the cache take as long as fetching one entry from memory
    BAND = 16  # rows of X that are copied at a time; they fill whole cache lines of the copy


@cython.final
cdef class ColumnSet:
    def __init__(self, Matrix X, team):
        self.X, self.team, self.n_threads, self.n_rows, self.copies = X, team, team.size, X.n_rows, []
        self.table_bytes = np.empty(0, np.uint8)
        self.partial_sums = np.empty((self.n_threads, X.n_rows))
        n_bytes = (MOST_OTHERS + 6) * PIECE_STRIDE if X.dense else 64 * X.n_rows
        self.scratch = np.zeros((self.n_threads, n_bytes + 64), np.uint8)
        if X.dense:
            ones = Matrix(np.ones(X.n_rows, f"f{X.value_bytes}"), None, None, X.n_rows)
        else:
            ones = Matrix(np.ones(X.n_rows), np.arange(X.n_rows, dtype=np.int32), np.array([0, X.n_rows]), X.n_rows)
            self.sparse_copy = ones  # every copy has these types, and so these operations
        self.describe(ones, np.zeros(1, np.intp), np.zeros(1))

    def extend(self, columns):
        """Give these columns of X the next slots."""
        X, count = self.X, len(columns)
        shifts = X.shift[columns] if X.dense and X.shift is not None else np.zeros(count)
        if not X.dense:
            self.describe(transpose(take_columns(X, columns)), np.arange(count), shifts)
        elif X.transposed is not None:
            self.describe(X.transposed, columns, shifts)
        else:
            values = np.empty((count, X.n_rows), X.values.dtype)
            parts = self.team.share(count, X.n_rows * count // ENTRIES_PER_THREAD)
            self.team.map(copy_transposed, ((X, columns[part], values[part].view(np.uint8)) for part in parts))
            self.describe(Matrix(values.reshape(-1), None, None, X.n_rows), np.arange(count), shifts)

    cdef void describe(self, Matrix source, const Py_ssize_t[::1] rows, const double[::1] shifts) except *:
        """Add to the table the columns that are stored as these rows of `source`."""
        cdef Py_ssize_t k
        cdef Row row
        cdef const int32_t* indices = NULL
        self.copies.append(source)
        self.table_bytes = np.append(self.table_bytes, np.empty(rows.shape[0] * sizeof(Column), np.uint8))
        cdef unsigned char[::1] memory = self.table_bytes
        self.table = <Column*>&memory[0]
        for k in range(rows.shape[0]):
            row = source.stored_row(rows[k])
            if not source.dense:
                indices = <const int32_t*>row.columns
            self.table[self.size + k] = Column(row.values, indices, row.size, shifts[k])
        self.size += rows.shape[0]

    cdef Py_ssize_t n_entries(self, const Py_ssize_t* slots, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t k, total = 0
        if self.X.dense:
            return count * self.n_rows
        for k in range(count):
            total += self.table[slots[k]].size
        return total

    cdef int dots(self, const Py_ssize_t* slots, Py_ssize_t count, const double* vector, double* out) except -1 nogil:
        """out[slot] = column . vector"""
        self.task = Task(DOTS, slots, vector, out, NULL, 0, 0, False)
        self.run(count, 1)
        return 0

    cdef int add(self, const Py_ssize_t* slots, Py_ssize_t count, const double* factors, double* out) except -1 nogil:
        """out += the sum of factors[slot] * column"""
        cdef Py_ssize_t i, thread
        self.task = Task(ADD, slots, factors, out, NULL, 0, 0, False)
        cdef Py_ssize_t n_threads = self.run(count, 1)
        for thread in range(1, n_threads):
            for i in range(self.n_rows):
                out[i] += self.partial_sums[thread, i]
        return 0

    cdef int products(
        self, const Py_ssize_t* slots, Py_ssize_t count, const Py_ssize_t* others, Py_ssize_t n_others,
        const double* weights, bint is_rough, double* out, Py_ssize_t stride,
    ) except -1 nogil:
        """out[a * stride + b] = the weighted product of the columns slots[a] and others[b].

        If it `is_rough`, it is formed in float32, which is twice as fast.
        """
        cdef Py_ssize_t a
        for a in range(count):
            memset(out + a * stride, 0, n_others * sizeof(double))
        self.task = Task(PRODUCTS, slots, weights, out, others, n_others, stride, is_rough)
        self.run(count, 1 + n_others // PRODUCTS_PER_ENTRY)
        return 0

    cdef Py_ssize_t run(self, Py_ssize_t count, Py_ssize_t work_per_entry) except -1 nogil:
        """Do the task for its first `count` slots, and return how many threads took part."""
        cdef Py_ssize_t thread, first, stop = 0, done = 0, entries = 0
        if self.n_threads > 1:
            entries = self.n_entries(self.task.slots, count)
        cdef Py_ssize_t n_threads = min(self.n_threads, entries * work_per_entry // ENTRIES_PER_THREAD)
        if n_threads < 2:
            self.run_part(0, 0, count)
            return 1
        with gil:
            calls = []
            for thread in range(n_threads):
                first = stop
                while stop < count and (done < entries * (thread + 1) // n_threads or thread == n_threads - 1):
                    done, stop = done + self.table[self.task.slots[stop]].size, stop + 1
                calls.append((thread, first, stop))
            self.team.map(self._run_in_thread, calls)
        return n_threads

    def _run_in_thread(self, Py_ssize_t thread, Py_ssize_t first, Py_ssize_t stop):
        with nogil:
            self.run_part(thread, first, stop)

    cdef void run_part(self, Py_ssize_t thread, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Task task = self.task
        cdef const Py_ssize_t* slots = task.slots + first
        cdef Py_ssize_t k, count = stop - first
        cdef bint single = self.X.value_bytes == 4
        cdef unsigned char* scratch = &self.scratch[thread, 0]
        cdef Column column
        if task.operation == ADD and thread:
            task.out = <double*>memset(&self.partial_sums[thread, 0], 0, self.n_rows * sizeof(double))
        if task.operation == PRODUCTS:
            column_products(
                self.table, slots, count, task.others, task.n_others, single, task.is_rough, task.vector,
                task.out + first * task.stride, task.stride, scratch + (-<size_t>scratch & 63),
            )
        elif self.X.dense and task.operation == DOTS:
            dense_dots(self.table, slots, count, single, task.vector, task.out)
        elif self.X.dense:
            dense_adds(self.table, slots, count, single, task.vector, task.out)
        else:
            for k in range(count):
                column = self.table[slots[k]]
                if task.operation == DOTS:
                    task.out[slots[k]] = self.sparse_copy.operations.dot(
                        column.values, column.rows, column.size, task.vector
                    )
                else:
                    self.sparse_copy.operations.add(
                        column.values, column.rows, column.size, task.vector[slots[k]], task.out
                    )


def copy_transposed(Matrix X, const Py_ssize_t[::1] columns, unsigned char[:, ::1] out):
    """Write each of these columns of a dense X, as it is stored, to a row of `out`."""
    cdef Py_ssize_t band, i, k, first, stop, d = X.n_features
    with nogil:
        for band in range((X.n_rows + BAND - 1) // BAND):
            first, stop = BAND * band, min(BAND * band + BAND, X.n_rows)
            for k in range(columns.shape[0]):
                if X.value_bytes == 8:
                    for i in range(first, stop):
                        (<double*>&out[k, 0])[i] = (<const double*>X._values)[i * d + columns[k]]
                else:
                    for i in range(first, stop):
                        (<float*>&out[k, 0])[i] = (<const float*>X._values)[i * d + columns[k]]
