"""The family phi(z) = max over a in [lower, upper] of a (y - z) - gamma a^2 / 2.

For a margin loss the interval holds a y instead of a. Every scalar loss but the logistic is a member.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from scopt._support cimport clip
from scopt.losses._kernel cimport Kernel, Visit


cdef inline double inverse(double x) noexcept nogil:
    """1 / x, kept finite: a product with it then clips to a bound, and 0 times it is still 0."""
    return 1 / max(x, 1e-300)


cdef struct Interval:
    double lower
    double upper
    bint margin


cdef inline double nearest(Interval allowed, double y, double a) noexcept nogil:
    cdef double side = y if allowed.margin else 1.0
    return side * clip(side * a, allowed.lower, allowed.upper)


@cython.final
cdef class ClippedKernel(Kernel):
    cdef double lower, upper, inverse_gamma
    cdef bint margin

    def __init__(self, double lower, double upper, double gamma, bint margin):
        Kernel.__init__(self, 1, gamma, max(-lower, upper), True, (lower, upper, gamma, margin))
        self.lower, self.upper, self.margin, self.inverse_gamma = lower, upper, margin, inverse(gamma)

    @property
    def quadratic(self):
        return self.lower == -INFINITY and self.upper == INFINITY

    def in_units(self, double unit):
        return ClippedKernel(self.lower / unit, self.upper / unit, self.gamma * unit * unit, self.margin)

    cdef inline double side(self, double y) noexcept nogil:
        return y if self.margin else 1.0

    cdef inline double feasible(self, double y, double a) noexcept nogil:
        return nearest(self.interval(), y, a)

    cdef inline Interval interval(self) noexcept nogil:
        return Interval(self.lower, self.upper, self.margin)

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        cdef double a = self.feasible(y, (y - z[0]) * self.inverse_gamma)
        return a * (y - z[0] - 0.5 * self.gamma * a)

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        alpha[0] = self.feasible(y, (y - z[0]) * self.inverse_gamma)

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        cdef double a = alpha[0]
        return a * (0.5 * self.gamma * a - y) if self.feasible(y, a) == a else INFINITY

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        cdef double a = alpha[0], residual = y - z[0]
        cdef double slope = residual - self.gamma * a
        cdef double best = self.feasible(y, residual * self.inverse_gamma)
        cdef double moved = self.feasible(y, a + slope * inverse(self.gamma + q))
        out[0] = moved
        return Visit((best - a) * (residual - 0.5 * self.gamma * (best + a)), fabs(slope) * (2 * (best == a) - 1))

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        cdef double a = self.side(y) * alpha[0]
        out[0] = ((self.lower < a) & (a < self.upper)) * inverse(self.gamma + sigma)

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        alpha[0] = self.feasible(y, alpha[0])

    # The runs read the fields into locals, which tells the compiler that no store changes them.

    cdef void values(
        self, Py_ssize_t count, const double* y, const double* z, double* out, double* scratch
    ) noexcept nogil:
        cdef Interval allowed = self.interval()
        cdef double a, gamma = self.gamma, inverse_gamma = self.inverse_gamma
        cdef Py_ssize_t i
        for i in range(count):
            a = nearest(allowed, y[i], (y[i] - z[i]) * inverse_gamma)
            out[i] = a * (y[i] - z[i] - 0.5 * gamma * a)

    cdef void conjugates(self, Py_ssize_t count, const double* y, const double* alpha, double* out) noexcept nogil:
        cdef Interval allowed = self.interval()
        cdef double term, gamma = self.gamma
        cdef Py_ssize_t i
        for i in range(count):
            term = alpha[i] * (0.5 * gamma * alpha[i] - y[i])
            out[i] = term if nearest(allowed, y[i], alpha[i]) == alpha[i] else INFINITY

    cdef void expand(
        self, Py_ssize_t count, const double* y, const double* z, double* values, double* alpha, double* curvature
    ) noexcept nogil:
        cdef Interval allowed = self.interval()
        cdef double free, gamma = self.gamma, inverse_gamma = self.inverse_gamma
        cdef Py_ssize_t i
        for i in range(count):
            free = (y[i] - z[i]) * inverse_gamma
            alpha[i] = nearest(allowed, y[i], free)
            curvature[i] = inverse_gamma if alpha[i] == free else 0.0
        for i in range(count):
            values[i] = alpha[i] * (y[i] - z[i] - 0.5 * gamma * alpha[i])

    cdef void project_run(self, Py_ssize_t count, const double* y, double* alpha, double* scratch) noexcept nogil:
        cdef Interval allowed = self.interval()
        cdef Py_ssize_t i
        for i in range(count):
            alpha[i] = nearest(allowed, y[i], alpha[i])

    cdef void respond(
        self, Py_ssize_t count, const double* y, const double* z, const double* centre, double sigma, double* alpha,
        double* scratch
    ) noexcept nogil:
        cdef double scale = inverse(self.gamma + sigma)
        cdef double keep = sigma * scale if self.gamma else 1.0  # exactly 1 keeps a resting row exactly at rest
        cdef Interval allowed = self.interval()
        cdef Py_ssize_t i
        for i in range(count):
            alpha[i] = nearest(allowed, y[i], (keep * centre[i] if sigma else 0.0) + (y[i] - z[i]) * scale)
