"""Half the unit deviance of the Tweedie family with a log link, from Poisson (power 1) to Gamma (power 2).

With a = power - 1 and b = 2 - power, the loss has a falling part F = y exp(-a z) and a rising part R = exp(b z):

    alpha = F - R,    curvature = a F + b R

For y > 0, with t = z - log(y), the loss is y^b (expm1(b t) / b + expm1(-a t) / a), which keeps its digits near t = 0.
The curvature has no upper bound, so `gamma` is only a typical value: 1 / curvature where y and exp(z) are the mean.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p, pow

from scopt.losses._kernel cimport Kernel, Visit

cdef enum:
    MOST_STEPS = 200  # the most Newton steps in a search for a root

cdef double LARGEST_EXPONENT = 400  # beyond it the loss counts as infinite, but its slope stays finite
cdef double SHORT_STEP = 0.1  # a shorter Newton step is the last, and is applied to alpha to first order

cdef struct Parts:
    double falling
    double rising


cdef inline double capped_exp(double x) noexcept nogil:
    return exp(min(x, LARGEST_EXPONENT))


cdef inline double growth(double rate, double t) noexcept nogil:
    """Return expm1(rate t) / rate, or its limit t for a rate of 0."""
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
        """Return F and R, skipping the exponentials that are not needed."""
        cdef Parts parts = Parts(y, 1)
        if self.a != 0 and y != 0:
            parts.falling = y * capped_exp(-self.a * z)
        if self.b != 0:
            parts.rising = capped_exp(self.b * z)
        return parts

    cdef inline double at_mean(self, double y, double log_y) noexcept nogil:
        """Return y^b, which is the value of both F and R at z = log(y)."""
        if self.a == 0:
            return y
        if self.b == 0:
            return 1.0
        return exp(self.b * log_y)

    cdef inline double deviance(self, double y, double z, Parts parts) noexcept nogil:
        if self.b * z > LARGEST_EXPONENT or (y and -self.a * z > LARGEST_EXPONENT):
            return INFINITY
        if y == 0:
            return parts.rising / self.b
        cdef double log_y = log(y)
        cdef double t = z - log_y, level = self.at_mean(y, log_y)
        # Near t = 0, or with a rate near 0, the differences further down would cancel, so use the form with expm1.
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
        """Return the t that solves exp(-a t) - exp(b t) = ratio. Neither a nor b may be 0.

        With s = |t|, and r the rate of the larger term, the equation is r s + log(1 - exp(-s)) = log|ratio|. Its left
        side is concave, so Newton's method rises to the root from any point below it.
        """
        cdef double rate = self.a if ratio > 0 else self.b, size = fabs(ratio)
        if size < 1e-8:
            return -ratio
        cdef double step, rest, goal = log(size), s = max(log1p(size), goal / rate)
        for _ in range(MOST_STEPS):
            rest = -expm1(-s)
            step = (goal - rate * s - log(rest)) / (rate + (1 - rest) / rest)
            s += step
            if not fabs(step) > 1e-7 * s:  # convergence is quadratic, so the remaining error is about step^2
                break
        return -s if ratio > 0 else s

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        """Return the maximum over z of -alpha z - phi(z). It has a closed form for y = 0, Poisson and Gamma."""
        cdef double a = alpha[0], t, log_y, level
        if y == 0:
            if a < 0:
                return (-a * log(-a) + a) / self.b
            if a == 0:
                return 0.0
            return INFINITY
        log_y = log(y)
        if self.a == 0:  # Poisson
            if a < y:
                return (y - a) * log1p(-a / y) + a - a * log_y
            if a == y:
                return y - y * log_y
            return INFINITY
        if self.b == 0:  # Gamma
            if a > -1:
                return (1 + a) * log1p(a) - a - a * log_y
            if a == -1:
                return 1 + log_y
            return INFINITY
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
        """Solve x = z + q (alpha(x) - alpha_old) for the new score x, by Newton's method within a bracket.

        On the steep side of an exponential, Newton's steps all have a length of about 1. They are therefore stretched
        by a factor that doubles each time, until the root is bracketed.
        """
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
            if step > 0:
                low = x
            else:
                high = x
            if not fabs(step) < 1:  # a long step is shortened to 1 + log|step|
                step = (1 + log(fabs(step))) * (1 if step > 0 else -1)
            step *= stretch
            if low < x + step < high:
                x += step
            else:
                x = 0.5 * (low + high)
            if high - low != INFINITY:
                stretch = 1
            elif attempt > 0:
                stretch *= 2
            step = 0  # if the attempts run out, no first-order correction is applied
        out[0] = slope - curvature * step
        self.project(y, out, scratch)
        return Visit(gap, 0)
