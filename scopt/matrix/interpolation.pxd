cimport cython
from libc.stdint cimport int32_t, uint16_t


@cython.final
cdef class Interpolation:
    cdef readonly Py_ssize_t n_rows, n_features, n_variables, n_curves, n_slots
    cdef readonly object slots, fractions, basis
    cdef const uint16_t[:, :] _slots
    cdef const double[:, :] _fractions
    cdef const double[::1] values
    cdef const int32_t[::1] columns, starts

    cdef Py_ssize_t expand_row(self, Py_ssize_t i, double* values, int32_t* columns) noexcept nogil
    cdef void to_slots(self, const double* coef, double* out) noexcept nogil
    cdef void add_from_slots(self, const double* sums, double* out) noexcept nogil
    cdef void scores(
        self, Py_ssize_t first, Py_ssize_t count, const double* by_slot, double intercept, double* z
    ) noexcept nogil
    cdef void correlate(self, Py_ssize_t first, Py_ssize_t count, const double* factors, double* sums) noexcept nogil


@cython.final
cdef class SlotGram:
    cdef Interpolation rows
    cdef Py_ssize_t filled
    cdef uint16_t[:, ::1] slots
    cdef double[:, ::1] fractions, total
    cdef double[::1] factors

    cdef void add(self, Py_ssize_t first, Py_ssize_t count, const double* factors) noexcept nogil
    cdef void flush(self) noexcept nogil
    cdef object finished(self)
