cimport cython

from scopt.matrix.by_columns.column_set cimport ColumnSet


@cython.final
cdef class ColumnFactor:
    cdef ColumnSet columns
    cdef Py_ssize_t size, capacity
    cdef bint may_be_rough, is_rough
    cdef double[:, ::1] upper, removed_rows
    cdef double[::1] weights
    cdef Py_ssize_t[::1] slots, kept

    cdef void reserve(self, Py_ssize_t capacity) except *
    cdef int append(self, const Py_ssize_t* slots, Py_ssize_t count, const double* l2) except -1 nogil
    cdef void solve_for_new(self, int count) noexcept nogil
    cdef int write_products(self, Py_ssize_t count) except -1 nogil
    cdef void remove(self, const Py_ssize_t* positions, Py_ssize_t count, double* vector) noexcept nogil
    cdef void solve(self, double* vector, bint transposed) noexcept nogil
