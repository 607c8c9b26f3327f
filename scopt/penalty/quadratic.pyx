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
    COLD_SWEEPS = 4  # sweeps of coordinate descent that guess the first face, when the start is 0
    SMALL_FACE = 200  # pivoting stops after two rounds of little progress on a smaller face, and else after one
    DESCENT_ROUNDS = 100  # the descent may take this many rounds, and four more for each entry
    REFINEMENTS = 3  # the most rounds of iterative refinement on the final face
    SHORT_ROW = 24  # for a row up to this length, a call to BLAS costs more than the work

cdef double ROUNDING = 2e-15  # the rounding error of a slope, relative to the terms that were summed for it
cdef double SUM_ROUNDING = 1e-13  # the error that is tolerated in the sum, relative to sum |x| + sum |w|
cdef double JITTER = 1e-15  # the relative amount by which the factor raises each diagonal entry
# Without an L2 term, nothing determines the coefficient of a dependent column. It drifts by about rounding / jitter, so
# the jitter is larger there.
cdef double JITTER_WITHOUT_L2 = 1e-13


@cython.final
cdef class QuadraticModel:
    """Solves the subproblem for one H, and keeps its Cholesky factor between calls. `damping` is added to diag(H)."""

    def __init__(self, const double[:, ::1] hessian, const double[::1] damping=None):
        cdef Py_ssize_t size = hessian.shape[0]
        self.hessian = hessian
        self.size = size
        self.factor = FaceFactor(hessian)
        self.memory = np.zeros(11 * size)  # one allocation for all the vectors below
        cdef double* memory = &self.memory[0]
        self.damping = memory
        self.slope = memory + size
        self.direction = memory + 2 * size
        self.hessian_direction = memory + 3 * size
        self.breakpoints = memory + 4 * size
        self.pieces = <Piece*>(memory + 5 * size)  # three doubles each
        self.on_face = <unsigned char*>(memory + 8 * size)
        self.best = memory + 9 * size
        self.roots = memory + 10 * size
        if damping is not None:
            memcpy(self.damping, &damping[0], size * sizeof(double))

    def minimise(self, Penalty penalty, const double[:, ::1] model, const double[:, ::1] correlation, guess=None):
        """Return the minimiser x. `guess` is a feasible point whose face is likely to be near that of x."""
        result = np.array(model if guess is None else guess, order="C")
        cdef double[:, ::1] x = result
        self.penalty = penalty
        with nogil:
            self.minimise_at(&model[0, 0], &correlation[0, 0], &x[0, 0])
        return result

    cdef int minimise_at(self, const double* w, const double* u, double* x) except -1 nogil:
        """Minimise under `self.penalty`. On entry x holds the guess, and on return the answer."""
        self.w, self.u, self.x = w, u, x
        self.prepare_sum()
        self.begin()
        self.solved = self.pivot()
        if not self.solved:
            memcpy(x, self.best, self.size * sizeof(double))
            self.refresh_slope()
            self.solved = self.descend()
        if self.penalty.has_sum:
            self.penalty.enforce_sum(x)
            self.refresh_slope()
        if not self.change() <= 0:  # rounding has left x worse than w, so return w
            memcpy(x, w, self.size * sizeof(double))
            self.refresh_slope()
        return 0

    def curvature_along(self, const double[:, ::1] step):
        """Return step' H step, including the damping."""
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

    def inverse_diagonal(self):
        """Return the diagonal of the inverse of H plus the L2 term, on the face of the last answer. Off it, it is 0."""
        self.factor.change_to(self.on_face)
        return self.factor.inverse_diagonal()

    # The state.

    cdef double diagonal(self, Py_ssize_t j) noexcept nogil:
        return self.factor.diagonal[j]

    cdef void begin(self) noexcept nogil:
        """Set the diagonal, the slopes and the first face for a new call."""
        cdef Py_ssize_t j
        cdef bint cold = not self.penalty.has_sum
        cdef double curvature, end
        cdef Term term
        for j in range(self.size):
            term = self.penalty.term(j)
            curvature = self.factor.off_diagonal(j, j) + self.damping[j] + term.l2
            if curvature != self.diagonal(j):
                self.roots[j] = sqrt(curvature)
            self.factor.set_diagonal(j, curvature, JITTER if term.l2 else JITTER_WITHOUT_L2)
            if not self.diagonal(j) > 0:
                # This row of H is 0, so the objective is linear in the entry but for the kink at 0. Its minimum is at
                # a bound or at 0. If that bound is infinite, the entry stays where it is.
                if self.u[j] > term.l1:
                    end = term.upper
                elif self.u[j] < -term.l1:
                    end = term.lower
                else:
                    end = 0
                if fabs(end) < INFINITY:
                    self.x[j] = clip(end, term.lower, term.upper)
                else:
                    self.x[j] = self.w[j]
            cold &= self.x[j] == 0 or j >= self.penalty.size
        self.refresh_slope()
        if cold:
            for _ in range(COLD_SWEEPS):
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
        """Recompute slope = H (x - w) - u + l2 x from scratch, which discards the rounding of earlier updates."""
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
        """Return the change in the objective from w to x. For the quadratic part, the trapezoid rule is exact."""
        cdef double slopes, total = 0
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.penalty.term(j)
            slopes = self.full_slope(j) + (term.l2 * self.w[j] - self.u[j]) + (self.nu if j < self.penalty.size else 0)
            total += 0.5 * (self.x[j] - self.w[j]) * slopes
            total += term.l1 * (fabs(self.x[j]) - fabs(self.w[j]))
        return total

    cdef double slope_rounding(self, Py_ssize_t j) noexcept nogil:
        """Estimate the rounding error in this entry's slope."""
        return ROUNDING * (fabs(self.u[j]) + fabs(self.nu) + self.roots[j] * self.step_norm)

    cdef bint take_piece(self, Py_ssize_t j, bint may_leave) noexcept nogil:
        """Store the piece that has entry j in its interior, and return whether there is one.

        With `may_leave`, an entry at a bound or at the kink takes the neighbouring piece in which the objective falls.
        """
        cdef Term term = self.penalty.term(j)
        cdef double x = self.x[j], side = 1 if x > 0 else -1
        if not self.diagonal(j) > 0:
            return False
        if x == term.lower or x == term.upper or (x == 0 and term.l1 > 0):
            if not may_leave:
                return False
            if x < term.upper and self.full_slope(j) + (term.l1 if x >= 0 else -term.l1) < -self.slope_rounding(j):
                side = 1 if x >= 0 else -1
            elif not (x > term.lower and self.full_slope(j) + side * term.l1 > self.slope_rounding(j)):
                return False
        if term.l1 == 0:
            self.pieces[j] = Piece(term.lower, term.upper, 0)
        elif side > 0:
            self.pieces[j] = Piece(max(term.lower, 0), term.upper, term.l1)
        else:
            self.pieces[j] = Piece(term.lower, min(term.upper, 0), -term.l1)
        return True

    cdef Py_ssize_t release(self) noexcept nogil:
        """Add to the face the entries that would lower the objective by leaving a bound or 0. Return how many."""
        cdef Py_ssize_t j, count = 0
        # The last entry is the intercept. If the face holds nothing else, x is at a vertex.
        if self.penalty.has_sum and self.factor.size == self.factor.member[self.size - 1]:
            return self.release_pair()
        for j in range(self.size):
            if not self.on_face[j] and not self.factor.member[j] and self.take_piece(j, True):
                self.on_face[j] = True
                count += 1
        return count

    cdef bint is_stationary(self) noexcept nogil:
        """Whether the gradient on the face is 0, to within rounding."""
        cdef Py_ssize_t j
        for j in range(self.size):
            if self.on_face[j] and fabs(self.full_slope(j) + self.pieces[j].l1_slope) > 8 * self.slope_rounding(j):
                return False
        return True

    cdef int find_direction(self) except -1 nogil:
        """Solve H direction = -gradient on the face, which gives Newton's direction."""
        cdef Py_ssize_t a, j
        self.factor.change_to(self.on_face)
        allow_interrupt(&self.work, self.factor.size * self.size)
        for a in range(self.factor.size):
            j = self.factor.entries[a]
            self.hessian_direction[a] = self.direction[a] = -(self.full_slope(j) + self.pieces[j].l1_slope)
        self.factor.solve(self.direction)
        if self.penalty.has_sum:
            self.keep_sum()
        return 0

    # The sum.

    cdef void prepare_sum(self) noexcept nogil:
        """Estimate the multiplier nu, and choose the multiple of 1 1' that is added to H if there is a sum.

        That multiple is the smallest positive diagonal entry, so that no column's own curvature is lost to rounding.
        """
        cdef double curvature, least = INFINITY
        cdef Py_ssize_t j
        self.nu = self.penalty.stationary_multiplier(self.u, self.w)
        if self.penalty.has_sum and self.factor.n_coupled == 0:
            for j in range(self.penalty.size):
                curvature = self.hessian[j, j] + self.damping[j] + self.penalty.term(j).l2
                if curvature > 0:
                    least = min(least, curvature)
            self.factor.coupling = least if least < INFINITY else 1.0
            self.factor.n_coupled = self.penalty.size

    cdef double full_slope(self, Py_ssize_t j) noexcept nogil:
        """Return the slope of the Lagrangian, which adds nu for every entry but the intercept."""
        return self.slope[j] + self.nu if j < self.penalty.size else self.slope[j]

    cdef double sum_residual(self) noexcept nogil:
        """Return sum_to - sum(x), or 0 if that is only rounding or there is no such constraint."""
        cdef double total = self.penalty.total, size = 0
        cdef Py_ssize_t j
        if not self.penalty.has_sum:
            return 0.0
        for j in range(self.penalty.size):
            total -= self.x[j]
            size = size + fabs(self.x[j]) + fabs(self.w[j])
        if fabs(total) > SUM_ROUNDING * size:
            return total
        return 0.0

    cdef void keep_sum(self) noexcept nogil:
        """Change nu, and the direction with it, so that x + direction has the right sum.

        Raising nu by `shift` lowers the direction by shift * H^-1 1. This solves the KKT system by its Schur
        complement.
        """
        cdef Py_ssize_t a, count = 0
        cdef double* response = self.breakpoints
        cdef double residual = self.sum_residual(), excess = -residual, rate = 0, shift
        for a in range(self.factor.size):
            response[a] = self.factor.entries[a] < self.penalty.size
        self.factor.solve(response)
        for a in range(self.factor.size):
            if self.factor.entries[a] < self.penalty.size:
                excess += self.direction[a]
                rate += response[a]
                count += 1
        if count == 0:
            return
        shift = excess / rate
        self.nu += shift + self.factor.coupling * residual
        for a in range(self.factor.size):
            self.direction[a] -= shift * response[a]
            if self.factor.entries[a] < self.penalty.size:
                self.hessian_direction[a] -= shift
                if count == 1:  # the constraint alone determines a single free coefficient
                    self.direction[a] = residual

    cdef Py_ssize_t release_pair(self) noexcept nogil:
        """Release the entry that gains most by rising, and the one that gains most by falling.

        This is for a vertex, where the sum keeps any one entry from moving alone. Return 2, or 0 if no pair gains.
        """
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
        if up < 0 or down < 0 or not rise + fall > 4 * (self.slope_rounding(up) + self.slope_rounding(down)):
            return 0
        self.nu = 0.5 * (rise - fall)
        self.on_face[up], self.on_face[down] = self.take_piece(up, True), self.take_piece(down, True)
        return 2

    # The methods.

    cdef void sweep(self) noexcept nogil:
        """Run one sweep of coordinate descent. It goes backward, so that the intercept is updated first."""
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
        """Run block pivoting, and return whether it found the minimiser.

        Each round jumps to the minimum on the face, fixes the entries that left their pieces, and releases the fixed
        entries whose multipliers have the wrong sign. A round is a setback unless it needs a quarter fewer changes than
        the best round before it.
        """
        cdef Py_ssize_t a, j, changes, fewest = 2 * self.size + 2, setbacks = 0, refinements = 0
        cdef double unclipped, lowest = self.keep_if_lower(0)
        if lowest == 0:
            memcpy(self.best, self.w, self.size * sizeof(double))
        while setbacks < 1 + (self.factor.size < SMALL_FACE):
            self.find_direction()
            changes = 0
            for a in range(self.factor.size):
                j = self.factor.entries[a]
                unclipped = self.x[j] + self.direction[a]
                self.x[j] = clip(unclipped, self.pieces[j].lower, self.pieces[j].upper)
                self.on_face[j] = self.x[j] == unclipped
                changes += self.x[j] != unclipped
            self.refresh_slope()
            changes += self.release()
            if changes:
                lowest = self.keep_if_lower(lowest)
                if 4 * changes > 3 * fewest:
                    setbacks += 1
                fewest = min(fewest, changes)
            elif refinements == REFINEMENTS or (self.is_stationary() and not self.sum_residual()):
                if self.sum_residual():
                    break
                return True
            else:  # the face is right, but the jitter made the solve inexact, so solve again for the remainder
                refinements += 1
        return False

    cdef double keep_if_lower(self, double lowest) noexcept nogil:
        """Save x in `best` if it is feasible and its `change` is below `lowest`. Return the lowest change so far."""
        cdef double change = self.change()
        if not change < lowest or self.sum_residual():
            return lowest
        memcpy(self.best, self.x, self.size * sizeof(double))
        return change

    cdef bint descend(self) except -1 nogil:
        """Descend along projected Newton directions, and return whether that found the minimiser.

        Every round lowers the objective or shrinks the face, so this cannot cycle.
        """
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
        """Move x to the first minimum along the projected direction. Return whether no entry met the end of its piece.

        An entry that does meet it is fixed there, and the search goes on with the others.
        """
        cdef Py_ssize_t a, j, first, count = self.factor.size
        cdef const Py_ssize_t* entries = &self.factor.entries[0]
        cdef double end, slope, curvature, length = 0
        cdef bint blocked = False
        for a in range(count):
            j = entries[a]
            end = self.pieces[j].upper if self.direction[a] > 0 else self.pieces[j].lower
            self.breakpoints[a] = (end - self.x[j]) / self.direction[a] if self.direction[a] else INFINITY
            if self.breakpoints[a] == 0:
                self.on_face[j] = False
                blocked = True
        if blocked:  # some entries cannot move at all, so the direction must be found again without them
            return False

        cdef double* face_slope = &self.factor.work[0]
        for a in range(count):
            face_slope[a] = -self.hessian_direction[a]
        cdef double next_length, held
        while count:
            first, slope, curvature = 0, 0, 0
            for a in range(count):
                first = a if self.breakpoints[a] < self.breakpoints[first] else first
                slope += face_slope[a] * self.direction[a]
                curvature += self.hessian_direction[a] * self.direction[a]
            if not (slope < 0 and curvature > 0):
                break
            next_length = min(length - slope / curvature, self.breakpoints[first])
            for a in range(count):
                face_slope[a] += (next_length - length) * self.hessian_direction[a]
            length = next_length
            if length < self.breakpoints[first]:
                break
            j = entries[first]
            held = self.direction[first]
            self.move(j, self.pieces[j].upper if held > 0 else self.pieces[j].lower)
            for a in range(count):
                self.hessian_direction[a] -= self.hessian[j, entries[a]] * held
            self.on_face[j] = False
            self.direction[first] = 0
            self.breakpoints[first] = INFINITY
            blocked = True
            if self.penalty.has_sum:  # moving the others without this entry would change the sum
                break
        for a in range(count):
            j = entries[a]
            if self.on_face[j]:
                self.move(j, clip(self.x[j] + length * self.direction[a], self.pieces[j].lower, self.pieces[j].upper))
        return not blocked

    cdef void move(self, Py_ssize_t j, double to) noexcept nogil:
        self.add_row(j, to - self.x[j])
        self.x[j] = to
