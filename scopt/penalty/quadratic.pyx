"""The penalty's prox in the metric of a Hessian, which is Newton's subproblem:

    minimise  -u.(x - w) + (x - w)' H (x - w) / 2 + g(x)

Between its bounds and 0, each coefficient's g is quadratic. The entries strictly within such a piece form the face,
on which the minimum is one linear solve. Block pivoting (Judice and Pires, Computers & Operations Research 21, 1994)
changes many entries of the face at once and nearly always ends within a few rounds. It can cycle, and then descent
along projected Newton directions (More and Toraldo, SIAM Journal on Optimization 1, 1991) takes over.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport daxpy

from scopt._support cimport allow_interrupt, clip, correct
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
        self.hessian, self.size, self.factor, self.memory = hessian, size, FaceFactor(hessian), np.zeros(10 * size)
        cdef double* memory = &self.memory[0]
        self.damping, self.slope, self.direction = memory, memory + size, memory + 2 * size
        self.turn, self.room, self.best = memory + 3 * size, memory + 4 * size, memory + 9 * size
        self.pieces, self.on_face = <Piece*>(memory + 5 * size), <unsigned char*>(memory + 8 * size)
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
        self.begin()
        self.solved = self.pivot()
        if not self.solved:
            memcpy(x, self.best, self.size * sizeof(double))
            self.refresh_slope()
            self.solved = self.descend()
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
        cdef bint cold = True
        cdef double end
        cdef Term term
        for j in range(self.size):
            term = self.penalty.term(j)
            self.factor.set_diagonal(
                j, self.hessian[j, j] + self.damping[j] + term.l2, JITTER if term.l2 else JITTER_WITHOUT_L2
            )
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
            self.step_norm += fabs(move) * sqrt(self.diagonal(j))

    cdef void refresh_slope(self) noexcept nogil:
        cdef Py_ssize_t j
        self.step_norm = 0
        for j in range(self.size):
            self.slope[j] = self.penalty.term(j).l2 * self.w[j] - self.u[j]
        for j in range(self.size):
            self.add_row(j, self.x[j] - self.w[j])

    cdef double change(self) noexcept nogil:
        """Of the objective, from w to x."""
        cdef double total = 0
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.penalty.term(j)
            total += 0.5 * (self.x[j] - self.w[j]) * (self.slope[j] + (term.l2 * self.w[j] - self.u[j]))
            total += term.l1 * (fabs(self.x[j]) - fabs(self.w[j]))
        return total

    cdef double noise(self, Py_ssize_t j) noexcept nogil:
        return ROUNDING * (fabs(self.u[j]) + sqrt(self.diagonal(j)) * self.step_norm)

    cdef bint take_piece(self, Py_ssize_t j, bint may_leave) noexcept nogil:
        """Note the piece that holds an entry, or with `may_leave` the one that it would enter. Return whether any."""
        cdef Term term = self.penalty.term(j)
        cdef double x = self.x[j], side = 1 if x > 0 else -1
        if not self.diagonal(j) > 0:
            return False
        if x == term.lower or x == term.upper or (x == 0 and term.l1 > 0):
            if not may_leave:
                return False
            if x < term.upper and self.slope[j] + (term.l1 if x >= 0 else -term.l1) < -self.noise(j):
                side = 1 if x >= 0 else -1
            elif not (x > term.lower and self.slope[j] + side * term.l1 > self.noise(j)):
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
        for j in range(self.size):
            if not self.on_face[j] and not self.factor.member[j] and self.take_piece(j, True):
                self.on_face[j] = True
                count += 1
        return count

    cdef bint is_stationary(self) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(self.size):
            if self.on_face[j] and fabs(self.slope[j] + self.pieces[j].l1_slope) > 8 * self.noise(j):
                return False
        return True

    cdef int find_direction(self) except -1 nogil:
        """Newton's direction on the face."""
        cdef Py_ssize_t a, j
        self.factor.change_to(self.on_face)
        allow_interrupt(&self.work, self.factor.size * self.size)
        for a in range(self.factor.size):
            j = self.factor.entries[a]
            self.turn[a] = self.direction[a] = -(self.slope[j] + self.pieces[j].l1_slope)
        self.factor.solve(self.direction)
        return 0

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
            lowest = self.keep_if_lower(lowest)
            changes += self.release()
            if changes:
                setbacks += 4 * changes > 3 * fewest
                fewest = min(fewest, changes)
            elif refinements == REFINEMENTS or self.is_stationary():
                return True
            else:  # the jitter has left some slope
                refinements += 1
        return False

    cdef double keep_if_lower(self, double lowest) noexcept nogil:
        cdef double change = self.change()
        if not change < lowest:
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
        for a in range(count):
            j = entries[a]
            if self.on_face[j]:
                self.move(j, clip(self.x[j] + length * self.direction[a], self.pieces[j].lower, self.pieces[j].upper))
        return not blocked

    cdef void move(self, Py_ssize_t j, double to) noexcept nogil:
        self.add_row(j, to - self.x[j])
        self.x[j] = to
