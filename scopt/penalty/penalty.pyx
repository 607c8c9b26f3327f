"""The penalty g(w) = lam/2 |w|^2 + l1 |w|_1 on the box lower <= w <= upper, and its conjugate.

Signs are the box with 0 on one side. Model-sized arrays have shape (n_features + 1, n_outputs); the last row is the
intercept, which the penalty leaves alone.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from scopt._support cimport correct


cdef class Penalty:
    cdef readonly double lam, l1
    cdef readonly object lower, upper
    cdef const double[:, ::1] _lower, _upper

    def __init__(self, double lam, double l1, lower, upper):
        self.lam, self.l1, self.lower, self.upper = lam, l1, lower, upper
        self._lower, self._upper = lower, upper

    def __reduce__(self):
        return Penalty, (self.lam, self.l1, self.lower, self.upper)

    def signs(self):
        """(the sign that each coefficient must have, whether that is all there is: no other bounds, and no l1)."""
        result = np.empty(self._lower.shape[0] * self._lower.shape[1], dtype=np.int8)
        cdef signed char[::1] signs = result
        cdef const double* lower = &self._lower[0, 0]
        cdef const double* upper = &self._upper[0, 0]
        cdef bint general = self.l1 != 0
        cdef Py_ssize_t j
        for j in range(signs.shape[0]):
            signs[j] = (lower[j] == 0) - (upper[j] == 0)
            general |= ((lower[j] == -INFINITY) + (upper[j] == INFINITY) + (signs[j] != 0)) != 2
        return result, not general

    def value(self, const double[:, ::1] model):
        cdef const double* w = &model[0, 0]
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self._lower.shape[0] * self._lower.shape[1]):
            total += (0.5 * self.lam * fabs(w[j]) + self.l1) * fabs(w[j])
        return total

    def conjugate(self, const double[:, ::1] pull):
        """g*(pull), where pull = lam v. With signs alone this is lam/2 |Pi(v)|^2."""
        cdef const double* force = &pull[0, 0]
        cdef const double* lower = &self._lower[0, 0]
        cdef const double* upper = &self._upper[0, 0]
        cdef double w, total = 0, reach = 1 / self.lam
        cdef Py_ssize_t j
        for j in range(self._lower.shape[0] * self._lower.shape[1]):
            w = correct(force[j] * reach, self.l1 * reach, lower[j], upper[j])
            total += force[j] * w - (0.5 * self.lam * fabs(w) + self.l1) * fabs(w)
        return total

    def multipliers(self, const double[:, ::1] model, const double[:, ::1] pull):
        """The Lagrange multiplier of each bound that the model touches: the pull that the penalty does not balance."""
        result = np.zeros((self._lower.shape[0], self._lower.shape[1]))
        cdef double[:, ::1] out = result
        cdef double w, excess, upward, downward
        cdef Py_ssize_t j, c
        for j in range(out.shape[0]):
            for c in range(out.shape[1]):
                w = model[j, c]
                excess = pull[j, c] - self.lam * w
                upward = excess - (-self.l1 if w < 0 else self.l1) if w == self._upper[j, c] else 0.0
                downward = (self.l1 if w > 0 else -self.l1) - excess if w == self._lower[j, c] else 0.0
                out[j, c] = max(0.0, upward, downward)
        return result
