"""R'R = the Hessian's rows and columns on a face, kept up to date as entries join and leave.

Golub and Van Loan, Matrix Computations, section 6.5. Dependent columns make a face singular to rounding, so each
diagonal entry is raised by a relative jitter, which is free of the columns' units.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport drot, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

cdef enum:
    UPDATES_PER_FACTORISATION = 24  # a fresh factor costs about as much as size / this many updates
    SMALL = 32  # up to this size, a call to LAPACK or BLAS costs more than the work


cdef bint factorise_small(double* upper, Py_ssize_t size, Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t a, b, c
    cdef double* row
    cdef double* later
    cdef double factor
    for a in range(size):
        row = upper + a * stride
        if not row[a] > 0:
            return False
        factor = 1 / sqrt(row[a])
        for b in range(a, size):
            row[b] *= factor
        for b in range(a + 1, size):
            later, factor = upper + b * stride, row[b]
            for c in range(b, size):
                later[c] -= factor * row[c]
    return True


@cython.final
cdef class FaceFactor:
    def __init__(self, const double[:, ::1] hessian):
        cdef Py_ssize_t size = hessian.shape[0]
        self.hessian, self.upper, self.boost = hessian, np.empty((size, size)), 1
        cdef double[::1] memory = np.zeros(3 * size)
        self.diagonal, self.jitter, self.work = memory[:size], memory[size:2 * size], memory[2 * size:]
        self.entries, self.member = np.empty(size, dtype=np.intp), np.zeros(size, dtype=np.uint8)

    cdef void set_diagonal(self, Py_ssize_t entry, double value, double jitter) noexcept nogil:
        """The factor uses this in place of the Hessian's own diagonal entry."""
        if self.member[entry] and value != self.diagonal[entry]:
            self.clear()
        self.diagonal[entry], self.jitter[entry] = value, jitter

    cdef double off_diagonal(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil:
        return self.hessian[a, b] + (self.coupling if max(a, b) < self.n_coupled else 0.0)

    cdef void clear(self) noexcept nogil:
        cdef Py_ssize_t position
        for position in range(self.size):
            self.member[self.entries[position]] = False
        self.size = 0

    cdef void change_to(self, const unsigned char* wanted) noexcept nogil:
        cdef Py_ssize_t entry, position, changes = 0, count = self.hessian.shape[0]
        for entry in range(count):
            changes += wanted[entry] != self.member[entry]
        if changes <= 2 + self.size // UPDATES_PER_FACTORISATION:
            for position in range(self.size - 1, -1, -1):
                if not wanted[self.entries[position]]:
                    self.remove(position)
            for entry in range(count):
                if wanted[entry] and not self.member[entry] and not self.append(entry):
                    break
            else:
                return
        self.size = 0
        for entry in range(count):
            self.member[entry] = wanted[entry]
            self.entries[self.size] = entry
            self.size += wanted[entry]
        self.factorise()

    cdef void factorise(self) noexcept nogil:
        cdef int size = self.size, stride = self.upper.shape[1], failed
        cdef Py_ssize_t a, b, entry
        while True:
            for a in range(size):
                entry = self.entries[a]
                self.upper[a, a] = self.diagonal[entry] * (1 + self.boost * self.jitter[entry])
                for b in range(a + 1, size):
                    self.upper[a, b] = self.off_diagonal(entry, self.entries[b])
            if size > SMALL:
                dpotrf("L", &size, &self.upper[0, 0], &stride, &failed)
            else:
                failed = not factorise_small(&self.upper[0, 0], size, stride)
            if not failed or self.boost > 1e20:  # only NaN fails at every jitter
                return
            self.boost *= 30

    cdef bint append(self, Py_ssize_t entry) noexcept nogil:
        """Return whether rounding left it a pivot."""
        cdef Py_ssize_t size = self.size
        cdef double jitter = self.boost * self.jitter[entry] * self.diagonal[entry]
        cdef double pivot = self.diagonal[entry] + jitter
        cdef Py_ssize_t a
        for a in range(size):
            self.work[a] = self.off_diagonal(entry, self.entries[a])
        self.forward(&self.work[0])
        for a in range(size):
            self.upper[a, size] = self.work[a]
            pivot -= self.work[a] * self.work[a]
        if not pivot > 0.1 * jitter:
            return False
        self.upper[size, size], self.entries[size], self.member[entry] = sqrt(pivot), entry, True
        self.size += 1
        return True

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Drop its column, which leaves one entry below the diagonal in each later row, and rotate those away."""
        cdef int length, one = 1
        cdef Py_ssize_t a, first
        cdef double cosine, sine, radius
        self.member[self.entries[position]] = False
        self.size -= 1
        memmove(&self.entries[position], &self.entries[position] + 1, (self.size - position) * sizeof(Py_ssize_t))
        for a in range(self.size + 1):
            first = max(position, a - 1)
            memmove(&self.upper[a, first], &self.upper[a, first] + 1, (self.size - first) * sizeof(double))
        for a in range(position, self.size):
            radius = sqrt(self.upper[a, a] * self.upper[a, a] + self.upper[a + 1, a] * self.upper[a + 1, a])
            cosine, sine, length = self.upper[a, a] / radius, self.upper[a + 1, a] / radius, self.size - a
            drot(&length, &self.upper[a, a], &one, &self.upper[a + 1, a], &one, &cosine, &sine)

    cdef void solve(self, double* vector) noexcept nogil:
        """In place, in the order of `entries`."""
        cdef int size = self.size, stride = self.upper.shape[1], one = 1
        cdef Py_ssize_t a, b
        cdef double total
        self.forward(vector)
        if size > SMALL:
            dtrsv("L", "T", "N", &size, &self.upper[0, 0], &stride, vector, &one)
            return
        for a in range(size - 1, -1, -1):
            total = vector[a]
            for b in range(size - 1, a, -1):
                total -= self.upper[a, b] * vector[b]
            vector[a] = total / self.upper[a, a]

    cdef void forward(self, double* vector) noexcept nogil:
        """Solve with R' alone."""
        cdef int size = self.size, stride = self.upper.shape[1], one = 1
        cdef Py_ssize_t a, b
        cdef const double* row
        cdef double known
        if size > SMALL:
            dtrsv("L", "N", "N", &size, &self.upper[0, 0], &stride, vector, &one)
            return
        for a in range(size):
            row = &self.upper[a, 0]
            known = vector[a] = vector[a] / row[a]
            for b in range(a + 1, size):
                vector[b] -= known * row[b]
