cimport cython

from scopt.penalty.cholesky cimport FaceFactor
from scopt.penalty.penalty cimport Penalty


# An interval on which one coefficient's g is quadratic, and the slope of its L1 term there.
cdef struct Piece:
    double lower
    double upper
    double l1_slope


@cython.final
cdef class QuadraticModel:
    cdef readonly const double[:, ::1] hessian
    cdef readonly bint solved  # whether the last answer is the minimiser; if not, it is still no worse than w
    cdef FaceFactor factor
    cdef Penalty penalty
    cdef Py_ssize_t size, work
    cdef double[::1] memory
    cdef const double* w
    cdef const double* u
    cdef double* x
    cdef double* best  # the x with the lowest objective so far
    cdef double* damping
    cdef double* roots  # the square roots of the diagonal
    cdef double* slope  # the gradient at x of everything but the L1 term
    cdef double* direction  # this and the next two are in the order of the face's entries
    cdef double* hessian_direction  # the Hessian times the direction
    cdef double* breakpoints  # the step length at which each entry reaches the end of its piece
    cdef Piece* pieces
    cdef unsigned char* on_face
    cdef double nu  # the multiplier of the sum
    cdef double step_norm  # sum |x - w| sqrt(diagonal), which scales the rounding error of the slopes

    cdef int minimise_at(self, const double* w, const double* u, double* x) except -1 nogil
    cdef double diagonal(self, Py_ssize_t j) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef void add_row(self, Py_ssize_t j, double move) noexcept nogil
    cdef void refresh_slope(self) noexcept nogil
    cdef double change(self) noexcept nogil
    cdef double slope_rounding(self, Py_ssize_t j) noexcept nogil
    cdef bint take_piece(self, Py_ssize_t j, bint may_leave) noexcept nogil
    cdef Py_ssize_t release(self) noexcept nogil
    cdef bint is_stationary(self) noexcept nogil
    cdef int find_direction(self) except -1 nogil
    cdef void prepare_sum(self) noexcept nogil
    cdef double full_slope(self, Py_ssize_t j) noexcept nogil
    cdef double sum_residual(self) noexcept nogil
    cdef void keep_sum(self) noexcept nogil
    cdef Py_ssize_t release_pair(self) noexcept nogil
    cdef void sweep(self) noexcept nogil
    cdef bint pivot(self) except -1 nogil
    cdef double keep_if_lower(self, double lowest) noexcept nogil
    cdef bint descend(self) except -1 nogil
    cdef bint follow_direction(self) noexcept nogil
    cdef void move(self, Py_ssize_t j, double to) noexcept nogil
