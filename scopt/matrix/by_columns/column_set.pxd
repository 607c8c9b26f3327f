cimport cython
from libc.stdint cimport int32_t

from scopt.matrix.rows cimport Matrix


cdef extern from "_utils/support.h":
    ctypedef struct Column "scopt_column":
        const void* values
        const int32_t* rows
        Py_ssize_t size
        double shift

cdef enum:
    MOST_OTHERS = 96  # in one call to `products`

cdef enum Operation:
    DOTS
    ADD
    PRODUCTS

# One call, which several threads may share.
cdef struct Task:
    Operation operation
    const Py_ssize_t* slots
    const double* vector
    double* out
    const Py_ssize_t* others
    Py_ssize_t n_others, stride
    bint is_rough


@cython.final
cdef class ColumnSet:
    cdef readonly Py_ssize_t n_rows, size
    cdef Py_ssize_t n_threads
    cdef Matrix X, sparse_copy
    cdef object team, table_bytes
    cdef list copies
    cdef Column* table
    cdef Task task
    cdef double[:, ::1] partial_sums
    cdef unsigned char[:, ::1] scratch

    cdef void describe(self, Matrix source, const Py_ssize_t[::1] rows, const double[::1] shifts) except *
    cdef Py_ssize_t n_entries(self, const Py_ssize_t* slots, Py_ssize_t count) noexcept nogil
    cdef int dots(self, const Py_ssize_t* slots, Py_ssize_t count, const double* vector, double* out) except -1 nogil
    cdef int add(self, const Py_ssize_t* slots, Py_ssize_t count, const double* factors, double* out) except -1 nogil
    cdef int products(
        self, const Py_ssize_t* slots, Py_ssize_t count, const Py_ssize_t* others, Py_ssize_t n_others,
        const double* weights, bint is_rough, double* out, Py_ssize_t stride,
    ) except -1 nogil
    cdef Py_ssize_t run(self, Py_ssize_t count, Py_ssize_t work_per_entry) except -1 nogil
    cdef void run_part(self, Py_ssize_t thread, Py_ssize_t first, Py_ssize_t stop) noexcept nogil
