"""SC-SDCA's sweeps (the paper's Algorithms 2 and 4): coordinate ascent on the dual, keeping v and w = Pi(v)."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport uint64_t

from scopt._support cimport allow_interrupt, correct, correct_sign, prefetch, shuffle
from scopt.losses._kernel cimport Kernel, Visit
from scopt.matrix.rows cimport FREE, GENERAL, SIGNS, Changes, Coefficients, Matrix, Row

cdef enum:
    AHEAD = 6  # rows between a prefetch and its use
    # Many short rows in a wholly random order miss the cache on every read. They are taken in random blocks of
    # neighbours instead, and shuffled within windows that fit the cache.
    BLOCKWISE_ROWS = 32768
    BLOCKWISE_ROW_SIZE = 32
    BLOCK = 16
    WINDOW = 1024

# Rows set aside come back once the others' gap is this fraction of the last full sweep's, or after so many epochs.
cdef double REVISIT = 0.02, REVISIT_EPOCHS = 6


cdef aligned(Py_ssize_t size):
    """An array that starts on a cache line, so that no vector store straddles two."""
    array = np.empty(size + 7)
    cdef double[::1] view = array
    cdef Py_ssize_t start = (-<size_t>&view[0] & 63) // 8
    return array[start:start + size]


@cython.final
cdef class Sweeper:
    """Updates `alpha` in place, and holds the matching `model`.

    A proximal term kappa/2 (w - centre)^2 may be added to each coefficient's penalty; the intercept always has one.
    v then moves by reach = 1 / (lam + kappa) times the pull of a step. With `recentring`, the centres follow the model
    from sweep to sweep, so the proximal terms vanish at the optimum.
    """

    cdef Matrix X
    cdef Kernel loss
    cdef const double[::1] y, weights, stiffness, reach
    cdef const signed char[::1] signs
    cdef const double[:, ::1] lower, upper
    cdef double[:, ::1] alpha
    cdef double[::1] v, buffer, offset, centre
    cdef Py_ssize_t[::1] rows, sorted_rows, block_starts, outputs
    cdef Coefficients state
    cdef double* intercept
    cdef double* imbalance  # sum of weights * alpha
    cdef double lam, intercept_reach, proximal_gap, violation, sweep_gap, full_gap
    cdef bint shrinking, recentring, proximal, averaging, blockwise
    cdef uint64_t random_state
    cdef Py_ssize_t n_active, n_kept, cursor, n_averaged, entries_read, steps_since_full
    cdef readonly object model, order
    cdef public double threshold  # a resting row is set aside if its slack exceeds this
    cdef readonly double estimate  # the gap as summed during the last sweep: a hint, never a certificate

    def __init__(self, block, alpha, penalty, uint64_t seed, bint shrinking, bint recentring):
        self.X, self.loss, self.y, self.weights = block.X, block.loss, block.y, block.weights
        self.alpha, self.lam, self.lower, self.upper = alpha, penalty.lam, penalty.lower, penalty.upper
        self.random_state, self.shrinking, self.recentring = seed, shrinking and self.loss.piecewise, recentring
        self.rows = self.order = block.weights.nonzero()[0]
        self.n_active = self.rows.shape[0]
        self.threshold = self.estimate = self.full_gap = INFINITY

        cdef Py_ssize_t n_outputs = self.loss.n_outputs, size = self.X.n_features * n_outputs
        self.outputs = np.empty(n_outputs, dtype=np.intp)
        self.buffer = np.zeros(4 * n_outputs + self.loss.scratch_size)
        self.imbalance = &self.buffer[0]
        self.model = aligned(size + n_outputs).reshape(-1, n_outputs)
        cdef double[:, ::1] model = self.model
        self.intercept = &model[self.X.n_features, 0]

        self.signs, only_signs = penalty.signs()
        self.state.correction = GENERAL if not only_signs else SIGNS if np.count_nonzero(self.signs) else FREE
        self.v = self.model.reshape(-1) if self.state.correction == FREE else aligned(size)
        self.state.w, self.state.v, self.state.signs = &model[0, 0], &self.v[0], &self.signs[0]
        self.state.lower, self.state.upper, self.state.l1 = &self.lower[0, 0], &self.upper[0, 0], penalty.l1

        self.blockwise = self.X.n_rows >= BLOCKWISE_ROWS and self.X.n_stored < BLOCKWISE_ROW_SIZE * self.X.n_rows
        if self.blockwise:
            self.sorted_rows = self.order.copy()
            self.block_starts = np.arange(0, self.n_active, BLOCK, dtype=np.intp)

    def load(self, pull, model, reach, const double[::1] stiffness, double intercept_reach):
        """Centre the proximal terms on `model`, and set v from the `pull` of the present alpha.

        `reach` has one entry per feature, or is None for 1 / lam. `stiffness[i]` is weights[i] * sum(reach * x_i^2):
        how far a unit of alpha moves the row's own score.
        """
        cdef const double[:, ::1] force = pull, start = model
        cdef Py_ssize_t j, c, n_outputs = self.loss.n_outputs, d = self.X.n_features
        cdef double own, kept
        self.stiffness, self.intercept_reach, self.proximal = stiffness, intercept_reach, reach is not None
        self.reach = reach if self.proximal else np.array([1 / self.lam])
        self.state.reach, self.state.reach_step, self.proximal_gap = &self.reach[0], self.proximal, 0
        if self.proximal:
            self.centre = model.flatten()
        with nogil:
            for j in range(d):
                own = self.reach[j * self.proximal]
                kept = self.proximal * (1 - self.lam * own)
                for c in range(n_outputs):
                    self.set_v(j * n_outputs + c, own * force[j, c] + kept * start[j, c], own)
            for c in range(n_outputs):
                self.imbalance[c] = force[d, c] if intercept_reach else 0.0
                self.intercept[c] = start[d, c] + intercept_reach * force[d, c]

    cdef inline void set_v(self, Py_ssize_t entry, double v, double reach) noexcept nogil:
        self.state.v[entry] = v
        if self.state.correction == GENERAL:
            self.state.w[entry] = correct(v, self.state.l1 * reach, self.state.lower[entry], self.state.upper[entry])
        else:
            self.state.w[entry] = correct_sign(v, self.state.signs[entry])

    def pull(self):
        """The pull of the present alpha, from the running sums. For use under proximal terms."""
        result = np.empty_like(self.model)
        cdef double[:, ::1] force = result
        cdef Py_ssize_t j, c, entry, n_outputs = self.loss.n_outputs
        for j in range(self.X.n_features):
            for c in range(n_outputs):
                entry = j * n_outputs + c
                force[j, c] = (self.v[entry] - (1 - self.lam * self.reach[j]) * self.centre[entry]) / self.reach[j]
        for c in range(n_outputs):
            force[self.X.n_features, c] = self.imbalance[c]
        return result

    def start_averaging(self):
        self.offset, self.averaging = np.zeros(self.model.size), True

    def answer(self):
        """The last iterate, or the mean of the iterates since `start_averaging`."""
        if self.n_averaged == 0:
            return self.model.copy()
        return self.model - np.asarray(self.offset).reshape(self.model.shape) / self.n_averaged

    def run(self, Py_ssize_t budget, double target):
        """Take `budget` steps, or fewer if a sweep estimates a gap within `target`. Return (steps, whether it did)."""
        cdef Py_ssize_t count, steps = 0, work = 0
        cdef bint reached = False
        with nogil:
            while steps < budget and not reached:
                if self.cursor == 0:
                    self.shuffle_rows()
                count = min(budget - steps, self.n_active - self.cursor)
                self.visit_rows(count, &work)
                steps += count
                if self.cursor == self.n_active:
                    reached = self.finish_sweep(target)
        return steps, reached

    cdef void shuffle_rows(self) noexcept nogil:
        cdef Py_ssize_t block, source, filled = 0
        if not self.blockwise or self.n_active < self.rows.shape[0]:
            shuffle(&self.rows[0], self.n_active, &self.random_state)
            return
        shuffle(&self.block_starts[0], self.block_starts.shape[0], &self.random_state)
        for block in range(self.block_starts.shape[0]):
            for source in range(self.block_starts[block], min(self.block_starts[block] + BLOCK, self.n_active)):
                self.rows[filled] = self.sorted_rows[source]
                filled += 1
        for block in range((filled + WINDOW - 1) // WINDOW):
            shuffle(&self.rows[block * WINDOW], min(<Py_ssize_t>WINDOW, filled - block * WINDOW), &self.random_state)

    cdef int visit_rows(self, Py_ssize_t count, Py_ssize_t* work) except -1 nogil:
        cdef Py_ssize_t position, i, c, n_outputs = self.loss.n_outputs, kept = self.n_kept
        cdef Py_ssize_t* rows = &self.rows[0]
        cdef double* z = &self.buffer[n_outputs]
        cdef double* moved = z + n_outputs
        cdef Changes changes = Changes(&self.outputs[0], moved + n_outputs, 0)
        cdef double* scratch = moved + 2 * n_outputs
        cdef double* alpha
        cdef double weight, gap = 0, violation = self.violation
        cdef Visit visit
        cdef Row row
        for position in range(self.cursor, self.cursor + count):
            if position + 2 * AHEAD < self.n_active:
                self.prefetch_scalars(rows[position + 2 * AHEAD])
                self.X.prefetch_row(rows[position + AHEAD])
            i = rows[position]
            row, alpha, weight = self.X.row(i), &self.alpha[i, 0], self.weights[i]
            allow_interrupt(work, 4 * (row.size + 16) * n_outputs)
            self.entries_read += row.size + 16
            self.X.score(row, self.state.w, n_outputs, z)
            visit = self.loss.dual_step(
                self.y[i], z, alpha, self.stiffness[i] + weight * self.intercept_reach, moved, scratch
            )
            gap += weight * visit.gap
            if self.shrinking:
                violation = max(violation, -visit.slack)
                rows[position] = rows[kept]
                rows[kept] = i
                kept += not visit.slack > self.threshold
            changes.count = 0
            for c in range(n_outputs):
                if moved[c] != alpha[c]:
                    changes.outputs[changes.count], changes.factors[changes.count] = c, weight * (moved[c] - alpha[c])
                    changes.count += 1
                    alpha[c] = moved[c]
            self.n_averaged += self.averaging
            if changes.count:
                self.apply(row, &changes)
        self.cursor += count
        self.n_kept, self.violation = kept, violation
        self.sweep_gap += gap
        return 0

    cdef inline void prefetch_scalars(self, Py_ssize_t i) noexcept nogil:
        prefetch(self.X._starts + i)
        prefetch(&self.alpha[i, 0])
        prefetch(&self.y[i])
        prefetch(&self.weights[i])
        prefetch(&self.stiffness[i])

    cdef inline void apply(self, Row row, const Changes* changes) noexcept nogil:
        cdef Py_ssize_t change, n_outputs = self.loss.n_outputs
        if self.averaging:
            self.shift_offset(row, changes, -1)
        if n_outputs == 1:
            self.X.operations.move(row.values, row.columns, row.size, changes.factors[0], &self.state)
        else:
            self.X.operations.moves(row.values, row.columns, row.size, changes, n_outputs, &self.state)
        if self.intercept_reach:
            for change in range(changes.count):
                self.imbalance[changes.outputs[change]] += changes.factors[change]
                self.intercept[changes.outputs[change]] += self.intercept_reach * changes.factors[change]
        if self.averaging:
            self.shift_offset(row, changes, 1)

    cdef void shift_offset(self, Row row, const Changes* changes, double sign) noexcept nogil:
        """The sum of the iterates is n_averaged * model - offset. Called around a move, this keeps it so."""
        cdef Py_ssize_t k, change, entry, feature
        for k in range(row.size + 1):
            feature = self.X.column(row, k) if k < row.size else self.X.n_features
            for change in range(changes.count):
                entry = feature * self.loss.n_outputs + changes.outputs[change]
                self.offset[entry] += sign * self.n_averaged * self.state.w[entry]

    cdef void recentre(self) noexcept nogil:
        cdef Py_ssize_t j, entry, n_outputs = self.loss.n_outputs
        cdef double kappa, force, total = 0
        for j in range(self.X.n_features):
            kappa = 1 / self.reach[j] - self.lam
            for entry in range(j * n_outputs, (j + 1) * n_outputs):
                force = kappa * (self.state.w[entry] - self.centre[entry])  # what alpha fails to balance
                total += force * force
                self.centre[entry] = self.state.w[entry]
                self.set_v(entry, self.v[entry] + force * self.reach[j], self.reach[j])
        self.proximal_gap, self.entries_read = total / (2 * self.lam), 0

    cdef bint finish_sweep(self, double target) noexcept nogil:
        cdef Py_ssize_t c, n_rows = self.rows.shape[0]
        cdef double shift, gap = self.sweep_gap
        if self.recentring:  # move the centre of the intercept's proximal term to the intercept
            for c in range(self.loss.n_outputs):
                shift = self.intercept_reach * self.imbalance[c]
                self.intercept[c] += shift
                gap += fabs(self.imbalance[c])
                if self.averaging:
                    self.offset[self.X.n_features * self.loss.n_outputs + c] += self.n_averaged * shift
            if self.proximal and self.entries_read >= self.X.n_features:  # so that this costs less than the sweeps
                self.recentre()
            gap += self.proximal_gap
        # Rows were measured while the gap fell, so its value at the end is below their sum.
        cdef double fall = self.estimate / gap, final_gap = gap
        if 1.1 < fall < 100 and self.n_active == n_rows and self.estimate == self.full_gap:
            final_gap *= log(fall) / (fall - 1)
        if self.n_active == n_rows:
            self.full_gap = gap
        cdef bint reached = final_gap <= target and (self.n_active == n_rows or self.full_gap * REVISIT <= target)
        if self.shrinking:
            self.threshold = self.violation
            self.steps_since_full += self.n_active
            if (
                self.n_kept == 0 or gap <= max(target, REVISIT * self.full_gap)
                or self.steps_since_full > REVISIT_EPOCHS * n_rows
            ):
                self.n_active, self.steps_since_full = n_rows, 0
            else:
                self.n_active = self.n_kept
        self.estimate = gap
        self.cursor = self.n_kept = 0
        self.sweep_gap = self.violation = 0
        return reached
