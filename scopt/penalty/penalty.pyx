"""The penalty, and all that depends on its box:

    g(w) = sum_j lam a_j w_j^2 / 2 + l1 c_j |w_j|    for lower <= w <= upper, and sum_j w_j = sum_to if that is given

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
    if term.l2 > 0 or (term.upper if u > 0 else -term.lower) < INFINITY:
        return 0
    return max(fabs(u) - term.l1, 0)


cdef inline bint is_unpenalised(Term term) noexcept nogil:
    return term.l2 == 0 and term.l1 == 0 and term.lower < term.upper


include "total.pxi"


@cython.final
cdef class Penalty:
    """Immutable. The factors have shape (n_features, n_outputs), and are None where they are all 1."""

    def __init__(self, double lam, double l1, box, bint fit_intercept, l2_factors=None, l1_factors=None, sum_to=None):
        cdef const signed char[:, ::1] signs
        self.sum_to, self.has_sum, self.total = sum_to, sum_to is not None, sum_to or 0.0
        self.lam, self.l1, self.fit_intercept = lam, l1, fit_intercept
        self.box, self.l2_factors, self.l1_factors = box, l2_factors, l1_factors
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
        return Penalty, (self.lam, self.l1, self.box, self.fit_intercept, self.l2_factors, self.l1_factors, self.sum_to)

    # Other penalties made from this one.

    def with_strength(self, double lam, double l1):
        return Penalty(lam, l1, self.box, self.fit_intercept, self.l2_factors, self.l1_factors, self.sum_to)

    def on_columns(self, columns):
        l2_factors, l1_factors = [
            None if table is None else table.take(columns, axis=0) for table in (self.l2_factors, self.l1_factors)
        ]
        box = self.box.on_columns(columns)
        return Penalty(self.lam, self.l1, box, self.fit_intercept, l2_factors, l1_factors, self.sum_to)

    def at_rest(self):
        """Every coefficient with a factor above 0 is held at its value nearest 0."""
        least, most = self.box.limits()
        lower, upper = np.clip(0.0, least, most), np.clip(0.0, least, most)
        if self.l1_factors is not None:
            free = self.l1_factors == 0
            lower[free], upper[free] = least[free], most[free]
        return Penalty(self.lam, 0, LimitBox(lower, upper), self.fit_intercept, self.l2_factors, self.l1_factors)

    def free_directions(self, const double[:, ::1] model=None):
        """The cone in which the unpenalised coefficients can move: from `model` at first, or without one for ever."""
        lower, upper = np.zeros((2, self.n_features, self.n_outputs))
        cdef double[::1] down = lower.reshape(-1), up = upper.reshape(-1)
        cdef const double* w = first_entry(model)
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.term(j)
            if is_unpenalised(term):
                down[j] = -INFINITY if (term.lower == -INFINITY if w == NULL else term.lower < w[j]) else 0.0
                up[j] = INFINITY if (term.upper == INFINITY if w == NULL else w[j] < term.upper) else 0.0
        return Penalty(0, 0, LimitBox(lower, upper), self.fit_intercept, None, None, 0.0 if self.has_sum else None)

    # What kind of penalty it is.

    @property
    def lacks_l2(self):
        """Whether some coefficient has no quadratic term."""
        return self.lam == 0 or (self.l2_factors is not None and np.count_nonzero(self.l2_factors) < self.size)

    @property
    def unbounded(self):
        """Whether some coefficient can grow for ever at no cost."""
        cdef Py_ssize_t j, count = 0
        cdef bint rises = False, falls = False
        cdef Term term
        for j in range(self.size if self.lacks_l2 else 0):
            term = self.term(j)
            if is_unpenalised(term) and term.upper - term.lower == INFINITY:
                count, rises, falls = count + 1, rises or term.upper == INFINITY, falls or term.lower == -INFINITY
        return count > 1 and rises and falls if self.has_sum else count > 0

    @property
    def has_direction(self):
        """Whether the box would be another if the scores were turned round."""
        cdef Py_ssize_t j
        for j in range(self.size):
            if self.term(j).lower != -self.term(j).upper:
                return True
        return False

    def movable_columns(self):
        """The features with a coefficient that the box does not pin."""
        lower, upper = self.box.limits()
        return np.flatnonzero((lower < upper).any(axis=1))

    def l2_by_feature(self):
        """The largest weight of the quadratic term among each feature's outputs; one number if all are alike."""
        return self.lam if self.l2_factors is None else self.lam * self.l2_factors.max(axis=1)

    def l2_table(self):
        """Each coefficient's own, and the intercept's."""
        result = np.zeros((self.n_features + 1, self.n_outputs))
        result[:self.n_features] = self.lam if self.l2_factors is None else self.lam * self.l2_factors
        return result

    def tables(self):
        """(l2, l1, lower, upper) of each coefficient and of the intercept."""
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
        """The nearest model that obeys the constraints."""
        cdef const double[:, ::1] point = model
        result = self.prox(point, None)
        cdef double[:, ::1] out = result
        if self.has_sum:
            project_on_sum(self, &point[0, 0], &out[0, 0])
        return result

    def centre_classes(self, double[:, ::1] model):
        """No loss sees a shift common to all classes. Shift each feature without an L1 term to its least penalty, or
        if it has none to the mean 0, as far as the box allows. In place."""
        cdef Py_ssize_t j, c
        cdef double mean, weighted, total, least, most
        cdef Term term
        for j in range(self.n_features + 1):
            mean, weighted, total, least, most = 0, 0, 0, -INFINITY, INFINITY
            for c in range(self.n_outputs):
                term = self.term(j * self.n_outputs + c)
                if term.l1 != 0:
                    break
                mean += model[j, c] / self.n_outputs
                weighted, total = weighted + term.l2 * model[j, c], total + term.l2
                least, most = max(least, model[j, c] - term.upper), min(most, model[j, c] - term.lower)
            else:
                mean = clip(weighted / total if total else mean, least, most)
                for c in range(self.n_outputs):
                    term = self.term(j * self.n_outputs + c)
                    model[j, c] = clip(model[j, c] - mean, term.lower, term.upper)

    def simplest(self):
        """A feasible model with as many coefficients at 0 as can be."""
        result = self.prox(np.zeros((self.n_features + 1, self.n_outputs)), None)
        cdef double[:, ::1] out = result
        if self.has_sum:
            restore_sum(self, &out[0, 0])
        return result

    cdef void mend_sum(self, double* w) noexcept nogil:
        restore_sum(self, w)

    cdef double stationary_multiplier(self, const double* u, const double* w) noexcept nogil:
        return balancing_multiplier(self, u, w) if self.has_sum else 0.0

    def sum_multiplier(self, const double[:, ::1] model, const double[:, ::1] correlation):
        """How fast the objective would fall as `sum_to` rose; None if there is no such constraint."""
        return self.stationary_multiplier(&correlation[0, 0], &model[0, 0]) if self.has_sum else None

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
        """The objective's slope as `model` sets out along `step`, where minus `correlation` is the loss's gradient."""
        cdef const double* w = &model[0, 0]
        cdef const double* s = &step[0, 0]
        cdef const double* u = &correlation[0, 0]
        cdef double force, total = 0, nu = self.stationary_multiplier(u, w)  # so that rounding in the sum cancels
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size + self.n_outputs):
            term, force = self.term(j), u[j] - nu if j < self.size else u[j]
            total += (term.l2 * w[j] - force + (term.l1 if (w[j] if w[j] else s[j]) > 0 else -term.l1)) * s[j]
        return total

    def slope_rise(self, const double[:, ::1] model, const double[:, ::1] step, double length):
        """How much g's slope along `step` has risen on arriving at `length`."""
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
        """g*(u). With signs alone this is lam/2 |Pi(u / lam)|^2.

        The caller has made sure that any excess is rounding. It counts at the size that `model` gives the coefficient.
        """
        return self.conjugate_at(&correlation[0, 0], &model[0, 0])

    cdef double conjugate_at(self, const double* u, const double* fitted) noexcept nogil:
        cdef double nu = best_multiplier(self, u) if self.has_sum else 0.0
        cdef double w, force, inverse, total = nu * self.total, inverse_lam = 1 / self.lam
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size + self.n_outputs):
            term, force = self.term(j), u[j] - nu if j < self.size else u[j]
            if term.l2 > 0:
                inverse = inverse_lam if self._l2_factors == NULL else 1 / term.l2
                w = correct(force * inverse, term.l1 * inverse, term.lower, term.upper)
            else:
                w = clip(0, term.lower, term.upper)
                if force > term.l1:
                    w = term.upper if term.upper < INFINITY else max(w, fitted[j])
                elif force < -term.l1:
                    w = term.lower if term.lower > -INFINITY else min(w, fitted[j])
            total += force * w - term_value(term, w)
        return total

    def dual_scale(self, const double[:, ::1] correlation, const double[:, ::1] sizes, double rounding):
        """The largest factor, up to 1, by which alpha leaves no excess above `rounding` times a correlation's size.
        It is 0 if an unpenalised coefficient has one. `sizes` may be None, for the correlations themselves."""
        return self.dual_scale_at(&correlation[0, 0], first_entry(correlation if sizes is None else sizes), rounding)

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
        """The Lagrange multiplier of each bound that the model touches: the correlation that g does not balance."""
        result = np.zeros((self.n_features, self.n_outputs))
        cdef double[:, ::1] out = result
        self.write_multipliers(&model[0, 0], &correlation[0, 0], &out[0, 0])
        return result

    cdef void write_multipliers(self, const double* w, const double* u, double* out) noexcept nogil:
        cdef double force, upward, downward, nu = self.stationary_multiplier(u, w)
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term = self.term(j)
            force = u[j] - nu - term.l2 * w[j]
            upward = force - (-term.l1 if w[j] < 0 else term.l1) if w[j] == term.upper else 0.0
            downward = (term.l1 if w[j] > 0 else -term.l1) - force if w[j] == term.lower else 0.0
            out[j] = max(0.0, upward, downward)

    def slack(self, const double[:, ::1] model, const double[:, ::1] correlation):
        """For each feature at 0, how far its correlations are from moving it: below 0 if they do. Else -inf."""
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
        """The least l1 that holds the coefficients of a model fitted `at_rest` where they are."""
        cdef const double* w = &model[0, 0]
        cdef const double* u = &correlation[0, 0]
        cdef double force, factor, largest = 0
        cdef Py_ssize_t j
        cdef Term term
        for j in range(self.size):
            term, factor = self.term(j), self._l1_factors[j] if self._l1_factors != NULL else 1.0
            force = u[j] - term.l2 * w[j]
            if factor > 0 and (w[j] < term.upper if force > 0 else term.lower < w[j]):
                largest = max(largest, fabs(force) / factor)
        return largest
