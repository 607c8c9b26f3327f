cimport cython


cdef void delete_columns(
    double* upper, Py_ssize_t stride, Py_ssize_t size, const Py_ssize_t* positions, Py_ssize_t count, double* vector,
    double* removed_rows, Py_ssize_t* kept,
) noexcept nogil


@cython.final
cdef class FaceFactor:
    cdef const double[:, ::1] hessian
    cdef double[::1] diagonal, jitter, work
    cdef double[:, ::1] upper  # R, in the first `size` rows and columns
    cdef Py_ssize_t[::1] entries  # the Hessian's index for each row of R; the second half is scratch memory
    cdef unsigned char[::1] member  # whether each index of the Hessian is on the face
    cdef Py_ssize_t size
    cdef double jitter_scale  # multiplies every jitter, and grows each time that a factorisation fails
    cdef double coupling  # added to H[a, b] wherever both a and b are below `n_coupled`
    cdef Py_ssize_t n_coupled

    cdef void set_diagonal(self, Py_ssize_t entry, double value, double jitter) noexcept nogil
    cdef double off_diagonal(self, Py_ssize_t a, Py_ssize_t b) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void change_to(self, const unsigned char* wanted) noexcept nogil
    cdef void solve(self, double* vector) noexcept nogil
    cdef void forward(self, double* vector) noexcept nogil
    cdef void factorise(self) noexcept nogil
    cdef bint append(self, Py_ssize_t entry) noexcept nogil
    cdef void remove(self, Py_ssize_t position) noexcept nogil
    cdef object inverse_diagonal(self)
