"""SC-SDCA's steps (Algorithms 2 and 4 of Kato, Kobayashi and Sano). Each takes one row i, with scores z:

    alpha_i <- argmax_a  -phi_i*(-a) - a.z - q_i/2 |a - alpha_i|^2,    q_i = weights_i sum_j step_size_j x_ij^2

and the iterate follows. q_i, the row's Lipschitz constant, is how far a unit of its alpha moves its own score.
"""

import numpy as np

cimport cython

from scopt._support cimport allow_interrupt, prefetch
from scopt.algorithms.sdca._iterate cimport Coefficients
from scopt.losses._kernel cimport Visit
from scopt.matrix.rows cimport Row


cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "algorithms/sdca/step_kernels.h"
    #include "_simd.h"
    """
    void step_scores "SCOPT_CHOOSE(step_scores)"(const StepRow*, const Coefficients*, double*)
    void step_move "SCOPT_CHOOSE(step_move)"(const StepRow*, const Coefficients*, const double*)

cdef enum:
    AHEAD = 6  # rows between a prefetch and its use
    LONG_ROW = 48  # entries, from which reading one row takes long enough to fetch the next
    PADDING = 8


@cython.final
cdef class Visitor:
    """One thread's steps. It updates `alpha` in place."""

    def __init__(self, block, alpha, Iterate iterate, RowOrder rows):
        self.X, self.loss, self.y, self.weights = (<Matrix?>block.X).reader(), block.loss, block.y, block.weights
        self.alpha, self.iterate, self.rows, self.offset = alpha, iterate, rows, block.offset
        self.buffer = np.zeros(3 * self.loss.n_outputs + self.loss.scratch_size + 2 * PADDING)
        self.reads_in_place = not self.X.computes_rows or (self.X.dense and self.loss.n_outputs == 1)
        self.layout.dense, self.layout.wide = self.X.dense, self.X.column_bytes == 8
        self.layout.single = self.reads_in_place and self.X.value_bytes == 4
        self.layout.shift = self.X._shift if self.reads_in_place else NULL

    def run(self, Py_ssize_t first, Py_ssize_t stop, double crowding, double caution):
        with nogil:
            self.visit(first, stop, crowding, caution)

    cdef int visit(self, Py_ssize_t first, Py_ssize_t stop, double crowding, double caution) except -1 nogil:
        """Take the rows at these positions of the order, and gather at their front those that do not rest firmly.

        The iterate counts each change `crowding` times, and each q is multiplied by `caution`.
        """
        cdef Py_ssize_t position, i, c, n_outputs = self.loss.n_outputs, kept = first, entries = 0
        cdef Py_ssize_t* rows = &self.rows.rows[0]
        cdef double* z = &self.buffer[0]
        cdef double* moved = z + n_outputs + PADDING
        cdef double* factors = moved + n_outputs
        cdef double* scratch = factors + n_outputs
        cdef double* alpha
        cdef double weight, q, gap = 0, violation = 0, intercept_step = self.iterate.intercept_step
        cdef bint moves, averaging = self.iterate.offset is not None, shrinking = self.rows.shrinking
        cdef bint long_rows = self.X.n_stored >= LONG_ROW * self.X.n_rows and self.X.interpolation is None
        cdef Py_ssize_t lead = 1 if self.X.dense else 2
        cdef StepRow step = self.layout
        cdef Visit visit
        cdef Row row, later
        for position in range(first, stop):
            i = rows[position]
            later = row = self.X.stored_row(i) if self.reads_in_place else self.X.row(i)
            if position + 2 * AHEAD < stop:
                self.prefetch_scalars(rows[position + 2 * AHEAD])
                self.X.prefetch_row(rows[position + AHEAD], 1 if long_rows else self.X.head_lines)
                if long_rows:
                    later = self.X.stored_row(rows[position + lead])
            step.values, step.columns, step.size = row.values, row.columns, row.size
            step.next_values, step.next_columns = later.values, later.columns
            alpha, weight = &self.alpha[i, 0], self.weights[i]
            allow_interrupt(&self.work, 4 * (row.size + 16) * n_outputs)
            entries += row.size + 16

            step_scores(&step, &self.iterate.state, z)
            for c in range(n_outputs):
                z[c] += self.iterate.intercept[c]
            if self.offset is not None:
                z[0] += self.offset[i]
            q = caution * (self.lipschitz[i] + weight * intercept_step)
            visit = self.loss.dual_step(self.y[i], z, alpha, q, moved, scratch)
            gap += weight * visit.gap
            if shrinking:
                violation = max(violation, -visit.slack)
                rows[position], rows[kept] = rows[kept], i
                kept += not visit.slack > self.rows.threshold

            moves = False
            for c in range(n_outputs):
                factors[c] = crowding * weight * (moved[c] - alpha[c])
                moves |= moved[c] != alpha[c]
            if averaging:
                self.iterate.n_averaged = self.iterate.n_averaged + 1
            if moves:
                for c in range(n_outputs):
                    alpha[c] = moved[c]
                self.move(&step, factors)
        self.first, self.n_kept, self.entries_read, self.gap = first, kept - first, entries, gap
        self.violation = violation
        return 0

    cdef inline void move(self, const StepRow* row, const double* factors) noexcept nogil:
        """Let the iterate follow a change of one row's weight times alpha."""
        cdef double* imbalance = self.iterate.imbalance
        cdef double* intercept = self.iterate.intercept
        cdef Py_ssize_t c
        if self.iterate.n_averaged:
            self.iterate.shift_offset(row, factors, -1)
        step_move(row, &self.iterate.state, factors)
        for c in range(self.loss.n_outputs if self.iterate.intercept_step else 0):
            imbalance[c] += factors[c]
            intercept[c] += self.iterate.intercept_step * factors[c]
        if self.iterate.n_averaged:
            self.iterate.shift_offset(row, factors, 1)

    cdef inline void prefetch_scalars(self, Py_ssize_t i) noexcept nogil:
        self.X.prefetch_start(i)
        prefetch(&self.alpha[i, 0])
        prefetch(&self.y[i])
        prefetch(&self.weights[i])
        prefetch(&self.lipschitz[i])
