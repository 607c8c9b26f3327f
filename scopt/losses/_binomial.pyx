"""Half the unit deviance of the binomial and the negative binomial distribution, which have one form.

A row has y successes and f failures, N = y + f in all, and its score z gives the log-odds z - c of a success:

    loss = y log(y / (N p)) + f log(f / (N (1 - p))),    p = 1 / (1 + exp(c - z))
    alpha = y - N p,    curvature = N p (1 - p)

For a proportion y, f = 1 - y and c = 0. For a count with the dispersion 1 / r, f = r and c = log(r), so that the mean
is exp(z). The formulas below keep their digits near a perfect fit, and when r is huge, as it is near the Poisson limit.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, fabs, log, log1p

from scopt._utils.support cimport clip
from scopt.losses._kernel cimport Kernel, Visit

cdef enum:
    MOST_NEWTON_STEPS = 200

cdef double SHORT_STEP = 0.25  # a shorter Newton step is the last, and is applied to alpha linearly
cdef double LARGEST_EXPONENT = 700


cdef inline double softplus(double t) noexcept nogil:
    return max(t, 0) + log1p(exp(-fabs(t)))


cdef inline double divergence(double rare, double total, double t) noexcept nogil:
    """The loss, where the log-odds of the rarer outcome are t above those that its count `rare` implies."""
    if t > LARGEST_EXPONENT:
        return total * (t + log(rare / total)) - rare * t
    return max(total * log1p(rare / total * expm1(t)) - rare * t, 0.0)


cdef inline double entropy_change(double count, double change) noexcept nogil:
    """(count + change) log(1 + change / count), for a count above 0."""
    return (count + change) * log1p(change / count) if change / count > -1 else 0.0


@cython.final
cdef class BinomialKernel(Kernel):
    """`size` is r, or 0 for proportions. For counts, `gamma` is only typical: that of a score at the `mean`."""

    cdef double size, shift

    def __init__(self, double size=0, double mean=1.0):
        if size:
            Kernel.__init__(self, 1, 1 / mean + 1 / size, INFINITY, False, (size, mean))
        else:
            Kernel.__init__(self, 1, 4, 1, False, ())
        self.size = size
        self.shift = log(size) if size else 0.0

    cdef inline double failures(self, double y) noexcept nogil:
        return self.size if self.size else 1 - y

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        cdef double f = self.failures(y), t
        if y == 0:
            return f * softplus(z[0] - self.shift)
        if f == 0:
            return softplus(-z[0])
        t = z[0] - log(y if self.size else y / f)
        return divergence(y, y + f, t) if y <= f else divergence(f, y + f, -t)

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        cdef double odds = exp(-fabs(z[0] - self.shift)), f = self.failures(y)
        alpha[0] = (y * odds - f if z[0] > self.shift else y - f * odds) / (1 + odds)

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        """alpha implies y - alpha successes and f + alpha failures. This is the change of their negative entropy."""
        cdef double a = alpha[0], f = self.failures(y)
        if not -f <= a <= y:
            return INFINITY
        if a == 0:
            return 0
        if y == 0:
            return entropy_change(f, a) - a * log(-a if self.size else -a / f)
        if f == 0:
            return entropy_change(y, -a) + a * log(a)
        return entropy_change(y, -a) + entropy_change(f, a) - a * log(y if self.size else y / f)

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        cdef double f = self.failures(y)
        out[0] = max((y - alpha[0]) * (f + alpha[0]) / (y + f), 0.0)

    cdef void expand(
        self, Py_ssize_t count, const double* y, const double* z, double* values, double* alpha, double* curvature
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            values[i] = self.value(y[i], z + i, NULL)
            self.descent(y[i], z + i, alpha + i, NULL)
            curvature[i] = self.curvature_at(y[i], z[i])

    cdef inline double curvature_at(self, double y, double z) noexcept nogil:
        """From the score, which keeps the digits that alpha loses far from the data."""
        cdef double odds = exp(-fabs(z - self.shift))
        return (y + self.failures(y)) * odds / ((1 + odds) * (1 + odds))

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        alpha[0] = clip(alpha[0], -self.failures(y), y)

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        """Solve x = z + q (alpha(x) - alpha_old) by Newton's method. A step of length s is cut to log(1 + s), which
        always descends, because the curvature changes by at most a factor e^s."""
        cdef double x = z[0], slope, curvature = self.curvature_at(y, x), step
        self.descent(y, &x, &slope, NULL)
        cdef double distance = fabs(slope - alpha[0])
        cdef double gap = distance * distance / (2 * curvature + distance + 1e-300)  # a quadratic estimate
        for _ in range(MOST_NEWTON_STEPS):
            step = (z[0] - x + q * (slope - alpha[0])) / (1 + q * curvature)
            if fabs(step) < SHORT_STEP:
                slope -= curvature * step
                break
            x += step * log1p(fabs(step)) / fabs(step)
            self.descent(y, &x, &slope, NULL)
            curvature = self.curvature_at(y, x)
        out[0] = clip(slope, -self.failures(y), y)
        return Visit(gap, 0)
