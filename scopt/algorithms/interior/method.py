"""Mehrotra's interior-point method (SIAM Journal on Optimization 2, 1992).

It takes 10 to 40 steps whatever the conditioning, and each is one factorisation. That pays where a weak penalty and a
kink make the problem nearly a linear programme, and where a small or banded factor serves many coefficients.
Every part of the objective but the L2 penalty is written as a term

    max over a in [lower, upper] of  a (target - m.w) - gamma a^2 / 2

where m is a row of [X, 1], or picks out one coefficient: an L1 weight is a finite interval, and a bound a half-line.
A linear constraint has its own row as m, and a half-line too, or the whole line if it is an equality. Each finite end
of an interval has a slack (upper - a, or a - lower) and a multiplier. With M the matrix of all the m, each step
is a Newton step on the perturbed KKT conditions

    target - M w - gamma a = upper multiplier - lower multiplier
    l2 * w = M.T (weights * a)
    slack * multiplier = mu

and the barrier parameter mu is driven to 0. For a loss that is not piecewise, the first condition is alpha = -phi'(z)
instead. It is linearised afresh for each step, which a line search then shortens.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.band import Band
from ...penalty.linear import Infeasible, nearest_feasible
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import cold_start
from .loss_terms import times
from .normal_equations import MOST_UNKNOWNS
from .terms import SIDES, Terms

_MOST_STEPS = 80  # twice what a hard problem takes
_MOST_SETBACKS = 4  # certificates that fail to halve the gap, although the complementarity says that they should pass
_CORRECTORS = 2  # Gondzio's centrality correctors in a step, each of which is one more solve with the same factor
_UNKNOWNS_FOR_CORRECTORS = 200  # a smaller system is so cheap to factorise that correctors do not pay
_LONG_STEP = 0.7  # a step of this length needs no corrector
_LEAST_LENGTHENING = 1.01  # a corrector is kept only if it lengthens the step by this factor
_REFINE_FROM = 1e-3  # below this relative gap, each solve gets a round of iterative refinement
_FINEST_GAP = 1e-14  # the smallest relative complementarity that is worth waiting for
_PERFECT = 1e-13  # an objective that has fallen to this share of the first one indicates a perfect fit
_TO_BOUNDARY = 0.995  # a step goes at most this fraction of the way to the boundary
_NEARLY_TIGHT = 1e-2  # the distance of an active constraint from its limit, relative to the largest coefficient
_EQUALITY_STIFFNESS = 100  # an equality's infinite curvature is replaced by this times the largest of the others
_SUFFICIENT_DECREASE = 0.1  # Armijo's constant
_MOST_HALVINGS = 60


class Point(NamedTuple):
    """An iterate, or a search direction.

    `slack` and `multiplier` have an entry for each inequality. At an infinite end, an iterate has the slack 1 and the
    multiplier 0.
    """

    model: Array
    alpha: Array
    slack: Array
    multiplier: Array


def n_unknowns(problem: Problem) -> int:
    """In the dense system of a step."""
    n_rows, n_features = problem.data.local.whole.X.n_rows, problem.data.n_features
    return min(n_rows, n_features) * max(problem.loss.n_outputs - 1, 1)


def can_solve(problem: Problem) -> bool:
    """Whether it can without a band. It needs data in memory, and a factor that is not too large."""
    data, penalty = problem.data, problem.penalty
    if not data.is_local or penalty.sum_to is not None or problem.loss.top >= max(problem.loss.n_outputs, 2):
        return False  # with as large a k as there are classes, the domain of alpha has no interior
    is_wide = data.local.whole.X.n_rows < data.n_features
    has_form = penalty.linear is None if is_wide else problem.loss.n_outputs == 1
    return has_form and n_unknowns(problem) <= MOST_UNKNOWNS


class InteriorPoint:
    """The iterate, and the steps that move it."""

    def __init__(self, problem: Problem, model: Array, band: Band | None = None) -> None:
        """Start with each alpha in the middle of its domain, and multipliers that balance the residuals."""
        self.problem = problem
        self.terms = terms = Terms(problem, band)
        data, rows, n = problem.data, terms.rows, terms.rows.count
        typical_alpha = data.score_scale / data.score_per_alpha
        upper, lower = np.where(np.isfinite(terms.ends), terms.ends, SIDES * 2 * typical_alpha)
        alpha = (upper + lower) / 2
        if len(rows.faces):
            alpha[:n] = 1 / (rows.per_row + 1)
        limits = np.concatenate([upper, -lower, np.tile(rows.face_limits, rows.n_rows)])
        slack = np.where(terms.finite, limits - terms.left_sides(alpha), 1.0)
        self.z = terms.scores(model.ravel())
        residual = terms.target - self.z - terms.gamma * alpha
        # The margin keeps the multipliers positive, and makes the products slack * multiplier about equal.
        typical_residual = data.score_scale
        if problem.loss.piecewise:
            typical_residual = max(float(terms.weights[:n] @ abs(residual[:n])), 1e-3 * data.score_scale)
        margin = typical_residual * np.minimum(typical_alpha / slack, 1e3)
        multiplier = terms.finite * (np.maximum(terms.left_sides(residual), 0) + margin)
        self.point = Point(model.ravel(), alpha, slack, multiplier)
        self.total_weight = terms.inequality_weights @ terms.finite
        self.misfit = 0.0  # by how much the loss departed from its quadratic model in the last step

    def complementarity(self, point: Point) -> float:
        """The weighted sum of slack * multiplier, which is the duality gap once the other KKT conditions hold."""
        return float(np.einsum("i,i,i", self.terms.inequality_weights, point.slack, point.multiplier))

    def objective(self) -> float:
        penalty = self.problem.penalty.value(self.point.model.reshape(-1, self.problem.loss.n_outputs))
        return self.terms.rows.mean_loss(self.z[: self.terms.rows.count]) + penalty

    def step(self, refine: bool) -> bool:
        """Take one predictor-corrector step, and return whether that was possible."""
        if not self._linearise():
            return False
        if not self.total_weight:  # without any inequality, this is Newton's method
            return self._move(self._direction(0.0, refine), np.ones(2))

        # The predictor aims at mu = 0. Mehrotra's rule takes the next mu from how far it can go.
        affine = self._direction(0.0)
        gap = self.complementarity(self.point)
        affine_gap = self.complementarity(self._moved(affine, self._lengths(affine)))
        # A barrier that fell below the misfit would settle the bounds for a quadratic model that is still wrong.
        mu = min(max(min(affine_gap / gap, 1.0) ** 3 * gap, self.misfit), gap) / self.total_weight
        # The corrector also makes up for the predictor's second-order term.
        target_products = mu - affine.slack * affine.multiplier
        direction = self._direction(target_products, refine)
        lengths = self._lengths(direction)
        if self.terms.system.n_unknowns >= _UNKNOWNS_FOR_CORRECTORS:
            direction, lengths = self._correct_centrality(direction, lengths, target_products, mu, refine)
        return self._move(direction, _TO_BOUNDARY * lengths)

    def _linearise(self) -> bool:
        """Factorise Newton's system. Set the left side of the first KKT condition, and the residual of the second."""
        terms, point, rows, n = self.terms, self.point, self.terms.rows, self.terms.rows.count
        # Eliminating the slacks and the multipliers leaves each term with this stiffness.
        of_ends, of_faces = terms.split(point.multiplier / point.slack)
        stiffness = terms.gamma + of_ends[0] + of_ends[1]
        self.score_residual = terms.target - self.z - terms.gamma * point.alpha
        if rows.loss.piecewise:
            row_stiffness = rows.stiffness(stiffness[:n], of_faces)
        else:
            point.alpha[:n], row_stiffness = rows.linearise(self.z[:n])
            self.score_residual[:n] = 0
        if len(terms.equalities):
            stiffness[n + terms.equalities] = np.inf
            stiffness[n + terms.equalities] = min(row_stiffness.min(), stiffness[n:].min()) / _EQUALITY_STIFFNESS
        self.curvature = 1 / stiffness[n:]  # of the penalty's terms
        self.model_residual = rows.correlate(point.alpha[:n]) - terms.l2 * point.model
        self.model_residual += terms.penalty_correlation(point.alpha[n:])
        return terms.system.factorise(row_stiffness, *terms.penalty_hessian(self.curvature))

    def _correct_centrality(
        self, direction: Point, lengths: Array, target_products: Array, mu: float, refine: bool
    ) -> tuple[Point, Array]:
        """Return a direction that allows a longer step, if one is found, and its lengths (Gondzio, 1996).

        Each corrector tries a longer step, and aims the products that would leave [mu / 10, 10 mu] back into it.
        """
        for _ in range(_CORRECTORS):
            if min(lengths) > _LONG_STEP:
                break
            trial = self._moved(direction, np.minimum(1.5 * lengths + 0.2, 1.0))
            products = trial.slack * trial.multiplier
            correction = np.maximum(np.clip(products, mu / 10, 10 * mu) - products, -10 * mu)
            target_products = target_products + correction
            corrected = self._direction(target_products, refine)
            corrected_lengths = self._lengths(corrected)
            if not sum(corrected_lengths) > _LEAST_LENGTHENING * sum(lengths):
                break
            direction, lengths = corrected, corrected_lengths
        return direction, lengths

    def _backtrack(self, direction: Point, length: float) -> float:
        """Halve the length until it passes Armijo's test on the Newton model with the true loss in it."""
        rows, system = self.terms.rows, self.terms.system
        z, change = self.z[: rows.count], direction.alpha[: rows.count]
        rise = rows.scores(direction.model)
        slope = -float(rows.weights @ (self.point.alpha[: rows.count] * rise))
        of_loss = float(rows.weights @ (change * times(system.stiffness, change)))
        decrement, value = of_loss + float(system.diagonal @ direction.model**2), rows.mean_loss(z)
        for _ in range(_MOST_HALVINGS):
            bend = rows.mean_loss(z + length * rise) - value - length * slope
            if bend <= (1 - _SUFFICIENT_DECREASE) * length * decrement + _FINEST_GAP * value:
                break
            length /= 2
        self.misfit = abs(bend - length**2 * of_loss / 2)
        return length

    def _move(self, direction: Point, lengths: Array) -> bool:
        """Accept the new point unless it has overflowed, and return whether it was accepted."""
        if not self.problem.loss.piecewise and (length := self._backtrack(direction, lengths[1])) < lengths[1]:
            lengths = np.minimum(lengths, length)
        moved = self._moved(direction, lengths)
        if not np.isfinite(self.complementarity(moved) + moved.model.sum()):
            return False
        self.point = moved
        self.z = self.terms.scores(moved.model)
        return True

    def _direction(self, target_products: Array | float, refine: bool = False) -> Point:
        """Return Newton's direction for the KKT conditions with slack * multiplier = `target_products`."""
        terms, point, n = self.terms, self.point, self.terms.rows.count
        target_multiplier = target_products / point.slack * terms.finite
        residual = self.score_residual - terms.forces(target_multiplier)
        # The penalty's terms are eliminated first, and their alphas are recovered from the step afterwards.
        model_residual = self.model_residual + terms.penalty_correlation(self.curvature * residual[n:])
        step, row_change = terms.system.solve(residual[:n], model_residual, refine)
        coefficient_change = self.curvature * (residual[n:] - terms.penalty_scores(step))
        alpha_change = np.append(row_change, coefficient_change)
        slack_change = -terms.left_sides(alpha_change) * terms.finite
        multiplier_change = target_multiplier - point.multiplier * (1 + slack_change / point.slack)
        return Point(step, alpha_change, slack_change, multiplier_change)

    def _lengths(self, direction: Point) -> Array:
        """Return the dual and the primal step length at which the first slack, or multiplier, reaches 0.

        Both are at most 1 / _TO_BOUNDARY, which becomes a full step once it is shortened.
        """
        multiplier = np.where(self.terms.finite, self.point.multiplier, 1.0)
        rates = (direction.slack / self.point.slack).min(), (direction.multiplier / multiplier).min()
        return 1 / np.maximum(np.negative(rates), _TO_BOUNDARY)

    def _moved(self, direction: Point, lengths: Array) -> Point:
        dual_length, primal_length = np.minimum(lengths, 1.0)
        point = self.point
        return Point(
            point.model + primal_length * direction.model,
            point.alpha + dual_length * direction.alpha,
            point.slack + dual_length * direction.slack,
            point.multiplier + primal_length * direction.multiplier,
        )

    def answer(self) -> tuple[Array, Array, Array]:
        """Return the model with exact zeros and bounds, alpha, and alpha rounded to the ends that are active.

        An end counts as active if its multiplier outweighs its slack. By complementarity, a coefficient is at the kink
        or bound of a term whose alpha is at neither end.
        """
        terms, point, n = self.terms, self.point, self.terms.rows.count
        at_end, _ = terms.split(point.multiplier > point.slack * self.problem.data.score_per_alpha)
        at_limit = ~at_end[:, n:].any(axis=0)
        model, penalty = point.model.copy(), self.problem.penalty
        is_held, is_tight = np.split(at_limit, [len(terms.coefficients)])
        model[terms.coefficients[is_held]] = terms.limits[is_held]
        if terms.linear is not None:
            self._make_tight(model, terms.coefficients[is_held], is_tight)
        alpha = point.alpha[:n]
        rounded_alpha = np.where(at_end[1, :n], terms.ends[1, :n], alpha)
        rounded_alpha = np.where(at_end[0, :n], terms.ends[0, :n], rounded_alpha)
        model = penalty.project(model.reshape(-1, penalty.n_outputs))
        if penalty.n_outputs > 1 and penalty.lacks_l2:
            penalty.centre_classes(model)
        return model, terms.rows.alpha(alpha), terms.rows.alpha(rounded_alpha)

    def _make_tight(self, model: Array, held: Array, is_tight: Array) -> None:
        """Move the model, in place, onto the limits of these linear constraints, if the coefficients not held can."""
        linear = self.terms.linear
        assert linear is not None
        x, is_held = model[linear.entries], np.isin(linear.entries, held)
        _, _, lower, upper = self.problem.penalty.tables()[:, linear.entries, 0]
        rows = linear.rows._replace(is_equality=linear.rows.is_equality | is_tight)
        if rows.violations(x).max() > _NEARLY_TIGHT * abs(x).max():  # the guess is still poor, and may be infeasible
            return
        with suppress(Infeasible):
            model[linear.entries] = nearest_feasible(rows, x, np.where(is_held, x, lower), np.where(is_held, x, upper))

    def certify(self, monitor: Monitor, repair: bool) -> Certificate:
        """Certify the iterate. If it passes with the rounded alpha too, prefer that one."""
        problem, block = self.problem, self.problem.data.local.whole
        model, alpha, rounded_alpha = self.answer()
        certificate = problem.certify(model, problem.blocks.split(block.loss.projected(block.y, alpha)), repair=repair)
        if certificate.gap <= monitor.allowed(certificate.primal) and not np.array_equal(alpha, rounded_alpha):
            rounded_alpha = block.loss.projected(block.y, rounded_alpha)
            rounded = problem.certify(model, problem.blocks.split(rounded_alpha), repair=False)
            if rounded.gap <= monitor.allowed(rounded.primal):
                return rounded
        return certificate


def run(problem: Problem, monitor: Monitor, band: Band | None = None) -> None:
    """Solve the problem from a cold start, since the method cannot use a warm one. It may return unfinished."""
    monitor.begin("newton")
    method = InteriorPoint(problem, cold_start(problem).model, band)
    first_primal = method.objective()
    least_gap = np.inf
    setbacks = 0
    refine = False
    for steps_left in range(_MOST_STEPS, 0, -1):
        with np.errstate(all="ignore"):
            has_moved = method.step(refine)
        must_stop = not has_moved or steps_left == 1
        monitor.epoch += 1
        primal = method.objective()
        complementarity = method.complementarity(method.point) + method.misfit
        refine = complementarity < _REFINE_FROM * primal
        is_negligible = primal <= problem.negligible_objective
        should_pass = is_negligible or complementarity <= max(monitor.budget.tol, _FINEST_GAP) * primal
        if band is None and not problem.penalty.lam and 0 < primal <= _PERFECT * first_primal and not monitor.due:
            return  # the other methods are better at the last digits of a perfect fit
        if should_pass or primal == 0 or must_stop or monitor.due:
            # A repair of alpha cannot use the band. An interior alpha needs none, once its residual is small.
            certificate = method.certify(monitor, repair=band is None)
            if not certificate.gap > least_gap / 2:
                setbacks = 0
            elif should_pass:
                setbacks += 1
            least_gap = min(least_gap, certificate.gap)
            if monitor.record(certificate, is_negligible) or must_stop or setbacks >= _MOST_SETBACKS:
                return
