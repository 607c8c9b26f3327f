"""Backward elimination of knots from a weighted least-squares fit along one column.

Each function removes knots one at a time, and returns them in that order with the exact rise in the sum of squares that
each caused. A knot whose `status` is FIXED stays, as the first and the last must. Those with a negative status go
first, from the lowest status up. The OPTIONAL ones follow, the least useful first. A removal costs O(m) for m knots.
"""

import numpy as np

from libc.math cimport INFINITY

cpdef enum:
    OPTIONAL = 0
    FIXED = 1

# A knot of a curve whose rise is below a limit goes as soon as a pass meets it, unless its neighbour has just gone.
# The limit doubles from pass to pass. A knot that is mere noise has a rise of about 1.
cdef double FIRST_LIMIT = 0.0625, LAST_LIMIT = 1


# The normal equations of a curve, in its values at the knots, are tridiagonal. This is one knot's row of them.
cdef struct Node:
    double place
    double diagonal
    double next  # the entry between this knot and the next
    double rhs
    # What Gaussian elimination of all the knots before this one, or of all after it, takes from the last two.
    double diagonal_before, rhs_before, diagonal_after, rhs_after


def eliminate_knots(places, diagonal, off_diagonal, rhs, status):
    """For a piecewise linear curve. The matrix must be positive definite."""
    table = np.zeros((len(places), 8))
    table[:, 0], table[:, 1], table[:len(places) - 1, 2], table[:, 3] = places, diagonal, off_diagonal, rhs
    cdef double[:, ::1] memory = table
    cdef Node* nodes = <Node*>&memory[0, 0]
    cdef Py_ssize_t[::1] knots = np.arange(len(places)), kinds = np.array(status, np.intp)
    cdef Py_ssize_t count = np.count_nonzero(np.not_equal(status, FIXED)), size = len(places), step = 0
    order, rises = np.empty(count, np.intp), np.empty(count)
    cdef Py_ssize_t[::1] order_out = order
    cdef double[::1] rises_out = rises
    cdef Py_ssize_t j, last, best, first_step, due, forced = -1
    cdef double rise, least, limit = FIRST_LIMIT
    cdef bint may_go
    with nogil:
        while step < count:
            # One pass from left to right. The nodes up to `last` stay, and those from j on are as they were.
            eliminate_from_right(nodes, size)
            due = lowest_status(&kinds[0], &knots[0], size)
            last, best, least, first_step, may_go = 0, 0, INFINITY, step, True
            for j in range(1, size):
                if kinds[knots[j]] == due:
                    rise = rise_without(nodes[last], nodes[j], nodes[j + 1])
                    if due < 0 or knots[j] == forced or (may_go and rise < limit):
                        merge(nodes + last, nodes[j], nodes + j + 1)
                        order_out[step], rises_out[step], may_go = knots[j], rise, False
                        step += 1
                        continue
                    if is_less(rise, least):
                        best, least = knots[j], rise
                last, may_go = last + 1, True
                nodes[last], knots[last] = nodes[j], knots[j]
                eliminate_left_neighbour(nodes[last - 1], nodes + last)
            size = last + 1
            forced = best if step == first_step and limit >= LAST_LIMIT else -1
            limit = min(2 * limit, LAST_LIMIT)
    return order, rises


def eliminate_cuts(weights, sums, status):
    """For bands with these positive weights and weighted sums. The knots are their edges, so there is one more."""
    cdef double[::1] weight = np.array(weights, float), total = np.array(sums, float)
    cdef Py_ssize_t[::1] knots = np.arange(len(status)), kinds = np.array(status, np.intp)
    cdef Py_ssize_t count = np.count_nonzero(np.not_equal(status, FIXED)), size = len(weights), step, j, best, due
    order, rises = np.empty(count, np.intp), np.empty(count)
    cdef Py_ssize_t[::1] order_out = order
    cdef double[::1] rises_out = rises
    cdef double jump, rise, least
    with nogil:
        for step in range(count):
            best, least, due = 0, INFINITY, lowest_status(&kinds[0], &knots[0], size)
            for j in range(1, size):
                if kinds[knots[j]] == due:
                    jump = total[j] / weight[j] - total[j - 1] / weight[j - 1]
                    rise = jump * jump / (1 / weight[j] + 1 / weight[j - 1])
                    if is_less(rise, least):
                        best, least = j, rise
            order_out[step], rises_out[step] = knots[best], least
            weight[best - 1] += weight[best]
            total[best - 1] += total[best]
            size -= 1
            for j in range(best, size):
                weight[j], total[j], knots[j] = weight[j + 1], total[j + 1], knots[j + 1]
    return order, rises


cdef inline Py_ssize_t lowest_status(const Py_ssize_t* status, const Py_ssize_t* knots, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j, lowest = FIXED
    for j in range(size):
        lowest = min(lowest, status[knots[j]])
    return lowest


cdef inline bint is_less(double rise, double least) noexcept nogil:
    """Of two rises that differ only by rounding the first is taken, so that the column's units cannot decide."""
    return least == INFINITY or rise < least * (1 - 1e-6) - 1e-6


cdef inline void eliminate_left_neighbour(Node left, Node* node) noexcept nogil:
    cdef double ratio = left.next / (left.diagonal - left.diagonal_before)
    node.diagonal_before, node.rhs_before = ratio * left.next, ratio * (left.rhs - left.rhs_before)


cdef void eliminate_from_right(Node* nodes, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t j
    cdef double ratio
    for j in range(size - 1, 0, -1):
        ratio = nodes[j - 1].next / (nodes[j].diagonal - nodes[j].diagonal_after)
        nodes[j - 1].diagonal_after = ratio * nodes[j - 1].next
        nodes[j - 1].rhs_after = ratio * (nodes[j].rhs - nodes[j].rhs_after)


cdef inline double left_share(const Node* left, Node node, const Node* right) noexcept nogil:
    return (right.place - node.place) / (right.place - left.place)


cdef inline void merge(Node* left, Node node, Node* right) noexcept nogil:
    """Without the knot, its hat function is shared between those of its neighbours."""
    cdef double a = left_share(left, node, right), b = 1 - a
    left.diagonal += a * (2 * left.next + a * node.diagonal)
    right.diagonal += b * (2 * node.next + b * node.diagonal)
    left.next = a * b * node.diagonal + b * left.next + a * node.next
    left.rhs += a * node.rhs
    right.rhs += b * node.rhs


cdef inline double rise_without(Node left, Node node, Node right) noexcept nogil:
    """The squared gradient along the knot's hat function over its curvature, at the best fit without that knot."""
    cdef double a = left_share(&left, node, &right)
    cdef double with_left = left.next + a * node.diagonal, with_right = node.next + (1 - a) * node.diagonal
    merge(&left, node, &right)
    cdef double first = left.diagonal - left.diagonal_before, second = right.diagonal - right.diagonal_after
    cdef double determinant = first * second - left.next * left.next
    # The multiples of the two neighbours' new hat functions that come nearest to this knot's.
    cdef double of_left = (with_left * second - with_right * left.next) / determinant
    cdef double of_right = (with_right * first - with_left * left.next) / determinant
    cdef double gradient = node.rhs - of_left * (left.rhs - left.rhs_before) - of_right * (right.rhs - right.rhs_after)
    cdef double curvature = node.diagonal - of_left * with_left - of_right * with_right
    return gradient * gradient / curvature if curvature > 0 else 0.0
