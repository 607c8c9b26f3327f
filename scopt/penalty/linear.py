"""Linear constraints on a model with one output, as the algorithms see them: rows A x <= b, some of them equalities.

x holds only the entries of the model that some row touches. With multipliers mu, which are at least 0 for inequalities,

    g*(u) <= b.mu + the separable conjugate at u - A' mu

with equality at the best mu. So a certificate uses the net correlation u - A' mu, and D loses b.mu.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .separable_qp import Rows, Separable, solve_separable

ROW_ROUNDING = 2e-14  # a row holds if it is missed by at most this times the sum of its terms' magnitudes

_MOST_DENSE_ENTRIES = 200_000
_NEARLY_FEASIBLE = 1e-8  # a smaller violation is mended without moving any coefficient off a bound or off 0
_MOST_PROJECTIONS = 3  # each starts from the last, and so has less to round


class Infeasible(Exception):
    """No point that obeys the constraints was found."""


def make_rows(A: Any, b: Array, is_equality: Array) -> Rows:
    if sparse.issparse(A) and A.shape[0] * A.shape[1] <= _MOST_DENSE_ENTRIES:
        A = A.toarray()
    return Rows(A, abs(A), b, is_equality)


class LinearConstraints(NamedTuple):
    entries: Array  # rising positions in the model, where the intercept is last
    n_features: int
    rows: Rows
    feasible: Array  # an x that obeys them and the box

    @property
    def touches_intercept(self) -> bool:
        return bool(self.entries[-1] == self.n_features)

    @property
    def columns(self) -> Array:
        """The features that they touch."""
        return self.entries[self.entries < self.n_features]

    def net(self, correlation: Array, multipliers: Array) -> Array:
        """u - A' mu."""
        net = correlation.copy()
        net[self.entries, 0] -= multipliers @ self.rows.A
        return net

    def net_sizes(self, multipliers: Array) -> Array:
        """abs(A)' abs(mu), in the shape of a model."""
        sizes = np.zeros((self.n_features + 1, 1))
        sizes[self.entries, 0] = abs(multipliers) @ self.rows.magnitudes
        return sizes

    def on_columns(self, columns: Array) -> "LinearConstraints | None":
        """The constraints when all other coefficients are held at 0, which they must allow. `columns` must rise."""
        is_kept = np.isin(self.entries, columns) | (self.entries == self.n_features)
        entries = np.searchsorted(columns, self.entries[is_kept])
        if is_kept.all():
            return self._replace(entries=entries, n_features=len(columns))
        A = self.rows.A[:, np.flatnonzero(is_kept)]
        used = np.flatnonzero(abs(A) @ np.ones(len(entries)))
        if not len(used):
            return None
        rows = make_rows(A[used], self.rows.b[used], self.rows.is_equality[used])
        return LinearConstraints(entries, len(columns), rows, self.feasible[is_kept])

    def recession_cone(self) -> "LinearConstraints":
        """The directions in which a feasible model can move for ever."""
        return self._replace(rows=self.rows._replace(b=0 * self.rows.b), feasible=0 * self.feasible)

    def project(self, point: Array, clipped: Array, tables: Array) -> None:
        """Turn `clipped`, which is the point clipped to the box, into the nearest feasible model. In place."""
        _, _, lower, upper = tables[:, self.entries, 0]
        try:
            clipped[self.entries, 0] = nearest_feasible(self.rows, point[self.entries, 0], lower, upper)
        except Infeasible:  # only a point that is not finite, or wildly far, comes to this
            clipped[self.entries, 0] = self.feasible


def nearest_feasible(rows: Rows, point: Array, lower: Array, upper: Array) -> Array:
    x = np.minimum(np.maximum(point, lower), upper)
    ones, zeros = np.ones(len(x)), np.zeros(len(x))
    for _ in range(_MOST_PROJECTIONS):
        # Solving leaves even a tiny coefficient with the rounding error of a typical one.
        violations, sizes = rows.violations(x), rows.sizes(abs(x) + np.sort(abs(x))[len(x) // 2])
        if (violations <= ROW_ROUNDING * sizes).all():
            break
        is_solved = False
        if (violations <= _NEARLY_FEASIBLE * rows.sizes(ones * abs(x).max())).all():
            is_held = (x == lower) | (x == upper) | (x == 0)
            held = Separable(ones, zeros, np.where(is_held, x, lower), np.where(is_held, x, upper))
            moved, _, is_solved = solve_separable(rows, held, x)
        if not is_solved:
            moved, _, is_solved = solve_separable(rows, Separable(ones, zeros, lower, upper), point)
        if not (is_solved and np.isfinite(moved).all()):
            raise Infeasible
        x = point = moved
    # Multipliers that run away, as they do when the rows contradict each other, can pass any residual off as rounding.
    if not (rows.violations(x) <= 100 * ROW_ROUNDING * rows.sizes(ones * abs(x).max())).all():
        raise Infeasible
    return x
