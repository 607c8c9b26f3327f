"""Cyclic coordinate descent on the quadratic model of a smooth scalar loss (Friedman, Hastie and Tibshirani, Journal of
Statistical Software 33, 2010). With c the change of the scores,

    minimise  sum_i (h_i c_i^2 / 2 - r_i c_i) + g(w)

The intercept is kept at its optimum in closed form, which centres the columns without filling them in. Every few sweeps
the iterates are extrapolated (Bertrand and Massias, "Anderson acceleration of coordinate descent", AISTATS 2021).
"""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv

from scopt._utils.support cimport allow_interrupt, clip, correct
from scopt.matrix.rows cimport Matrix, Row
from scopt.penalty.penalty cimport Penalty, Term

cdef enum:
    DEPTH = 5  # the number of sweeps between two extrapolations


@cython.final
cdef class Descent:
    """`columns` is the transpose of X. `h` and `r` are the rows' curvatures and alphas, times their weights.

    `change` is X (w - start), without the intercept's part, and `residual` is r - h * change. For each column, `mean`
    is its mean under the weights h, and `diagonal` is its entry of the Hessian once it has been centred.
    """

    cdef Matrix columns
    cdef Penalty penalty
    cdef const double[::1] h, first_residual, start
    cdef double[::1] w, residual, change, mean, diagonal
    cdef double[:, ::1] past_w, past_change
    cdef double total_h, total_r, intercept_change
    cdef Py_ssize_t work
    cdef readonly double entries_read

    def __init__(self, Matrix columns, Penalty penalty, model, const double[::1] h, r):
        cdef Py_ssize_t j, size = columns.n_rows, n = columns.n_features
        self.columns = columns
        self.penalty = penalty
        self.h = h
        self.first_residual, self.residual = r, r.copy()
        self.start, self.w = model[:, 0], model[:, 0].copy()
        self.change = np.zeros(n)
        self.mean = np.zeros(size)
        self.diagonal = np.full(size, -1.0)  # an entry is computed when its coefficient first moves
        self.past_w, self.past_change = np.empty((DEPTH + 1, size)), np.empty((DEPTH + 1, n))
        self.total_r = r.sum()
        self.total_h = 0  # which switches off the centring
        if penalty.fit_intercept:
            self.total_h = np.sum(h)
        if self.total_h > 0:
            self.intercept_change = self.total_r / self.total_h
            for j in range(size):
                self.mean[j] = self.dot(j, &h[0]) / self.total_h

    def result(self):
        """Return the model, and the change of the scores since the start."""
        model = np.array(self.w)
        model[self.columns.n_rows] += self.intercept_change
        return model[:, None], (np.asarray(self.change) + self.intercept_change)[:, None]

    def run(self, double goal, double most_entries):
        """Sweep until the estimated gap is within `goal`, or `most_entries` have been read. Return the estimate."""
        cdef double gap
        cdef Py_ssize_t stored = 0
        cdef bint full_sweep = True
        with nogil:
            while True:
                gap = self.sweep(full_sweep)
                if (full_sweep and gap <= goal) or not self.entries_read < most_entries:
                    break
                full_sweep = gap <= goal  # between full sweeps, the coefficients at 0 are left out
                memcpy(&self.past_w[stored, 0], &self.w[0], self.past_w.shape[1] * sizeof(double))
                memcpy(&self.past_change[stored, 0], &self.change[0], self.change.shape[0] * sizeof(double))
                stored += 1
                if stored > DEPTH:
                    self.extrapolate()
                    stored, full_sweep = 0, True
        return gap

    cdef inline double dot(self, Py_ssize_t j, const double* vector) noexcept nogil:
        cdef Row column = self.columns.row(j)
        self.entries_read += column.size + 16
        return self.columns.operations.dot(column.values, column.columns, column.size, vector)

    cdef double sweep(self, bint full_sweep) except -1 nogil:
        """Minimise over each coefficient in order. Return an estimate of the gap from their KKT violations."""
        cdef Py_ssize_t j
        cdef double u, moved, total, violation, gap = 0, l1_value = 0, excess = 0
        cdef Term term
        cdef Row column
        for j in range(self.columns.n_rows):
            if self.w[j] == 0 and not full_sweep:
                continue
            column, term = self.columns.row(j), self.penalty.term(j)
            allow_interrupt(&self.work, column.size)
            u = self.dot(j, &self.residual[0]) - self.intercept_change * self.total_h * self.mean[j]
            if self.w[j] == 0 and correct(u, term.l1, term.lower, term.upper) == 0:
                continue
            if self.diagonal[j] < 0:
                total = self.columns.operations.dot_squares(column.values, column.columns, column.size, &self.h[0])
                # Centring a nearly constant column cancels all its digits, so the result has a floor.
                self.diagonal[j] = max(total - self.total_h * self.mean[j] * self.mean[j], 1e-12 * total)
            total = self.diagonal[j] + term.l2
            if not total > 0:  # the model is linear in this coefficient, so only the L1 term may move it
                total = 1e-100
                u = clip(u, -term.l1, term.l1)
            moved = correct((u + self.diagonal[j] * self.w[j]) / total, term.l1 / total, term.lower, term.upper)
            violation = fabs(moved - self.w[j]) * total
            if term.l2 > 0:
                gap += violation * violation / (2 * term.l2)
            else:
                gap += violation * max(fabs(moved), fabs(self.w[j]))
                excess = max(excess, violation / term.l1) if term.l1 > 0 else excess
                l1_value += term.l1 * fabs(moved)
            self.move(j, moved)
        return gap + min(excess, 1.0) * l1_value

    cdef inline void move(self, Py_ssize_t j, double to) noexcept nogil:
        """Set coefficient j, and update the scores, the residuals and the intercept."""
        cdef Row column = self.columns.row(j)
        cdef const double* x = <const double*>column.values
        cdef double* change = &self.change[0]
        cdef double* residual = &self.residual[0]
        cdef const double* h = &self.h[0]
        cdef double step = to - self.w[j]
        cdef Py_ssize_t k, i
        if step == 0:
            return
        self.w[j] = to
        self.intercept_change -= step * self.mean[j]
        self.entries_read += 2 * column.size
        if self.columns.dense:
            for i in range(column.size):
                change[i] += step * x[i]
                residual[i] -= step * x[i] * h[i]
        else:
            for k in range(column.size):
                i = self.columns.column(column, k)
                change[i] += step * x[k]
                residual[i] -= step * x[k] * h[i]

    cdef double objective(self, const double* w) noexcept nogil:
        """The model's objective up to a constant, for the present `change` and with the intercept at its optimum."""
        cdef double total = 0, weighted_change = 0
        cdef Py_ssize_t i, j
        cdef Term term
        for i in range(self.change.shape[0]):
            total += self.change[i] * (0.5 * self.h[i] * self.change[i] - self.first_residual[i])
            weighted_change += self.h[i] * self.change[i]
        for j in range(self.columns.n_rows):
            term = self.penalty.term(j)
            total += 0.5 * term.l2 * (w[j] - self.start[j]) * (w[j] + self.start[j])
            total += term.l1 * (fabs(w[j]) - fabs(self.start[j]))
        if self.total_h > 0:
            weighted_change -= self.total_r
            return total - 0.5 * weighted_change * weighted_change / self.total_h
        return total

    cdef void extrapolate(self) noexcept nogil:
        """Move to Anderson's combination of the last iterates, and keep it if it lowers the objective."""
        cdef double[DEPTH] mixing_weights
        cdef double before = self.objective(&self.w[0])
        cdef Py_ssize_t j
        cdef Term term
        if not self.find_mixing_weights(mixing_weights):
            return
        self.mix(mixing_weights)
        for j in range(self.columns.n_rows):  # a coefficient at 0 stays there, and none with an L1 term may cross 0
            term = self.penalty.term(j)
            if self.past_w[DEPTH, j] == 0 or (term.l1 > 0 and self.w[j] * self.past_w[DEPTH, j] < 0):
                self.move(j, clip(0, term.lower, term.upper))
            self.move(j, clip(self.w[j], term.lower, term.upper))
        if not self.objective(&self.w[0]) < before:  # go back to the last iterate
            for j in range(DEPTH - 1):
                mixing_weights[j] = 0
            mixing_weights[DEPTH - 1] = 1
            self.mix(mixing_weights)

    cdef bint find_mixing_weights(self, double* mixing_weights) noexcept nogil:
        """Minimise |sum_a c_a (w_(a+1) - w_a)| subject to sum_a c_a = 1, and return whether that succeeded.

        With G the Gram matrix of those differences in the metric of the Hessian's diagonal, c is a multiple of G^-1 1.
        """
        cdef double[DEPTH][DEPTH] products
        cdef int a, b, failed, depth = DEPTH, one = 1
        cdef Py_ssize_t j
        cdef double total
        for a in range(DEPTH):
            mixing_weights[a] = 1
            for b in range(a + 1):
                total = 0
                for j in range(self.columns.n_rows):
                    total += (
                        (self.past_w[a + 1, j] - self.past_w[a, j]) * (self.past_w[b + 1, j] - self.past_w[b, j])
                        * fabs(self.diagonal[j])
                    )
                products[a][b] = total * (1 + 1e-10 * (a == b))  # a little regularisation of the diagonal
        dposv("U", &depth, &one, &products[0][0], &depth, mixing_weights, &depth, &failed)
        total = 0
        for a in range(DEPTH):
            total += mixing_weights[a]
        for a in range(DEPTH):
            mixing_weights[a] /= total
        return not failed and 0 < total < 1e300

    cdef void mix(self, const double* mixing_weights) noexcept nogil:
        """Set the iterate to this combination of the past ones."""
        cdef Py_ssize_t a, i, j
        cdef double total, last
        self.intercept_change = 0
        if self.total_h > 0:
            self.intercept_change = self.total_r / self.total_h
        for j in range(self.columns.n_rows):
            total = last = self.past_w[DEPTH, j]
            for a in range(DEPTH - 1):
                total += mixing_weights[a] * (self.past_w[a + 1, j] - last)
            self.w[j] = total
            self.intercept_change -= (total - self.start[j]) * self.mean[j]
        for i in range(self.change.shape[0]):
            total = last = self.past_change[DEPTH, i]
            for a in range(DEPTH - 1):
                total += mixing_weights[a] * (self.past_change[a + 1, i] - last)
            self.change[i], self.residual[i] = total, self.first_residual[i] - self.h[i] * total
