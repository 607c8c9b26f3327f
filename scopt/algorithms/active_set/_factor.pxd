cimport cython

from scopt.matrix.rows cimport Matrix


@cython.final
cdef class ColumnFactor:
    cdef Matrix columns, rows
    cdef Py_ssize_t n_rows, size, capacity
    cdef double[:, ::1] upper
    cdef double[::1] weights, panel, sums
    cdef Py_ssize_t[::1] slots

    cdef void set_columns(self, Matrix columns, Matrix rows, Py_ssize_t capacity) except *
    cdef Py_ssize_t n_entries(self, Py_ssize_t slot) noexcept nogil
    cdef double dot(self, Py_ssize_t slot, const double* vector) noexcept nogil
    cdef void add(self, Py_ssize_t slot, double factor, double* out) noexcept nogil
    cdef void append(self, const Py_ssize_t* slots, Py_ssize_t count, const double* l2) noexcept nogil
    cdef void gather(self, Py_ssize_t first, Py_ssize_t count, bint weighted, double* out) noexcept nogil
    cdef void write_products(self, Py_ssize_t count) noexcept nogil
    cdef void remove(self, Py_ssize_t position, double* vector) noexcept nogil
    cdef void solve(self, double* vector, bint transposed) noexcept nogil
