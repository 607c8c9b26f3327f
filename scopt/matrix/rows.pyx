"""A matrix read in place, one row at a time. Every sum is accumulated in float64."""

import numpy as np

cimport cython
from cython cimport floating
from libc.stdint cimport int32_t, int64_t

from scopt._support cimport correct, correct_sign, prefetch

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
    void dense_move_float(const float*, Py_ssize_t, double, const double*, double*, double*, const signed char*)
    void dense_move_double(const double*, Py_ssize_t, double, const double*, double*, double*, const signed char*)


cdef double dot(const floating* x, const index* columns, Py_ssize_t size, const double* w) noexcept nogil:
    # Four sums, because one would wait on the latency of each addition.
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
            if group == 0 and n_outputs > 8:  # the later groups' cache lines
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


cdef inline void move_entry(
    const Coefficients* state, Correction correction, Py_ssize_t entry, double push, double reach
) noexcept nogil:
    cdef double v = state.v[entry] + push * reach
    if correction == SIGNS:
        state.w[entry] = correct_sign(v, state.signs[entry])
    elif correction == GENERAL:
        state.w[entry] = correct(v, state.l1 * reach, state.lower[entry], state.upper[entry])
    state.v[entry] = v


cdef inline void move_row(
    const floating* x, const index* columns, Py_ssize_t size, double factor, Coefficients state, Correction correction
) noexcept nogil:
    cdef Py_ssize_t k
    cdef double reach = state.reach[0]
    if state.reach_step:
        for k in range(size):
            move_entry(&state, correction, columns[k], factor * x[k], state.reach[columns[k]])
    else:
        for k in range(size):
            move_entry(&state, correction, columns[k], factor * x[k], reach)


cdef void move(
    const floating* x, const index* columns, Py_ssize_t size, double factor, const Coefficients* state
) noexcept nogil:
    # Each constant gives the compiler a loop of its own.
    if state.correction == FREE:
        move_row(x, columns, size, factor, state[0], FREE)
    elif state.correction == SIGNS:
        move_row(x, columns, size, factor, state[0], SIGNS)
    else:
        move_row(x, columns, size, factor, state[0], GENERAL)


cdef inline void move_outputs(
    const floating* x, const index* columns, Py_ssize_t size, Changes changes, Py_ssize_t n_outputs, Coefficients state,
    Correction correction
) noexcept nogil:
    cdef Py_ssize_t k, change, first, output
    cdef double value, reach
    if changes.count <= 4:
        for change in range(changes.count):
            output, value = changes.outputs[change], changes.factors[change]
            for k in range(size):
                reach = state.reach[columns[k] * state.reach_step]
                move_entry(&state, correction, columns[k] * n_outputs + output, value * x[k], reach)
        return
    for k in range(size):
        if k + 4 < size:
            first = columns[k + 4] * n_outputs
            prefetch(state.signs + first)
            for change in range((n_outputs + 15) // 8):
                prefetch(state.v + first + 8 * change)
        first, value, reach = columns[k] * n_outputs, x[k], state.reach[columns[k] * state.reach_step]
        for change in range(changes.count):
            move_entry(&state, correction, first + changes.outputs[change], changes.factors[change] * value, reach)


cdef void moves(
    const floating* x, const index* columns, Py_ssize_t size, const Changes* changes, Py_ssize_t n_outputs,
    const Coefficients* state
) noexcept nogil:
    if state.correction == FREE:
        move_outputs(x, columns, size, changes[0], n_outputs, state[0], FREE)
    elif state.correction == SIGNS:
        move_outputs(x, columns, size, changes[0], n_outputs, state[0], SIGNS)
    else:
        move_outputs(x, columns, size, changes[0], n_outputs, state[0], GENERAL)


cdef void dense_move(
    const floating* x, const void* _columns, Py_ssize_t size, double factor, const Coefficients* state
) noexcept nogil:
    cdef const double* reach = state.reach if state.reach_step else NULL
    cdef Py_ssize_t j
    if not state.reach_step:
        factor *= state.reach[0]
    if floating is float:
        dense_move_float(x, size, factor, reach, state.w, state.v, state.signs)
    else:
        dense_move_double(x, size, factor, reach, state.w, state.v, state.signs)
    if state.correction == GENERAL:
        for j in range(size):
            state.w[j] = correct(
                state.v[j], state.l1 * state.reach[j * state.reach_step], state.lower[j], state.upper[j]
            )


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
    operations.dot = <Dot>dot[floating, index]
    operations.dots = <Dots>dots[floating, index]
    operations.add = <Add>add[floating, index]
    operations.adds = <Adds>adds[floating, index]
    operations.move = <Move>move[floating, index]
    operations.moves = <Moves>moves[floating, index]
    operations.outer = <Outer>outer[floating, index]
    operations.dot_squares = <Dot>dot_squares[floating, index]
    operations.add_squares = <Add>add_squares[floating, index]
    operations.square = <Square>square[floating]
    if dense:
        operations.dot = <Dot>dense_dot_float if floating is float else <Dot>dense_dot_double
        operations.dot_squares = <Dot>dense_dot_squares_float if floating is float else <Dot>dense_dot_squares_double
        operations.add = <Add>dense_add_float if floating is float else <Add>dense_add_double
        operations.move = <Move>dense_move[floating]


cdef const char* address(array) except? NULL:
    cdef const unsigned char[::1] raw = array.view(np.uint8)
    return <const char*>&raw[0]


@cython.final
cdef class Matrix:
    """Row i is values[starts[i]:starts[i + 1]]. Nothing is checked here: see scopt.inputs.features."""

    def __init__(self, values, columns, starts, Py_ssize_t n_features, bint dense):
        cdef const Py_ssize_t[::1] offsets = starts
        self.values, self.columns, self.starts = values, columns, starts
        self.n_rows, self.n_features, self.dense = offsets.shape[0] - 1, n_features, dense
        self.n_stored = offsets[self.n_rows] - offsets[0]
        self._values, self._columns, self._starts = address(values), address(columns), &offsets[0]
        self.value_bytes, self.column_bytes = values.itemsize, columns.itemsize
        self.head_lines = min(1 + (self.n_stored * self.value_bytes // max(self.n_rows, 1) + 64) // 128, 4)
        self.column_step = 0 if dense else self.column_bytes
        if self.value_bytes == 8 and self.column_bytes == 4:
            bind(&self.operations, <const double*>NULL, <const int32_t*>NULL, dense)
        elif self.value_bytes == 8:
            bind(&self.operations, <const double*>NULL, <const int64_t*>NULL, dense)
        elif self.column_bytes == 4:
            bind(&self.operations, <const float*>NULL, <const int32_t*>NULL, dense)
        else:
            bind(&self.operations, <const float*>NULL, <const int64_t*>NULL, dense)

    def __reduce__(self):
        return Matrix, (self.values, self.columns, self.starts, self.n_features, self.dense)

    def take(self, rows):
        """A copy of these rows."""
        sizes = self.starts[rows + 1] - self.starts[rows]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.repeat(self.starts[rows] - starts[:len(rows)], sizes) + np.arange(starts[len(rows)])
        columns = self.columns if self.dense else self.columns[entries]
        return Matrix(self.values[entries], columns, starts, self.n_features, self.dense)

    def slice(self, Py_ssize_t start, Py_ssize_t stop):
        """Rows start to stop, sharing this matrix's memory."""
        return Matrix(self.values, self.columns, self.starts[start:stop + 1], self.n_features, self.dense)
