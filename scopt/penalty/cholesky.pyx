"""The Cholesky factor of a Hessian on a face F, kept up to date as entries join and leave the face:

    R'R = H[F, F] + diag(jitter * diag(H[F, F])),    with R upper triangular

The updates are those of Golub and Van Loan, Matrix Computations, section 6.5. Dependent columns make H[F, F] singular
to rounding, which the jitter prevents. It is relative, so that it does not depend on the columns' units.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport drot, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf, dtrtri

cdef enum:
    UPDATES_PER_FACTORISATION = 24  # a fresh factor costs about as much as size / this many updates
    SMALL = 32  # up to this size, a call to LAPACK or BLAS costs more than the work

cdef double JITTER_GROWTH = 30  # the factor by which the jitter grows after a failed factorisation
cdef double LARGEST_JITTER_SCALE = 1e20  # only a matrix that holds NaN still fails here


cdef bint factorise_small(double* upper, Py_ssize_t size, Py_ssize_t stride) noexcept nogil:
    """Overwrite the upper triangle with its Cholesky factor. Return False if a pivot is not positive."""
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


cdef void delete_columns(
    double* upper, Py_ssize_t stride, Py_ssize_t size, const Py_ssize_t* positions, Py_ssize_t count, double* vector,
    double* removed_rows, Py_ssize_t* kept,
) noexcept nogil:
    """Delete the columns at these `count` rising positions from a triangular factor R of this size, in one pass.

    Without those rows and columns R is still triangular. Givens rotations fold the removed rows into the later ones. A
    solution of R'y = b in `vector`, unless that is NULL, is rotated as one more column, and so stays a solution.

    `removed_rows` is scratch memory for `count` rows of R. `kept` receives the old position of each column that stays.
    """
    cdef Py_ssize_t a, b, new_place, new_size = 0, n_removed = 0
    cdef int length, one = 1
    cdef double radius, cosine, sine
    cdef double* row
    cdef double* source
    cdef double* removed
    cdef bint is_removed
    for a in range(size):
        if n_removed < count and a == positions[n_removed]:
            n_removed += 1
        else:
            kept[new_size] = a
            new_size += 1
    n_removed = 0
    for a in range(size):
        new_place, source = a - n_removed, upper + a * stride
        is_removed = n_removed < count and a == positions[n_removed]
        row = removed_rows + n_removed * stride if is_removed else upper + new_place * stride
        for b in range(max(new_place, positions[0]), new_size):
            row[b] = source[kept[b]]
        if not (is_removed or n_removed):
            continue
        row[new_size], length = 0.0 if vector == NULL else vector[a], new_size + 1 - new_place
        if is_removed:
            n_removed += 1
            continue
        for b in range(n_removed):
            removed = removed_rows + b * stride + new_place
            radius = sqrt(row[new_place] * row[new_place] + removed[0] * removed[0])
            cosine, sine = row[new_place] / radius, removed[0] / radius
            drot(&length, row + new_place, &one, removed, &one, &cosine, &sine)
        if vector != NULL:
            vector[new_place] = row[new_size]


@cython.final
cdef class FaceFactor:
    def __init__(self, const double[:, ::1] hessian):
        cdef Py_ssize_t size = hessian.shape[0]
        self.hessian = hessian
        self.upper = np.empty((size, size))
        self.jitter_scale = 1
        cdef double[::1] memory = np.zeros(3 * size)
        self.diagonal, self.jitter, self.work = memory[:size], memory[size:2 * size], memory[2 * size:]
        self.entries, self.member = np.empty(2 * size, dtype=np.intp), np.zeros(size, dtype=np.uint8)

    cdef void set_diagonal(self, Py_ssize_t entry, double value, double jitter) noexcept nogil:
        """Set the value that replaces a diagonal entry of H. Changing one on the face discards the factor."""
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
        """Make the face equal to the mask `wanted`: by updates if few entries change, and else by a new factorisation.
        """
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
        """Factorise the face from scratch, raising the jitter until that succeeds."""
        cdef int size = self.size, stride = self.upper.shape[1], failed
        cdef Py_ssize_t a, b, entry
        while True:
            for a in range(size):
                entry = self.entries[a]
                self.upper[a, a] = self.diagonal[entry] * (1 + self.jitter_scale * self.jitter[entry])
                for b in range(a + 1, size):
                    self.upper[a, b] = self.off_diagonal(entry, self.entries[b])
            if size > SMALL:
                dpotrf("L", &size, &self.upper[0, 0], &stride, &failed)
            else:
                failed = not factorise_small(&self.upper[0, 0], size, stride)
            if not failed or self.jitter_scale > LARGEST_JITTER_SCALE:
                return
            self.jitter_scale *= JITTER_GROWTH

    cdef bint append(self, Py_ssize_t entry) noexcept nogil:
        """Add an entry to the face. Return False, and leave it out, if rounding has made its pivot too small."""
        cdef Py_ssize_t size = self.size
        cdef double jitter = self.jitter_scale * self.jitter[entry] * self.diagonal[entry]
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
        self.upper[size, size] = sqrt(pivot)
        self.entries[size] = entry
        self.member[entry] = True
        self.size += 1
        return True

    cdef void remove(self, Py_ssize_t position) noexcept nogil:
        """Remove the entry at this position from the face."""
        cdef Py_ssize_t stride = self.upper.shape[1]
        delete_columns(&self.upper[0, 0], stride, self.size, &position, 1, NULL, &self.work[0], &self.entries[stride])
        self.member[self.entries[position]] = False
        self.size -= 1
        memmove(&self.entries[position], &self.entries[position] + 1, (self.size - position) * sizeof(Py_ssize_t))

    cdef void solve(self, double* vector) noexcept nogil:
        """Overwrite the vector b with the solution of R'R x = b. Both are in the order of `entries`."""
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
        """Overwrite the vector b with the solution of R' x = b, by forward substitution."""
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

    cdef object inverse_diagonal(self):
        """Return the diagonal of (R'R)^-1, which is the squared norms of the rows of R^-1, in the Hessian's order."""
        cdef int size = self.size, failed
        result = np.zeros(self.hessian.shape[0])
        inverse = np.triu(self.upper[:size, :size])
        cdef double[:, ::1] out = inverse
        if size:
            with nogil:
                dtrtri("L", "N", &size, &out[0, 0], &size, &failed)
            result[np.asarray(self.entries[:size])] = np.einsum("ij,ij->i", inverse, inverse)
        return result
