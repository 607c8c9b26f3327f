"""The interface through which the algorithms use a loss phi(z) and its conjugate,

    phi*(-alpha) = max over z of -alpha.z - phi(z)

A scalar loss is a vector loss with one output, so each algorithm is written once. y is a real target, a label of -1 or
+1, or a class index. z holds a row's `n_outputs` scores, and alpha its dual variables. Kernels are immutable and shared
between threads, so the caller supplies `scratch_size` doubles of working space.

gamma      the loss is (1 / gamma)-smooth; 0 if it has a kink
steepest   the largest |alpha|, which is the loss's Lipschitz constant
piecewise  whether the loss is piecewise quadratic, so that a row's alpha can stay at a bound
top        the k of the top-k hinge, and otherwise 1; no wrong class may have an |alpha| above 1 / top
"""

import numpy as np

from libc.math cimport NAN

from scopt._utils.support cimport allow_interrupt, clip
from scopt.matrix.by_rows.tiles cimport MOST_TILE_ROWS, weighted_sum

cdef enum:
    RUN = MOST_TILE_ROWS  # rows per call; summing run by run also limits rounding
    RESPONSE_RUN = 1024  # rows per call to `respond`, between checks for an interrupt


cdef class Kernel:
    def __init__(self, Py_ssize_t n_outputs, double gamma, double steepest, bint piecewise, tuple arguments):
        self.n_outputs = n_outputs
        self.gamma = gamma
        self.steepest = steepest
        self.piecewise = piecewise
        self.curvature_size = 1 if n_outputs == 1 else 3 * n_outputs
        self.scratch_size = 4 * n_outputs
        self.top = 1
        self.arguments = arguments

    @property
    def quadratic(self):
        """Whether the loss is quadratic everywhere, which means that alpha has no bounds and one Newton step is exact.
        """
        return False

    def in_units(self, double unit):
        """Return the kernel of this regression loss applied to the residual (y - z) / unit."""
        raise NotImplementedError

    def __reduce__(self):
        return type(self), self.arguments

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil:
        """Return phi(z)."""
        return NAN

    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil:
        """Write alpha = -phi'(z), or a negative subgradient at a kink."""
        alpha[0] = NAN

    cdef double conjugate(self, double y, const double* alpha) noexcept nogil:
        """Return phi*(-alpha), which is infinite outside its domain."""
        return NAN

    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil:
        """Write to `out` a new alpha that increases the row's dual objective,

            -phi*(-out) - out.z - q/2 |out - alpha|^2

        This default is the step of Kato, Kobayashi and Sano for any smooth loss. It moves alpha toward -phi'(z), by the
        fraction of the way that maximises a lower bound on the gain.
        """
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
        """Write -d alpha / d z, at the point where `respond` with this sigma gave this alpha.

        A vector loss writes three vectors (D, g, h), which stand for the matrix diag(D) + g g' - h h'.
        """
        out[0] = NAN

    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil:
        """Move alpha into the conjugate's domain."""
        alpha[0] = NAN

    # The methods above, applied to `count` consecutive rows. A loss overrides these where its own loop is faster.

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
        """Write phi, -phi' and phi'' for each row, for a smooth scalar loss."""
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
        """Write the maximiser of -phi*(-alpha) - alpha.z - sigma/2 |alpha - centre|^2, by a dual step with q = sigma.

        This is the negative gradient of a smoothed loss. With sigma = 0 it is -phi'(z), and `centre` is ignored.
        """
        cdef Py_ssize_t i, at
        for i in range(count):
            at = i * self.n_outputs
            if sigma == 0:
                self.descent(y[i], z + at, alpha + at, scratch)
            else:
                self.dual_step(y[i], z + at, centre + at, sigma, alpha + at, scratch)

    # The interface for Python, which takes arrays of shape (n_rows, n_outputs).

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

    def row_values(self, const double[::1] y, const double[:, ::1] z):
        result = np.empty(y.shape[0])
        cdef double[::1] out = result, scratch = np.empty(self.scratch_size)
        cdef Py_ssize_t count, i = 0
        with nogil:
            while i < y.shape[0]:
                count = min(<Py_ssize_t>RESPONSE_RUN, y.shape[0] - i)
                self.values(count, &y[i], &z[i, 0], &out[i], &scratch[0])
                i += count
        return result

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
                count = min(<Py_ssize_t>RESPONSE_RUN, y.shape[0] - i)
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
        """Take the default `dual_step` on one row, even if the loss overrides it with a better one."""
        result = np.empty(self.n_outputs)
        cdef double[::1] out = result, scratch = np.empty(self.scratch_size)
        Kernel.dual_step(self, y, &z[0], &alpha[0], q, &out[0], &scratch[0])
        return result
