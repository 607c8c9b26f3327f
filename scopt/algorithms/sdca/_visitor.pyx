"""SC-SDCA's steps (Algorithms 2 and 4 of Kato, Kobayashi and Sano). Each takes one row i, with scores z:

    alpha_i <- argmax_a  -phi_i*(-a) - a.z - q_i/2 |a - alpha_i|^2,    q_i = weights_i sum_j step_size_j x_ij^2

and then updates the iterate. q_i, the row's Lipschitz constant, bounds how far a unit of its alpha moves its own score.
"""

import numpy as np

cimport cython

from scopt._utils.support cimport allow_interrupt, prefetch
from scopt.algorithms.sdca._iterate cimport Coefficients
from scopt.losses._kernel cimport Visit
from scopt.matrix.rows cimport Row


cdef extern from * nogil:
    """
    #define SCOPT_KERNELS "algorithms/sdca/step_kernels.h"
    #include "_utils/simd.h"
    """
    void step_scores "SCOPT_CHOOSE(step_scores)"(const StepRow*, const Coefficients*, double*)
    void step_move "SCOPT_CHOOSE(step_move)"(const StepRow*, const Coefficients*, const double*)

cdef enum:
    AHEAD = 6  # rows between a prefetch and its use
    LONG_ROW = 48  # a row with this many entries takes long enough to read that the next can be fetched meanwhile
    PADDING = 8  # spare doubles in the buffer, because vector stores may write past the last score


@cython.final
cdef class Visitor:
    """Takes the steps of one thread. It updates `alpha` in place."""

    def __init__(self, block, alpha, Iterate iterate, RowOrder rows):
        self.X = (<Matrix?>block.X).reader()
        self.loss, self.y, self.weights, self.offset = block.loss, block.y, block.weights, block.offset
        self.alpha = alpha
        self.iterate = iterate
        self.rows = rows
        self.buffer = np.zeros(3 * self.loss.n_outputs + self.loss.scratch_size + 2 * PADDING)
        self.reads_in_place = not self.X.computes_rows or (self.X.dense and self.loss.n_outputs == 1)
        self.layout.dense, self.layout.wide = self.X.dense, self.X.column_bytes == 8
        self.layout.single = self.reads_in_place and self.X.value_bytes == 4
        self.layout.shift = self.X._shift if self.reads_in_place else NULL

    def run(self, Py_ssize_t first, Py_ssize_t stop, double n_copies, double q_factor):
        with nogil:
            self.visit(first, stop, n_copies, q_factor)

    cdef int visit(self, Py_ssize_t first, Py_ssize_t stop, double n_copies, double q_factor) except -1 nogil:
        """Take a step on each row at the positions [first, stop). Move those that shrinking keeps to the front.

        With `n_copies` of v in as many threads, each change counts that many times. Each q is multiplied by `q_factor`.
        """
        if self.loss.n_outputs == 1:  # the constant gives the compiler a copy without loops over the outputs
            return take_steps(self, first, stop, n_copies, q_factor, 1)
        return take_steps(self, first, stop, n_copies, q_factor, self.loss.n_outputs)


cdef inline int take_steps(
    Visitor self, Py_ssize_t first, Py_ssize_t stop, double n_copies, double q_factor, Py_ssize_t n_outputs
) except -1 nogil:
    cdef Py_ssize_t position, i, c, kept = first, entries = 0, work = self.work
    cdef Py_ssize_t* rows = &self.rows.rows[0]
    cdef Coefficients* state = &self.iterate.state
    cdef double* intercept = self.iterate.intercept
    cdef double* imbalance = self.iterate.imbalance
    cdef double* z = &self.buffer[0]
    cdef double* moved = z + n_outputs + PADDING
    cdef double* factors = moved + n_outputs
    cdef double* alphas = &self.alpha[0, 0]
    cdef const double* y = &self.y[0]
    cdef const double* lipschitz = &self.lipschitz[0]
    cdef const double* offset = NULL
    cdef const char* weights = <const char*>&self.weights[0]
    cdef Py_ssize_t weight_bytes = self.weights.strides[0]
    cdef double weight, q, gap = 0, violation = 0
    cdef double intercept_step = self.iterate.intercept_step, threshold = self.rows.threshold
    cdef bint moves, averaging = self.iterate.offset is not None, shrinking = self.rows.shrinking
    cdef bint long_rows = self.X.n_stored >= LONG_ROW * self.X.n_rows and self.X.interpolation is None
    cdef Py_ssize_t lead = 1 if self.X.dense else 2, lines = 1 if long_rows else self.X.head_lines
    cdef double* alpha
    cdef StepRow step = self.layout
    cdef Visit visit
    cdef Row row, later
    if self.offset is not None:
        offset = &self.offset[0]
    for position in range(first, stop):
        i = rows[position]
        later = row = self.X.stored_row(i) if self.reads_in_place else self.X.row(i)
        if position + 2 * AHEAD < stop:
            c = rows[position + 2 * AHEAD]
            self.X.prefetch_start(c)
            prefetch(alphas + c * n_outputs)
            prefetch(y + c)
            prefetch(weights + c * weight_bytes)
            prefetch(lipschitz + c)
            self.X.prefetch_row(rows[position + AHEAD], lines)
            if long_rows:
                later = self.X.stored_row(rows[position + lead])
        step.values, step.columns, step.size = row.values, row.columns, row.size
        step.next_values, step.next_columns = later.values, later.columns
        alpha, weight = alphas + i * n_outputs, (<const double*>(weights + i * weight_bytes))[0]
        allow_interrupt(&work, 4 * (row.size + 16) * n_outputs)
        entries += row.size + 16

        step_scores(&step, state, z)
        for c in range(n_outputs):
            z[c] += intercept[c] if offset == NULL else intercept[c] + offset[i]
        q = q_factor * (lipschitz[i] + weight * intercept_step)
        visit = self.loss.dual_step(y[i], z, alpha, q, moved, factors + n_outputs)
        gap += weight * visit.gap
        if shrinking:
            violation = max(violation, -visit.slack)
            rows[position], rows[kept] = rows[kept], i
            kept += not visit.slack > threshold
        if averaging:
            self.iterate.n_averaged = self.iterate.n_averaged + 1

        moves = False
        for c in range(n_outputs):
            moves |= moved[c] != alpha[c]
        if not moves:
            continue
        for c in range(n_outputs):
            factors[c], alpha[c] = n_copies * weight * (moved[c] - alpha[c]), moved[c]
        if averaging:
            self.iterate.shift_offset(&step, factors, -1)
        step_move(&step, state, factors)
        for c in range(n_outputs if intercept_step else 0):
            imbalance[c] += factors[c]
            intercept[c] += intercept_step * factors[c]
        if averaging:
            self.iterate.shift_offset(&step, factors, 1)
    self.first, self.n_kept, self.entries_read, self.work = first, kept - first, entries, work
    self.gap, self.violation = gap, violation
    return 0
