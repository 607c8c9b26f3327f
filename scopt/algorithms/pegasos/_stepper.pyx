"""SC-Pegasos's steps (the paper's Algorithms 1 and 3), lazily scaled so that each costs O(nnz of its batch).

The model is stored as w = scale * u, with scale > 0. The decay by 1 - 1/t and the projection onto the ball change only
`scale`, and the sign correction commutes with it. The sum of the iterates is total_scale * u - offset, where
total_scale is the sum of the scales, and `offset` makes up for each change of u.

With penalty factors, the same steps are taken in the variables sqrt(l2_j) w_j. The ball is then a level set of g.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.stdint cimport uint64_t

from scopt._utils.support cimport allow_interrupt, clip, shuffle
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix, Row
from scopt.penalty.penalty cimport Penalty, Term

# The rounding error of total_scale * u - offset grows as 1 / scale, so a smaller scale is multiplied into u.
cdef double SMALLEST_SCALE = 1e-5


@cython.final
cdef class Stepper:
    """Starts from (model, alpha) as if they were the averages of `epochs_done` epochs."""

    cdef Matrix X
    cdef Kernel loss
    cdef Penalty penalty
    cdef const double[::1] y, row_offset
    cdef const double[:] weights
    cdef double[:, ::1] u, offset, direction, batch_alpha, alpha_sum
    cdef double[::1] visits, buffer
    cdef Py_ssize_t[::1] rows, live  # `live` lists the features where u may be non-zero
    cdef unsigned char[::1] is_live
    cdef Py_ssize_t n_live, batch_size
    cdef double radius, scale, total_scale, squared_norm, t
    cdef double intercept_step, intercept_unit, intercept_limit
    cdef uint64_t random_state
    cdef readonly object order

    def __init__(self, block, penalty, model, alpha, Py_ssize_t epochs_done, Py_ssize_t batch_size, double radius,
                 tuple intercept_rule, uint64_t seed):
        self.X = (<Matrix?>block.X).reader()
        self.loss, self.y, self.weights, self.row_offset = block.loss, block.y, block.weights, block.offset
        self.penalty = penalty
        self.intercept_step, self.intercept_unit, self.intercept_limit = intercept_rule
        self.rows = self.order = block.weights.nonzero()[0]
        self.batch_size = min(batch_size, len(self.order))
        self.radius = radius
        self.random_state = seed
        self.t = epochs_done * (len(self.order) // self.batch_size)
        # The intercept, in the last row of u, is never scaled; its row of `offset` is minus its running sum.
        self.u = model.copy()
        self.offset = -self.t * model
        self.direction = np.zeros(model.shape)
        self.alpha_sum = epochs_done * alpha
        self.visits = np.full(self.X.n_rows, float(epochs_done))
        self.batch_alpha = np.empty((self.batch_size, self.loss.n_outputs))
        self.buffer = np.empty(self.loss.n_outputs + self.loss.scratch_size)
        self.n_live = self.X.n_features
        self.live, self.is_live = np.arange(self.n_live, dtype=np.intp), np.ones(self.n_live, dtype=np.uint8)
        self.scale = 1
        self.absorb_scale()

    def averages(self):
        """Return the mean iterate, and each row's mean negative subgradient, which is a feasible dual point."""
        total = self.total_scale * np.asarray(self.u)
        total[self.X.n_features] = 0
        return (total - self.offset) / self.t, self.alpha_sum / np.maximum(self.visits, 1)[:, None]

    def run(self, Py_ssize_t epochs):
        """Run this many epochs. Each cuts a fresh permutation into whole batches, and skips the remaining rows."""
        cdef Py_ssize_t batch, work = 0
        with nogil:
            for _ in range(epochs):
                shuffle(&self.rows[0], self.rows.shape[0], &self.random_state)
                for batch in range(self.rows.shape[0] // self.batch_size):
                    self.step(batch * self.batch_size, &work)

    cdef int step(self, Py_ssize_t first, Py_ssize_t* work) except -1 nogil:
        """Take one step, on the batch that starts at position `first` of the permutation."""
        cdef Py_ssize_t member, k, c, d = self.X.n_features
        cdef Row row
        cdef bint moves
        self.t += 1
        self.total_scale += self.scale
        self.find_direction(first, work)
        self.scale *= (self.t - 1) / self.t
        if self.scale < SMALLEST_SCALE:
            self.absorb_scale()
        cdef double rate = 1 / (self.t * self.scale)
        for member in range(self.batch_size):
            moves = False
            for c in range(self.loss.n_outputs):
                moves |= self.batch_alpha[member, c] != 0
            if moves:
                row = self.X.row(self.rows[first + member])
                for k in range(row.size):
                    self.move_feature(self.X.column(row, k), rate)
                if self.X.dense:  # one dense row has touched every feature
                    break
        if self.scale * self.scale * self.squared_norm > self.radius * self.radius:
            self.scale = self.radius / sqrt(self.squared_norm)
        if not self.intercept_unit:
            return 0
        # The objective is not strongly convex in the intercept, so its step size falls no faster than t^(-3/4). No
        # penalty would pull it back from a wild early step either, so the step size is capped.
        rate = self.intercept_unit
        rate = clip(self.intercept_step / self.t, rate / sqrt(self.t * sqrt(self.t)), 0.1 * rate)
        for c in range(self.loss.n_outputs):
            self.offset[d, c] -= self.u[d, c]
            self.u[d, c] = clip(self.u[d, c] + rate * self.direction[d, c], -self.intercept_limit, self.intercept_limit)
            self.direction[d, c] = 0
        return 0

    cdef inline int find_direction(self, Py_ssize_t first, Py_ssize_t* work) except -1 nogil:
        """Set `direction` to minus the batch's mean subgradient of the loss at the current w."""
        cdef Py_ssize_t position, i, c, n_outputs = self.loss.n_outputs, d = self.X.n_features
        cdef double share = self.rows.shape[0] / <double>self.batch_size
        cdef double* z = &self.buffer[0]
        cdef double* alpha
        cdef Row row
        for position in range(first, first + self.batch_size):
            if position + 4 < self.rows.shape[0]:
                self.X.prefetch_row(self.rows[position + 4], self.X.head_lines)
            i = self.rows[position]
            row, alpha = self.X.row(i), &self.batch_alpha[position - first, 0]
            allow_interrupt(work, 8 * (row.size + 16) * n_outputs)
            self.X.dot(row, &self.u[0, 0], n_outputs, z)
            for c in range(n_outputs):
                z[c] = self.scale * z[c] + self.u[d, c]
            if self.row_offset is not None:
                z[0] += self.row_offset[i]
            self.loss.descent(self.y[i], z, alpha, z + n_outputs)
            self.X.add(row, share * self.weights[i], alpha, n_outputs, z, &self.direction[0, 0])
            self.visits[i] += 1
            for c in range(n_outputs):
                self.alpha_sum[i, c] += alpha[c]
        return 0

    cdef inline void move_feature(self, Py_ssize_t j, double rate) noexcept nogil:
        """Move one feature along `direction` and correct its sign. This clears its entry, so a repeat does nothing."""
        cdef Py_ssize_t c
        cdef double old, new
        cdef Term term
        for c in range(self.loss.n_outputs):
            if self.direction[j, c] != 0:
                old, term = self.u[j, c], self.penalty.term(j * self.loss.n_outputs + c)
                new = clip(old + rate / term.l2 * self.direction[j, c], term.lower, term.upper)
                self.u[j, c], self.direction[j, c] = new, 0
                self.squared_norm += term.l2 * (new - old) * (new + old)
                self.offset[j, c] += self.total_scale * (new - old)
        if not self.is_live[j]:
            self.is_live[j], self.live[self.n_live] = True, j
            self.n_live += 1

    cdef void absorb_scale(self) noexcept nogil:
        """Multiply `scale` into u. Negligible features leave `live`, so that all these calls together cost O(nnz)."""
        cdef Py_ssize_t position, j, c, kept = 0
        cdef double w, l2
        self.squared_norm = 0
        for position in range(self.n_live):
            j = self.live[position]
            self.is_live[j] = False
            for c in range(self.loss.n_outputs):
                self.offset[j, c] -= self.total_scale * self.u[j, c]
                w, l2 = self.scale * self.u[j, c], self.penalty.term(j * self.loss.n_outputs + c).l2
                self.u[j, c] = w if l2 * w * w > 1e-80 * self.radius * self.radius else 0.0
                self.is_live[j] |= self.u[j, c] != 0
                self.squared_norm += l2 * w * w
            self.live[kept] = j
            kept += self.is_live[j]
        self.n_live, self.scale, self.total_scale = kept, 1, 0
