"""The prox of a separable penalty under linear constraints:

    minimise  sum_j (x_j - v_j)^2 / (2 t_j) + l1_j |x_j|    for lower <= x <= upper, and A x <= b

Some rows are equalities. For multipliers mu, the minimiser is x(mu) = clip(soft-threshold(v - t A' mu)). The dual is
concave and piecewise quadratic in mu, with the gradient A x(mu) - b. It is maximised by a semismooth Newton method with
an exact line search, so the dense work grows with the number of active rows, and not with that of the coefficients.
"""

from bisect import bisect_left
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .box import LimitBox
from .penalty import Penalty
from .quadratic import QuadraticModel

_ROUNDING = 1e-15  # of a residual, relative to the terms that were summed for it
_MOST_STEPS = 300
# Relative to the diagonal of the dual's Hessian, which redundant rows make singular. Each is tried if the last has
# failed.
_DAMPINGS = 1e-12, 1e-8, 1e-4
_FLAT_DAMPING = 1e-6  # for a row whose coefficients are all on bounds, relative to its diagonal if none were
_SPARE_ROWS = 32  # violated rows that may enter in one step, beyond one for each coefficient


class Rows(NamedTuple):
    """The constraints A x <= b. A is an array, or in CSR form if it is large."""

    A: Any
    magnitudes: Any  # abs(A)
    b: Array
    is_equality: Array

    def take(self, rows: Array) -> "Rows":
        return Rows(self.A[rows], self.magnitudes[rows], self.b[rows], self.is_equality[rows])

    def violations(self, x: Array) -> Array:
        residuals = self.A @ x - self.b
        return np.where(self.is_equality, abs(residuals), residuals)

    def sizes(self, magnitudes_of_x: Array) -> Array:
        """The sum of the magnitudes of each row's terms, against which rounding is judged."""
        return self.magnitudes @ magnitudes_of_x + abs(self.b)

    def most_violated(self, violations: Array, is_violated: Array) -> Array:
        """At most about as many rows as can be independent."""
        rows, most = np.flatnonzero(is_violated), self.A.shape[1] + _SPARE_ROWS
        if len(rows) <= most:
            return rows
        distances = violations[rows] / (self.magnitudes[rows] @ np.ones(self.A.shape[1]))
        return rows[np.argpartition(-distances, most)[:most]]


class Separable(NamedTuple):
    """The penalty of each coefficient. Its `threshold` is t times its L1 weight."""

    step_sizes: Array
    thresholds: Array
    lower: Array
    upper: Array

    def prox(self, z: Array) -> Array:
        shrunk = z - np.minimum(np.maximum(z, -self.thresholds), self.thresholds)
        return np.minimum(np.maximum(shrunk, self.lower), self.upper)


def solve_separable(
    rows: Rows, terms: Separable, v: Array, multipliers: Array | None = None
) -> tuple[Array, Array, bool]:
    """Return x, the multipliers, and whether they are optimal to rounding. They are not if no x is feasible."""
    mu = np.zeros(len(rows.b)) if multipliers is None else multipliers.copy()
    for _ in range(_MOST_STEPS):
        z = v - terms.step_sizes * (mu @ rows.A)
        x = terms.prox(z)
        z_sizes = abs(v) + terms.step_sizes * (abs(mu) @ rows.magnitudes)
        z_sizes += _ROUNDING * z_sizes.max()  # or a row whose terms all tend to 0 would never count as met
        # A coefficient within rounding of a bound or of 0 counts as free, and passes that rounding on to its rows.
        is_free = terms.prox(z - _ROUNDING * z_sizes - 1e-300) < terms.prox(z + _ROUNDING * z_sizes + 1e-300)
        residuals, is_active = rows.A @ x - rows.b, rows.is_equality | (mu > 0)
        violations = np.where(is_active, abs(residuals), residuals)
        if (violations <= 4 * _ROUNDING * rows.sizes(abs(x) + is_free * z_sizes)).all():
            return np.where(abs(x) <= _ROUNDING * z_sizes, terms.prox(0 * x), x), mu, True

        # Rows that only just hold enter too. Otherwise a run of ties in an order would take one step for each.
        is_active[rows.most_violated(violations, (violations >= -violations.max()) & ~is_active)] = True
        active = np.flatnonzero(is_active)
        active_rows = rows if len(active) == len(mu) else rows.take(active)
        step = _newton_step(active_rows, terms.step_sizes, is_free, mu[active], residuals[active])
        shrinks = (step < 0) & ~active_rows.is_equality
        longest = np.min(-mu[active][shrinks] / step[shrinks], initial=np.inf)
        length = _line_search(terms, z, x, step @ active_rows.A, -step @ residuals[active], longest)
        if not 0 < length < np.inf:
            break
        moved = mu[active] + length * step
        mu[active] = np.where(active_rows.is_equality | (moved > _ROUNDING * mu[active]), moved, 0.0)
    return x, mu, False


def weighted_gram(A: Any, weights: Array) -> Array:
    """A diag(weights) A', as an array."""
    if sparse.issparse(A):
        return np.ascontiguousarray((A @ sparse.diags_array(weights) @ A.T).toarray())
    return (A * weights) @ A.T


def _newton_step(rows: Rows, step_sizes: Array, is_free: Array, mu: Array, gradient: Array) -> Array:
    """Maximise the dual's quadratic model, keeping the multipliers of inequalities at 0 or above."""
    count = len(mu)
    hessian = np.zeros((count + 1, count + 1))  # a QuadraticModel ends with an intercept, which here is held at 0
    hessian[:count, :count] = weighted_gram(rows.A, step_sizes * is_free)
    diagonal = hessian.diagonal()[:count]
    flat_damping = _FLAT_DAMPING * (rows.magnitudes**2 @ step_sizes)
    box = LimitBox(np.where(rows.is_equality, -np.inf, -mu)[:, None], np.full((count, 1), np.inf))
    for share in _DAMPINGS:
        model = QuadraticModel(hessian, np.append(np.where(diagonal > 0, share * diagonal, flat_damping), 0.0))
        step = model.minimise(Penalty(0, 0, box, False), np.zeros((count + 1, 1)), np.append(gradient, 0.0)[:, None])
        if model.solved and gradient @ step[:-1, 0] > 0:
            break
    return step[:-1, 0]


def _line_search(terms: Separable, z: Array, x: Array, shift: Array, first_slope: float, longest: float) -> float:
    """Minimise minus the dual along a step that changes A' mu by `shift`. Its slope is piecewise linear and rising."""
    if not first_slope < 0:
        return 0.0
    change = terms.step_sizes * shift

    def slope(length: float) -> float:
        return first_slope + float(shift @ (x - terms.prox(z - length * change)))

    if abs(slope(1.0)) <= -1e-3 * first_slope:
        return 1.0
    moving = np.flatnonzero(change)
    corners = np.array([np.zeros(len(moving)), terms.lower[moving], terms.upper[moving]])
    corners = np.concatenate([corners - terms.thresholds[moving], corners + terms.thresholds[moving]])
    with np.errstate(over="ignore"):
        lengths = ((z[moving] - corners) / change[moving]).ravel()
    lengths = np.unique(lengths[(lengths > 0) & (lengths < min(longest, 1e150))])
    # Beyond the last corner the slope is linear, so any further length serves to find its root.
    last = longest if longest < np.inf else 2 * lengths.max(initial=1.0)
    ends = [0.0, *lengths.tolist(), last]
    after = min(bisect_left(ends, 0.0, key=slope), len(ends) - 1)
    low, high = ends[after - 1], ends[after]
    below, above = slope(low), slope(high)
    if not above > below:
        return longest
    return min(low + (high - low) * below / (below - above), longest)
