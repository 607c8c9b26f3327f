"""The loss vtable. A scalar loss is a vector loss with one output, so each algorithm is written once.

y is the target, -1 or +1, or the class index. z holds a row's `n_outputs` scores and alpha its dual variables. Kernels
are immutable and shared between threads: callers lend `scratch_size` doubles.

gamma      the loss is (1 / gamma)-smooth; 0 if it has a kink
steepest   the largest |alpha|
piecewise  the loss is piecewise quadratic, so rows can rest at a dual bound
top        no wrong class may hold more than 1 / top of a row's dual mass
"""

import numpy as np

from libc.math cimport NAN

from scopt._utils.support cimport allow_interrupt, clip
from scopt.matrix.tiles cimport MOST_TILE_ROWS, weighted_sum

cdef enum:
    RUN = MOST_TILE_ROWS  # rows per call; summing run by run also limits rounding


cdef class Kernel:
    def __init__(self, Py_ssize_t n_outputs, double gamma, double steepest, bint piecewise, tuple arguments):
        self.n_outputs, self.gamma, self.steepest, self.piecewise = n_outputs, gamma, steepest, piecewise
        self.curvature_size = 1 if n_outputs == 1 else 3 * n_outputs
        self.scratch_size = 4 * n_outputs
        self.top = 1
        self.arguments = arguments

    @property
    def quadratic(self):
        """Whether one Newton step solves it: there is no dual bound on either side."""
        return False

    def in_units(self, double unit):
        """The loss of (y - z) / unit, for a regression loss."""
        raise NotImplementedError

    def __reduce__(self):
        return type(self), self.arguments

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        """phi(z)."""
        return NAN

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        """alpha = -phi'(z), a negative subgradient."""
        alpha[0] = NAN

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        """phi*(-alpha), infinite outside its domain."""
        return NAN

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        """Raise -phi*(-out) - out.z - q/2 |out - alpha|^2. This default is the paper's step for any smooth loss."""
        cdef Py_ssize_t c
        cdef double fraction, distance = 0
        cdef double gap = self.value(y, z, scratch) + self.conjugate(y, alpha)
        self.descent(y, z, out, scratch)
        for c in range(self.n_outputs):
            gap += alpha[c] * z[c]
            distance += (out[c] - alpha[c]) * (out[c] - alpha[c])
        if distance > 0:
            fraction = clip((0.5 * self.gamma + max(gap, 0) / distance) / (self.gamma + q), 0, 1)
            for c in range(self.n_outputs):
                out[c] = alpha[c] + fraction * (out[c] - alpha[c])
            self.project(y, out, scratch)
        return Visit(gap, 0)

    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil:
        """-d alpha / d z where `respond` gave this alpha. Vector losses write (D, g, h) for diag(D) + g g' - h h'."""
        out[0] = NAN

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        """Move alpha into the conjugate's domain."""
        alpha[0] = NAN

    # Runs of rows. A loss overrides these only where a tighter loop measures faster.

    cdef void values(
        self, Py_ssize_t count, const double* y, const double* z, double* out, double* scratch
    ) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = self.value(y[i], z + i * self.n_outputs, scratch)

    cdef void conjugates(self, Py_ssize_t count, const double* y, const double* alpha, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            out[i] = self.conjugate(y[i], alpha + i * self.n_outputs)

    cdef void expand(
        self, Py_ssize_t count, const double* y, const double* z, double* values, double* alpha, double* curvature
    ) noexcept nogil:
        """phi, -phi' and phi'' of a smooth scalar loss."""
        cdef double scratch[4]
        cdef Py_ssize_t i
        for i in range(count):
            values[i] = self.value(y[i], z + i, scratch)
            self.descent(y[i], z + i, alpha + i, scratch)
            self.curvature(y[i], alpha + i, 0, curvature + i)

    cdef void project_run(self, Py_ssize_t count, const double* y, double* alpha, double* scratch) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(count):
            self.project(y[i], alpha + i * self.n_outputs, scratch)

    cdef void respond(
        self, Py_ssize_t count, const double* y, const double* z, const double* centre, double sigma, double* alpha,
        double* scratch
    ) noexcept nogil:
        """The negative gradient of the loss smoothed by -sigma/2 |alpha - centre|^2: a dual step with q = sigma."""
        cdef Py_ssize_t i, at
        for i in range(count):
            at = i * self.n_outputs
            if sigma == 0:
                self.descent(y[i], z + at, alpha + at, scratch)
            else:
                self.dual_step(y[i], z + at, centre + at, sigma, alpha + at, scratch)

    # The same, on arrays of shape (n_rows, n_outputs).

    def sum_values(self, const double[::1] y, const double[:] weights, const double[:, ::1] z):
        cdef double[::1] scratch = np.empty(self.scratch_size)
        cdef double terms[RUN]
        cdef double total = 0
        cdef Py_ssize_t run, first, count
        with nogil:
            for run in range((y.shape[0] + RUN - 1) // RUN):
                first = run * RUN
                count = min(<Py_ssize_t>RUN, y.shape[0] - first)
                self.values(count, &y[first], &z[first, 0], terms, &scratch[0])
                total += weighted_sum(weights, first, count, terms)
        return total

    def sum_conjugates(self, const double[::1] y, const double[:] weights, const double[:, ::1] alpha):
        cdef double terms[RUN]
        cdef double total = 0
        cdef Py_ssize_t run, first, count
        with nogil:
            for run in range((y.shape[0] + RUN - 1) // RUN):
                first = run * RUN
                count = min(<Py_ssize_t>RUN, y.shape[0] - first)
                self.conjugates(count, &y[first], &alpha[first, 0], terms)
                total += weighted_sum(weights, first, count, terms)
        return total

    def curvatures(self, const double[::1] y, const double[:, ::1] alpha, double sigma):
        result = np.empty((y.shape[0], self.curvature_size))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t i, work = 0
        with nogil:
            for i in range(y.shape[0]):
                allow_interrupt(&work, 4 * self.curvature_size)
                self.curvature(y[i], &alpha[i, 0], sigma, &out[i, 0])
        return result

    def responses(self, const double[::1] y, const double[:, ::1] z, const double[:, ::1] centre, double sigma):
        result = np.empty((y.shape[0], self.n_outputs))
        cdef double[:, ::1] alpha = result
        cdef double[::1] scratch = np.empty(self.scratch_size)
        cdef Py_ssize_t count, i = 0, work = 0
        with nogil:
            while i < y.shape[0]:
                count = min(1024, y.shape[0] - i)
                allow_interrupt(&work, 16 * count * self.n_outputs)
                self.respond(count, &y[i], &z[i, 0], &centre[i, 0], sigma, &alpha[i, 0], &scratch[0])
                i += count
        return result

    def projected(self, const double[::1] y, alpha):
        result = np.array(alpha, dtype=np.float64, order="C")
        cdef double[:, ::1] out = result
        cdef double[::1] scratch = np.empty(self.scratch_size)
        cdef Py_ssize_t i, work = 0
        with nogil:
            for i in range(y.shape[0]):
                allow_interrupt(&work, 16 * self.n_outputs)
                self.project(y[i], &out[i, 0], &scratch[0])
        return result

    def closed_form_step(self, double y, const double[::1] z, const double[::1] alpha, double q):
        """The paper's step on one row, even where the loss has a better one."""
        result = np.empty(self.n_outputs)
        cdef double[::1] out = result, scratch = np.empty(self.scratch_size)
        Kernel.dual_step(self, y, &z[0], &alpha[0], q, &out[0], &scratch[0])
        return result
