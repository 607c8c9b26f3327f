cimport cython

from scopt.matrix.rows cimport Matrix, Operations, Row


@cython.final
cdef class Cursor:
    cdef Matrix stored, buffer
    cdef const double* shift
    cdef Row column
    cdef Operations* operations
    cdef Py_ssize_t value_bytes, index_bytes, work

    cdef int read(self, Py_ssize_t j) except -1 nogil
