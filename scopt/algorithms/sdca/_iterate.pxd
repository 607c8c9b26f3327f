cimport cython

from scopt.matrix.rows cimport Changes, Coefficients, Matrix, Row
from scopt.penalty.penalty cimport Penalty


@cython.final
cdef class Iterate:
    cdef readonly object model
    cdef Penalty penalty
    cdef Coefficients state
    cdef object signs
    cdef double[::1] v, centre, imbalance
    cdef const double[::1] step_sizes
    cdef double* intercept
    cdef double intercept_step
    cdef bint proximal
    # The sum of the iterates since averaging began is n_averaged * model - offset.
    cdef double[::1] offset
    cdef Py_ssize_t n_averaged

    cdef void set_v(self, Py_ssize_t entry, double v, double step_size) noexcept nogil
    cdef void shift_offset(self, Matrix X, Row row, const Changes* changes, double sign) noexcept nogil
    cdef double recentre_intercept(self) noexcept nogil
    cdef double recentre_coefficients(self) noexcept nogil

    cdef inline void move(self, Matrix X, Row row, const Changes* changes) noexcept nogil:
        """Follow a change of one row's alpha."""
        cdef Py_ssize_t change
        if self.n_averaged:
            self.shift_offset(X, row, changes, -1)
        if self.penalty.n_outputs == 1:
            X.operations.move(row.values, row.columns, row.size, changes.factors[0], &self.state)
        else:
            X.operations.moves(row.values, row.columns, row.size, changes, self.penalty.n_outputs, &self.state)
        if self.intercept_step:
            for change in range(changes.count):
                self.imbalance[changes.outputs[change]] += changes.factors[change]
                self.intercept[changes.outputs[change]] += self.intercept_step * changes.factors[change]
        if self.n_averaged:
            self.shift_offset(X, row, changes, 1)
