"""The signs, bounds and linear constraints of a model as one list, and the range that they leave each coefficient."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy import optimize, sparse

from .._fit.options import Options
from .._fit.setup import Setup
from .._utils.types import Array
from ..inputs.constraints import Constraints, with_sum
from ._normal import Normal

_MOST_PROGRAMMED = 500  # coefficients; the range of each costs two linear programmes


class Limits:
    """`rows` lists the signs and bounds, and then the linear constraints."""

    def __init__(self, setup: Setup) -> None:
        lower, upper = (side[:, 0] for side in setup.penalty.box.limits())
        self.lower, self.upper = np.append(lower, -np.inf), np.append(upper, np.inf)
        self.fit_intercept = setup.options.fit_intercept
        self.linear = with_sum(setup.constraints.given, setup.options.sum_to, len(lower))
        bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        picks = sparse.csr_array(sparse.eye_array(len(self.lower), format="csr")[bounded])
        self.rows = Constraints(picks, self.lower[bounded], self.upper[bounded], ("",) * len(bounded))
        if self.linear is not None:
            self.rows = self.rows.then(self.linear)
        self.is_equality = self.rows.lower == self.rows.upper

    @property
    def equalities(self) -> Array:
        """The rows of the equality constraints, as a dense array."""
        return self.rows.A[np.flatnonzero(self.is_equality)].toarray()

    def without_inequalities(self, options: Options) -> Options:
        is_fixed = self.lower[:-1] == self.upper[:-1]
        bounds = np.where(is_fixed, self.lower[:-1], -np.inf), np.where(is_fixed, self.upper[:-1], np.inf)
        constraints = None
        if self.linear is not None and len(kept := np.flatnonzero(self.linear.lower == self.linear.upper)):
            A, lower, upper, _ = self.linear
            constraints = Constraints(A[kept], lower[kept], upper[kept], ("",) * len(kept))
        return replace(
            options, signs=None, sum_to=None, bounds=bounds if is_fixed.any() else None, constraints=constraints
        )

    def near(self, normal: Normal) -> "Limits":
        """Return a copy without the limits that are far from this estimate."""

        def opened(rows: Constraints) -> Constraints:
            return Constraints(rows.A, *normal.without_far_limits(*rows[:3]), rows.texts)

        other = copy(self)
        other.lower, other.upper = normal.without_far_limits(sparse.eye_array(len(self.lower)), self.lower, self.upper)
        other.rows, other.linear = opened(self.rows), None if self.linear is None else opened(self.linear)
        return other

    def one_sided(self) -> Constraints:
        """The rows that state a direction."""
        A, lower, upper, _ = self.rows
        kept = np.flatnonzero(np.isinf(lower) != np.isinf(upper))
        return Constraints(A[kept], lower[kept], upper[kept], ("",) * len(kept))

    def all_binding(self, options: Options) -> Options:
        """Return the options with each of those rows held at its limit."""
        constraints = None
        if self.linear is not None:
            constraints = Constraints(self.linear.A, *_closed(self.linear.lower, self.linear.upper), self.linear.texts)
        bounds = _closed(self.lower[:-1], self.upper[:-1])
        return replace(options, signs=None, sum_to=None, bounds=bounds, constraints=constraints)

    def ranges(self, model: Array, errors: Array) -> tuple[Array, Array]:
        """The least and the greatest feasible value of each entry. `model` is feasible, and has these standard
        errors."""
        lower, upper = self.lower.copy(), self.upper.copy()
        if not self.fit_intercept:
            lower[-1] = upper[-1] = 0
        if self.linear is not None:
            entries = np.unique(self.linear.A.indices)
            picks = sparse.csr_array(sparse.eye_array(len(lower), format="csr")[entries])
            lower[entries], upper[entries] = feasible_ranges(picks, self.linear, (lower, upper), model, errors)
        return lower + 0.0, upper + 0.0


def _closed(lower: Array, upper: Array) -> tuple[Array, Array]:
    is_one_sided, limit = np.isinf(lower) != np.isinf(upper), np.where(np.isinf(lower), upper, lower)
    return np.where(is_one_sided, limit, lower), np.where(is_one_sided, limit, upper)


def feasible_ranges(
    rows: sparse.csr_array, limits: Constraints, box: tuple[Array, Array], model: Array, errors: Array
) -> Array:
    """Return the least and the greatest value of each of `rows @ model` within the box and the limits."""
    rises, falls = rows.maximum(0), rows.minimum(0)
    for part in (rises, falls):
        part.eliminate_zeros()
    ends, values = np.array([rises @ box[0] + falls @ box[1], rises @ box[1] + falls @ box[0]]), rows @ model
    tied = np.unique(limits.A[np.flatnonzero(np.diff(limits.A.indptr) > 1)].indices)
    entries = np.union1d(limits.A.indices, rows.indices)
    if len(tied) > _MOST_PROGRAMMED or not len(limits.lower):
        return ends
    # The programme's tolerances are absolute, so each entry is measured in its own unit, and then each row.
    units = abs(model[entries]) + errors[entries]
    units[units == 0] = units.max(initial=0) or 1.0
    A = sparse.csr_array(limits.A[:, entries] @ sparse.diags_array(units))
    row_sizes = abs(A).max(axis=1).toarray().ravel()
    row_sizes[row_sizes == 0] = 1
    scaled = sparse.diags_array(1 / row_sizes) @ A, limits.lower / row_sizes, limits.upper / row_sizes
    bounds = optimize.Bounds(box[0][entries] / units, box[1][entries] / units)
    for place, costs in enumerate(rows[:, entries].toarray() * units):
        size = abs(costs).max(initial=0)
        for sign, end in zip((1.0, -1.0), ends):
            if size and values[place] != end[place]:
                result = optimize.milp(sign * costs / size, constraints=scaled, bounds=bounds)
                if result.status == 0:
                    least = min(result.fun * size * (abs(result.fun) > 1e-12), sign * values[place])
                    end[place] = sign * max(least, sign * end[place])
    return ends + 0.0
