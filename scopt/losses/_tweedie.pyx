"""Half the unit deviance of the Tweedie family with a log link, from Poisson (power 1) to Gamma (power 2).

With a = power - 1 and b = 2 - power, the loss has a falling part F = y exp(-a z) and a rising part R = exp(b z):

    alpha = F - R,    curvature = a F + b R

For y > 0, with t = z - log(y), the loss is y^b (expm1(b t) / b + expm1(-a t) / a), which keeps its digits near t = 0.
No curvature bounds the loss, so `gamma` is only typical: that of a score at the mean.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p, pow

from scopt.losses._kernel cimport Kernel, Visit

cdef enum:
    MOST_STEPS = 200  # of a search in one dimension

cdef double LARGEST_EXPONENT = 400  # beyond it the loss counts as infinite, but its slope stays finite
cdef double SHORT_STEP = 0.1

cdef struct Parts:
    double falling
    double rising


cdef inline double capped_exp(double x) noexcept nogil:
    return exp(min(x, LARGEST_EXPONENT))


cdef inline double growth(double rate, double t) noexcept nogil:
    """expm1(rate t) / rate, and t for a rate of 0."""
    if rate == 0:
        return t
    return (expm1(rate * t) if fabs(rate * t) < 0.25 else exp(rate * t) - 1) / rate


@cython.final
cdef class TweedieKernel(Kernel):
    cdef double a, b

    def __init__(self, double power, double mean=1.0):
        Kernel.__init__(self, 1, pow(mean, power - 2), INFINITY, False, (power, mean))
        self.a, self.b = power - 1, 2 - power

    cdef inline Parts parts(self, double y, double z) noexcept nogil:
        return Parts(y * capped_exp(-self.a * z) if self.a and y else y, capped_exp(self.b * z) if self.b else 1.0)

    cdef inline double at_mean(self, double y, double log_y) noexcept nogil:
        """y^b."""
        return y if self.a == 0 else 1.0 if self.b == 0 else exp(self.b * log_y)

    cdef inline double deviance(self, double y, double z, Parts parts) noexcept nogil:
        if self.b * z > LARGEST_EXPONENT or (y and -self.a * z > LARGEST_EXPONENT):
            return INFINITY
        if y == 0:
            return parts.rising / self.b
        cdef double log_y = log(y)
        cdef double t = z - log_y, level = self.at_mean(y, log_y)
        if fabs(t) < 1e-2 or 0 < self.a * self.b < 1e-3:
            return max(level * (growth(self.b, t) - growth(-self.a, t)), 0.0)
        cdef double rise = (parts.rising - level) / self.b if self.b else t
        return rise + ((parts.falling - level) / self.a if self.a else -y * t)

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        return self.deviance(y, z[0], self.parts(y, z[0]))

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        cdef Parts parts = self.parts(y, z[0])
        alpha[0] = parts.falling - parts.rising

    cdef void expand(
        self, Py_ssize_t count, const double* y, const double* z, double* values, double* alpha, double* curvature
    ) noexcept nogil:
        cdef Py_ssize_t i
        cdef Parts parts
        for i in range(count):
            parts = self.parts(y[i], z[i])
            values[i], alpha[i] = self.deviance(y[i], z[i], parts), parts.falling - parts.rising
            curvature[i] = self.a * parts.falling + self.b * parts.rising

    cdef double invert(self, double ratio) noexcept nogil:
        """The t with exp(-a t) - exp(b t) = ratio, where neither rate is 0.

        With s = |t| and the larger term's rate r: r s + log(1 - exp(-s)) = log|ratio|. The left side is concave,
        so Newton's method rises to the root from any point below it.
        """
        cdef double rate = self.a if ratio > 0 else self.b, size = fabs(ratio)
        if size < 1e-8:
            return -ratio
        cdef double step, rest, goal = log(size), s = max(log1p(size), goal / rate)
        for _ in range(MOST_STEPS):
            rest = -expm1(-s)
            step = (goal - rate * s - log(rest)) / (rate + (1 - rest) / rest)
            s += step
            if not fabs(step) > 1e-7 * s:  # what is left is of the order of its square
                break
        return -s if ratio > 0 else s

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        """The maximum over z of -alpha z - loss."""
        cdef double a = alpha[0], t, log_y, level
        if y == 0:
            return (-a * log(-a) + a) / self.b if a < 0 else 0.0 if a == 0 else INFINITY
        log_y = log(y)
        if self.a == 0:
            return (y - a) * log1p(-a / y) + a - a * log_y if a < y else y - y * log_y if a == y else INFINITY
        if self.b == 0:
            return (1 + a) * log1p(a) - a - a * log_y if a > -1 else 1 + log_y if a == -1 else INFINITY
        level = self.at_mean(y, log_y)
        t = self.invert(a / level)
        return -a * (log_y + t) - level * (growth(self.b, t) - growth(-self.a, t))

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        cdef Parts parts
        if y == 0 or self.a == 0:
            parts = Parts(y, y - alpha[0])
        elif self.b == 0:
            parts = Parts(1 + alpha[0], 1)
        else:
            parts = self.parts(y, log(y) + self.invert(alpha[0] / pow(y, self.b)))
        out[0] = self.a * parts.falling + self.b * parts.rising

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        if y == 0 or self.a == 0:
            alpha[0] = min(alpha[0], y)
        elif self.b == 0:
            alpha[0] = max(alpha[0], -1.0)

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        """Newton's method on x = z + q (alpha(x) - alpha_old), within a bracket. On the steep side of an exponential
        its steps are all about 1, so they are doubled until the root is passed."""
        cdef double x = z[0], low = -INFINITY, high = INFINITY, stretch = 1, gap = 0, slope = 0, curvature = 0, step = 0
        cdef Py_ssize_t attempt
        cdef Parts parts
        for attempt in range(MOST_STEPS):
            parts = self.parts(y, x)
            slope, curvature = parts.falling - parts.rising, self.a * parts.falling + self.b * parts.rising
            if attempt == 0:  # a quadratic estimate of the row's gap
                gap = 0.5 * fabs(slope - alpha[0]) / (curvature / (fabs(slope - alpha[0]) + 1e-300) + 0.5)
            step = (z[0] - x + q * (slope - alpha[0])) / (1 + q * curvature)
            if fabs(step) < SHORT_STEP:
                break
            low, high = (x, high) if step > 0 else (low, x)
            step = stretch * (step if fabs(step) < 1 else (1 + log(fabs(step))) * (1 if step > 0 else -1))
            stretch *= 2 if high - low == INFINITY and attempt > 0 else 1
            x = x + step if low < x + step < high else 0.5 * (low + high)
            stretch, step = stretch if high - low == INFINITY else 1, 0
        out[0] = slope - curvature * step
        self.project(y, out, scratch)
        return Visit(gap, 0)
