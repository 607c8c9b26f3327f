"""Solves the points of a path one after another, on a working set of columns.

The face is the set of coefficients that lie strictly within a piece of their penalty, on which it is quadratic. Each
step frees the coefficients that violate their optimality condition, and takes Newton's direction on the face. Any
coefficient that this would carry out of its piece is fixed at the end, and the direction is found again for the others.

The factor of the face's Hessian is only updated as columns join and leave. Unless the loss is quadratic it grows stale,
and then serves as the preconditioner of nonlinear conjugate gradients. It is formed afresh once the extra steps that it
has needed have cost as much as that would.

The arrays are by slot, as in a `ColumnSet`. The gap here is only an estimate, which says when to stop.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from scopt._utils.support cimport allow_interrupt, clip
from scopt.algorithms.active_set._bounds cimport coefficient_gap
from scopt.algorithms.active_set._factor cimport ColumnFactor
from scopt.losses._kernel cimport Kernel
from scopt.matrix.by_columns.column_set cimport ColumnSet
from scopt.matrix.by_rows.tiles cimport MOST_TILE_ROWS, weigh

cdef enum:
    FEWEST_TO_FREE = 8  # in one step, so many coefficients may join the face, and a quarter of its size more
    MOST_ON_FACE = 4096
    MOST_HALVINGS = 40
    FRESH_STEPS = 3  # that a point takes even with a fresh factor
    MOST_ROUGH_STEPS = 12  # for one point; if it needs more, the factor is formed in float64 from then on

# In units of its L1 weight, a correlation seldom drifts by more than this times the root of the fall of log l1. A
# coefficient at 0 is near, and is looked at in every step, if it may enter by the drift since the last point.
cdef double DRIFT = 0.55
USUAL_DRIFT = DRIFT  # for path.py, which chooses the working set by the same rule
cdef double SAFETY = 0.6  # the share of the tolerance that the estimated gap must reach
cdef double LEAST_CURVATURE = 1e-4  # of a row in the factor, relative to the mean
cdef double ROUNDING = 1e-14  # of the objective, relative to it
cdef double PRODUCT_SPEEDUP = 20  # of a product in the factor over one that must fetch its column from memory


cdef struct Violation:
    double size
    Py_ssize_t slot


cdef int larger_first(const void* first, const void* second) noexcept nogil:
    cdef const Violation* a = <const Violation*>first
    cdef const Violation* b = <const Violation*>second
    if a.size != b.size:
        return 1 if a.size < b.size else -1
    return 1 if a.slot > b.slot else -1


@cython.final
cdef class Follower:
    cdef readonly bint is_too_large  # the face has outgrown a dense factor
    cdef bint is_quadratic, has_l2
    cdef bint is_careful  # see `find_direction`
    cdef Kernel loss
    cdef ColumnSet columns
    cdef ColumnFactor factor
    cdef const double[::1] y, weights, offset, l2_factors, l1_factors, lower, upper, norms
    # By row. `residuals` and `curvatures` are weighted.
    cdef double[::1] z, trial_z, change, alpha, residuals, curvatures
    # By slot. `u` is the correlation, and `direction` and `gradient` are those of the last step.
    cdef double[::1] w, trial_w, u, l2, l1, piece_lower, piece_upper, direction, gradient, work, forward
    cdef double[::1] seen_at  # the logarithm of the l1 at which `u` was computed
    cdef unsigned char[::1] on_face, is_near, violation_bytes
    cdef Py_ssize_t[::1] near, watched, joining, leaving  # the last two are scratch space
    cdef Py_ssize_t n_rows, n_slots, n_near, interrupt_work
    cdef double mean_loss, primal, gap, last_product, wasted, log_l1

    def __init__(self, ColumnSet columns, Kernel loss, y, weights, offset):
        self.loss, self.y, self.weights, self.n_rows = loss, y, np.ascontiguousarray(weights), len(y)
        self.offset = np.zeros(len(y)) if offset is None else offset
        self.z, self.trial_z, self.change = np.empty((3, len(y)))
        self.alpha, self.residuals, self.curvatures = np.empty((3, len(y)))
        self.columns, self.factor = columns, ColumnFactor(columns)
        self.wasted, self.is_quadratic = INFINITY, loss.quadratic
        self.w = self.piece_lower = self.piece_upper = np.empty(0)
        self.on_face = np.empty(0, np.uint8)

    def set_penalty(self, tables, norms):
        """Call this whenever the set of columns has grown. `tables` are a penalty's at the strengths 1, by slot.

        `norms` are the columns' root mean squares. Only those of unpenalised columns are read.
        """
        cdef Py_ssize_t size = self.columns.size

        def grown(values):
            return np.append(values, np.zeros(size - len(values), values.dtype))

        self.n_slots, self.norms = size, norms
        self.l2_factors, self.l1_factors, self.lower, self.upper = tables
        self.w, self.on_face = grown(self.w.base), grown(self.on_face.base)
        self.piece_lower, self.piece_upper = grown(self.piece_lower.base), grown(self.piece_upper.base)
        self.trial_w, self.u, self.seen_at, self.l2, self.l1 = np.zeros((5, size))
        self.direction, self.gradient, self.work, self.forward = np.zeros((4, size))
        self.near, self.joining, self.leaving = np.empty((3, size), np.intp)
        self.is_near, self.violation_bytes = np.zeros(size, np.uint8), np.empty(size * sizeof(Violation), np.uint8)

    def watch(self, Py_ssize_t[::1] slots, const double[::1] correlations, double l1):
        """From now on only these slots may move. They must include all that are not 0.

        The `correlations` are by slot, and those of the answer at `l1`.
        """
        self.watched, self.u[:], self.seen_at[:], self.log_l1 = slots, correlations, log(l1), log(l1)

    def move_to(self, const double[::1] coef, const double[::1] scores):
        """Start again from these coefficients. Their scores may be None."""
        cdef Py_ssize_t[::1] in_use = np.flatnonzero(coef)
        self.z[:], self.w[:] = self.offset if scores is None else scores, coef
        self.mean_loss = INFINITY  # not known
        with nogil:
            if scores is None:
                self.columns.add(&in_use[0], in_use.shape[0], &self.w[0], &self.z[0])
            self.leave_at_ends()

    def solve(self, double lam, double l1, double tol, Py_ssize_t most_steps, guess=None):
        """Return the fields of an `Answer`. It is unfinished if the face has grown too large.

        The `guess` is a pair of coefficients and their scores. It need not be feasible.
        """
        cdef Py_ssize_t n_steps
        cdef bint has_guess = guess is not None
        cdef const double[::1] coef, scores
        if has_guess:
            coef, scores = guess
            self.trial_w[:], self.trial_z[:] = coef, scores
        with nogil:
            self.begin_point(lam, l1)
            if not (has_guess and self.takes_guess()):
                self.primal = self.evaluate(&self.w[0], &self.z[0])
            n_steps = self.solve_point(tol, most_steps)
            self.leave_at_ends()  # a step that failed may have left some on the face at 0
        return np.array(self.w), np.array(self.z), np.array(self.alpha), self.primal, self.gap, n_steps

    # The state.

    cdef double evaluate(self, const double* w, const double* z) noexcept nogil:
        """Set the rows' derivatives at these scores, and return the objective."""
        cdef double[MOST_TILE_ROWS] values, products
        cdef Py_ssize_t k, slot, count, first = 0
        cdef double total = 0
        while first < self.n_rows:
            count = min(<Py_ssize_t>MOST_TILE_ROWS, self.n_rows - first)
            self.loss.expand(count, &self.y[first], z + first, values, &self.alpha[first], &self.curvatures[first])
            total += weigh(&self.weights[first], values, count, products)
            weigh(&self.weights[first], &self.alpha[first], count, &self.residuals[first])
            for k in range(first, first + count):
                self.curvatures[k] *= self.weights[k]
            first += count
        self.mean_loss = total
        for k in range(self.n_near):
            slot = self.near[k]
            total += (0.5 * self.l2[slot] * fabs(w[slot]) + self.l1[slot]) * fabs(w[slot])
        return total

    cdef double pull(self, Py_ssize_t slot) noexcept nogil:
        """The correlation of a coefficient at 0, toward a side to which it may move."""
        cdef double u = self.u[slot]
        return fabs(u) if (self.upper[slot] > 0 if u > 0 else self.lower[slot] < 0) else 0.0

    cdef void begin_point(self, double lam, double l1) noexcept nogil:
        """Set the penalty, and list the slots that are near."""
        cdef Py_ssize_t k, slot
        cdef double near = 0.99 - DRIFT * sqrt(min(fabs(self.log_l1 - log(l1)), 0.5))
        self.n_near, self.last_product, self.has_l2, self.log_l1 = 0, 0, lam > 0, log(l1)
        for k in range(self.watched.shape[0]):
            slot = self.watched[k]
            self.l2[slot], self.l1[slot] = lam * self.l2_factors[slot], l1 * self.l1_factors[slot]
            self.is_near[slot] = self.w[slot] != 0 or self.on_face[slot] or self.pull(slot) >= near * self.l1[slot]
            self.near[self.n_near] = slot
            self.n_near += self.is_near[slot]

    cdef bint takes_guess(self) except -1 nogil:
        """Clip the trial point to the face, and move there if that is better than staying."""
        cdef Py_ssize_t k, slot, n_clipped = 0
        cdef double guess, before
        if self.mean_loss == INFINITY:
            self.evaluate(&self.w[0], &self.z[0])
        before = self.mean_loss
        for slot in range(self.n_slots):
            guess, self.trial_w[slot] = self.trial_w[slot], self.w[slot]
            if self.on_face[slot]:
                self.trial_w[slot] = clip(guess, self.piece_lower[slot], self.piece_upper[slot])
            if self.trial_w[slot] != guess:
                self.joining[n_clipped], self.work[slot] = slot, self.trial_w[slot] - guess
                n_clipped += 1
        self.columns.add(&self.joining[0], n_clipped, &self.work[0], &self.trial_z[0])
        for k in range(self.n_near):
            slot = self.near[k]
            before += (0.5 * self.l2[slot] * fabs(self.w[slot]) + self.l1[slot]) * fabs(self.w[slot])
        self.primal = self.evaluate(&self.trial_w[0], &self.trial_z[0])
        if self.primal < before:
            self.accept()
        return self.primal < before

    cdef void accept(self) noexcept nogil:
        """Move to the trial point."""
        memcpy(&self.w[0], &self.trial_w[0], self.n_slots * sizeof(double))
        memcpy(&self.z[0], &self.trial_z[0], self.n_rows * sizeof(double))
        self.leave_at_ends()

    cdef void leave_at_ends(self) noexcept nogil:
        """Coefficients that have reached the end of their piece leave the face."""
        cdef Py_ssize_t position, slot, count = 0
        for position in range(self.factor.size):
            slot = self.factor.slots[position]
            if not self.piece_lower[slot] < self.w[slot] < self.piece_upper[slot]:
                self.leaving[count], count = position, count + 1
        self.leave(count, NULL)

    cdef void leave(self, Py_ssize_t count, double* vector) noexcept nogil:
        """Take the first positions in `leaving` off the face."""
        cdef Py_ssize_t k
        for k in range(count):
            self.on_face[self.factor.slots[self.leaving[k]]], self.last_product = False, 0
        self.factor.remove(&self.leaving[0], count, vector)

    cdef double estimate_gap(self) noexcept nogil:
        """The gap on the slots that are near, with alpha made feasible there.

        Scaling alpha meets the conditions of the L1 terms. The intercept and any unpenalised column need a repair,
        which moves the other correlations too, by about their `imbalance` relative to the size of alpha.
        """
        cdef Py_ssize_t k, slot
        cdef double u, w, size = 0, scale = 1, gap = 0, imbalance = 0
        for k in range(self.n_near):
            slot, u = self.near[k], self.u[self.near[k]]
            if self.l2[slot] > 0 or (self.upper[slot] if u > 0 else -self.lower[slot]) < INFINITY:
                continue
            if self.l1[slot] > 0:
                scale = min(scale, self.l1[slot] / max(fabs(u), self.l1[slot]))
            elif u != 0:
                imbalance += fabs(u) / self.norms[slot]
        for k in range(1, self.n_near):
            slot, u, w = self.near[k], scale * self.u[self.near[k]], self.w[self.near[k]]
            gap += fabs(coefficient_gap(u, w, self.l2[slot], self.l1[slot], self.lower[slot], self.upper[slot]))
        gap += (1 - scale) * (1 - scale) * self.mean_loss
        if imbalance:
            for k in range(self.n_rows):
                size += fabs(self.residuals[k])
            imbalance /= max(size, 1e-300)
            gap += 4 * imbalance * (self.primal - self.mean_loss) + imbalance * imbalance * self.mean_loss
        self.gap = gap
        return gap

    # The method.

    cdef Py_ssize_t solve_point(self, double tol, Py_ssize_t most_steps) except -1 nogil:
        """Return the number of steps."""
        cdef Py_ssize_t entries, n_steps = 0
        cdef bint has_failed = False
        self.is_careful = False
        while True:
            entries = self.columns.n_entries(&self.near[0], self.n_near)
            self.correlate(&self.near[0], self.n_near)
            allow_interrupt(&self.interrupt_work, entries)
            if self.estimate_gap() <= SAFETY * tol * self.primal:
                if not self.look_further() or self.estimate_gap() <= SAFETY * tol * self.primal:
                    return n_steps
            if n_steps == most_steps:
                return n_steps
            n_steps += 1
            if n_steps > FRESH_STEPS and (self.has_l2 or not self.is_quadratic):
                self.wasted += 2 * entries + self.factor.size * self.factor.size + 40 * self.n_rows
            if self.factor.is_rough and (has_failed or n_steps > MOST_ROUGH_STEPS):
                self.factor.may_be_rough, self.wasted = False, INFINITY
            self.refresh_if_due(entries)
            self.free_violators(1 if has_failed else FEWEST_TO_FREE + self.factor.size // 4)
            if self.is_too_large:
                return n_steps
            if self.step():
                has_failed = False
            elif has_failed:
                return n_steps
            else:
                has_failed = self.is_careful = True

    cdef int correlate(self, const Py_ssize_t* slots, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(count):
            self.seen_at[slots[k]] = self.log_l1
        return self.columns.dots(slots, count, &self.residuals[0], &self.u[0])

    cdef bint look_further(self) except -1 nogil:
        """Look at the watched slots that are not near, but may have drifted. Return whether any violates its condition.
        """
        cdef Py_ssize_t k, slot, count = 0, n_near = self.n_near
        cdef double fall
        for k in range(self.watched.shape[0]):
            slot = self.watched[k]
            fall = fabs(self.seen_at[slot] - self.log_l1)
            if not self.is_near[slot] and (fall == 0 or self.pull(slot) >= (1 - DRIFT * sqrt(fall)) * self.l1[slot]):
                self.joining[count], count = slot, count + 1
        self.correlate(&self.joining[0], count)
        for k in range(count):
            slot = self.joining[k]
            if self.pull(slot) > self.l1[slot]:
                self.is_near[slot], self.near[self.n_near] = True, slot
                self.n_near += 1
        return self.n_near > n_near

    cdef int refresh_if_due(self, double entries) except -1 nogil:
        cdef Py_ssize_t i, size = self.factor.size
        cdef double mean = 0, cost = size * (entries / 2 + size * size / 6.0) / PRODUCT_SPEEDUP + 2 * entries
        if not self.wasted > cost:
            return 0
        for i in range(self.n_rows):
            mean += self.curvatures[i]
        mean = mean if mean > 0 else 1 / self.loss.gamma
        for i in range(self.n_rows):
            self.factor.weights[i] = max(self.curvatures[i], LEAST_CURVATURE * mean * self.weights[i])
        self.factor.size, self.wasted, self.last_product = 0, 0, 0
        return self.factor.append(&self.factor.slots[0], size, &self.l2[0])

    cdef int free_violators(self, Py_ssize_t most) except -1 nogil:
        """Add to the face the coefficients that lie within a piece, and at `most` so many that would gain by entering
        one."""
        cdef Violation* violations = <Violation*>&self.violation_bytes[0]
        cdef Py_ssize_t k, slot, count = 0, n_within = 0, entries = self.columns.n_entries(&self.near[0], self.n_near)
        cdef double w, l1, descent, up, down
        cdef bint is_within, rises
        for k in range(self.n_near):
            slot = self.near[k]
            if self.on_face[slot] or self.lower[slot] == self.upper[slot]:
                continue
            w, l1 = self.w[slot], self.l1[slot]
            descent = self.u[slot] - self.l2[slot] * w
            up = descent - (l1 if w >= 0 else -l1) if w < self.upper[slot] else -INFINITY
            down = (l1 if w > 0 else -l1) - descent if w > self.lower[slot] else -INFINITY
            is_within = self.lower[slot] < w < self.upper[slot] and (w != 0 or l1 == 0)
            if not (is_within or max(up, down) > 0):
                continue
            rises = w > 0 or (w == 0 and up > down)
            self.piece_lower[slot] = max(self.lower[slot], 0.0) if rises and l1 > 0 else self.lower[slot]
            self.piece_upper[slot] = min(self.upper[slot], 0.0) if not rises and l1 > 0 else self.upper[slot]
            violations[count] = Violation(INFINITY if is_within else max(up, down) / l1, slot)
            count, n_within = count + 1, n_within + is_within
        if not self.has_l2:  # a lasso's face has no more columns than there are rows
            most = max(min(most, self.n_rows - self.factor.size - n_within), 1)
        qsort(violations, count, sizeof(Violation), larger_first)
        count = min(count, n_within + most)
        k = self.factor.size + count
        self.is_too_large = k > MOST_ON_FACE or k * k > 4 * entries + 1_000_000
        if self.is_too_large or not count:
            return 0
        if k > self.factor.capacity:
            with gil:
                self.factor.reserve(min(4 * k, MOST_ON_FACE, MOST_ON_FACE if self.has_l2 else max(self.n_rows, k + 64)))
        for k in range(count):
            self.joining[k], self.on_face[violations[k].slot] = violations[k].slot, True
        self.factor.append(&self.joining[0], count, &self.l2[0])
        self.last_product = 0
        return 0

    cdef double descent_of(self, Py_ssize_t slot) noexcept nogil:
        """Minus the objective's slope within the coefficient's piece."""
        cdef double l1 = self.l1[slot] if self.piece_upper[slot] > 0 else -self.l1[slot]
        return self.u[slot] - self.l2[slot] * self.w[slot] - l1

    cdef double share_within_piece(self, Py_ssize_t position) noexcept nogil:
        """How much of the way from `trial_w` to Newton's point, w + work, lies within this coefficient's piece."""
        cdef Py_ssize_t slot = self.factor.slots[position]
        cdef double goal = self.w[slot] + self.work[position]
        cdef double end = clip(goal, self.piece_lower[slot], self.piece_upper[slot])
        return INFINITY if end == goal else (end - self.trial_w[slot]) / (goal - self.trial_w[slot])

    cdef Py_ssize_t find_direction(self) noexcept nogil:
        """Write Newton's direction to `work`, by position. Coefficients that it would carry out of their pieces leave
        the face. List in `joining` those of them that move, with their ends in `trial_w`, and return their number.

        With R'y = -gradient, the direction minimises |R p - y|, so fixing an entry of p moves its column into y. Those
        that cannot move at all are fixed first, and then all the others at once. That can give a poor direction on a
        nearly singular face. The careful way is Lawson and Hanson's: go as far as the first end, and fix only that.
        """
        cdef double* y = &self.forward[0]
        cdef Py_ssize_t a, position, slot, count, n_moved = 0
        cdef double end, goal, reach
        for position in range(self.factor.size):
            slot = self.factor.slots[position]
            y[position], self.trial_w[slot] = self.descent_of(slot), self.w[slot]
        self.factor.solve(y, True)
        while True:
            memcpy(&self.work[0], y, self.factor.size * sizeof(double))
            self.factor.solve(&self.work[0], False)
            reach, count = INFINITY, 0
            for position in range(self.factor.size):
                reach = min(reach, self.share_within_piece(position))
            if not reach <= 1:
                return n_moved
            for position in range(self.factor.size):
                slot = self.factor.slots[position]
                goal = self.w[slot] + self.work[position]
                if self.share_within_piece(position) <= (reach if self.is_careful or reach == 0 else 1.0):
                    self.trial_w[slot] = end = clip(goal, self.piece_lower[slot], self.piece_upper[slot])
                    self.leaving[count], count = position, count + 1
                    if end != self.w[slot]:
                        self.joining[n_moved], n_moved = slot, n_moved + 1
                        for a in range(position + 1):
                            y[a] -= self.factor.upper[a, position] * (end - self.w[slot])
                elif self.is_careful:
                    end = self.trial_w[slot] + reach * (goal - self.trial_w[slot])
                    self.trial_w[slot] = clip(end, self.piece_lower[slot], self.piece_upper[slot])
            self.leave(count, y)

    cdef void make_conjugate(self) noexcept nogil:
        """Turn `work` into the `direction`, by the rule of Polak and Ribiere if the face is that of the last step."""
        cdef Py_ssize_t position, slot
        cdef double descent, share = 0, product = 0, cross = 0, along_last = 0
        for position in range(self.factor.size):
            slot = self.factor.slots[position]
            descent = self.descent_of(slot)
            product += self.work[position] * descent
            cross += self.work[position] * self.gradient[slot]
            along_last += self.direction[slot] * descent
            self.gradient[slot] = descent
        if self.last_product > 0:
            share = max((product - cross) / self.last_product, 0.0)
            share = share if product + share * along_last > 0 else 0.0
        for position in range(self.factor.size):
            slot = self.factor.slots[position]
            self.direction[slot] = self.work[position] + share * self.direction[slot]
        self.last_product = product

    cdef bint step(self) except -1 nogil:
        """Search along the direction, up to the first end of a piece. Return whether the objective did not rise."""
        cdef Py_ssize_t k, slot, blocking = -1, n_moved = self.find_direction(), count = n_moved
        cdef double move, end, primal, length, slope = 0, curvature = 0, longest = INFINITY
        self.make_conjugate()
        for k in range(n_moved):
            self.direction[self.joining[k]] = self.trial_w[self.joining[k]] - self.w[self.joining[k]]
        for k in range(self.factor.size):
            self.joining[count], count = self.factor.slots[k], count + 1
        memset(&self.change[0], 0, self.n_rows * sizeof(double))
        self.columns.add(&self.joining[0], count, &self.direction[0], &self.change[0])
        for k in range(count):
            slot, move = self.joining[k], self.direction[self.joining[k]]
            slope, curvature = slope + move * self.descent_of(slot), curvature + self.l2[slot] * move * move
            end = self.piece_upper[slot] if move > 0 else self.piece_lower[slot]
            if move != 0 and (end - self.w[slot]) / move < longest:
                longest, blocking = (end - self.w[slot]) / move, slot
        if not slope > 0:
            return False
        for k in range(self.n_rows):
            curvature += self.curvatures[k] * self.change[k] * self.change[k]
        length = min(slope / curvature if curvature > 0 else 1.0, longest)
        if n_moved and length > 0.6:  # a little too far is better than stopping short of those ends
            length = longest
        elif n_moved:
            self.is_careful = True
        memcpy(&self.trial_w[0], &self.w[0], self.n_slots * sizeof(double))
        for _ in range(MOST_HALVINGS):
            for k in range(count):
                slot = self.joining[k]
                self.trial_w[slot] = clip(
                    self.w[slot] + length * self.direction[slot], self.piece_lower[slot], self.piece_upper[slot]
                )
                if length == longest and (slot == blocking or (k < n_moved and length == 1)):
                    self.trial_w[slot] = self.piece_upper[slot] if self.direction[slot] > 0 else self.piece_lower[slot]
            for k in range(self.n_rows):
                self.trial_z[k] = self.z[k] + length * self.change[k]
            primal = self.evaluate(&self.trial_w[0], &self.trial_z[0])
            if primal <= self.primal * (1 + ROUNDING):
                self.primal = primal
                self.accept()
                return True
            length /= 2
        self.primal = self.evaluate(&self.w[0], &self.z[0])
        return False
