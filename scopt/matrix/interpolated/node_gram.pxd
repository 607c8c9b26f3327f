cimport cython
from libc.stdint cimport int32_t

from scopt.matrix.interpolated.interpolation cimport Interpolation


@cython.final
cdef class NodeGram:
    cdef Interpolation rows
    cdef Py_ssize_t first, filled
    cdef double[:, ::1] total
    cdef double[::1] factors, weights
    cdef int32_t[:, ::1] indices
    cdef const Py_ssize_t[::1] order
    cdef const unsigned char[::1] is_used

    cdef void add(self, Py_ssize_t count, const double* factors) noexcept nogil
    cdef void flush(self) noexcept nogil
    cdef void finish(self, out) except *
