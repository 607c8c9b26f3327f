"""SC-SDCA's sweeps (Algorithms 2 and 4 of Kato, Kobayashi and Sano). Each step takes one row i, with scores z:

    alpha_i <- argmax_a  -phi_i*(-a) - a.z - q_i/2 |a - alpha_i|^2,    q_i = weights_i sum_j step_size_j x_ij^2

and the iterate follows. q_i, the row's Lipschitz constant, is how far a unit of its alpha moves its own score.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, log

from scopt._support cimport allow_interrupt, prefetch
from scopt.algorithms.sdca._iterate cimport Iterate
from scopt.algorithms.sdca._order cimport RowOrder
from scopt.losses._kernel cimport Kernel, Visit
from scopt.matrix.rows cimport Changes, Matrix, Row

cdef enum:
    AHEAD = 6  # rows between a prefetch and its use

cdef double RECALL = 0.02  # rows set aside come back once the others' gap is this fraction of the last full sweep's

# Estimates of the gap, summed while sweeping: hints, never certificates.
cdef struct Gaps:
    double rows  # of the sweep under way
    double proximal
    double last
    double last_full


@cython.final
cdef class Sweeper:
    """Updates `alpha` in place. With a `score_scale`, the proximal terms' centres follow the model after each sweep."""

    cdef Matrix X
    cdef Kernel loss
    cdef const double[::1] y, offset
    cdef const double[:] weights
    cdef public const double[::1] lipschitz
    cdef double[:, ::1] alpha
    cdef readonly Iterate iterate
    cdef readonly RowOrder rows
    cdef Gaps gaps
    cdef double score_scale
    cdef Py_ssize_t entries_read  # since the coefficients' centres last moved
    cdef double[::1] buffer
    cdef Py_ssize_t[::1] outputs

    def __init__(self, block, alpha, Iterate iterate, RowOrder rows, double score_scale):
        self.X, self.loss, self.y, self.weights = (<Matrix?>block.X).reader(), block.loss, block.y, block.weights
        self.alpha, self.iterate, self.rows, self.score_scale = alpha, iterate, rows, score_scale
        self.offset = block.offset
        self.gaps = Gaps(0, 0, INFINITY, INFINITY)
        self.outputs = np.empty(self.loss.n_outputs, dtype=np.intp)
        self.buffer = np.zeros(3 * self.loss.n_outputs + self.loss.scratch_size)

    @property
    def estimate(self):
        return self.gaps.last

    def run(self, Py_ssize_t budget, double target):
        """Take `budget` steps, or fewer if a sweep estimates a gap within `target`. Return (steps, whether it did)."""
        cdef Py_ssize_t count, steps = 0, work = 0
        cdef bint reached = False
        with nogil:
            while steps < budget and not reached:
                if self.rows.cursor == 0:
                    self.rows.permute()
                count = min(budget - steps, self.rows.n_active - self.rows.cursor)
                self.visit_rows(count, &work)
                steps += count
                if self.rows.cursor == self.rows.n_active:
                    reached = self.finish_sweep(target)
        return steps, reached

    cdef int visit_rows(self, Py_ssize_t count, Py_ssize_t* work) except -1 nogil:
        cdef Py_ssize_t position, i, c, n_outputs = self.loss.n_outputs, n_active = self.rows.n_active
        cdef const Py_ssize_t* rows = &self.rows.rows[0]
        cdef double* z = &self.buffer[0]
        cdef double* moved = z + n_outputs
        cdef Changes changes = Changes(&self.outputs[0], moved + n_outputs, 0)
        cdef double* scratch = moved + 2 * n_outputs
        cdef double* alpha
        cdef double weight, q, gap = 0, intercept_step = self.iterate.intercept_step
        cdef bint averaging = self.iterate.offset is not None
        cdef Visit visit
        cdef Row row
        for position in range(self.rows.cursor, self.rows.cursor + count):
            if position + 2 * AHEAD < n_active:
                self.prefetch_scalars(rows[position + 2 * AHEAD])
                self.X.prefetch_row(rows[position + AHEAD])
            i = rows[position]
            row, alpha, weight = self.X.row(i), &self.alpha[i, 0], self.weights[i]
            allow_interrupt(work, 4 * (row.size + 16) * n_outputs)
            self.entries_read += row.size + 16

            self.X.score(row, self.iterate.state.w, n_outputs, z)
            if self.offset is not None:
                z[0] += self.offset[i]
            q = self.lipschitz[i] + weight * intercept_step
            visit = self.loss.dual_step(self.y[i], z, alpha, q, moved, scratch)
            gap += weight * visit.gap
            if self.rows.shrinking:
                self.rows.note(position, visit.slack)

            changes.count = 0
            for c in range(n_outputs):
                if moved[c] != alpha[c]:
                    changes.outputs[changes.count], changes.factors[changes.count] = c, weight * (moved[c] - alpha[c])
                    changes.count += 1
                    alpha[c] = moved[c]
            self.iterate.n_averaged += averaging
            if changes.count:
                self.iterate.move(self.X, row, &changes)
        self.rows.cursor += count
        self.gaps.rows += gap
        return 0

    cdef inline void prefetch_scalars(self, Py_ssize_t i) noexcept nogil:
        self.X.prefetch_start(i)
        prefetch(&self.alpha[i, 0])
        prefetch(&self.y[i])
        prefetch(&self.weights[i])
        prefetch(&self.lipschitz[i])

    cdef double move_centres(self) noexcept nogil:
        """Return their share of the gap. The coefficients' move only so often that it costs less than the sweeps."""
        if self.iterate.proximal and self.entries_read >= self.X.n_features:
            self.gaps.proximal, self.entries_read = self.iterate.recentre_coefficients(), 0
        return self.gaps.proximal + self.score_scale * self.iterate.recentre_intercept()

    cdef bint finish_sweep(self, double target) noexcept nogil:
        cdef double gap = self.gaps.rows + (self.move_centres() if self.score_scale else 0.0)
        cdef bint full = self.rows.is_full()
        # Rows were measured while the gap fell, so its value at the end is below their sum.
        cdef double fall = self.gaps.last / gap, gap_at_end = gap
        if 1.1 < fall < 100 and full and self.gaps.last == self.gaps.last_full:
            gap_at_end *= log(fall) / (fall - 1)
        self.gaps = Gaps(0, self.gaps.proximal, gap, gap if full else self.gaps.last_full)
        self.rows.finish_sweep(gap <= max(target, RECALL * self.gaps.last_full))
        return gap_at_end <= target and (full or RECALL * self.gaps.last_full <= target)
