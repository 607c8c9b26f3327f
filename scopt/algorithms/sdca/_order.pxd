cimport cython
from libc.stdint cimport uint64_t


@cython.final
cdef class RowOrder:
    cdef readonly object order
    cdef Py_ssize_t[::1] rows, sorted_rows, block_starts
    cdef uint64_t random_state
    cdef Py_ssize_t n_active, cursor
    # Shrinking.
    cdef bint shrinking
    cdef public double threshold  # a row whose alpha is at a bound is set aside if its slack exceeds this
    cdef double violation  # the largest KKT violation in this sweep, which becomes the next threshold
    cdef Py_ssize_t n_kept, steps_since_full

    cdef void permute(self) noexcept nogil
    cdef void keep(self, Py_ssize_t first, Py_ssize_t count, double violation) noexcept nogil
    cdef void finish_sweep(self, bint recall) noexcept nogil

    cdef inline bint is_full(self) noexcept nogil:
        return self.n_active == self.rows.shape[0]
