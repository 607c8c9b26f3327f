"""The penalty's prox in the metric of a Hessian, which is Newton's subproblem:

    minimise  -u.(x - w) + (x - w)' H (x - w) / 2 + g(x)

Between its bounds and 0, each coefficient's g is quadratic. The entries strictly within such a piece form the face,
on which the minimum is one linear solve. Block pivoting (Judice and Pires, Computers & Operations Research 21, 1994)
changes many entries of the face at once and nearly always ends within a few rounds. It can cycle, and then descent
along projected Newton directions (More and Toraldo, SIAM Journal on Optimization 1, 1991) takes over.

A constraint on the sum adds its multiplier to each linear solve. A multiple of 1 1' is then added to H: that changes
nothing on the plane, and keeps the face from being singular across it.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy

from scopt._utils.support cimport allow_interrupt, clip, correct
from scopt.penalty.cholesky cimport FaceFactor
from scopt.penalty.penalty cimport Term

cdef enum:
    COLD_SWEEPS = 4  # of coordinate descent, which guess the first face
    SMALL_FACE = 200  # on a larger one, pivoting has one round fewer in which to make no progress
    DESCENT_ROUNDS = 100  # and four more for each entry
    REFINEMENTS = 3
    SHORT_ROW = 24  # for which a call to BLAS costs more than the work

cdef double ROUNDING = 2e-15  # of a slope, relative to the terms that were summed for it
# Without a quadratic term nothing holds a dependent column, and rounding would move it by rounding / jitter.
cdef double JITTER = 1e-15, JITTER_WITHOUT_L2 = 1e-13


@cython.final
cdef class QuadraticModel:
    """Keeps its factor from one call to the next. `damping` is added to the Hessian's diagonal."""

    def __init__(self, const double[:, ::1] hessian, const double[::1] damping=None):
        cdef Py_ssize_t size = hessian.shape[0]
        self.hessian, self.size, self.factor, self.memory = hessian, size, FaceFactor(hessian), np.zeros(11 * size)
        cdef double* memory = &self.memory[0]
        self.damping, self.slope, self.direction = memory, memory + size, memory + 2 * size
        self.turn, self.room, self.best = memory + 3 * size, memory + 4 * size, memory + 9 * size
        self.pieces, self.on_face = <Piece*>(memory + 5 * size), <unsigned char*>(memory + 8 * size)
        self.roots = memory + 10 * size
        if damping is not None:
            memcpy(self.damping, &damping[0], size * sizeof(double))

    def minimise(self, Penalty penalty, const double[:, ::1] model, const double[:, ::1] correlation, guess=None):
        """The minimiser x. `guess` is a feasible point whose face is likely to be near that of x."""
        result = np.array(model if guess is None else guess, order="C")
        cdef double[:, ::1] x = result
        self.penalty = penalty
        with nogil:
            self.minimise_at(&model[0, 0], &correlation[0, 0], &x[0, 0])
        return result

    cdef int minimise_at(self, const double* w, const double* u, double* x) except -1 nogil:
        """The same under `penalty`, from the guess in x."""
        self.w, self.u, self.x = w, u, x
        self.couple()
        self.begin()
        self.solved = self.pivot()
        if not self.solved:
            memcpy(x, self.best, self.size * sizeof(double))
            self.refresh_slope()
            self.solved = self.descend()
        if self.penalty.has_sum:
            self.penalty.mend_sum(x)
            self.refresh_slope()
        if not self.change() <= 0:  # rounding has the last word
            memcpy(x, w, self.size * sizeof(double))
            self.refresh_slope()
        return 0

    def curvature_along(self, const double[:, ::1] step):
        """step' H step."""
        cdef const double* s = &step[0, 0]
        cdef double row, total = 0
        cdef Py_ssize_t a, b
        for a in range(self.size):
            if s[a] != 0:
                row = 0.5 * (self.hessian[a, a] + self.damping[a]) * s[a]
                for b in range(a):
                    row += self.hessian[a, b] * s[b]
                total += 2 * row * s[a]
        return total

    # The state.

    cdef double diagonal(self, Py_ssize_t j) noexcept nogil:
        return self.factor.diagonal[j]

    cdef void begin(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef bint cold = not self.penalty.has_sum
        cdef double own, end
        cdef Term term
        for j in range(self.size):
            term = self.penalty.term(j)
            own = self.factor.off_diagonal(j, j) + self.damping[j] + term.l2
            if own != self.diagonal(j):
                self.roots[j] = sqrt(own)
            self.factor.set_diagonal(j, own, JITTER if term.l2 else JITTER_WITHOUT_L2)
            if not self.diagonal(j) > 0:  # its row of H is 0, so it goes as far as it gains, if that is finite
                end = term.upper if self.u[j] > term.l1 else term.lower if self.u[j] < -term.l1 else 0.0
                self.x[j] = clip(end, term.lower, term.upper) if fabs(end) < INFINITY else self.w[j]
            cold &= self.x[j] == 0 or j >= self.penalty.size
        self.refresh_slope()
        for _ in range(COLD_SWEEPS if cold else 0):
            self.sweep()
        for j in range(self.size):
            self.on_face[j] = self.take_piece(j, False)

    cdef void add_row(self, Py_ssize_t j, double move) noexcept nogil:
        """Update the slopes for a move of one entry."""
        cdef int size = self.size, one = 1
        cdef const double* row = &self.hessian[j, 0]
        cdef double* slope = self.slope
        cdef int k
        if move != 0:
            if size > SHORT_ROW:
                daxpy(&size, &move, <double*>row, &one, slope, &one)
            else:
                for k in range(size):
                    slope[k] += move * row[k]
            self.slope[j] += (self.damping[j] + self.penalty.term(j).l2) * move
            self.step_norm += fabs(move) * self.roots[j]

    cdef void refresh_slope(self) noexcept nogil:
        cdef Py_ssize_t j, size = self.size
        cdef double* slope = self.slope
        cdef double move
        self.step_norm = 0
        for j in range(size):
            slope[j] = self.penalty.term(j).l2 * self.w[j] - self.u[j]
        for j in range(size):
            move = self.x[j] - self.w[j]
            if move != 0:
                self.add_row(j, move)

    cdef double change(self) noexcept nogil:
        """Of the objective, from w to x."""
        cdef double slopes, total = 0
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.penalty.term(j)
            slopes = self.full_slope(j) + (term.l2 * self.w[j] - self.u[j]) + (self.nu if j < self.penalty.size else 0)
            total += 0.5 * (self.x[j] - self.w[j]) * slopes
            total += term.l1 * (fabs(self.x[j]) - fabs(self.w[j]))
        return total

    cdef double noise(self, Py_ssize_t j) noexcept nogil:
        return ROUNDING * (fabs(self.u[j]) + fabs(self.nu) + self.roots[j] * self.step_norm)

    cdef bint take_piece(self, Py_ssize_t j, bint may_leave) noexcept nogil:
        """Note the piece that holds an entry, or with `may_leave` the one that it would enter. Return whether any."""
        cdef Term term = self.penalty.term(j)
        cdef double x = self.x[j], side = 1 if x > 0 else -1
        if not self.diagonal(j) > 0:
            return False
        if x == term.lower or x == term.upper or (x == 0 and term.l1 > 0):
            if not may_leave:
                return False
            if x < term.upper and self.full_slope(j) + (term.l1 if x >= 0 else -term.l1) < -self.noise(j):
                side = 1 if x >= 0 else -1
            elif not (x > term.lower and self.full_slope(j) + side * term.l1 > self.noise(j)):
                return False
        if term.l1 == 0:
            self.pieces[j] = Piece(term.lower, term.upper, 0)
        elif side > 0:
            self.pieces[j] = Piece(max(term.lower, 0), term.upper, term.l1)
        else:
            self.pieces[j] = Piece(term.lower, min(term.upper, 0), -term.l1)
        return True

    cdef Py_ssize_t release(self) noexcept nogil:
        """Put on the face the entries whose slope draws them off a bound or off 0. Return how many."""
        cdef Py_ssize_t j, count = 0
        if self.penalty.has_sum and self.factor.size == self.factor.member[self.size - 1]:
            return self.release_pair()
        for j in range(self.size):
            if not self.on_face[j] and not self.factor.member[j] and self.take_piece(j, True):
                self.on_face[j] = True
                count += 1
        return count

    cdef bint is_stationary(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            if self.on_face[j] and fabs(self.full_slope(j) + self.pieces[j].l1_slope) > 8 * self.noise(j):
                return False
        return True

    cdef int find_direction(self) except -1 nogil:
        """Newton's direction on the face."""
        cdef Py_ssize_t a, j
        self.factor.change_to(self.on_face)
        allow_interrupt(&self.work, self.factor.size * self.size)
        for a in range(self.factor.size):
            j = self.factor.entries[a]
            self.turn[a] = self.direction[a] = -(self.full_slope(j) + self.pieces[j].l1_slope)
        self.factor.solve(self.direction)
        if self.penalty.has_sum:
            self.keep_sum()
        return 0

    # The sum.

    cdef void couple(self) noexcept nogil:
        """By the smallest curvature, so that no column's own is drowned."""
        cdef double own, least = INFINITY
        cdef Py_ssize_t j
        self.nu = self.penalty.stationary_multiplier(self.u, self.w)
        if self.penalty.has_sum and self.factor.n_coupled == 0:
            for j in range(self.penalty.size):
                own = self.hessian[j, j] + self.damping[j] + self.penalty.term(j).l2
                least = min(least, own) if own > 0 else least
            self.factor.coupling, self.factor.n_coupled = least if least < INFINITY else 1.0, self.penalty.size

    cdef double full_slope(self, Py_ssize_t j) noexcept nogil:
        return self.slope[j] + self.nu if j < self.penalty.size else self.slope[j]

    cdef double lacking(self) noexcept nogil:
        """What x's sum lacks, beyond rounding."""
        cdef double total = self.penalty.total, size = 0
        cdef Py_ssize_t j
        for j in range(self.penalty.size if self.penalty.has_sum else 0):
            total, size = total - self.x[j], size + fabs(self.x[j]) + fabs(self.w[j])
        return total if fabs(total) > 1e-13 * size else 0.0

    cdef void keep_sum(self) noexcept nogil:
        """Change nu, and the direction with it, so that the direction ends on the plane."""
        cdef Py_ssize_t a, count = 0
        cdef double* response = self.room
        cdef double lacking = self.lacking(), excess = -lacking, rate = 0, shift
        for a in range(self.factor.size):
            response[a] = self.factor.entries[a] < self.penalty.size
        self.factor.solve(response)
        for a in range(self.factor.size):
            if self.factor.entries[a] < self.penalty.size:
                excess, rate, count = excess + self.direction[a], rate + response[a], count + 1
        if count == 0:
            return
        shift = excess / rate
        self.nu += shift + self.factor.coupling * lacking
        for a in range(self.factor.size):
            self.direction[a] -= shift * response[a]
            if self.factor.entries[a] < self.penalty.size:
                self.turn[a] -= shift
                self.direction[a] = lacking if count == 1 else self.direction[a]

    cdef Py_ssize_t release_pair(self) noexcept nogil:
        """At a vertex no entry can move alone. Release the one that most wants to rise, and to fall."""
        cdef Py_ssize_t j, up = -1, down = -1
        cdef double gain, rise = -INFINITY, fall = -INFINITY
        cdef Term term
        for j in range(self.penalty.size):
            term = self.penalty.term(j)
            gain = -self.slope[j] - (term.l1 if self.x[j] >= 0 else -term.l1)
            if self.x[j] < term.upper and gain > rise:
                up, rise = j, gain
            gain = self.slope[j] + (term.l1 if self.x[j] > 0 else -term.l1)
            if self.x[j] > term.lower and gain > fall:
                down, fall = j, gain
        if up < 0 or down < 0 or not rise + fall > 4 * (self.noise(up) + self.noise(down)):
            return 0
        self.nu = 0.5 * (rise - fall)
        self.on_face[up], self.on_face[down] = self.take_piece(up, True), self.take_piece(down, True)
        return 2

    # The methods.

    cdef void sweep(self) noexcept nogil:
        """The intercept goes first: it is last in the model."""
        cdef double moved
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size - 1, -1, -1):
            if self.diagonal(j) > 0:
                term = self.penalty.term(j)
                moved = self.x[j] - self.slope[j] / self.diagonal(j)
                moved = correct(moved, term.l1 / self.diagonal(j), term.lower, term.upper)
                self.add_row(j, moved - self.x[j])
                self.x[j] = moved

    cdef bint pivot(self) except -1 nogil:
        """Jump to the face's minimum, hold the entries that overshot, and release those drawn inward."""
        cdef Py_ssize_t a, j, changes, fewest = 2 * self.size + 2, setbacks = 0, refinements = 0
        cdef double aim, lowest = self.keep_if_lower(0)
        if lowest == 0:
            memcpy(self.best, self.w, self.size * sizeof(double))
        while setbacks < 1 + (self.factor.size < SMALL_FACE):
            self.find_direction()
            changes = 0
            for a in range(self.factor.size):
                j = self.factor.entries[a]
                aim = self.x[j] + self.direction[a]
                self.x[j] = clip(aim, self.pieces[j].lower, self.pieces[j].upper)
                self.on_face[j] = self.x[j] == aim
                changes += self.x[j] != aim
            self.refresh_slope()
            changes += self.release()
            if changes:
                lowest = self.keep_if_lower(lowest)
                setbacks += 4 * changes > 3 * fewest
                fewest = min(fewest, changes)
            elif refinements == REFINEMENTS or (self.is_stationary() and not self.lacking()):
                if self.lacking():
                    break
                return True
            else:  # the jitter has left some slope
                refinements += 1
        return False

    cdef double keep_if_lower(self, double lowest) noexcept nogil:
        cdef double change = self.change()
        if not change < lowest or self.lacking():
            return lowest
        memcpy(self.best, self.x, self.size * sizeof(double))
        return change

    cdef bint descend(self) except -1 nogil:
        """Every round lowers the objective or shrinks the face, so this cannot cycle."""
        cdef Py_ssize_t j
        cdef double lowest = INFINITY
        for j in range(self.size):
            self.on_face[j] = self.take_piece(j, False)
        for _ in range(DESCENT_ROUNDS + 4 * self.size):
            self.find_direction()
            if self.follow_direction():
                self.refresh_slope()
                if not self.change() < lowest:
                    return False
                lowest = self.change()
                if not self.release():
                    return True
        return False

    cdef bint follow_direction(self) noexcept nogil:
        """Go to the first minimum along the direction, holding each entry at the end of its piece when it gets there.
        Return whether that was the whole way."""
        cdef Py_ssize_t a, j, first, count = self.factor.size
        cdef const Py_ssize_t* entries = &self.factor.entries[0]
        cdef double end, slope, curvature, length = 0
        cdef bint blocked = False
        for a in range(count):
            j = entries[a]
            end = self.pieces[j].upper if self.direction[a] > 0 else self.pieces[j].lower
            self.room[a] = (end - self.x[j]) / self.direction[a] if self.direction[a] else INFINITY
            if self.room[a] == 0:
                self.on_face[j], blocked = False, True
        if blocked:  # without these, the direction is another
            return False

        cdef double* face_slope = &self.factor.work[0]
        for a in range(count):
            face_slope[a] = -self.turn[a]
        cdef double next_length, held
        while count:
            first, slope, curvature = 0, 0, 0
            for a in range(count):
                first = a if self.room[a] < self.room[first] else first
                slope += face_slope[a] * self.direction[a]
                curvature += self.turn[a] * self.direction[a]
            if not (slope < 0 and curvature > 0):
                break
            next_length = min(length - slope / curvature, self.room[first])
            for a in range(count):
                face_slope[a] += (next_length - length) * self.turn[a]
            length = next_length
            if length < self.room[first]:
                break
            j, held = entries[first], self.direction[first]
            self.move(j, self.pieces[j].upper if held > 0 else self.pieces[j].lower)
            for a in range(count):
                self.turn[a] -= self.hessian[j, entries[a]] * held
            self.on_face[j], self.direction[first], self.room[first], blocked = False, 0, INFINITY, True
            if self.penalty.has_sum:  # the others cannot go on without it
                break
        for a in range(count):
            j = entries[a]
            if self.on_face[j]:
                self.move(j, clip(self.x[j] + length * self.direction[a], self.pieces[j].lower, self.pieces[j].upper))
        return not blocked

    cdef void move(self, Py_ssize_t j, double to) noexcept nogil:
        self.add_row(j, to - self.x[j])
        self.x[j] = to
