"""The logistic and softmax losses, whose conjugates are negative entropies:

    logistic    phi(z) = log(1 + exp(-y z))           phi*(-alpha) = p log p + (1 - p) log(1 - p),  p = y alpha
    softmax     phi(z) = log(sum_c exp(z_c)) - z_y    phi*(-alpha) = sum_c p_c log p_c,             p = e_y - alpha

The dual step solves x = z + q (alpha(x) - alpha_old) for the new scores x by Newton's method, where alpha(x) =
-phi'(x). A step of length s is shortened to log(1 + s), which always descends because the curvature changes by at most
a factor e^s. A short step ends the search and is applied to alpha to first order, so near the optimum a row costs one
round of exponentials.
"""

cimport cython
from libc.math cimport INFINITY, exp, fabs, log, log1p

from scopt._utils.support cimport clip
from scopt.losses._kernel cimport Kernel, Visit

cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "losses/entropic_kernels.h"
    #include "_utils/simd.h"
    """
    void logistic_values "SCOPT_CHOOSE(logistic_values)"(Py_ssize_t, const double*, const double*, double*)
    void logistic_conjugates "SCOPT_CHOOSE(logistic_conjugates)"(Py_ssize_t, const double*, const double*, double*)
    void logistic_expand "SCOPT_CHOOSE(logistic_expand)"(
        Py_ssize_t, const double*, const double*, double*, double*, double*
    )

cdef enum:
    MOST_NEWTON_STEPS = 40  # then the paper's closed-form step takes over

cdef double SHORT_STEP = 0.5  # a Newton step that moves no score this far is the last
cdef double ROUNDING = 1e-12  # how far the sums of a softmax alpha may miss their conditions and still be feasible


cdef inline double damping(double length) noexcept nogil:
    """Return the factor that shortens a Newton step: log(1 + length) / length, or a cheaper lower bound on it."""
    return 2 / (2 + length) if length < 3 else log1p(length) / length


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if x > 0 else 0.0


cdef inline double complement_log(double x) noexcept nogil:
    """Return (1 - x) log(1 - x), accurately even for a tiny x."""
    return (1 - x) * log1p(-x) if 0 < x < 1 else 0.0


cdef inline double miss_probability(double margin) noexcept nogil:
    return 1 / (1 + exp(margin))


@cython.final
cdef class LogisticKernel(Kernel):
    def __init__(self):
        Kernel.__init__(self, 1, 4, 1, False, ())

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        return max(-y * z[0], 0) + log1p(exp(-fabs(z[0])))

    cdef void values(
        self, Py_ssize_t count, const double* y, const double* z, double* out, double* scratch
    ) noexcept nogil:
        logistic_values(count, y, z, out)

    cdef void conjugates(self, Py_ssize_t count, const double* y, const double* alpha, double* out) noexcept nogil:
        logistic_conjugates(count, y, alpha, out)

    cdef void expand(
        self, Py_ssize_t count, const double* y, const double* z, double* values, double* alpha, double* curvature
    ) noexcept nogil:
        logistic_expand(count, y, z, values, alpha, curvature)

    cdef void project_run(self, Py_ssize_t count, const double* y, double* alpha, double* scratch) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            alpha[i] = y[i] * clip(y[i] * alpha[i], 0, 1)

    cdef void respond(
        self, Py_ssize_t count, const double* y, const double* z, const double* centre, double sigma, double* alpha,
        double* scratch
    ) noexcept nogil:
        if sigma == 0:
            logistic_expand(count, y, z, NULL, alpha, NULL)
        else:
            Kernel.respond(self, count, y, z, centre, sigma, alpha, scratch)

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        alpha[0] = y * miss_probability(y * z[0])

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        cdef double p = y * alpha[0]
        return x_log_x(p) + complement_log(p) if 0 <= p <= 1 else INFINITY

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        cdef double old = y * alpha[0], margin = y * z[0], shift = 0, step
        cdef double p = miss_probability(margin)
        # The row's gap is the divergence of `old` from p; this is its quadratic estimate, which needs no logarithm.
        cdef double gap = (p - old) * (p - old) / (p * (1 - p) + old * (1 - old) + 0.5 * fabs(p - old) + 1e-300)
        for _ in range(MOST_NEWTON_STEPS):
            step = (q * (p - old) - shift) / (1 + q * p * (1 - p))
            if fabs(step) < SHORT_STEP:
                out[0] = y * clip(p - p * (1 - p) * step, 0, 1)
                return Visit(gap, 0)
            shift += step * damping(fabs(step))
            p = miss_probability(margin + shift)
        return Kernel.dual_step(self, y, z, alpha, q, out, scratch)

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        out[0] = fabs(alpha[0]) * (1 - fabs(alpha[0]))

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        alpha[0] = y * clip(y * alpha[0], 0, 1)


@cython.final
cdef class SoftmaxKernel(Kernel):
    """The softmax loss, with alpha = e_y - p for the class probabilities p.

    The entry of the true class is computed as the sum of the other probabilities, because 1 - p_y would lose tiny
    values.
    """

    def __init__(self, Py_ssize_t n_outputs):
        Kernel.__init__(self, n_outputs, 2, 1, False, (n_outputs,))

    cdef double probabilities(self, const double* z, double* p, double* rest) noexcept nogil:
        """Fill p = softmax(z). Return max(z), with log-sum-exp(z) = max(z) + log1p(rest)."""
        cdef Py_ssize_t c, top = 0
        cdef double others = 0, scale
        for c in range(1, self.n_outputs):
            top = c if z[c] > z[top] else top
        cdef double largest = z[top]
        for c in range(self.n_outputs):
            p[c] = 0 if c == top else exp(z[c] - largest)
            others += p[c]
        p[top], scale = 1, 1 / (1 + others)
        for c in range(self.n_outputs):
            p[c] *= scale
        rest[0] = others
        return largest

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        cdef double rest
        cdef double largest = self.probabilities(z, scratch, &rest)
        return (largest - z[<Py_ssize_t>y]) + log1p(rest)

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        cdef double rest
        cdef Py_ssize_t c
        self.probabilities(z, scratch, &rest)
        for c in range(self.n_outputs):
            alpha[c] = -scratch[c]
        self.project(y, alpha, scratch)

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        cdef Py_ssize_t c, true = <Py_ssize_t>y
        cdef double total = 0, mass = 0
        for c in range(self.n_outputs):
            if c != true:
                if not alpha[c] <= 0:
                    return INFINITY
                total += x_log_x(-alpha[c])
                mass -= alpha[c]
        if mass > 1 + ROUNDING or not fabs(mass - alpha[true]) <= ROUNDING:
            return INFINITY
        return total + complement_log(mass)

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        cdef Py_ssize_t c, attempt, true = <Py_ssize_t>y, n_outputs = self.n_outputs
        cdef double* x = scratch
        cdef double* p = scratch + n_outputs
        cdef double* step = scratch + 2 * n_outputs
        cdef double* inverse_diagonal = scratch + 3 * n_outputs
        cdef double rest, p_change, mean, total, length, gap = 0
        for c in range(n_outputs):
            x[c] = z[c]
        for attempt in range(MOST_NEWTON_STEPS):
            self.probabilities(x, p, &rest)
            # Solve (I + q (diag(p) - p p')) step = z - x - q (p - p_old) by Sherman-Morrison; `mean` is p.step.
            mean = total = length = 0
            for c in range(n_outputs):
                p_change = p[c] - (c == true) + alpha[c]
                if attempt == 0:
                    gap += p_change * p_change / (2 * p[c] - p_change + 1e-300)
                inverse_diagonal[c] = 1 / (1 + q * p[c])
                step[c] = inverse_diagonal[c] * (z[c] - x[c] - q * p_change)
                mean += p[c] * step[c]
                total += p[c] * inverse_diagonal[c]
            mean /= total
            for c in range(n_outputs):
                step[c] -= inverse_diagonal[c] * mean  # now the step minus its mean, which softmax ignores
                length = max(length, fabs(step[c]))
            if length < SHORT_STEP:
                for c in range(n_outputs):
                    out[c] = -p[c] * (1 + step[c])
                self.project(y, out, scratch)
                return Visit(gap, 0)
            length = damping(length)
            for c in range(n_outputs):
                x[c] += length * (step[c] + mean)
        return Kernel.dual_step(self, y, z, alpha, q, out, scratch)

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        cdef Py_ssize_t c
        for c in range(self.n_outputs):
            out[c] = out[2 * self.n_outputs + c] = max((c == <Py_ssize_t>y) - alpha[c], 0)
            out[self.n_outputs + c] = 0

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        cdef Py_ssize_t c, true = <Py_ssize_t>y
        cdef double mass = 0
        alpha[true] = 0
        for c in range(self.n_outputs):
            alpha[c] = clip(alpha[c], -1, 0)
            mass -= alpha[c]
        if mass > 1:
            for c in range(self.n_outputs):
                alpha[c] /= mass
        alpha[true] = min(mass, 1)
