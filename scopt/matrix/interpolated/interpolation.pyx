"""A matrix of piecewise linear functions of a few variables, kept as the product X = H B and never formed.

H has a column for each node of each variable, and holds each row's interpolation weights on them. B is block diagonal,
and holds the values of X's columns at the nodes. variables.py describes one variable's part of both.

A pass therefore reads at most three numbers for each variable, however many columns that variable has.
"""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from scipy.linalg.cython_blas cimport dgemv

from .variables import select_rows

cdef enum:
    SAMPLE_ROWS = 128  # from which the matrix's costs are estimated
    MOST_WIDTH = 4
    FEWEST_FOR_BLAS = 1000  # entries of a dense basis


@cython.final
cdef class Interpolation:
    """The factors H and B. The columns are those of the `variables`, in their order."""

    def __init__(self, list variables):
        cdef const uint16_t[::1] nodes
        cdef const double[::1] numbers
        cdef const int32_t[::1] indices
        cdef Part* part
        self.variables, self.kept = variables, []
        self.n_variables, self.n_rows = len(variables), len(variables[0].nodes)
        self.parts = <Part*>PyMem_Calloc(self.n_variables, sizeof(Part))
        if self.parts == NULL:
            raise MemoryError
        for position, (nodes, fractions, basis, stride) in enumerate(variables):
            part = &self.parts[<Py_ssize_t>position]
            part.nodes, part.width, part.stride = &nodes[0], 1 << len(fractions), stride
            if fractions:
                numbers = fractions[0]
                part.first_fractions = &numbers[0]
                numbers = fractions[len(fractions) - 1]
                part.second_fractions = &numbers[0]
            part.first_node, part.first_column = self.n_nodes, self.n_features
            part.n_nodes, part.n_columns = basis.shape
            self.n_nodes += part.n_nodes
            self.n_features += part.n_columns
            self.n_weights += part.width
            if isinstance(basis, np.ndarray):
                arrays = [np.ascontiguousarray(basis).reshape(-1)]
            else:
                arrays = [basis.data, np.asarray(basis.indices, np.int32), np.asarray(basis.indptr, np.int32)]
                indices = arrays[1]
                part.columns = &indices[0]
                indices = arrays[2]
                part.starts = &indices[0]
            numbers = arrays[0]
            part.values = &numbers[0]
            self.kept.append(arrays)

    def __dealloc__(self):
        PyMem_Free(self.parts)

    def __reduce__(self):
        return Interpolation, (self.variables,)

    def select(self, rows):
        """Return some of the rows: a view if `rows` is a slice, and a copy if it is an array of indices."""
        return Interpolation(select_rows(self.variables, rows))

    cdef object activity(self):
        """Estimate, for each variable, the share of the rows in which its columns are not all 0, and the mean number
        of its entries in a row."""
        result = np.zeros((2, self.n_variables))
        cdef double[:, ::1] out = result
        cdef double[::1] values = np.empty(self.n_features + 1)
        cdef int32_t[::1] columns = np.empty(self.n_features + 1, np.int32)
        cdef Py_ssize_t v, k, size, count = min(self.n_rows, SAMPLE_ROWS)
        for v in range(self.n_variables):
            for k in range(count):
                size = expand_part(&self.parts[v], k * self.n_rows // count, &values[0], &columns[0])
                out[0, v] += size > 0
                out[1, v] += size
        return result / max(count, 1)

    def entries_per_row(self):
        """Estimate the mean number of entries in a row of X."""
        return float(self.activity()[1].sum())

    def gram_cycles(self):
        """Estimate the processor cycles that one row adds to a Gram matrix. See node_gram.pyx for the method."""
        shares = self.activity()[0]
        order = np.argsort(-shares, kind="stable")
        widths = np.array([1 << len(variable.fractions) for variable in self.variables])[order]
        return float(8 * self.n_variables + (shares[order] * widths) @ widths.cumsum())

    def moments(self, const double[:] weights):
        """Return the columns' weighted sums X.T @ weights, and their weighted sums of squares (X * X).T @ weights."""
        sums, squares = np.zeros((2, self.n_features))
        cdef double[::1] first = sums, second = squares
        cdef double[:, :, ::1] products
        cdef Py_ssize_t v
        for v in range(self.n_variables):
            products = self.node_products(v, weights)
            with nogil:
                add_moments(&self.parts[v], products, &first[0], &second[0])
        return sums, squares

    def node_products(self, Py_ssize_t v, const double[:] weights):
        """For one variable, sum the rows' weighted products of their interpolation weights, by their first node.

        The shape is (n_nodes, width, width), where the width is the number of nodes that a row lies between.
        """
        result = np.zeros((self.parts[v].n_nodes, self.parts[v].width, self.parts[v].width))
        cdef double[:, :, ::1] products = result
        with nogil:
            if self.parts[v].width == 1:
                sum_products(&self.parts[v], 1, weights, &products[0, 0, 0])
            elif self.parts[v].width == 2:
                sum_products(&self.parts[v], 2, weights, &products[0, 0, 0])
            else:
                sum_products(&self.parts[v], 4, weights, &products[0, 0, 0])
        return result

    cdef Py_ssize_t expand_row(self, Py_ssize_t i, double* values, int32_t* columns) noexcept nogil:
        """Write row i of X, and return its number of entries."""
        cdef Py_ssize_t v, size = 0
        for v in range(self.n_variables):
            size += expand_part(&self.parts[v], i, values + size, columns + size)
        return size

    cdef void to_nodes(self, const double* coef, double* out) noexcept nogil:
        """out = B coef."""
        cdef Py_ssize_t v, node, k
        cdef const Part* part
        cdef const double* part_coef
        cdef double total
        for v in range(self.n_variables):
            part = &self.parts[v]
            part_coef = coef + part.first_column
            if is_large(part):
                times_basis(part, "T", part_coef, 0, out + part.first_node)
                continue
            for node in range(part.n_nodes):
                total = 0
                if part.starts == NULL:
                    for k in range(part.n_columns):
                        total += part.values[node * part.n_columns + k] * part_coef[k]
                else:
                    for k in range(part.starts[node], part.starts[node + 1]):
                        total += part.values[k] * part_coef[part.columns[k]]
                out[part.first_node + node] = total

    cdef void add_from_nodes(self, const double* sums, double* out) noexcept nogil:
        """out += B.T sums."""
        cdef Py_ssize_t v, node
        cdef const Part* part
        for v in range(self.n_variables):
            part = &self.parts[v]
            if is_large(part):
                times_basis(part, "N", sums + part.first_node, 1, out + part.first_column)
                continue
            for node in range(part.n_nodes):
                add_basis_row(part, node, sums[part.first_node + node], out + part.first_column)

    cdef void scores(
        self, Py_ssize_t first, Py_ssize_t count, const double* by_node, double intercept, double* z
    ) noexcept nogil:
        """Write z = H by_node + intercept, for `count` rows from `first` on."""
        cdef Py_ssize_t v, i
        cdef Part part
        cdef const double* values
        cdef const double* at
        cdef double fraction, lower, upper
        for i in range(count):
            z[i] = intercept
        for v in range(self.n_variables):
            part = self.parts[v]
            values = by_node + part.first_node
            if part.width == 1:
                for i in range(count):
                    z[i] += values[part.nodes[first + i]]
            elif part.width == 2:
                for i in range(count):
                    at = values + part.nodes[first + i]
                    z[i] += at[0] + part.first_fractions[first + i] * (at[1] - at[0])
            else:
                for i in range(count):
                    at, fraction = values + part.nodes[first + i], part.first_fractions[first + i]
                    lower = at[0] + fraction * (at[1] - at[0])
                    upper = at[part.stride] + fraction * (at[part.stride + 1] - at[part.stride])
                    z[i] += lower + part.second_fractions[first + i] * (upper - lower)

    cdef void correlate(self, Py_ssize_t first, Py_ssize_t count, const double* factors, double* sums) noexcept nogil:
        """Add H.T factors to `sums`, for `count` rows from `first` on."""
        cdef Py_ssize_t v
        for v in range(self.n_variables):
            if self.parts[v].width == 1:
                add_to_nodes(self.parts[v], 1, first, count, factors, sums)
            elif self.parts[v].width == 2:
                add_to_nodes(self.parts[v], 2, first, count, factors, sums)
            else:
                add_to_nodes(self.parts[v], 4, first, count, factors, sums)


cdef inline bint is_large(const Part* part) noexcept nogil:
    return part.starts == NULL and part.n_nodes * part.n_columns >= FEWEST_FOR_BLAS


cdef void times_basis(const Part* part, char* form, const double* vector, double kept, double* out) noexcept nogil:
    """out = kept * out + B vector in the `form` "T", or with B.T in the form "N", since BLAS sees the transpose."""
    cdef int height = part.n_columns, width = part.n_nodes, step = 1
    cdef double one = 1
    dgemv(form, &height, &width, &one, <double*>part.values, &height, <double*>vector, &step, &kept, out, &step)


# The functions that take a `width` are called with a constant, so that the compiler unrolls their loops over it.

cdef inline void add_to_nodes(
    Part part, Py_ssize_t width, Py_ssize_t first, Py_ssize_t count, const double* factors, double* sums
) noexcept nogil:
    cdef double weights[MOST_WIDTH]
    cdef double* out
    cdef Py_ssize_t i, k
    for i in range(count):
        node_weights(&part, width, first + i, factors[i], weights)
        out = sums + part.first_node + part.nodes[first + i]
        for k in range(width):
            # `volatile` keeps the additions scalar. A vector load that overlaps half of a recent store would stall.
            (<volatile double*>out)[corner(&part, k)] += weights[k]


cdef inline void sum_products(const Part* part, Py_ssize_t width, const double[:] weights, double* out) noexcept nogil:
    """For each first node, add up the rows' weighted products of their interpolation weights."""
    cdef double shares[MOST_WIDTH]
    cdef Py_ssize_t i, a, b
    for i in range(weights.shape[0]):
        node_weights(part, width, i, 1, shares)
        for a in range(width):
            for b in range(width):
                out[(part.nodes[i] * width + a) * width + b] += weights[i] * shares[a] * shares[b]


cdef void add_moments(const Part* part, double[:, :, ::1] products, double* sums, double* squares) noexcept nogil:
    cdef Py_ssize_t node, a, b, k
    cdef const double* first
    cdef const double* second
    sums, squares = sums + part.first_column, squares + part.first_column
    for node in range(part.n_nodes):
        for a in range(part.width):
            for b in range(part.width):
                if products[node, a, b] == 0:
                    continue
                add_basis_row(part, node + corner(part, a), products[node, a, b], sums)  # the weights b sum to 1
                if part.starts != NULL:
                    for k in range(part.starts[node], part.starts[node + 1]):
                        squares[part.columns[k]] += products[node, a, b] * part.values[k] * part.values[k]
                    continue
                first = part.values + (node + corner(part, a)) * part.n_columns
                second = part.values + (node + corner(part, b)) * part.n_columns
                for k in range(part.n_columns):
                    squares[k] += products[node, a, b] * first[k] * second[k]


cdef inline void add_basis_row(const Part* part, Py_ssize_t node, double factor, double* out) noexcept nogil:
    cdef Py_ssize_t k
    if factor == 0:
        return
    if part.starts == NULL:
        for k in range(part.n_columns):
            out[k] += factor * part.values[node * part.n_columns + k]
    else:
        for k in range(part.starts[node], part.starts[node + 1]):
            out[part.columns[k]] += factor * part.values[k]


cdef Py_ssize_t expand_part(const Part* part, Py_ssize_t i, double* values, int32_t* columns) noexcept nogil:
    """Write one variable's entries in row i, and return their number. There must be room for all of its columns."""
    cdef double weights[MOST_WIDTH]
    cdef Py_ssize_t k, size = 0, node = part.nodes[i]
    if part.starts != NULL:
        for k in range(part.starts[node], part.starts[node + 1]):
            values[size], columns[size] = part.values[k], part.first_column + part.columns[k]
            size += 1
        return size
    node_weights(part, part.width, i, 1, weights)
    for k in range(part.n_columns):
        values[k] = 0
    for k in range(part.width):
        add_basis_row(part, node + corner(part, k), weights[k], values)
    for k in range(part.n_columns):
        values[size], columns[size] = values[k], part.first_column + k
        size += values[size] != 0
    return size
