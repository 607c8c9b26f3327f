"""The penalty, and all that depends on its box:

    g(w) = sum_j lam a_j w_j^2 / 2 + l1 c_j |w_j|    for lower <= w <= upper, and any linear constraints

The constraints are in `linear`, and the methods on the dual side expect the net correlation that linear.py defines. The
case of one row of ones is `sum_to` instead. Its multiplier is one number, which those methods find for themselves.

The factors a and c hold the user's penalty factors and the columns' scales. Signs are the box with 0 on one side.
Models and correlations have shape (n_features + 1, n_outputs), with the intercept's row last.

Where lam a_j = 0 and the box is open on a side, g* is finite only if the correlation u_j is at most l1 c_j toward that
side. By how much it is more is that coefficient's `excess`.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs

from scopt._utils.support cimport clip, correct

from .box import LimitBox, SignBox


cdef const double* first_entry(const double[:, ::1] table) noexcept:
    if table is None:
        return NULL
    return &table[0, 0]


cdef inline double term_value(Term term, double w) noexcept nogil:
    return (0.5 * term.l2 * fabs(w) + term.l1) * fabs(w)


cdef inline double term_excess(Term term, double u) noexcept nogil:
    """Return by how much u violates the condition that keeps this term's conjugate finite, or 0."""
    if term.l2 > 0 or (term.upper if u > 0 else -term.lower) < INFINITY:
        return 0
    return max(fabs(u) - term.l1, 0)


cdef inline double l1_slope_above(Term term, double w) noexcept nogil:
    """Return the right derivative of l1 |w|."""
    return term.l1 if w >= 0 else -term.l1


cdef inline double l1_slope_below(Term term, double w) noexcept nogil:
    """Return the left derivative of l1 |w|."""
    return term.l1 if w > 0 else -term.l1


cdef inline bint is_unpenalised(Term term) noexcept nogil:
    return term.l2 == 0 and term.l1 == 0 and term.lower < term.upper


include "total.pxi"


@cython.final
cdef class Penalty:
    """The function g, which is immutable. The factors have shape (n_features, n_outputs), or are None if all are 1."""

    def __init__(
        self, double lam, double l1, box, bint fit_intercept, l2_factors=None, l1_factors=None, sum_to=None, linear=None
    ):
        cdef const signed char[:, ::1] signs
        self.lam = lam
        self.l1 = l1
        self.box = box
        self.fit_intercept = fit_intercept
        self.sum_to = sum_to
        self.linear = linear
        self.has_sum = sum_to is not None
        self.total = sum_to or 0.0
        self.l2_factors, self.l1_factors = l2_factors, l1_factors
        self._l2_factors, self._l1_factors = first_entry(l2_factors), first_entry(l1_factors)
        if isinstance(box, SignBox):
            signs = box.table
            self._signs = &signs[0, 0]
            self.n_features, self.n_outputs = box.table.shape
        else:
            self._lower, self._upper = first_entry(box.lower), first_entry(box.upper)
            self.n_features, self.n_outputs = box.lower.shape
        self.size = self.n_features * self.n_outputs

    def __reduce__(self):
        factors = self.l2_factors, self.l1_factors
        return Penalty, (self.lam, self.l1, self.box, self.fit_intercept, *factors, self.sum_to, self.linear)

    @property
    def has_free_intercept(self):
        """Whether there is an intercept, and no linear constraint involves it."""
        return self.fit_intercept and (self.linear is None or not self.linear.touches_intercept)

    # Other penalties made from this one.

    def with_strength(self, double lam, double l1):
        factors = self.l2_factors, self.l1_factors
        return Penalty(lam, l1, self.box, self.fit_intercept, *factors, self.sum_to, self.linear)

    def on_columns(self, columns):
        l2_factors, l1_factors = self.l2_factors, self.l1_factors
        if l2_factors is not None:
            l2_factors = l2_factors.take(columns, axis=0)
        if l1_factors is not None:
            l1_factors = l1_factors.take(columns, axis=0)
        box = self.box.on_columns(columns)
        linear = None if self.linear is None else self.linear.on_columns(columns)
        return Penalty(self.lam, self.l1, box, self.fit_intercept, l2_factors, l1_factors, self.sum_to, linear)

    def at_rest(self):
        """Return the limit of a very large l1: each coefficient with an L1 factor is fixed at its value nearest 0.

        The linear constraints are left out, since they may exclude that point.
        """
        least, most = self.box.limits()
        lower, upper = np.clip(0.0, least, most), np.clip(0.0, least, most)
        if self.l1_factors is not None:
            free = self.l1_factors == 0
            lower[free], upper[free] = least[free], most[free]
        return Penalty(self.lam, 0, LimitBox(lower, upper), self.fit_intercept, self.l2_factors, self.l1_factors)

    def free_directions(self, const double[:, ::1] model=None):
        """Return, as a penalty of 0 on a box, the cone of directions in which unpenalised coefficients can move.

        With a `model`, this is the tangent cone there: the directions in which a short step is feasible. Without one,
        it is the recession cone: those in which a step of any length is. Only the latter takes in `linear`.
        """
        lower, upper = np.zeros((2, self.n_features, self.n_outputs))
        cdef double[::1] down = lower.reshape(-1), up = upper.reshape(-1)
        cdef const double* w = first_entry(model)
        cdef bint can_fall, can_rise
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.term(j)
            if not is_unpenalised(term):
                continue
            if w == NULL:
                can_fall, can_rise = term.lower == -INFINITY, term.upper == INFINITY
            else:
                can_fall, can_rise = term.lower < w[j], w[j] < term.upper
            if can_fall:
                down[j] = -INFINITY
            if can_rise:
                up[j] = INFINITY
        sum_to = 0.0 if self.has_sum else None
        linear = self.linear.recession_cone() if self.linear is not None and model is None else None
        return Penalty(0, 0, LimitBox(lower, upper), self.fit_intercept, None, None, sum_to, linear)

    # What kind of penalty it is.

    @property
    def is_separable(self):
        """Whether no constraint ties one coefficient to another."""
        return not self.has_sum and self.linear is None

    @property
    def lacks_l2(self):
        """Whether some coefficient has no quadratic term."""
        return self.lam == 0 or (self.l2_factors is not None and np.count_nonzero(self.l2_factors) < self.size)

    @property
    def unbounded(self):
        """Whether some coefficient can grow for ever at no cost, as far as the box and the sum tell."""
        cdef Py_ssize_t j, count = 0
        cdef bint rises = False, falls = False
        cdef Term term
        if not self.lacks_l2:
            return False
        for j in range(self.size):
            term = self.term(j)
            if is_unpenalised(term) and term.upper - term.lower == INFINITY:
                count += 1
                rises = rises or term.upper == INFINITY
                falls = falls or term.lower == -INFINITY
        if self.has_sum:  # one coefficient can rise for ever only if another falls
            return count > 1 and rises and falls
        return count > 0

    @property
    def has_direction(self):
        """Whether -w may be infeasible where w is feasible, for the box or for the linear constraints."""
        cdef Py_ssize_t j
        if self.linear is not None:
            return True
        for j in range(self.size):
            if self.term(j).lower != -self.term(j).upper:
                return True
        return False

    def movable_columns(self):
        """Return the features that have a coefficient with lower < upper."""
        lower, upper = self.box.limits()
        return np.flatnonzero((lower < upper).any(axis=1))

    def l2_by_feature(self):
        """Return lam a_j for each feature, taking the largest over the outputs. Without factors, return lam itself."""
        if self.l2_factors is None:
            return self.lam
        return self.lam * self.l2_factors.max(axis=1)

    def l2_table(self):
        """Return lam a_j for each coefficient, in the shape of a model. The intercept's row is 0."""
        result = np.zeros((self.n_features + 1, self.n_outputs))
        result[:self.n_features] = self.lam if self.l2_factors is None else self.lam * self.l2_factors
        return result

    def tables(self):
        """Return four tables in the shape of a model: the L2 weights, the L1 weights, and the lower and upper bounds.
        """
        result = np.empty((4, self.size + self.n_outputs))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t j
        cdef Term term
        for j in range(out.shape[1]):
            term = self.term(j)
            out[0, j], out[1, j], out[2, j], out[3, j] = term.l2, term.l1, term.lower, term.upper
        return result.reshape(4, -1, self.n_outputs)

    # The primal side.

    def value(self, const double[:, ::1] model):
        return self.value_at(&model[0, 0])

    cdef double value_at(self, const double* w) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.size):
            total += term_value(self.term(j), w[j])
        return total

    def project(self, model):
        """Return the nearest model that obeys the constraints."""
        cdef const double[:, ::1] point = model
        result = self.prox(point, None)
        cdef double[:, ::1] out = result
        if self.has_sum:
            project_on_sum(self, &point[0, 0], &out[0, 0])
        elif self.linear is not None:
            self.linear.project(model, result, self.tables())
        return result

    def centre_classes(self, double[:, ::1] model):
        """Subtract from each feature's coefficients the constant that minimises their penalty, in place.

        Such a shift, common to all classes, changes no multiclass loss. It is the mean weighted by the L2 terms, or the
        plain mean if there are none, clipped to what the box allows. Features with an L1 term are left alone.
        """
        cdef Py_ssize_t j, c
        cdef double mean, weighted, total, least, most
        cdef Term term
        for j in range(self.n_features + 1):
            mean = weighted = total = 0
            least, most = -INFINITY, INFINITY
            for c in range(self.n_outputs):
                term = self.term(j * self.n_outputs + c)
                if term.l1 != 0:
                    break
                mean += model[j, c] / self.n_outputs
                weighted += term.l2 * model[j, c]
                total += term.l2
                least, most = max(least, model[j, c] - term.upper), min(most, model[j, c] - term.lower)
            else:
                if total != 0:
                    mean = weighted / total
                mean = clip(mean, least, most)
                for c in range(self.n_outputs):
                    term = self.term(j * self.n_outputs + c)
                    model[j, c] = clip(model[j, c] - mean, term.lower, term.upper)

    def simplest(self):
        """Return a feasible model that leaves as many coefficients at 0 as it can."""
        result = self.prox(np.zeros((self.n_features + 1, self.n_outputs)), None)
        cdef double[:, ::1] out = result
        if self.has_sum:
            restore_sum(self, &out[0, 0])
        elif self.linear is not None:
            result[self.linear.entries, 0] = self.linear.feasible
        return result

    cdef void enforce_sum(self, double* w) noexcept nogil:
        restore_sum(self, w)

    cdef double stationary_multiplier(self, const double* u, const double* w) noexcept nogil:
        """Return the multiplier nu of the sum that the optimality conditions at w imply, or 0 if there is no sum."""
        if not self.has_sum:
            return 0.0
        return balancing_multiplier(self, u, w)

    def sum_multiplier(self, const double[:, ::1] model, const double[:, ::1] correlation):
        """Return the rate at which the objective would fall as `sum_to` rose, or None if it is not set."""
        if not self.has_sum:
            return None
        return self.stationary_multiplier(&correlation[0, 0], &model[0, 0])

    def prox(self, const double[:, ::1] point, const double[::1] step_sizes):
        """Soft-threshold each feature by its step size times its L1 weight, and clip it to the box."""
        result = np.empty((self.n_features + 1, self.n_outputs))
        cdef double[:, ::1] out = result
        cdef Py_ssize_t j, c
        cdef double step_size
        cdef Term term
        for j in range(self.n_features + 1):
            step_size = step_sizes[j] if step_sizes is not None and j < self.n_features else 0.0
            for c in range(self.n_outputs):
                term = self.term(j * self.n_outputs + c)
                out[j, c] = correct(point[j, c], term.l1 * step_size, term.lower, term.upper)
        return result

    def slope(self, const double[:, ::1] model, const double[:, ::1] step, const double[:, ::1] correlation):
        """Return the objective's directional derivative at `model` along `step`. The loss's gradient is -`correlation`.
        """
        cdef const double* w = &model[0, 0]
        cdef const double* s = &step[0, 0]
        cdef const double* u = &correlation[0, 0]
        cdef double net_u, heading, total = 0
        # A feasible step sums to 0, so subtracting nu changes nothing but the effect of rounding in that sum.
        cdef double nu = self.stationary_multiplier(u, w)
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size + self.n_outputs):
            term = self.term(j)
            net_u = u[j] - nu if j < self.size else u[j]
            heading = w[j] if w[j] else s[j]  # at 0, the step decides which side of |w| applies
            total += (term.l2 * w[j] - net_u + l1_slope_below(term, heading)) * s[j]
        return total

    def slope_rise(self, const double[:, ::1] model, const double[:, ::1] step, double length):
        """Return by how much g's derivative along `step` is larger at `model + length * step` than at `model`."""
        cdef const double* w = &model[0, 0]
        cdef const double* s = &step[0, 0]
        cdef double total = 0
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.term(j)
            total += length * term.l2 * s[j] * s[j]
            if w[j] * s[j] < 0 and length * fabs(s[j]) > fabs(w[j]):  # it has crossed 0
                total += 2 * term.l1 * fabs(s[j])
        return total

    # The dual side.

    def conjugate(self, const double[:, ::1] correlation, const double[:, ::1] model):
        """Return g*(u) = max over w of u.w - g(w). With signs alone, this is lam/2 |Pi(u / lam)|^2, where Pi projects.

        An excess would make g* infinite, but the caller has made sure that any excess is only rounding. The maximum is
        then taken at the value that the coefficient has in `model`, instead of at infinity.
        """
        return self.conjugate_at(&correlation[0, 0], &model[0, 0])

    cdef double conjugate_at(self, const double* u, const double* fitted) noexcept nogil:
        # net_u is the correlation less the multiplier of the sum, and w maximises net_u w - g_j(w).
        cdef double nu = best_multiplier(self, u) if self.has_sum else 0.0
        cdef double w, net_u, inverse, total = nu * self.total, inverse_lam = 1 / self.lam
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size + self.n_outputs):
            term = self.term(j)
            net_u = u[j] - nu if j < self.size else u[j]
            if term.l2 > 0:
                inverse = inverse_lam if self._l2_factors == NULL else 1 / term.l2
                w = correct(net_u * inverse, term.l1 * inverse, term.lower, term.upper)
            else:
                w = clip(0, term.lower, term.upper)
                if net_u > term.l1:
                    w = term.upper if term.upper < INFINITY else max(w, fitted[j])
                elif net_u < -term.l1:
                    w = term.lower if term.lower > -INFINITY else min(w, fitted[j])
            total += net_u * w - term_value(term, w)
        return total

    def dual_scale(self, const double[:, ::1] correlation, const double[:, ::1] sizes, double rounding):
        """Return the largest factor, up to 1, by which alpha can be scaled so that no coefficient has an excess.

        An excess of up to `rounding` times the entry of `sizes` is ignored. If `sizes` is None, the correlations serve
        as their own sizes. The factor is 0 if an unpenalised coefficient has an excess.
        """
        if sizes is None:
            return self.dual_scale_at(&correlation[0, 0], &correlation[0, 0], rounding)
        return self.dual_scale_at(&correlation[0, 0], &sizes[0, 0], rounding)

    cdef double dual_scale_at(self, const double* u, const double* size, double rounding) noexcept nogil:
        cdef double scale = 1, nu = best_multiplier(self, u) if self.has_sum else 0.0
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.term(j)
            if not term_excess(term, u[j] - nu) <= rounding * fabs(size[j]):
                scale = min(scale, term.l1 / fabs(u[j] - nu))
        return scale

    def multipliers(self, const double[:, ::1] model, const double[:, ::1] correlation):
        """Return the Lagrange multiplier of each active bound: the part of the correlation that g' does not balance."""
        result = np.zeros((self.n_features, self.n_outputs))
        cdef double[:, ::1] out = result
        self.write_multipliers(&model[0, 0], &correlation[0, 0], &out[0, 0])
        return result

    cdef void write_multipliers(self, const double* w, const double* u, double* out) noexcept nogil:
        cdef double negative_gradient, at_upper, at_lower, nu = self.stationary_multiplier(u, w)
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.term(j)
            negative_gradient = u[j] - nu - term.l2 * w[j]
            at_upper = at_lower = 0
            if w[j] == term.upper:
                at_upper = negative_gradient - l1_slope_above(term, w[j])
            if w[j] == term.lower:
                at_lower = l1_slope_below(term, w[j]) - negative_gradient
            out[j] = max(0.0, at_upper, at_lower)

    def slack(self, const double[:, ::1] model, const double[:, ::1] correlation):
        """Return for each feature the slack in the optimality condition that keeps its coefficients at 0.

        That is the least of l1 - u where a coefficient may rise, and of l1 + u where it may fall. It is negative if the
        condition is violated, and -inf for a feature that is not at 0.
        """
        result = np.empty(self.n_features)
        cdef double[::1] out = result
        cdef Py_ssize_t j, c
        cdef double u, least, nu = self.stationary_multiplier(&correlation[0, 0], &model[0, 0])
        cdef Term term
        for j in range(self.n_features):
            least = INFINITY
            for c in range(self.n_outputs):
                term, u = self.term(j * self.n_outputs + c), correlation[j, c] - nu
                least = min(least, term.l1 - u if term.upper > 0 else INFINITY)
                least = min(least, term.l1 + u if term.lower < 0 else INFINITY)
                least = -INFINITY if model[j, c] != 0 else least
            out[j] = least
        return result

    def largest_useful_l1(self, const double[:, ::1] model, const double[:, ::1] correlation):
        """Return the least l1 at which a model that is optimal under `at_rest` is also optimal under this penalty."""
        cdef const double* w = &model[0, 0]
        cdef const double* u = &correlation[0, 0]
        cdef double negative_gradient, factor, largest = 0
        cdef bint can_move
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.term(j)
            factor = self._l1_factors[j] if self._l1_factors != NULL else 1.0
            negative_gradient = u[j] - term.l2 * w[j]
            if negative_gradient > 0:
                can_move = w[j] < term.upper
            else:
                can_move = term.lower < w[j]
            if factor > 0 and can_move:
                largest = max(largest, fabs(negative_gradient) / factor)
        return largest
