"""The piecewise quadratic losses, which all have the form

    phi(z) = max over a in [lower, upper] of a (y - z) - gamma a^2 / 2

The maximiser is alpha = clip((y - z) / gamma, lower, upper), and phi*(-alpha) = gamma alpha^2 / 2 - alpha y. For a
margin loss, the bounds apply to a y instead of a. The hinges, and the squared, absolute, Huber and quantile losses,
differ only in the bounds and in gamma.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from scopt.losses._kernel cimport Kernel, Visit


cdef inline double inverse(double x) noexcept nogil:
    """Return 1 / x, but finite at x = 0. A product with it then clips to a bound, and 0 times it is still 0."""
    return 1 / max(x, 1e-300)


cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "losses/clipped_kernels.h"
    #include "_utils/simd.h"
    """
    ctypedef struct Family "scopt_clipped":
        double lower
        double upper
        double gamma
        double inverse_gamma
        bint margin

    double nearest "scopt_nearest_alpha"(Family, double, double)
    void clipped_values "SCOPT_CHOOSE(clipped_values)"(Family, Py_ssize_t, const double*, const double*, double*)
    void clipped_conjugates "SCOPT_CHOOSE(clipped_conjugates)"(
        Family, Py_ssize_t, const double*, const double*, double*
    )
    void clipped_expand "SCOPT_CHOOSE(clipped_expand)"(
        Family, Py_ssize_t, const double*, const double*, double*, double*, double*
    )
    void clipped_project "SCOPT_CHOOSE(clipped_project)"(Family, Py_ssize_t, const double*, double*)
    void clipped_respond "SCOPT_CHOOSE(clipped_respond)"(
        Family, Py_ssize_t, const double*, const double*, const double*, double, double, double*
    )


@cython.final
cdef class ClippedKernel(Kernel):
    cdef Family family

    def __init__(self, double lower, double upper, double gamma, bint margin):
        Kernel.__init__(self, 1, gamma, max(-lower, upper), True, (lower, upper, gamma, margin))
        self.family = Family(lower, upper, gamma, inverse(gamma), margin)

    @property
    def quadratic(self):
        return self.family.lower == -INFINITY and self.family.upper == INFINITY

    def in_units(self, double unit):
        return ClippedKernel(self.family.lower / unit, self.family.upper / unit, self.gamma * unit * unit, False)

    cdef inline double side(self, double y) noexcept nogil:
        return y if self.family.margin else 1.0

    cdef inline double feasible(self, double y, double a) noexcept nogil:
        return nearest(self.family, y, a)

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        cdef double a = self.feasible(y, (y - z[0]) * self.family.inverse_gamma)
        return a * (y - z[0] - 0.5 * self.gamma * a)

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        alpha[0] = self.feasible(y, (y - z[0]) * self.family.inverse_gamma)

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        cdef double a = alpha[0]
        return a * (0.5 * self.gamma * a - y) if self.feasible(y, a) == a else INFINITY

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        """Take the exact step, clip(alpha + (y - z - gamma alpha) / (gamma + q))."""
        cdef double a = alpha[0], residual = y - z[0]
        cdef double slope = residual - self.gamma * a
        cdef double best = self.feasible(y, residual * self.family.inverse_gamma)
        cdef double moved = self.feasible(y, a + slope * inverse(self.gamma + q))
        out[0] = moved
        # The slack is +|slope| if alpha is already the maximiser for this score, and -|slope| otherwise.
        return Visit((best - a) * (residual - 0.5 * self.gamma * (best + a)), fabs(slope) * (2 * (best == a) - 1))

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        """Write 1 / (gamma + sigma) if alpha is strictly between its bounds, and 0 otherwise."""
        cdef double a = self.side(y) * alpha[0]
        out[0] = ((self.family.lower < a) & (a < self.family.upper)) * inverse(self.gamma + sigma)

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        alpha[0] = self.feasible(y, alpha[0])

    cdef void values(
        self, Py_ssize_t count, const double* y, const double* z, double* out, double* scratch
    ) noexcept nogil:
        clipped_values(self.family, count, y, z, out)

    cdef void conjugates(self, Py_ssize_t count, const double* y, const double* alpha, double* out) noexcept nogil:
        clipped_conjugates(self.family, count, y, alpha, out)

    cdef void expand(
        self, Py_ssize_t count, const double* y, const double* z, double* values, double* alpha, double* curvature
    ) noexcept nogil:
        clipped_expand(self.family, count, y, z, values, alpha, curvature)

    cdef void project_run(self, Py_ssize_t count, const double* y, double* alpha, double* scratch) noexcept nogil:
        clipped_project(self.family, count, y, alpha)

    cdef void respond(
        self, Py_ssize_t count, const double* y, const double* z, const double* centre, double sigma, double* alpha,
        double* scratch
    ) noexcept nogil:
        """Write alpha = clip((sigma centre + y - z) / (gamma + sigma))."""
        cdef double scale = inverse(self.gamma + sigma)
        cdef double keep  # the weight of the centre
        if sigma == 0:
            keep = 0
            centre = y  # any finite values will do, since their weight is 0
        elif self.gamma == 0:
            keep = 1  # sigma * scale could miss 1 by rounding, which would move a row that should stay where it is
        else:
            keep = sigma * scale
        clipped_respond(self.family, count, y, z, centre, keep, scale, alpha)
