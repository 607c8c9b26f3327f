"""A dense or CSR matrix that is read in place, one row at a time.

The algorithms need little more of a row x than the product x.w and the update out += factor * x. These operations are
compiled for each type of value and index, and each matrix points to its own. Every sum is accumulated in float64.
"""

import numpy as np
from scipy import sparse

cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cython cimport floating
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from scopt._utils.support cimport prefetch
from scopt.matrix.interpolated.interpolation cimport Interpolation

ctypedef fused index:
    int32_t
    int64_t


cdef extern from "matrix/dense.h" nogil:
    double dense_dot_float(const float*, const void*, Py_ssize_t, const double*)
    double dense_dot_double(const double*, const void*, Py_ssize_t, const double*)
    double dense_square_float(const float*, Py_ssize_t)
    double dense_square_double(const double*, Py_ssize_t)
    double dense_dot_squares_float(const float*, const void*, Py_ssize_t, const double*)
    double dense_dot_squares_double(const double*, const void*, Py_ssize_t, const double*)
    void dense_add_float(const float*, const void*, Py_ssize_t, double, double*)
    void dense_add_double(const double*, const void*, Py_ssize_t, double, double*)
    void dense_add_squares_float(const float*, const void*, Py_ssize_t, double, double*)
    void dense_add_squares_double(const double*, const void*, Py_ssize_t, double, double*)
    Py_ssize_t dense_subtract_float(const float*, const void*, Py_ssize_t, const double*, double*)
    Py_ssize_t dense_subtract_double(const double*, const void*, Py_ssize_t, const double*, double*)


cdef double dot(const floating* x, const index* columns, Py_ssize_t size, const double* w) noexcept nogil:
    # Four partial sums are kept, because with one each addition would wait for the one before it.
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t k = 0
    while k + 4 <= size:
        a += x[k] * w[columns[k]]
        b += x[k + 1] * w[columns[k + 1]]
        c += x[k + 2] * w[columns[k + 2]]
        d += x[k + 3] * w[columns[k + 3]]
        k += 4
    while k < size:
        a += x[k] * w[columns[k]]
        k += 1
    return (a + b) + (c + d)


cdef void dots(
    const floating* x, const index* columns, Py_ssize_t size, const double* w, Py_ssize_t n_outputs, double* z
) noexcept nogil:
    # Four outputs at a time stay in registers. The last group may read past its feature, into the next row of the
    # model; that row always exists (the intercept's), and the surplus sums are dropped.
    cdef double even[4]
    cdef double odd[4]
    cdef const double* first
    cdef const double* second
    cdef Py_ssize_t group, pair, k, lane
    for group in range((n_outputs + 3) // 4):
        for lane in range(4):
            even[lane] = x[size - 1] * w[columns[size - 1] * n_outputs + 4 * group + lane] if size & 1 else 0.0
            odd[lane] = 0
        for pair in range(size // 2):
            k = 2 * pair
            first, second = w + columns[k] * n_outputs + 4 * group, w + columns[k + 1] * n_outputs + 4 * group
            if group == 0 and n_outputs > 8:  # prefetch the cache lines that the later groups will read
                for lane in range(1, (n_outputs + 15) // 8):
                    prefetch(first + min(8 * lane, n_outputs - 1))
                    prefetch(second + min(8 * lane, n_outputs - 1))
            for lane in range(4):
                even[lane] += x[k] * first[lane]
                odd[lane] += x[k + 1] * second[lane]
        for lane in range(min(4, n_outputs - 4 * group)):
            z[4 * group + lane] = even[lane] + odd[lane]


cdef void add(const floating* x, const index* columns, Py_ssize_t size, double factor, double* out) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        out[columns[k]] += factor * x[k]


cdef void adds(
    const floating* x, const index* columns, Py_ssize_t size, const double* factors, Py_ssize_t n_outputs, double* out
) noexcept nogil:
    cdef Py_ssize_t k, output
    cdef double factor
    for output in range(n_outputs):
        factor = factors[output]
        if factor != 0:
            for k in range(size):
                out[columns[k] * n_outputs + output] += factor * x[k]


cdef double square(const floating* x, Py_ssize_t size) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t k
    if size >= 32:
        if floating is float:
            return dense_square_float(x, size)
        else:
            return dense_square_double(x, size)
    for k in range(size):
        total += <double>x[k] * x[k]
    return total


cdef double dot_squares(const floating* x, const index* columns, Py_ssize_t size, const double* w) noexcept nogil:
    cdef double a = 0, b = 0
    cdef Py_ssize_t pair, k
    for pair in range(size // 2):
        k = 2 * pair
        a += w[columns[k]] * x[k] * x[k]
        b += w[columns[k + 1]] * x[k + 1] * x[k + 1]
    return a + b + (w[columns[size - 1]] * x[size - 1] * x[size - 1] if size & 1 else 0.0)


cdef void add_squares(
    const floating* x, const index* columns, Py_ssize_t size, double factor, double* out
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(size):
        out[columns[k]] += factor * x[k] * x[k]


cdef Py_ssize_t subtract(
    const floating* x, const index* columns, Py_ssize_t size, const double* shift, double* out
) noexcept nogil:
    """Write out = x - shift for the stored entries, and return how many of them lie in shifted columns."""
    cdef Py_ssize_t k, found = 0
    for k in range(size):
        out[k] = x[k] - shift[columns[k]]
        found += shift[columns[k]] != 0
    return found


cdef void outer(
    const floating* x, const index* columns, Py_ssize_t size, double weight, Py_ssize_t stride, double* out
) noexcept nogil:
    """Add weight * x_a * x_b once for each pair a <= b of stored entries, two rows of `out` at a time."""
    cdef Py_ssize_t a = size & 1, b
    cdef double first_factor, second_factor, value
    cdef double* first
    cdef double* second
    if a:
        add(x, columns, size, weight * x[0], out + columns[0] * stride)
    while a < size:
        first, first_factor = out + columns[a] * stride, weight * x[a]
        second, second_factor = out + columns[a + 1] * stride, weight * x[a + 1]
        first[columns[a]] += first_factor * x[a]
        for b in range(a + 1, size):
            value = x[b]
            first[columns[b]] += first_factor * value
            second[columns[b]] += second_factor * value
        a += 2


cdef void bind(Operations* operations, const floating* _value, const index* _column, bint dense) noexcept:
    """Fill in the operations. The two unused pointers only select the specialisation of the fused types."""
    operations.dot = <Dot>dot[floating, index]
    operations.dots = <Dots>dots[floating, index]
    operations.add = <Add>add[floating, index]
    operations.adds = <Adds>adds[floating, index]
    operations.outer = <Outer>outer[floating, index]
    operations.dot_squares = <Dot>dot_squares[floating, index]
    operations.add_squares = <Add>add_squares[floating, index]
    operations.square = <Square>square[floating]
    operations.subtract = <Subtract>subtract[floating, index]
    if not dense:
        return
    if floating is float:
        operations.subtract = <Subtract>dense_subtract_float
        operations.dot = <Dot>dense_dot_float
        operations.dot_squares = <Dot>dense_dot_squares_float
        operations.add = <Add>dense_add_float
        operations.add_squares = <Add>dense_add_squares_float
    else:
        operations.subtract = <Subtract>dense_subtract_double
        operations.dot = <Dot>dense_dot_double
        operations.dot_squares = <Dot>dense_dot_squares_double
        operations.add = <Add>dense_add_double
        operations.add_squares = <Add>dense_add_squares_double


cdef void bind_types(Operations* operations, Py_ssize_t value_bytes, Py_ssize_t column_bytes, bint dense) noexcept:
    if value_bytes == 8 and column_bytes == 4:
        bind(operations, <const double*>NULL, <const int32_t*>NULL, dense)
    elif value_bytes == 8:
        bind(operations, <const double*>NULL, <const int64_t*>NULL, dense)
    elif column_bytes == 4:
        bind(operations, <const float*>NULL, <const int32_t*>NULL, dense)
    else:
        bind(operations, <const float*>NULL, <const int64_t*>NULL, dense)


cdef const char* address(array) except? NULL:
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_SIMPLE)
    cdef const char* start = <const char*>buffer.buf
    PyBuffer_Release(&buffer)
    return start


@cython.final
cdef class Matrix:
    """Row i is values[starts[i]:starts[i + 1]]; a dense matrix has no `columns` or `starts`. Nothing is checked here.

    With a `shift`, the matrix stands for X - shift. Each value has it subtracted before any product, because
    correcting a sum afterwards would already have lost the digits. `interpolated` makes a third kind, which stores no
    rows and computes sparse ones on demand. `by_columns` makes a fourth, for a Fortran-ordered array or a CSC matrix.
    A path of l1 reads that in place. Whatever else needs its rows gets them from one copy, which is made on demand.
    """

    def __init__(self, values, columns, starts, Py_ssize_t n_features, shift=None):
        self.dense = starts is None
        self.n_features = n_features
        if self.dense:
            columns = np.arange(n_features, dtype=np.int32)
            self.n_rows = len(values) // n_features
            self.row_length = n_features
        else:
            self._starts = address(starts)
            self.start_bytes = starts.itemsize
            self.n_rows = len(starts) - 1
        self.values, self.columns, self.starts, self.shift = values, columns, starts, shift
        self.n_stored = self.start(self.n_rows) - self.start(0)
        self._values, self._columns = address(values), address(columns)
        self.value_bytes, self.column_bytes = values.itemsize, columns.itemsize
        # The argument for `prefetch_row`: enough pairs of cache lines for an average row, but at most four.
        self.head_lines = min(1 + (self.n_stored * self.value_bytes // max(self.n_rows, 1) + 64) // 128, 4)
        self.column_step = 0 if self.dense else self.column_bytes
        bind_types(&self.operations, self.value_bytes, self.column_bytes, self.dense)
        cdef Subtract stored_subtract = self.operations.subtract
        if shift is not None:
            # Only `subtract` reads the stored values. The other operations read its result, which is float64.
            self._shift = <const double*>address(shift)
            self.shifted_columns = shift.nonzero()[0]
            bind_types(&self.operations, 8, self.column_bytes, self.dense)
            self.operations.subtract = stored_subtract
            self.computes_rows = True

    def __reduce__(self):
        if self.interpolation is not None:
            return interpolated, (self.interpolation,)
        if self.transposed is not None:
            return by_columns, (self.transposed, self.shift)
        return Matrix, (self.values, self.columns, self.starts, self.n_features, self.shift)

    @property
    def nbytes(self):
        if self.transposed is not None:
            return self.transposed.nbytes
        return self.n_stored * (self.value_bytes + self.column_step) + self.n_rows * self.start_bytes

    cdef Matrix reader(self):
        """Return a matrix on which this thread may call `row`. If rows are computed, it is a view with its own buffer.
        """
        if self.transposed is not None:
            return (<Matrix>self.by_rows()).reader()
        if not self.computes_rows:
            return self
        cdef Matrix view
        if self.interpolation is None:
            view = self.shifted(self.shift)
        else:
            view = interpolated(self.interpolation)
        view.buffer_values = np.empty(self.n_features)
        if not self.dense:
            view.buffer_columns, view.seen_in = np.empty(self.n_features, np.int64), np.zeros(self.n_features, np.int64)
        return view

    cdef Row computed_row(self, Py_ssize_t i) noexcept nogil:
        if self._shift != NULL:
            return self.subtract_shift(i)
        cdef int32_t* columns = <int32_t*>&self.buffer_columns[0]
        cdef Py_ssize_t size = self.interpolation.expand_row(i, &self.buffer_values[0], columns)
        return Row(<const char*>&self.buffer_values[0], <const char*>columns, size)

    cdef Row subtract_shift(self, Py_ssize_t i) noexcept nogil:
        cdef Row row = self.stored_row(i)
        cdef Py_ssize_t k, j
        cdef Py_ssize_t found = self.operations.subtract(
            row.values, row.columns, row.size, self._shift, &self.buffer_values[0]
        )
        row.values = <const char*>&self.buffer_values[0]
        if found >= self.shifted_columns.shape[0]:
            return row
        # This sparse row stores no entry for some shifted column. Its value there is 0 - shift, so append that.
        for k in range(row.size):
            self.seen_in[self.column(row, k)] = i + 1
        row.columns = <const char*>memcpy(&self.buffer_columns[0], row.columns, row.size * self.column_bytes)
        for k in range(self.shifted_columns.shape[0]):
            j = self.shifted_columns[k]
            if self.seen_in[j] != i + 1:
                self.buffer_values[row.size] = -self._shift[j]
                if self.column_bytes == 4:
                    (<int32_t*>row.columns)[row.size] = j
                else:
                    (<int64_t*>row.columns)[row.size] = j
                row.size += 1
        return row

    def by_rows(self):
        """Return the same matrix with its rows at hand. That is a copy if it is stored by columns."""
        cdef Matrix T = self.transposed
        if T is None:
            return self
        if T.copy_by_rows is None and T.dense:
            T.copy_by_rows = Matrix(T.values.reshape(-1, T.n_features).T.ravel(), None, None, T.n_rows)
        elif T.copy_by_rows is None:
            rows = T.as_csr().tocsc()
            T.copy_by_rows = Matrix(rows.data, rows.indices, rows.indptr, T.n_rows)
        return T.copy_by_rows if self.shift is None else T.copy_by_rows.shifted(self.shift)

    def as_csr(self):
        """Return the stored values of a whole sparse matrix, not a slice of one, as a SciPy array."""
        return sparse.csr_array((self.values, self.columns, self.starts), (self.n_rows, self.n_features))

    def shifted(self, shift):
        """Return the matrix of the stored values minus this shift. It shares this matrix's memory."""
        if self.transposed is not None:
            return by_columns(self.transposed, shift)
        return Matrix(self.values, self.columns, self.starts, self.n_features, shift)

    def slice(self, Py_ssize_t start, Py_ssize_t stop):
        """Return the rows from `start` to `stop`. They share this matrix's memory, unless it is stored by columns."""
        if self.transposed is not None:
            return self.take(np.arange(start, stop))
        if self.interpolation is not None:
            return interpolated(self.interpolation.select(np.s_[start:stop]))
        if self.dense:
            values = self.values[start * self.n_features:stop * self.n_features]
            return Matrix(values, None, None, self.n_features, self.shift)
        return Matrix(self.values, self.columns, self.starts[start:stop + 1], self.n_features, self.shift)

    def take(self, const Py_ssize_t[::1] rows):
        """Return a copy of these rows. It is stored by columns if there is only such a source."""
        cdef Matrix T = self.transposed
        if T is not None and (T.copy_by_rows is not None or rows.shape[0] == 0):
            return self.by_rows().take(rows)
        if T is not None and T.dense:
            values = T.values.reshape(-1, T.n_features).take(rows, axis=1).reshape(-1)
            return by_columns(Matrix(values, None, None, rows.shape[0]), self.shift)
        if T is not None:
            part = T.as_csr()[:, np.asarray(rows)]
            return by_columns(Matrix(part.data, part.indices, part.indptr, rows.shape[0]), self.shift)
        if self.interpolation is not None:
            return interpolated(self.interpolation.select(rows))
        if self.dense:
            values = self.values.reshape(-1, self.n_features).take(rows, axis=0).reshape(-1)
            return Matrix(values, None, None, self.n_features, self.shift)
        starts = np.zeros(rows.shape[0] + 1, np.int64)
        cdef int64_t[::1] at = starts
        cdef Py_ssize_t k
        cdef Row row
        for k in range(rows.shape[0]):
            at[k + 1] = at[k] + self.stored_row(rows[k]).size
        values = np.empty(at[rows.shape[0]], self.values.dtype)
        columns = np.empty(at[rows.shape[0]], self.columns.dtype)
        cdef char* to_values = <char*>address(values)
        cdef char* to_columns = <char*>address(columns)
        with nogil:
            for k in range(rows.shape[0]):
                row = self.stored_row(rows[k])
                memcpy(to_values + at[k] * self.value_bytes, row.values, row.size * self.value_bytes)
                memcpy(to_columns + at[k] * self.column_bytes, row.columns, row.size * self.column_bytes)
        return Matrix(values, columns, starts, self.n_features, self.shift)

    def work_before(self, rows):
        """Return the number of entries that are stored before each of these rows."""
        if self.starts is None:
            return rows * (self.n_stored // max(self.n_rows, 1))
        return self.starts[rows] - self.starts[0]


def by_columns(Matrix transposed, shift=None):
    """Return the matrix whose columns are the rows of `transposed`. It has no `values` of its own."""
    cdef Matrix X = Matrix.__new__(Matrix)
    X.transposed, X.shift, X.dense, X.value_bytes = transposed, shift, transposed.dense, transposed.value_bytes
    X.n_rows, X.n_features, X.n_stored = transposed.n_features, transposed.n_rows, transposed.n_stored
    if shift is not None:
        X._shift = <const double*>address(shift)
    return X


def interpolated(Interpolation rows):
    """Return a sparse `Matrix` that stores no rows, and computes them from the interpolation on demand."""
    cdef Matrix X = Matrix(np.empty(0), np.empty(0, np.int32), np.zeros(1, np.int32), rows.n_features)
    X.interpolation = rows
    X.computes_rows = True
    X.n_rows = rows.n_rows
    X.starts = None
    X.start_bytes = 0
    X.n_stored = rows.n_rows * rows.n_weights
    return X
