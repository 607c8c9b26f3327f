cimport cython
from libc.stdint cimport int32_t, int64_t

from scopt._utils.support cimport prefetch
from scopt.matrix.interpolated.interpolation cimport Interpolation


# A view of one row. All rows of a dense matrix share one array of columns: 0, 1, 2, ...
cdef struct Row:
    const char* values
    const char* columns
    Py_ssize_t size

ctypedef double (*Dot)(const void*, const void*, Py_ssize_t, const double*) noexcept nogil
ctypedef void (*Dots)(const void*, const void*, Py_ssize_t, const double*, Py_ssize_t, double*) noexcept nogil
ctypedef void (*Add)(const void*, const void*, Py_ssize_t, double, double*) noexcept nogil
ctypedef void (*Adds)(const void*, const void*, Py_ssize_t, const double*, Py_ssize_t, double*) noexcept nogil
ctypedef void (*Outer)(const void*, const void*, Py_ssize_t, double, Py_ssize_t, double*) noexcept nogil
ctypedef double (*Square)(const void*, Py_ssize_t) noexcept nogil
ctypedef Py_ssize_t (*Subtract)(const void*, const void*, Py_ssize_t, const double*, double*) noexcept nogil

# The row operations for one matrix's types of value and index. Those with plural names serve several outputs.
cdef struct Operations:
    Dot dot
    Dots dots
    Add add
    Adds adds
    Outer outer
    Square square
    Dot dot_squares
    Add add_squares
    Subtract subtract


cdef inline bint is_flat(const double* coef, Py_ssize_t size) noexcept nogil:
    """Whether W = 0, as at a cold start. The scores are then the intercept, and X need not be read."""
    cdef Py_ssize_t entry
    for entry in range(size):
        if coef[entry] != 0:
            return False
    return True


@cython.final
cdef class Matrix:
    cdef readonly Py_ssize_t n_rows, n_features, n_stored
    cdef readonly bint dense
    cdef readonly object values, columns, starts, shift
    cdef readonly Interpolation interpolation
    cdef readonly Matrix transposed  # holds the values, if they are stored by columns
    cdef Matrix copy_by_rows  # of the matrix whose `transposed` this is, once something has needed its rows
    cdef bint computes_rows
    cdef object squared_norms  # cached by `row_squares` if the rows are long
    cdef Operations operations
    cdef const char* _values
    cdef const char* _columns
    cdef const char* _starts
    cdef const double* _shift
    cdef Py_ssize_t value_bytes, column_bytes, start_bytes, column_step, head_lines, row_length
    # A `reader` computes each row of a shifted or interpolated matrix into these buffers of its own.
    cdef const Py_ssize_t[::1] shifted_columns
    cdef double[::1] buffer_values
    cdef int64_t[::1] buffer_columns, seen_in

    cdef Matrix reader(self)
    cdef Row computed_row(self, Py_ssize_t i) noexcept nogil
    cdef Row subtract_shift(self, Py_ssize_t i) noexcept nogil

    cdef inline Py_ssize_t start(self, Py_ssize_t i) noexcept nogil:
        if self.start_bytes == 4:
            return (<const int32_t*>self._starts)[i]
        if self.start_bytes:
            return (<const int64_t*>self._starts)[i]
        return i * self.row_length

    cdef inline Row stored_row(self, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t start = self.start(i)
        cdef Row row
        row.values = self._values + start * self.value_bytes
        row.columns = self._columns + start * self.column_step
        row.size = self.start(i + 1) - start
        return row

    cdef inline Row row(self, Py_ssize_t i) noexcept nogil:
        """Return row i, with any shift applied. Call this on a `reader`. The row is valid until the next call."""
        return self.computed_row(i) if self.computes_rows else self.stored_row(i)

    cdef inline Py_ssize_t column(self, Row row, Py_ssize_t k) noexcept nogil:
        return (<const int32_t*>row.columns)[k] if self.column_bytes == 4 else (<const int64_t*>row.columns)[k]

    cdef inline double value(self, Row row, Py_ssize_t k) noexcept nogil:
        if self.value_bytes == 8 or self._shift != NULL:
            return (<const double*>row.values)[k]
        return (<const float*>row.values)[k]

    cdef inline void dot(self, Row row, const double* model, Py_ssize_t n_outputs, double* z) noexcept nogil:
        """z = x W."""
        if n_outputs == 1:
            z[0] = self.operations.dot(row.values, row.columns, row.size, model)
        else:
            self.operations.dots(row.values, row.columns, row.size, model, n_outputs, z)

    cdef inline void score(self, Row row, const double* model, Py_ssize_t n_outputs, double* z) noexcept nogil:
        """z = x W + b, where b is the last row of the model."""
        cdef Py_ssize_t output
        if n_outputs == 1:
            z[0] = self.operations.dot(row.values, row.columns, row.size, model) + model[self.n_features]
            return
        self.dot(row, model, n_outputs, z)
        for output in range(n_outputs):
            z[output] += model[self.n_features * n_outputs + output]

    cdef inline void add(
        self, Row row, double weight, const double* alpha, Py_ssize_t n_outputs, double* scratch, double* out
    ) noexcept nogil:
        """out += weight * outer([x, 1], alpha). A row whose alpha is 0 is not read."""
        cdef Py_ssize_t output
        cdef bint moves = False
        if n_outputs == 1:
            if alpha[0] != 0:
                out[self.n_features] += weight * alpha[0]
                self.operations.add(row.values, row.columns, row.size, weight * alpha[0], out)
            return
        for output in range(n_outputs):
            scratch[output] = weight * alpha[output]
            moves |= scratch[output] != 0
            out[self.n_features * n_outputs + output] += scratch[output]
        if moves:
            self.operations.adds(row.values, row.columns, row.size, scratch, n_outputs, out)

    cdef inline void prefetch_start(self, Py_ssize_t i) noexcept nogil:
        prefetch(self._starts + i * self.start_bytes)

    cdef inline void prefetch_row(self, Py_ssize_t i, Py_ssize_t lines) noexcept nogil:
        """Prefetch the start of row i. `lines` is the number of pairs of cache lines to fetch from its values."""
        cdef Row row = self.stored_row(i)
        cdef Py_ssize_t line
        for line in range(lines):  # the same count for every row, so that the branches are predicted
            prefetch(row.values + 128 * line)
            prefetch(row.values + 128 * line + 64)
            prefetch(row.columns + 64 * line)
