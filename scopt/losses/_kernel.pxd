# What a dual step learnt about its row, before moving it.
cdef struct Visit:
    double gap  # the row's share of the duality gap, or an estimate of it
    # If positive, alpha stays at its bound until the row's score has moved this far. Otherwise it is minus the
    # violation of the row's optimality condition.
    double slack


cdef class Kernel:
    cdef readonly Py_ssize_t n_outputs, curvature_size, scratch_size, top
    cdef readonly double gamma, steepest
    cdef readonly bint piecewise
    cdef tuple arguments

    cdef double value(self, double y, const double* z, double* scratch) noexcept nogil
    cdef void descent(self, double y, const double* z, double* alpha, double* scratch) noexcept nogil
    cdef double conjugate(self, double y, const double* alpha) noexcept nogil
    cdef Visit dual_step(
        self, double y, const double* z, const double* alpha, double q, double* out, double* scratch
    ) noexcept nogil
    cdef void curvature(self, double y, const double* alpha, double sigma, double* out) noexcept nogil
    cdef void project(self, double y, double* alpha, double* scratch) noexcept nogil

    cdef void values(
        self, Py_ssize_t count, const double* y, const double* z, double* out, double* scratch
    ) noexcept nogil
    cdef void conjugates(self, Py_ssize_t count, const double* y, const double* alpha, double* out) noexcept nogil
    cdef void expand(
        self, Py_ssize_t count, const double* y, const double* z, double* values, double* alpha, double* curvature
    ) noexcept nogil
    cdef void project_run(self, Py_ssize_t count, const double* y, double* alpha, double* scratch) noexcept nogil
    cdef void respond(
        self, Py_ssize_t count, const double* y, const double* z, const double* centre, double sigma, double* alpha,
        double* scratch
    ) noexcept nogil
