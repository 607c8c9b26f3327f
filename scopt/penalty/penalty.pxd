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
    cdef readonly object box, l2_factors, l1_factors, sum_to, linear
    cdef bint has_sum
    cdef double total  # `sum_to` as a C number, or 0 if there is none
    cdef readonly Py_ssize_t n_features, n_outputs
    cdef Py_ssize_t size  # the number of coefficients, without the intercepts
    cdef const signed char* _signs  # NULL unless the box is a SignBox
    cdef const double* _lower  # this and the next are NULL unless the box is a LimitBox
    cdef const double* _upper
    cdef const double* _l2_factors
    cdef const double* _l1_factors

    cdef void enforce_sum(self, double* w) noexcept nogil
    cdef double stationary_multiplier(self, const double* u, const double* w) noexcept nogil
    cdef double value_at(self, const double* w) noexcept nogil
    cdef double conjugate_at(self, const double* u, const double* fitted) noexcept nogil
    cdef double dual_scale_at(self, const double* u, const double* size, double rounding) noexcept nogil
    cdef void write_multipliers(self, const double* w, const double* u, double* out) noexcept nogil

    cdef inline Term term(self, Py_ssize_t entry) noexcept nogil:
        """Return the term of an entry of the flattened model. An intercept has no penalty, and is free or held at 0."""
        if entry >= self.size:
            return Term(0, 0, -INFINITY, INFINITY) if self.fit_intercept else Term(0, 0, 0, 0)
        cdef double[3] lower_by_sign = [-INFINITY, -INFINITY, 0], upper_by_sign = [0, INFINITY, INFINITY]
        cdef double l2 = self.lam * self._l2_factors[entry] if self._l2_factors != NULL else self.lam
        cdef double l1 = self.l1 * self._l1_factors[entry] if self._l1_factors != NULL else self.l1
        if self._signs == NULL:
            return Term(l2, l1, self._lower[entry], self._upper[entry])
        return Term(l2, l1, lower_by_sign[self._signs[entry] + 1], upper_by_sign[self._signs[entry] + 1])
