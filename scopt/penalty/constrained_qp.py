"""Newton's subproblem under linear constraints:

    minimise  -u.(x - w) + (x - w)' H (x - w) / 2 + g(x)    for A x <= b, where some rows are equalities

Each row gets a slack s <= 0, which is 0 for an equality, so that A x - b - s = 0. The method of multipliers then
minimises the augmented Lagrangian, which adds mu.r + rho r^2 / 2 for that residual r, and sets mu to mu + rho r.

The slacks are just more coefficients in a box, so quadratic.pyx solves each round, and keeps its factor for the next.
Redundant and degenerate rows need no special care. Every round is expanded about the last answer, so it also refines
that answer, and the residual falls to rounding.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .box import LimitBox
from .linear import LinearConstraints
from .penalty import Penalty
from .quadratic import QuadraticModel
from .separable_qp import Rows, weighted_gram

_ROUNDING = 4e-15  # of a residual, relative to the terms that were summed for it
_FIRST_RHO = 1e4  # relative to the curvature of the objective across the row
_LARGEST_RHO = 1e12
_LEAST_CURVATURE = 1e-4  # relative to the typical one
_SLOW = 0.05  # a row whose residual falls by less than this factor in a round gets a larger rho
_RHO_GROWTH = 100
_MOST_ROUNDS = 24
_NEARLY = 1e5  # times rounding: a residual that the projection can mend without spoiling the step
_FEW_ROWS = 100  # up to so many, all rows get a slack from the start; otherwise only those that turn out to matter


class Answer(NamedTuple):
    x: Array
    multipliers: Array
    is_solved: bool


def minimise_constrained(
    hessian: Array,
    typical: Array,
    tables: Array,
    linear: LinearConstraints,
    w: Array,
    u: Array,
    multipliers: Array | None,
    guess: Array | None = None,
) -> Answer:
    """All vectors are flat, and `tables` holds each entry's l2, l1, lower and upper. `multipliers` and `guess` are
    those of an earlier answer.

    `typical` is the usual size of the Hessian's diagonal. Past a kink the present one can be 0, and then gives no
    scale.
    """
    curvatures = np.maximum(hessian.diagonal() + tables[0], _LEAST_CURVATURE * typical)
    if not (is_curved := curvatures > 0).all():
        curvatures[~is_curved] = np.median(curvatures[is_curved]) if is_curved.any() else 1.0
    rows = linear.rows
    mu = np.zeros(len(rows.b)) if multipliers is None else multipliers.copy()
    has_slack = rows.is_equality | (mu > 0) | (len(mu) <= _FEW_ROWS)
    while True:
        chosen = np.flatnonzero(has_slack)
        chosen_rows = rows if has_slack.all() else rows.take(chosen)
        x, mu[chosen], is_solved = _method_of_multipliers(
            hessian, curvatures, tables, linear.entries, chosen_rows, w, u, mu[chosen], guess
        )
        violations = rows.violations(x[linear.entries])
        is_missing = ~has_slack & (violations > _ROUNDING * rows.sizes(abs(x[linear.entries])))
        if not is_missing.any():
            return Answer(x, mu, is_solved)
        has_slack[rows.most_violated(violations, is_missing)] = True
        guess = x


def _method_of_multipliers(
    hessian: Array,
    curvatures: Array,
    tables: Array,
    entries: Array,
    rows: Rows,
    w: Array,
    u: Array,
    mu: Array,
    guess: Array | None,
) -> Answer:
    size, count = len(w), len(mu)
    roots = np.sqrt(curvatures)
    unit_rho = 1 / (rows.magnitudes**2 @ (1 / curvatures[entries]))
    penalty, rho = _with_slacks(tables, rows.is_equality), _FIRST_RHO * unit_rho

    # The last entry is the intercept that a QuadraticModel expects. It is held at 0, since the real one is among x.
    point, gradient = np.zeros((2, size + count + 1, 1))
    x, slack = point[:size, 0], point[size:-1, 0]
    x[:] = w if guess is None else guess
    slack[:] = np.where(rows.is_equality, 0.0, np.minimum(rows.A @ x[entries] - rows.b + mu / rho, 0))
    residuals = rows.A @ x[entries] - rows.b - slack
    model, last_excess = _augmented_model(hessian, entries, rows, rho), np.full(count, np.inf)
    for rounds in range(_MOST_ROUNDS):
        estimate = mu + rho * residuals
        gradient[:size, 0], gradient[size:-1, 0] = u - hessian @ (x - w), estimate
        gradient[entries, 0] -= estimate @ rows.A
        point[:] = model.minimise(penalty, point, gradient)
        residuals = rows.A @ x[entries] - rows.b - slack
        mu = mu + rho * residuals
        mu[~rows.is_equality & ((slack < 0) | (mu < 0))] = 0

        # The solve leaves each entry wrong by about eps times the whole step, in the metric of the curvatures.
        step_size = max(float((abs(x - w) * roots).max()), float((abs(u[entries]) / roots[entries]).max()) / _FIRST_RHO)
        noise = _ROUNDING * (rows.sizes(abs(x[entries]) + abs(w[entries])) + step_size / np.sqrt(unit_rho)) + 1e-300
        excess = abs(residuals) / noise
        is_slow = (excess > 1) & (excess > _SLOW * last_excess)
        if rounds and (excess.max(initial=0) <= 1 or (excess.max() < _NEARLY**0.5 and is_slow[excess.argmax()])):
            break
        if is_slow.any() and is_slow[excess.argmax()]:
            rho = np.minimum(np.where(is_slow, _RHO_GROWTH * rho, rho), _LARGEST_RHO * unit_rho)
            model = _augmented_model(hessian, entries, rows, rho)
        last_excess = excess
    # A coefficient that a row holds at 0 or on a bound is left within rounding of it.
    noise = 4 * _ROUNDING * (step_size / roots[entries] + abs(w[entries]))
    for end in (np.clip(0.0, tables[2, entries], tables[3, entries]), tables[2, entries], tables[3, entries]):
        x[entries] = np.where(abs(x[entries] - end) <= noise, end, x[entries])
    return Answer(x.copy(), mu, model.solved and bool(excess.max(initial=0) < _NEARLY))


def _with_slacks(tables: Array, is_equality: Array) -> Penalty:
    of_slacks = np.zeros((4, len(is_equality)))
    of_slacks[2, ~is_equality] = -np.inf
    l2, l1, lower, upper = np.concatenate([tables, of_slacks], axis=1)[:, :, None]
    return Penalty(1, 1, LimitBox(lower, upper), False, l2, l1)


def _augmented_model(hessian: Array, entries: Array, rows: Rows, rho: Array) -> QuadraticModel:
    """The Hessian of the augmented Lagrangian in (x, s) is [[H + A' rho A, -A' rho], [-rho A, rho]]."""
    size, count = len(hessian), len(rho)
    augmented, slacks = np.zeros((size + count + 1,) * 2), np.arange(size, size + count)
    augmented[:size, :size] = hessian
    augmented[entries[:, None], entries] += weighted_gram(rows.A.T, rho)
    coupling = -rho[:, None] * (rows.A.toarray() if sparse.issparse(rows.A) else rows.A)
    augmented[size:-1, entries], augmented[entries, size:-1] = coupling, coupling.T
    augmented[slacks, slacks] = rho
    return QuadraticModel(augmented)


class ConstrainedModel:
    """A `QuadraticModel` for any penalty: one with linear constraints goes to the method above.

    `multipliers` are those of the last answer, and the guess for the next.
    """

    def __init__(
        self, hessian: Array, damping: Array | None, typical: Array | None = None, multipliers: Array | None = None
    ) -> None:
        self.hessian, self.damping, self.multipliers = hessian, damping, multipliers
        self.typical = np.zeros(1) if typical is None else typical
        self.unconstrained, self.solved = QuadraticModel(hessian, damping), False

    def minimise(self, penalty: Penalty, model: Array, correlation: Array, guess: Array | None = None) -> Array:
        if penalty.linear is None:
            end = self.unconstrained.minimise(penalty, model, correlation, guess)
            self.solved = self.unconstrained.solved
            return end
        hessian = self.hessian if self.damping is None else self.hessian + np.diag(self.damping)
        x, self.multipliers, self.solved = minimise_constrained(
            hessian,
            self.typical,
            penalty.tables()[:, :, 0],
            penalty.linear,
            model[:, 0],
            correlation[:, 0],
            self.multipliers,
            None if guess is None else guess[:, 0],
        )
        end = penalty.project(x[:, None])
        if self.solved:
            return end
        self.multipliers, step = None, (end - model)[:, 0]
        change = step @ (hessian @ step / 2 - correlation[:, 0]) + penalty.value(end) - penalty.value(model)
        return end if change <= 0 else model.copy()

    def curvature_along(self, step: Array) -> float:
        return self.unconstrained.curvature_along(step)
