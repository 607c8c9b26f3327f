cimport cython

from scopt.penalty.penalty cimport Penalty


cdef extern from "algorithms/sdca/step_types.h" nogil:
    enum:
        FREE
        SIGNS
        GENERAL

    ctypedef struct Coefficients "scopt_coefficients":
        int correction
        Py_ssize_t n_outputs
        Py_ssize_t per_feature
        double* v
        const double* step_sizes
        const signed char* signs
        const double* lower
        const double* upper
        const double* l1_factors
        double l1

    ctypedef struct StepRow "scopt_step_row":
        bint dense
        bint single
        bint wide
        const double* shift
        const char* values
        const char* columns
        const char* next_values
        const char* next_columns
        Py_ssize_t size

    double corrected "scopt_corrected"(const Coefficients*, int, Py_ssize_t, Py_ssize_t)


@cython.final
cdef class Iterate:
    cdef Penalty penalty
    cdef Coefficients state
    cdef tuple tables  # keeps alive the arrays that `state` points into
    cdef double[::1] v  # followed in the same array by `intercept` and `imbalance`
    cdef double* intercept
    cdef double* imbalance  # the intercept's correlation, sum_i weights_i alpha_i, which is 0 at the optimum
    cdef double[::1] centre
    cdef const double[::1] step_sizes
    cdef double intercept_step
    cdef bint proximal
    # The sum of the iterates since averaging began is n_averaged * model - offset.
    cdef double[::1] offset
    cdef Py_ssize_t n_averaged

    cdef void allocate(self)
    cdef Iterate for_thread(self)
    cdef void copy_from(self, Iterate leader, bint intercept_only) noexcept
    cdef void shift_offset(self, const StepRow* row, const double* factors, double sign) noexcept nogil
    cdef double recentre_intercept(self) noexcept nogil
    cdef double recentre_coefficients(self) noexcept nogil

    cdef inline double coefficient(self, Py_ssize_t feature, Py_ssize_t entry) noexcept nogil:
        return corrected(&self.state, self.state.correction, feature, entry)
