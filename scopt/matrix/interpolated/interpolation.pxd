cimport cython
from libc.stdint cimport int32_t, uint16_t


# A `Variable`, and its place among the nodes and the columns of the whole matrix.
cdef struct Part:
    const uint16_t* nodes
    const double* first_fractions
    const double* second_fractions
    Py_ssize_t width  # the nodes that a row lies between: 1, 2 or 4
    Py_ssize_t stride
    Py_ssize_t first_node, n_nodes, first_column, n_columns
    const double* values  # of the basis
    const int32_t* columns  # this and the next are NULL if the basis is dense
    const int32_t* starts


cdef inline void node_weights(
    const Part* part, Py_ssize_t width, Py_ssize_t i, double factor, double* weights
) noexcept nogil:
    """Write row i's weights on its nodes, times the factor."""
    cdef double upper
    weights[0] = factor
    if width >= 2:
        weights[1] = factor * part.first_fractions[i]
        weights[0] = factor - weights[1]
    if width == 4:
        upper = part.second_fractions[i]
        weights[2], weights[3] = weights[0] * upper, weights[1] * upper
        weights[0], weights[1] = weights[0] - weights[2], weights[1] - weights[3]


cdef inline Py_ssize_t corner(const Part* part, Py_ssize_t number) noexcept nogil:
    """How far the node of this number, from 0 to 3, lies from a row's first node."""
    return (number & 1) + (number >> 1) * part.stride


@cython.final
cdef class Interpolation:
    cdef readonly Py_ssize_t n_rows, n_features, n_variables, n_nodes, n_weights
    cdef readonly list variables
    cdef list kept
    cdef Part* parts

    cdef Py_ssize_t expand_row(self, Py_ssize_t i, double* values, int32_t* columns) noexcept nogil
    cdef void to_nodes(self, const double* coef, double* out) noexcept nogil
    cdef void add_from_nodes(self, const double* sums, double* out) noexcept nogil
    cdef void scores(
        self, Py_ssize_t first, Py_ssize_t count, const double* by_node, double intercept, double* z
    ) noexcept nogil
    cdef void correlate(self, Py_ssize_t first, Py_ssize_t count, const double* factors, double* sums) noexcept nogil
    cdef object activity(self)
