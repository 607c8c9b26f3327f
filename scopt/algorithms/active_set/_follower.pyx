"""Solves the points of a path one after another, on a working set of columns.

The face is the set of coefficients that lie strictly within a piece of their penalty, on which it is quadratic. Each
step frees the coefficients that violate their optimality condition, and takes Newton's direction on the face. Any
coefficient that this would carry out of its piece is fixed at the end, and the direction is found again for the others.

The factor of the face's Hessian is only updated as columns join and leave. Unless the loss is quadratic it grows stale,
and then serves as the preconditioner of nonlinear conjugate gradients. It is formed afresh once the extra steps that it
has needed have cost as much as that would.

The arrays are by slot, as in _factor.pyx. Nothing here is part of a certificate.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from scopt._utils.support cimport allow_interrupt, clip, correct
from scopt.algorithms.active_set._factor cimport ColumnFactor
from scopt.losses._kernel cimport Kernel
from scopt.matrix.rows cimport Matrix
from scopt.matrix.tiles cimport MOST_TILE_ROWS, weigh

cdef enum:
    FEWEST_TO_FREE = 8  # in one step, so many coefficients may join the face, and a quarter of its size more
    MOST_ON_FACE = 4096
    MOST_PIVOTS = 30
    MOST_HALVINGS = 40
    FRESH_STEPS = 3  # that a point takes even with a fresh factor

# A coefficient at 0 is looked at in every step if its correlation is this share of its L1 weight.
cdef double NEAR = 0.87
cdef double SAFETY = 0.6  # the share of the tolerance that the estimated gap must reach
cdef double LEAST_CURVATURE = 1e-4  # of a row in the factor, relative to the mean
cdef double ROUNDING = 1e-14  # of the objective, relative to it
cdef double BLAS_SPEEDUP = 12  # of a product in the factor over one that must fetch its column from memory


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
    cdef Kernel loss
    cdef ColumnFactor factor
    cdef const double[::1] y, weights, offset, l2_factors, l1_factors, lower, upper
    # By row. `residuals` and `curvatures` are weighted.
    cdef double[::1] z, last_z, trial_z, change, alpha, residuals, curvatures
    # By slot. `u` is the correlation, and `direction` and `gradient` are those of the last step.
    cdef double[::1] w, last_w, trial_w, u, l2, l1, piece_lower, piece_upper, direction, gradient, work, forward
    cdef unsigned char[::1] on_face, is_near, violation_bytes
    cdef Py_ssize_t[::1] near, watched, joining  # the last is scratch space
    cdef Py_ssize_t n_rows, n_slots, n_near, interrupt_work
    cdef double mean_loss, primal, last_product, wasted
    cdef double[2] past_l1s  # of `last_w` and of `w`; 0 where that is no answer

    def __init__(self, Kernel loss, y, weights, offset):
        self.loss, self.y, self.weights, self.n_rows = loss, y, np.ascontiguousarray(weights), len(y)
        self.offset = np.zeros(len(y)) if offset is None else offset
        self.z, self.last_z, self.trial_z, self.change = np.empty((4, len(y)))
        self.alpha, self.residuals, self.curvatures = np.empty((3, len(y)))
        self.factor, self.wasted, self.is_quadratic = ColumnFactor(len(y)), INFINITY, loss.quadratic
        self.w = self.last_w = self.piece_lower = self.piece_upper = np.empty(0)
        self.on_face = np.empty(0, np.uint8)

    def set_columns(self, Matrix columns, Matrix rows, tables):
        """The earlier columns must keep their slots. `tables` are a penalty's at the strengths 1, by slot."""
        cdef Py_ssize_t size = columns.n_rows + 1

        def grown(values):
            return np.append(values, np.zeros(size - len(values), values.dtype))

        self.n_slots = size
        self.l2_factors, self.l1_factors, self.lower, self.upper = tables
        self.w, self.last_w, self.on_face = grown(self.w.base), grown(self.last_w.base), grown(self.on_face.base)
        self.piece_lower, self.piece_upper = grown(self.piece_lower.base), grown(self.piece_upper.base)
        self.trial_w, self.u, self.l2, self.l1 = np.zeros((4, size))
        self.direction, self.gradient, self.work, self.forward = np.zeros((4, size))
        self.near, self.joining = np.empty((2, size), np.intp)
        self.is_near, self.violation_bytes = np.zeros(size, np.uint8), np.empty(size * sizeof(Violation), np.uint8)
        self.factor.set_columns(columns, rows, max(self.factor.capacity, 64))

    def move_to(self, const double[::1] coef):
        """Start again from these coefficients."""
        cdef Py_ssize_t position, slot
        self.z[:], self.w[:], self.past_l1s = self.offset, coef, [0, 0]
        with nogil:
            for slot in range(self.n_slots):
                if self.w[slot] != 0:
                    self.factor.add(slot, self.w[slot], &self.z[0])
            for position in range(self.factor.size - 1, -1, -1):
                slot = self.factor.slots[position]
                if not self.piece_lower[slot] < self.w[slot] < self.piece_upper[slot]:
                    self.leave(position, NULL)

    def solve(
        self, const double[::1] lams, const double[::1] l1s, Py_ssize_t[::1] watched, const double[::1] correlations,
        double tol, Py_ssize_t most_steps,
    ):
        """Return the coefficients, the alphas, the mean losses and the numbers of steps, with a row for each point.

        Only the `watched` slots may move. They must include all that are not 0. `correlations` are those of the start.
        If the face grows too large, the last point is unfinished and the later ones are left out.
        """
        coefs, alphas = np.empty((len(lams), self.n_slots)), np.empty((len(lams), self.n_rows))
        losses, steps = np.empty(len(lams)), np.empty(len(lams), np.int64)
        cdef double[:, ::1] coef_rows = coefs, alpha_rows = alphas
        cdef double[::1] own_losses = losses
        cdef long long[::1] own_steps = steps.view(np.longlong)
        cdef Py_ssize_t count = 0
        self.watched, self.u[:] = watched, correlations
        with nogil:
            while count < lams.shape[0] and not self.is_too_large:
                self.begin_point(lams[count], l1s[count])
                own_steps[count] = self.solve_point(tol, most_steps)
                self.past_l1s[1], own_losses[count] = l1s[count], self.mean_loss
                memcpy(&coef_rows[count, 0], &self.w[0], self.n_slots * sizeof(double))
                memcpy(&alpha_rows[count, 0], &self.alpha[0], self.n_rows * sizeof(double))
                count += 1
        return coefs[:count], alphas[:count], losses[:count], steps[:count]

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
        """Set the penalty, list the slots that are near, and go on along the line through the last two answers."""
        cdef Py_ssize_t k, slot
        cdef double before, end, length = 0
        self.n_near, self.last_product, self.has_l2 = 0, 0, lam > 0
        for k in range(self.watched.shape[0]):
            slot = self.watched[k]
            self.l2[slot], self.l1[slot] = lam * self.l2_factors[slot], l1 * self.l1_factors[slot]
            self.is_near[slot] = self.w[slot] != 0 or self.on_face[slot] or self.pull(slot) >= NEAR * self.l1[slot]
            self.near[self.n_near] = slot
            self.n_near += self.is_near[slot]
        if self.past_l1s[0] > self.past_l1s[1] > l1:
            length = min((self.past_l1s[1] - l1) / (self.past_l1s[0] - self.past_l1s[1]), 2.0)
            for k in range(self.n_rows):
                self.trial_z[k] = self.z[k] + length * (self.z[k] - self.last_z[k])
            for slot in range(self.n_slots):
                end = self.w[slot] + length * (self.w[slot] - self.last_w[slot])
                self.trial_w[slot] = self.w[slot]
                if self.on_face[slot]:
                    self.trial_w[slot] = clip(end, self.piece_lower[slot], self.piece_upper[slot])
                if self.trial_w[slot] != end:
                    self.factor.add(slot, self.trial_w[slot] - end, &self.trial_z[0])
        memcpy(&self.last_w[0], &self.w[0], self.n_slots * sizeof(double))
        memcpy(&self.last_z[0], &self.z[0], self.n_rows * sizeof(double))
        if length:
            before = self.mean_loss
            for k in range(self.n_near):
                slot = self.near[k]
                before += (0.5 * self.l2[slot] * fabs(self.w[slot]) + self.l1[slot]) * fabs(self.w[slot])
            self.primal = self.evaluate(&self.trial_w[0], &self.trial_z[0])
        self.past_l1s[0] = self.past_l1s[1]
        if length and self.primal < before:
            self.accept()
        else:
            self.primal = self.evaluate(&self.w[0], &self.z[0])

    cdef void accept(self) noexcept nogil:
        """Move to the trial point. Coefficients that have reached the end of their piece leave the face."""
        cdef Py_ssize_t position, slot
        memcpy(&self.w[0], &self.trial_w[0], self.n_slots * sizeof(double))
        memcpy(&self.z[0], &self.trial_z[0], self.n_rows * sizeof(double))
        for position in range(self.factor.size - 1, -1, -1):
            slot = self.factor.slots[position]
            if not self.piece_lower[slot] < self.w[slot] < self.piece_upper[slot]:
                self.leave(position, NULL)

    cdef void leave(self, Py_ssize_t position, double* vector) noexcept nogil:
        self.on_face[self.factor.slots[position]], self.last_product = False, 0
        self.factor.remove(position, vector)

    cdef double estimate_gap(self) noexcept nogil:
        """The gap on the slots that are near, with alpha scaled until it is feasible there."""
        cdef Py_ssize_t k, slot
        cdef double u, w, best, size = 0, scale = 1, gap = 0
        for k in range(1, self.n_near):
            slot, u = self.near[k], self.u[self.near[k]]
            if self.l2[slot] == 0 and (self.upper[slot] if u > 0 else -self.lower[slot]) == INFINITY:
                scale = min(scale, self.l1[slot] / max(fabs(u), self.l1[slot]))
        for k in range(1, self.n_near):
            slot = self.near[k]
            u, w, best = scale * self.u[slot], self.w[slot], clip(0, self.lower[slot], self.upper[slot])
            if self.l2[slot] > 0:
                best = correct(u / self.l2[slot], self.l1[slot] / self.l2[slot], self.lower[slot], self.upper[slot])
            elif fabs(u) > self.l1[slot] and fabs(self.upper[slot] if u > 0 else self.lower[slot]) < INFINITY:
                best = self.upper[slot] if u > 0 else self.lower[slot]
            gap += u * (best - w) + self.l1[slot] * (fabs(w) - fabs(best)) + 0.5 * self.l2[slot] * (w * w - best * best)
        gap += (1 - scale) * (1 - scale) * self.mean_loss
        if self.lower[0] < self.upper[0]:  # balancing alpha for the intercept moves the correlations too
            for k in range(self.n_rows):
                size += fabs(self.residuals[k])
            gap += 4 * fabs(self.u[0]) / max(size, 1e-300) * (self.primal - self.mean_loss)
            gap += self.u[0] * self.u[0] / max(size * size, 1e-300) * self.mean_loss
        return gap

    # The method.

    cdef Py_ssize_t solve_point(self, double tol, Py_ssize_t most_steps) except -1 nogil:
        """Return the number of steps."""
        cdef Py_ssize_t k, entries, n_steps = 0
        cdef bint is_careful = False
        while True:
            entries = 0
            for k in range(self.n_near):
                self.u[self.near[k]] = self.factor.dot(self.near[k], &self.residuals[0])
                entries += self.factor.n_entries(self.near[k])
            allow_interrupt(&self.interrupt_work, entries)
            if self.estimate_gap() <= SAFETY * tol * self.primal:
                if not self.look_further() or self.estimate_gap() <= SAFETY * tol * self.primal:
                    return n_steps
            if n_steps == most_steps:
                return n_steps
            n_steps += 1
            if n_steps > FRESH_STEPS and (self.has_l2 or not self.is_quadratic):
                self.wasted += 2 * entries + self.factor.size * self.factor.size + 40 * self.n_rows
            self.refresh_if_due(entries)
            self.free_violators(1 if is_careful else FEWEST_TO_FREE + self.factor.size // 4)
            if self.is_too_large:
                return n_steps
            if self.step(is_careful):
                is_careful = False
            elif is_careful:
                return n_steps
            else:
                is_careful = True

    cdef bint look_further(self) noexcept nogil:
        """Look at the watched slots that are not near. Return whether any violates its condition."""
        cdef Py_ssize_t k, slot
        cdef bint found = False
        for k in range(self.watched.shape[0]):
            slot = self.watched[k]
            if not self.is_near[slot]:
                self.u[slot] = self.factor.dot(slot, &self.residuals[0])
                if self.pull(slot) > self.l1[slot]:
                    self.is_near[slot], self.near[self.n_near], found = True, slot, True
                    self.n_near += 1
        return found

    cdef void refresh_if_due(self, double entries) noexcept nogil:
        cdef Py_ssize_t i, size = self.factor.size
        cdef double mean = 0, cost = size * (entries / 2 + size * size / 6.0) / BLAS_SPEEDUP + 2 * entries
        if not self.factor.columns.dense:
            cost = entries * self.factor.rows.n_stored / self.n_rows + size * size * (size / 6.0) / BLAS_SPEEDUP
        if not self.wasted > cost:
            return
        for i in range(self.n_rows):
            mean += self.curvatures[i]
        mean = mean if mean > 0 else 1 / self.loss.gamma
        for i in range(self.n_rows):
            self.factor.weights[i] = max(self.curvatures[i], LEAST_CURVATURE * mean * self.weights[i])
        self.factor.size, self.wasted, self.last_product = 0, 0, 0
        self.factor.append(&self.factor.slots[0], size, &self.l2[0])

    cdef int free_violators(self, Py_ssize_t most) except -1 nogil:
        """Add to the face the coefficients that lie within a piece, and at `most` so many that would gain by entering
        one."""
        cdef Violation* violations = <Violation*>&self.violation_bytes[0]
        cdef Py_ssize_t k, slot, entries = 0, count = 0, n_within = 0
        cdef double w, l1, descent, up, down
        cdef bint is_within, rises
        for k in range(self.n_near):
            slot = self.near[k]
            entries += self.factor.n_entries(slot)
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
                self.factor.set_columns(self.factor.columns, self.factor.rows, min(3 * k // 2, MOST_ON_FACE))
        for k in range(count):
            self.joining[k], self.on_face[violations[k].slot] = violations[k].slot, True
        self.factor.append(&self.joining[0], count, &self.l2[0])
        self.last_product = 0
        return 0

    cdef double descent_of(self, Py_ssize_t slot) noexcept nogil:
        """Minus the objective's slope within the coefficient's piece."""
        cdef double l1 = self.l1[slot] if self.piece_upper[slot] > 0 else -self.l1[slot]
        return self.u[slot] - self.l2[slot] * self.w[slot] - l1

    cdef Py_ssize_t find_direction(self, bint is_careful) noexcept nogil:
        """Write Newton's direction to `work`, by position. Coefficients that it would carry out of their pieces leave
        the face. List in `joining` those of them that move, with their ends in `trial_w`, and return their number.

        With R'y = -gradient, the direction minimises |R p - y|, so fixing an entry of p moves its column into y. A
        careful direction fixes only the entries that cannot move at all.
        """
        cdef double* y = &self.forward[0]
        cdef Py_ssize_t a, position, slot, size, n_moved = 0
        cdef double end
        for position in range(self.factor.size):
            y[position] = self.descent_of(self.factor.slots[position])
        self.factor.solve(y, True)
        for _ in range(MOST_PIVOTS):
            size = self.factor.size
            memcpy(&self.work[0], y, size * sizeof(double))
            self.factor.solve(&self.work[0], False)
            for position in range(size - 1, -1, -1):
                slot = self.factor.slots[position]
                end = clip(self.w[slot] + self.work[position], self.piece_lower[slot], self.piece_upper[slot])
                if end == self.w[slot] + self.work[position] or (is_careful and end != self.w[slot]):
                    continue
                if end != self.w[slot]:
                    self.trial_w[slot], self.joining[n_moved] = end, slot
                    n_moved += 1
                    for a in range(position + 1):
                        y[a] -= self.factor.upper[a, position] * (end - self.w[slot])
                self.leave(position, y)
            if self.factor.size == size:
                return n_moved
        memcpy(&self.work[0], y, self.factor.size * sizeof(double))
        self.factor.solve(&self.work[0], False)
        return n_moved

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

    cdef bint step(self, bint is_careful) noexcept nogil:
        """Search along the direction, up to the first end of a piece. Return whether the objective did not rise."""
        cdef Py_ssize_t k, slot, blocking = -1, n_moved = self.find_direction(is_careful), count = n_moved
        cdef double move, end, primal, length, slope = 0, curvature = 0, longest = INFINITY
        self.make_conjugate()
        for k in range(n_moved):
            self.direction[self.joining[k]] = self.trial_w[self.joining[k]] - self.w[self.joining[k]]
        for k in range(self.factor.size):
            self.joining[count], count = self.factor.slots[k], count + 1
        memset(&self.change[0], 0, self.n_rows * sizeof(double))
        for k in range(count):
            slot, move = self.joining[k], self.direction[self.joining[k]]
            self.factor.add(slot, move, &self.change[0])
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
