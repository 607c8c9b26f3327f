"""SDCA's primal iterate, which follows the correlation u of the present alpha.

A proximal term kappa/2 (w - centre)^2 may be added to a coefficient's penalty; one without a quadratic term, such as
the intercept, always has it. With the step size 1 / (l2 + kappa),

    v = step size * (u + kappa * centre),    w = Pi(v)

where Pi soft-thresholds and clips. Only v is stored. Moving the centres to w leaves the optimum where it is.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, int64_t

from scopt.penalty.penalty cimport Term

cdef enum:
    PADDING = 8  # doubles in a cache line; vector loads may read into it, and it keeps two threads' iterates apart


@cython.final
cdef class Iterate:
    def __init__(self, Penalty penalty):
        cdef signed char[::1] signs = np.zeros(penalty.size + PADDING, dtype=np.int8)
        cdef bint general = penalty.l1 != 0, signed = False  # `general` says that Pi does more than correct signs
        cdef Py_ssize_t entry
        cdef Term term
        for entry in range(penalty.size):
            term = penalty.term(entry)
            signs[entry] = (term.lower == 0) - (term.upper == 0)
            # A free coefficient has two infinite ends, and a signed one has one infinite end and one at 0.
            general |= ((term.lower == -INFINITY) + (term.upper == INFINITY) + (signs[entry] != 0)) != 2
            signed |= signs[entry] != 0
        self.penalty = penalty
        self.offset = None
        self.tables = (signs,)
        if general:
            self.state.correction = GENERAL
        elif signed:
            self.state.correction = SIGNS
        else:
            self.state.correction = FREE
        self.state.n_outputs = penalty.n_outputs
        self.state.signs = &signs[0]
        cdef const double[:, ::1] lower, upper
        if general:
            lower, upper = penalty.box.limits()
            self.tables = (signs, lower, upper)
            self.state.lower, self.state.upper = &lower[0, 0], &upper[0, 0]
            self.state.l1 = penalty.l1
            self.state.l1_factors = penalty._l1_factors if penalty.l1 else NULL
        self.allocate()

    cdef void allocate(self):
        """Allocate v at the start of a cache line, so that no vector store straddles two lines."""
        cdef Py_ssize_t size = self.penalty.size + 2 * self.penalty.n_outputs
        cdef double[::1] memory = np.zeros(size + 2 * PADDING)
        cdef Py_ssize_t start = (-<size_t>&memory[0] & 63) // 8
        self.v = memory[start:start + size]
        self.state.v, self.intercept = &self.v[0], &self.v[self.penalty.size]
        self.imbalance = self.intercept + self.penalty.n_outputs

    cdef Iterate for_thread(self):
        """Return an iterate for another thread, with its own v, which `copy_from` fills."""
        cdef Iterate other = Iterate.__new__(Iterate)
        other.penalty, other.state, other.tables = self.penalty, self.state, self.tables
        other.offset = None
        other.allocate()
        return other

    cdef void copy_from(self, Iterate leader, bint intercept_only) noexcept:
        """Copy the leader's step sizes and v. With `intercept_only`, the coefficients are known to be equal already."""
        cdef Py_ssize_t first = 0
        if intercept_only:
            first = self.penalty.size
        self.step_sizes, self.intercept_step = leader.step_sizes, leader.intercept_step
        self.state.step_sizes, self.state.per_feature = leader.state.step_sizes, leader.state.per_feature
        self.v[first:] = leader.v[first:]

    def load(self, const double[:, ::1] correlation, centre, step_sizes, double intercept_step, bint proximal):
        """Set v from a correlation and the centres.

        `step_sizes` has one entry per feature, or one for all. Without `proximal`, no coefficient has a kappa.
        """
        cdef const double[:, ::1] start = centre
        cdef Py_ssize_t j, c, entry, n_outputs = self.penalty.n_outputs, d = self.penalty.n_features
        cdef double step_size, centre_weight
        self.step_sizes, self.intercept_step, self.proximal = step_sizes, intercept_step, proximal
        self.state.step_sizes, self.state.per_feature = &self.step_sizes[0], len(step_sizes) > 1
        if proximal:
            self.centre = centre.flatten()
        with nogil:
            for j in range(d):
                step_size = self.step_sizes[j * self.state.per_feature]
                for c in range(n_outputs):
                    entry = j * n_outputs + c
                    centre_weight = 1 - self.penalty.term(entry).l2 * step_size if proximal else 0.0
                    self.v[entry] = step_size * correlation[j, c] + centre_weight * start[j, c]
            for c in range(n_outputs):
                self.imbalance[c] = correlation[d, c] if intercept_step else 0.0
                self.intercept[c] = start[d, c] + intercept_step * correlation[d, c]

    def model(self):
        """Return the last iterate, w = Pi(v), with its intercept."""
        result = np.empty((self.penalty.n_features + 1, self.penalty.n_outputs))
        cdef double[:, ::1] w = result
        cdef Py_ssize_t j, c, n_outputs = self.penalty.n_outputs
        for j in range(self.penalty.n_features):
            for c in range(n_outputs):
                w[j, c] = self.coefficient(j, j * n_outputs + c)
        for c in range(n_outputs):
            w[self.penalty.n_features, c] = self.intercept[c]
        return result

    def unclipped(self, entries):
        """Return v at these entries of a model with one output. For the intercept that is its value."""
        return np.asarray(self.v)[entries]

    def add_correlation(self, const Py_ssize_t[::1] entries, const double[::1] changes):
        """Change u at these entries of a model with one output."""
        cdef Py_ssize_t k, j
        for k in range(entries.shape[0]):
            j = entries[k]
            if j < self.penalty.n_features:
                self.v[j] += self.step_sizes[j * self.state.per_feature] * changes[k]
            else:
                self.intercept[0] += self.intercept_step * changes[k]
                self.imbalance[0] += changes[k]

    def correlation(self):
        """Recover u = v / step size - kappa * centre. This needs an iterate that was loaded with `proximal`."""
        result = np.empty((self.penalty.n_features + 1, self.penalty.n_outputs))
        cdef double[:, ::1] u = result
        cdef Py_ssize_t j, c, entry, n_outputs = self.penalty.n_outputs
        cdef double centre_weight
        for j in range(self.penalty.n_features):
            for c in range(n_outputs):
                entry = j * n_outputs + c
                centre_weight = 1 - self.penalty.term(entry).l2 * self.step_sizes[j]
                u[j, c] = (self.v[entry] - centre_weight * self.centre[entry]) / self.step_sizes[j]
        for c in range(n_outputs):
            u[self.penalty.n_features, c] = self.imbalance[c]
        return result

    cdef double recentre_intercept(self) noexcept nogil:
        """Move the intercept's centre to the intercept. Return sum_c |imbalance_c|, its KKT residual."""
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
        """Move the coefficients' centres to w. Return an estimate of the part of the gap that the proximal terms hid.

        kappa (w - centre) is a coefficient's KKT residual in the problem without proximal terms.
        """
        cdef Py_ssize_t j, entry, n_outputs = self.penalty.n_outputs
        cdef double l2, w, residual, total = 0
        for j in range(self.penalty.n_features):
            for entry in range(j * n_outputs, (j + 1) * n_outputs):
                l2, w = self.penalty.term(entry).l2, self.coefficient(j, entry)
                residual = (1 / self.step_sizes[j] - l2) * (w - self.centre[entry])
                total += (
                    residual * residual / (2 * l2) if l2 else fabs(residual) * (fabs(w) + fabs(self.centre[entry]))
                )
                self.centre[entry] = w
                self.v[entry] += residual * self.step_sizes[j]
                if self.n_averaged:
                    self.offset[entry] += self.n_averaged * (self.coefficient(j, entry) - w)
        return total

    def start_averaging(self):
        self.offset = np.zeros(self.penalty.size + self.penalty.n_outputs)

    def answer(self):
        """Return the last iterate, or the mean of the iterates since `start_averaging`."""
        model = self.model()
        if self.n_averaged == 0:
            return model
        return self.penalty.project(model - np.asarray(self.offset).reshape(model.shape) / self.n_averaged)

    cdef void shift_offset(self, const StepRow* row, const double* factors, double sign) noexcept nogil:
        """Keep the sum of the iterates right. Call this with the sign -1 before a row's move, and with +1 after it."""
        cdef Py_ssize_t k, c, j, n_outputs = self.penalty.n_outputs
        for c in range(n_outputs):
            if factors[c] != 0:
                self.offset[self.penalty.size + c] += sign * self.n_averaged * self.intercept[c]
                for k in range(row.size):
                    j = (<const int64_t*>row.columns)[k] if row.wide else (<const int32_t*>row.columns)[k]
                    self.offset[j * n_outputs + c] += sign * self.n_averaged * self.coefficient(j, j * n_outputs + c)
