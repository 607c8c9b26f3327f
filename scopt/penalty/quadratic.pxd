cimport cython

from scopt.penalty.cholesky cimport FaceFactor
from scopt.penalty.penalty cimport Penalty


cdef struct Piece:
    double lower
    double upper
    double l1_slope


@cython.final
cdef class QuadraticModel:
    cdef readonly const double[:, ::1] hessian
    cdef readonly bint solved  # the last answer is the minimiser; otherwise it still descends
    cdef FaceFactor factor
    cdef Penalty penalty
    cdef Py_ssize_t size, work
    cdef double[::1] memory
    cdef const double* w
    cdef const double* u
    cdef double* x
    cdef double* best  # the lowest x so far
    cdef double* damping
    cdef double* roots  # of the diagonal
    cdef double* slope  # of all but the L1 term, at x
    cdef double* direction  # this and the next two follow the order of the face
    cdef double* turn  # of the slope, per unit of the direction
    cdef double* room  # the length at which an entry meets the end of its piece
    cdef Piece* pieces
    cdef unsigned char* on_face
    cdef double nu  # the multiplier of the sum
    cdef double step_norm  # sum of |x - w| sqrt(diagonal)

    cdef int minimise_at(self, const double* w, const double* u, double* x) except -1 nogil
    cdef double diagonal(self, Py_ssize_t j) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef void add_row(self, Py_ssize_t j, double move) noexcept nogil
    cdef void refresh_slope(self) noexcept nogil
    cdef double change(self) noexcept nogil
    cdef double noise(self, Py_ssize_t j) noexcept nogil
    cdef bint take_piece(self, Py_ssize_t j, bint may_leave) noexcept nogil
    cdef Py_ssize_t release(self) noexcept nogil
    cdef bint is_stationary(self) noexcept nogil
    cdef int find_direction(self) except -1 nogil
    cdef void couple(self) noexcept nogil
    cdef double full_slope(self, Py_ssize_t j) noexcept nogil
    cdef double lacking(self) noexcept nogil
    cdef void keep_sum(self) noexcept nogil
    cdef Py_ssize_t release_pair(self) noexcept nogil
    cdef void sweep(self) noexcept nogil
    cdef bint pivot(self) except -1 nogil
    cdef double keep_if_lower(self, double lowest) noexcept nogil
    cdef bint descend(self) except -1 nogil
    cdef bint follow_direction(self) noexcept nogil
    cdef void move(self, Py_ssize_t j, double to) noexcept nogil
