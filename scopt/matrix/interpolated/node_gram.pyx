"""The Gram matrix of an interpolation X = H B. It accumulates G = H.T diag(factors) H, and returns B.T G B.

G is summed for one pair of variables at a time, so that the pair's part of it stays in the cache. A basis is measured
from its variable's most common value, so a column of the table that is mostly one value gives mostly rows of zeros. Of
each pair, the variable with more such rows is put in the outer loop, which skips them.
"""

import numpy as np

cimport cython
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from scopt.matrix.interpolated.interpolation cimport Part, corner, node_weights

cdef enum:
    # So many rows are summed for one pair of variables before the next. A large G has to be fetched from main memory
    # each time, so it gets more.
    FEW_ROWS = 1024
    MANY_ROWS = 8192
    MANY_NODES = 500
    MOST_WIDTH = 4


# The rows in which the outer variable is not 0, each with its first node and its weights times its factor.
cdef struct Outer:
    Py_ssize_t count
    Py_ssize_t line, stride  # in G, from a node's line to that of the next node along each of its two axes
    int32_t* rows
    int32_t* nodes
    double* weights
    double* total


cdef inline void add_pair(double* out, double first, double second) noexcept nogil:
    """Both are read before either is written, so that this compiles to one vector addition."""
    first, second = out[0] + first, out[1] + second
    out[0], out[1] = first, second


cdef inline void add_block(
    const Outer* outer, Py_ssize_t outer_width, Part inner, Py_ssize_t inner_width, Py_ssize_t first
) noexcept nogil:
    """The widths are constants at each call, so that the compiler unrolls the loops over them."""
    cdef double[MOST_WIDTH] weights
    cdef Py_ssize_t stride = outer.stride, line = outer.line
    cdef double* total = outer.total + inner.first_node
    cdef const int32_t* nodes = outer.nodes
    cdef double weight
    cdef double* cell
    cdef double* out
    cdef Py_ssize_t k, i, a
    for k in range(outer.count):
        i = first + outer.rows[k]
        node_weights(&inner, inner_width, i, 1, weights)
        cell = total + nodes[k] * line + inner.nodes[i]
        for a in range(outer_width):
            weight = outer.weights[k * outer_width + a]
            out = cell + (a & 1) * line + (a >> 1) * stride
            if inner_width == 1:
                out[0] += weight
            else:
                add_pair(out, weight * weights[0], weight * weights[1])
            if inner_width == 4:
                add_pair(out + inner.stride, weight * weights[2], weight * weights[3])


cdef inline void add_blocks(const Outer* outer, Py_ssize_t width, const Part* inner, Py_ssize_t first) noexcept nogil:
    if inner.width == 1:
        add_block(outer, width, inner[0], 1, first)
    elif inner.width == 2:
        add_block(outer, width, inner[0], 2, first)
    else:
        add_block(outer, width, inner[0], 4, first)


@cython.final
cdef class NodeGram:
    """Takes the factors of all the rows, in order."""

    def __init__(self, Interpolation rows):
        self.rows = rows
        size = MANY_ROWS if rows.n_nodes > MANY_NODES else FEW_ROWS
        self.total, self.factors = np.zeros((rows.n_nodes, rows.n_nodes)), np.empty(size)
        self.indices, self.weights = np.empty((2, size), np.int32), np.empty(size * MOST_WIDTH)
        self.order = np.argsort(-rows.activity()[0], kind="stable")
        is_used = [abs(variable.basis).sum(axis=1) > 0 for variable in rows.variables]
        self.is_used = np.concatenate(is_used).view(np.uint8)

    cdef void add(self, Py_ssize_t count, const double* factors) noexcept nogil:
        """Take the factors of the next `count` rows, which may not exceed FEW_ROWS."""
        if self.filled + count > self.factors.shape[0]:
            self.flush()
        memcpy(&self.factors[self.filled], factors, count * sizeof(double))
        self.filled += count

    cdef void flush(self) noexcept nogil:
        """Each pair of variables enters once, and one with itself at half weight, as the transpose is added later."""
        cdef Outer outer
        cdef const Part* part
        cdef const Part* inner
        cdef double* weights
        cdef Py_ssize_t a, b, i, k, node
        cdef bint matters
        outer.rows, outer.nodes = &self.indices[0, 0], &self.indices[1, 0]
        outer.weights, outer.total = &self.weights[0], &self.total[0, 0]
        for a in range(self.rows.n_variables):
            part = &self.rows.parts[self.order[a]]
            outer.count, outer.line, outer.stride = 0, self.rows.n_nodes, part.stride * self.rows.n_nodes
            for i in range(self.filled):
                node, weights = part.first_node + part.nodes[self.first + i], outer.weights + outer.count * part.width
                node_weights(part, part.width, self.first + i, self.factors[i], weights)
                matters = False
                for k in range(part.width):
                    matters |= self.is_used[node + corner(part, k)] & (weights[k] != 0)
                outer.rows[outer.count], outer.nodes[outer.count] = i, node
                outer.count += matters
            for b in range(a + 1):
                if b == a:
                    for k in range(outer.count * part.width):
                        outer.weights[k] *= 0.5
                inner = &self.rows.parts[self.order[b]]
                if part.width == 1:
                    add_blocks(&outer, 1, inner, self.first)
                elif part.width == 2:
                    add_blocks(&outer, 2, inner, self.first)
                else:
                    add_blocks(&outer, 4, inner, self.first)
        self.first += self.filled
        self.filled = 0

    cdef void finish(self, out) except *:
        """Write X.T diag(factors) X, with each entry off the diagonal shared in some way between its two places."""
        with nogil:
            self.flush()
        times_bases(self.rows, self.total.base, out)
        np.fill_diagonal(out, 2 * out.diagonal())


cdef void times_bases(Interpolation rows, total, out) except *:
    """Write the blocks of B.T G B on and below its diagonal. Those above it must be 0 already."""
    cdef Part part
    half = np.empty((rows.n_features, rows.n_nodes))  # the same blocks of B.T G
    for position in range(rows.n_variables - 1, -1, -1):
        part, basis = rows.parts[<Py_ssize_t>position], rows.variables[position].basis
        nodes = slice(part.first_node, part.first_node + part.n_nodes)
        columns = slice(part.first_column, part.first_column + part.n_columns)
        total[nodes, :nodes.start] += total[:nodes.start, nodes].T
        multiply(basis.T, total[nodes, :nodes.stop], half[columns, :nodes.stop])
        multiply(half[columns.start:, nodes], basis, out[columns.start:, columns])


cdef void multiply(left, right, out) except *:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        np.matmul(left, right, out=out)
    else:
        out[:] = left @ right
