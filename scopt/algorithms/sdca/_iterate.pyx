"""SDCA's primal iterate, which follows the correlation u of the present alpha.

A proximal term kappa/2 (w - centre)^2 may be added to a coefficient's penalty; one without a quadratic term, such as
the intercept, always has it. With the step size 1 / (l2 + kappa),

    v = step size * (u + kappa * centre),    w = Pi(v)

where Pi soft-thresholds and clips. Moving the centres to w leaves the optimum where it is.
"""

import numpy as np

cimport cython
from libc.math cimport fabs

from scopt._support cimport correct_sign
from scopt.matrix.rows cimport FREE, GENERAL, prox_entry


cdef aligned(Py_ssize_t size):
    """An array that starts on a cache line, so that no vector store straddles two."""
    array = np.empty(size + 7)
    cdef double[::1] view = array
    cdef Py_ssize_t start = (-<size_t>&view[0] & 63) // 8
    return array[start:start + size]


@cython.final
cdef class Iterate:
    def __init__(self, Penalty penalty):
        self.penalty, self.signs, self.offset = penalty, penalty.bind(&self.state), None
        self.model = aligned(penalty.size + penalty.n_outputs).reshape(-1, penalty.n_outputs)
        cdef double[:, ::1] model = self.model
        self.v = self.model.reshape(-1) if self.state.correction == FREE else aligned(penalty.size)
        self.state.w, self.state.v, self.intercept = &model[0, 0], &self.v[0], &model[penalty.n_features, 0]
        self.imbalance = np.zeros(penalty.n_outputs)  # the intercept's correlation

    def load(self, const double[:, ::1] correlation, centre, step_sizes, double intercept_step, bint proximal):
        """`step_sizes` has one entry per feature, or one for all. Without `proximal`, no coefficient has a kappa."""
        cdef const double[:, ::1] start = centre
        cdef Py_ssize_t j, c, entry, n_outputs = self.penalty.n_outputs, d = self.penalty.n_features
        cdef double step_size, kept
        self.step_sizes, self.intercept_step, self.proximal = step_sizes, intercept_step, proximal
        self.state.step_sizes, self.state.per_feature = &self.step_sizes[0], len(step_sizes) > 1
        if proximal:
            self.centre = centre.flatten()
        with nogil:
            for j in range(d):
                step_size = self.step_sizes[j * self.state.per_feature]
                for c in range(n_outputs):
                    entry = j * n_outputs + c
                    kept = 1 - self.penalty.term(entry).l2 * step_size if proximal else 0.0
                    self.set_v(entry, step_size * correlation[j, c] + kept * start[j, c], step_size)
            for c in range(n_outputs):
                self.imbalance[c] = correlation[d, c] if intercept_step else 0.0
                self.intercept[c] = start[d, c] + intercept_step * correlation[d, c]

    cdef void set_v(self, Py_ssize_t entry, double v, double step_size) noexcept nogil:
        self.state.v[entry] = v
        if self.state.correction == GENERAL:
            self.state.w[entry] = prox_entry(&self.state, entry, v, step_size)
        else:
            self.state.w[entry] = correct_sign(v, self.state.signs[entry])

    def correlation(self):
        """From the running sums, under proximal terms."""
        result = np.empty_like(self.model)
        cdef double[:, ::1] u = result
        cdef Py_ssize_t j, c, entry, n_outputs = self.penalty.n_outputs
        cdef double kept
        for j in range(self.penalty.n_features):
            for c in range(n_outputs):
                entry = j * n_outputs + c
                kept = 1 - self.penalty.term(entry).l2 * self.step_sizes[j]
                u[j, c] = (self.v[entry] - kept * self.centre[entry]) / self.step_sizes[j]
        result[self.penalty.n_features] = self.imbalance
        return result

    cdef double recentre_intercept(self) noexcept nogil:
        """Return the size of the imbalance."""
        cdef Py_ssize_t c
        cdef double shift, total = 0
        for c in range(self.penalty.n_outputs):
            shift = self.intercept_step * self.imbalance[c]
            self.intercept[c] += shift
            total += fabs(self.imbalance[c])
            if self.n_averaged:
                self.offset[self.penalty.size + c] += self.n_averaged * shift
        return total

    cdef double recentre_coefficients(self) noexcept nogil:
        """Return an estimate of the gap that the proximal terms were hiding."""
        cdef Py_ssize_t j, entry, n_outputs = self.penalty.n_outputs
        cdef double l2, w, force, total = 0
        for j in range(self.penalty.n_features):
            for entry in range(j * n_outputs, (j + 1) * n_outputs):
                l2, w = self.penalty.term(entry).l2, self.state.w[entry]
                force = (1 / self.step_sizes[j] - l2) * (w - self.centre[entry])  # what alpha fails to balance
                total += force * force / (2 * l2) if l2 else fabs(force) * (fabs(w) + fabs(self.centre[entry]))
                self.centre[entry] = w
                self.set_v(entry, self.v[entry] + force * self.step_sizes[j], self.step_sizes[j])
                if self.n_averaged:
                    self.offset[entry] += self.n_averaged * (self.state.w[entry] - w)
        return total

    def start_averaging(self):
        self.offset = np.zeros(self.model.size)

    def answer(self):
        """The last iterate, or the mean of the iterates since `start_averaging`."""
        if self.n_averaged == 0:
            return self.model.copy()
        return self.penalty.project(self.model - np.asarray(self.offset).reshape(self.model.shape) / self.n_averaged)

    cdef void shift_offset(self, Matrix X, Row row, const Changes* changes, double sign) noexcept nogil:
        """Called before and after a move, this keeps the sum of the iterates right."""
        cdef Py_ssize_t k, change, entry, feature
        for k in range(row.size + 1):
            feature = X.column(row, k) if k < row.size else X.n_features
            for change in range(changes.count):
                entry = feature * self.penalty.n_outputs + changes.outputs[change]
                self.offset[entry] += sign * self.n_averaged * self.state.w[entry]
