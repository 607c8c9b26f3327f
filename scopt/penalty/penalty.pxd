cimport cython
from libc.math cimport INFINITY


# One coefficient's part of the penalty: l2/2 w^2 + l1 |w| on [lower, upper].
cdef struct Term:
    double l2
    double l1
    double lower
    double upper


@cython.final
cdef class Penalty:
    cdef readonly double lam, l1
    cdef readonly bint fit_intercept
    cdef readonly object lower, upper, l2_factors, l1_factors, sum_to
    cdef bint has_sum
    cdef double total
    cdef readonly Py_ssize_t n_features, n_outputs
    cdef Py_ssize_t size  # of the coefficients, without the intercept
    cdef const double* _lower
    cdef const double* _upper
    cdef const signed char* _open_below  # these two stand in for those two if the tables are of int8
    cdef const signed char* _open_above
    cdef const double* _l2_factors
    cdef const double* _l1_factors

    cdef void mend_sum(self, double* w) noexcept nogil
    cdef double stationary_multiplier(self, const double* u, const double* w) noexcept nogil
    cdef double value_at(self, const double* w) noexcept nogil
    cdef double conjugate_at(self, const double* u, const double* fitted) noexcept nogil
    cdef double dual_scale_at(self, const double* u, const double* size, double rounding) noexcept nogil
    cdef void write_multipliers(self, const double* w, const double* u, double* out) noexcept nogil

    cdef inline Term term(self, Py_ssize_t entry) noexcept nogil:
        """By position in the flattened model. The intercept is a coefficient without a penalty, free or held at 0."""
        if entry >= self.size:
            return Term(0, 0, -INFINITY, INFINITY) if self.fit_intercept else Term(0, 0, 0, 0)
        cdef double[2] reach = [0, INFINITY]
        return Term(
            self.lam * self._l2_factors[entry] if self._l2_factors != NULL else self.lam,
            self.l1 * self._l1_factors[entry] if self._l1_factors != NULL else self.l1,
            self._lower[entry] if self._lower != NULL else 0 - reach[-self._open_below[entry]],
            self._upper[entry] if self._lower != NULL else reach[self._open_above[entry]],
        )
