cimport cython

from scopt.algorithms.sdca._iterate cimport Iterate, StepRow
from scopt.algorithms.sdca._order cimport RowOrder
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix


@cython.final
cdef class Visitor:
    cdef Matrix X
    cdef bint reads_in_place
    cdef StepRow layout
    cdef Kernel loss
    cdef const double[::1] y, offset, lipschitz
    cdef const double[:] weights
    cdef double[:, ::1] alpha
    cdef Iterate iterate
    cdef RowOrder rows
    cdef double[::1] buffer
    cdef Py_ssize_t work
    # The results of the last call to `visit`.
    cdef double gap, violation
    cdef Py_ssize_t first, n_kept, entries_read

    cdef int visit(self, Py_ssize_t first, Py_ssize_t stop, double n_copies, double q_factor) except -1 nogil
