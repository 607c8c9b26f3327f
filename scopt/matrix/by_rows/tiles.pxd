cimport cython
from libc.stdint cimport int32_t

from scopt.matrix.interpolated.node_gram cimport NodeGram
from scopt.matrix.rows cimport Matrix

cdef enum:
    MOST_TILE_ROWS = 256

cdef extern from "_utils/support.h" nogil:
    ctypedef struct Entry "scopt_entry":
        double value
        int32_t row  # within its tile
        int32_t column

cdef enum Form:
    PACKED  # each pass puts every column into a dense tile as it reads X
    SPLIT  # a copy, made once, holds dense tiles of the fuller columns and a list of entries for the others
    STORED  # the rows of X are read as they are stored
    NODES  # X is an interpolation, and is read through its nodes


cdef double weigh(const double* weights, const double* terms, Py_ssize_t count, double* products) noexcept nogil
cdef double weighted_sum(
    const double[:] weights, Py_ssize_t first, Py_ssize_t count, const double* terms
) noexcept nogil


@cython.final
cdef class Tiling:
    cdef readonly Matrix X
    cdef double cycles  # the estimated cost of adding one row to a Gram matrix
    cdef bint planned  # whether a SPLIT copy has been considered
    cdef tuple plan  # the dense columns and the most entries of a copy that is worthwhile but not yet made
    cdef Tiling copy
    cdef Form form
    cdef Py_ssize_t n_dense, stride, tile_rows
    cdef const Py_ssize_t[::1] dense_columns
    cdef double[::1] dense_part
    cdef unsigned char[::1] entries
    cdef Py_ssize_t[::1] entry_starts  # the position of each tile's first entry

    cdef void set_dense_columns(self, columns)
    cdef bint split(self, double most_entries) except -1


@cython.final
cdef class Pass:
    cdef Tiling tiling
    cdef Matrix X
    cdef Form form
    cdef Py_ssize_t first, count, tile_rows, n_entries, work
    cdef const double* tile
    cdef const Entry* entries
    cdef double[::1] memory
    cdef double* packed
    cdef double* scaled
    cdef double* kept
    cdef double* shift
    cdef double* dense_models
    cdef double* dense_sums
    cdef double* dense_gram
    cdef double* cross_gram
    cdef const double* models[2]
    cdef double[:, ::1] sums, gram, node_models, node_sums
    cdef NodeGram node_gram
    cdef double weighted[MOST_TILE_ROWS]

    cdef void set_model(self, int number, const double[:, ::1] model) noexcept
    cdef Py_ssize_t advance(self) except -1 nogil
    cdef void scores(self, int number, double* z) noexcept nogil
    cdef double total(self, const double* weights, const double* terms) noexcept nogil
    cdef void correlate(self, int number, const double* weights, const double* alpha) noexcept nogil
    cdef void add_gram(self, const double* weights, const double* curvature) noexcept nogil
    cdef void add_dense_gram(self, const double* factors) noexcept nogil
    cdef void add_sparse_gram(self, const double* factors) noexcept nogil
    cdef object correlations(self, int number)
    cdef object finished_gram(self)
