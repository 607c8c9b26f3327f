"""Mehrotra's interior-point method (SIAM Journal on Optimization 2, 1992), for the piecewise losses with one score.

With little penalty one with a kink is nearly a linear programme. The method of multipliers then needs a step for every
few rows that change sides, while this takes 10 to 40 steps whatever the conditioning. Every part of the objective but
the L2 term is written as a `term`

    max over a in [lower, upper] of  a (target - m.w) - gamma a^2 / 2

where m is a row of [X, 1], or picks out one coefficient: an L1 weight is a finite interval, and a bound a half-line.
Each end of an interval has a slack and a multiplier, and their products are driven to 0 together.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...losses._clipped import ClippedKernel
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import cold_start
from .normal_equations import MOST_UNKNOWNS, NormalEquations, n_unknowns

_MOST_STEPS = 80
_MOST_SETBACKS = 4  # certificates in a row that fail to halve the gap, although the products say that they should pass
_CORRECTORS, _DEAR_FACTOR = 2, 200  # more solves with one factor, which pay from so many unknowns on
_REFINE_FROM = 1e-3  # a relative gap
_PERFECT = 1e-13  # of the first objective
_TO_BOUNDARY, _LONG_STEP = 0.995, 0.7
_SIDES = np.array([[1.0], [-1.0]])  # the upper end, and the lower


class Point(NamedTuple):
    """Also a direction. Slacks and multipliers have a row for each side; an infinite end has 1 and 0."""

    model: Array
    alpha: Array
    slack: Array
    multiplier: Array


def can_solve(problem: Problem) -> bool:
    """It needs a piecewise quadratic loss with one score, data in memory, and a factor that is not too large."""
    if not isinstance(problem.loss, ClippedKernel) or problem.penalty.sum_to is not None:
        return False
    return problem.data.is_local and n_unknowns(problem.data) <= MOST_UNKNOWNS


class Terms:
    """The rows of X, and then the coefficients' terms. Each of those is scaled to weigh like its column in one row."""

    def __init__(self, problem: Problem) -> None:
        data, block = problem.data, problem.data.local.whole
        self.l2, l1, lower, upper = (table[:, 0] for table in problem.penalty.tables())
        self.system, self.n_rows = NormalEquations(data, lower < upper, self.l2 == 0), block.X.n_rows
        norms = np.sqrt(data.n_rows * np.append(data.column_squares, 1.0))
        norms[norms == 0] = 1
        kinds = [np.flatnonzero(own & (lower < upper)) for own in (l1 > 0, lower > -np.inf, upper < np.inf)]
        self.places, counts = np.concatenate(kinds), [len(own) for own in kinds]
        self.limits = np.concatenate([np.zeros(counts[0]), lower[kinds[1]], upper[kinds[2]]])
        self.scales, reach = norms[self.places], data.n_rows * l1[kinds[0]] / norms[kinds[0]]
        ends = np.array([block.loss.projected(block.y, np.full((self.n_rows, 1), far)) for far in (np.inf, -np.inf)])
        halves = np.repeat([[np.inf, 0.0], [0.0, -np.inf]], counts[1:], axis=1)
        self.ends = np.concatenate([ends[:, :, 0], _SIDES * reach, halves], axis=1)
        self.target = np.append(block.y if block.offset is None else block.y - block.offset, self.scales * self.limits)
        self.weights = np.append(block.weights, np.full(len(self.places), 1 / data.n_rows))
        self.gamma = np.repeat([block.loss.gamma, 0.0], [self.n_rows, len(self.places)])
        self.finite = np.isfinite(self.ends)

    def by_coefficient(self, values: Array) -> Array:
        """The weighted sum, for each coefficient, of one value for each of its own terms."""
        return np.bincount(self.places, self.weights[self.n_rows :] * values, len(self.l2))

    def scores(self, model: Array) -> Array:
        return np.append(self.system.scores(model), self.scales * model[self.places])


class InteriorPoint:
    def __init__(self, problem: Problem, model: Array) -> None:
        self.problem, self.terms = problem, Terms(problem)
        terms, data = self.terms, problem.data
        alpha_size = data.score_scale / data.score_per_alpha
        upper, lower = np.where(terms.finite, terms.ends, _SIDES * 2 * alpha_size)
        alpha = (upper + lower) / 2
        slack = np.where(terms.finite, (upper - lower) / 2, 1.0)
        self.z = terms.scores(model[:, 0])
        residual = terms.target - self.z - terms.gamma * alpha
        size = max(float(terms.weights[: terms.n_rows] @ abs(residual[: terms.n_rows])), 1e-3 * data.score_scale)
        multiplier = terms.finite * (np.maximum(_SIDES * residual, 0) + size * np.minimum(alpha_size / slack, 1e3))
        self.point = Point(model[:, 0], alpha, slack, multiplier)
        self.total_weight = (terms.weights * terms.finite).sum()

    def products(self, point: Point) -> float:
        """The weighted sum of slack times multiplier, which is the gap once the equations hold."""
        return float(np.einsum("i,ji,ji", self.terms.weights, point.slack, point.multiplier))

    def objective(self) -> float:
        block, z = self.problem.data.local.whole, self.z[: self.terms.n_rows]
        z = z if block.offset is None else z + block.offset
        penalty = self.problem.penalty.value(self.point.model[:, None])
        return block.loss.sum_values(block.y, block.weights, z[:, None]) + penalty

    def step(self, refine: bool) -> bool:
        """Return whether one could be taken."""
        terms, point, n = self.terms, self.point, self.terms.n_rows
        self.give = 1 / (terms.gamma + (point.multiplier / point.slack).sum(axis=0))
        if not terms.system.factorise(self.give[:n], terms.l2 + terms.by_coefficient(terms.scales**2 * self.give[n:])):
            return False
        self.residual = terms.target - self.z - terms.gamma * point.alpha
        self.force = terms.system.correlate(point.alpha[:n]) - terms.l2 * point.model
        self.force += terms.by_coefficient(terms.scales * point.alpha[n:])
        now, affine = self.products(point), self._direction(0.0, refine and not self.total_weight)
        if not self.total_weight:  # the squared loss without any constraint
            return self._move_to(self._moved(affine, np.ones(2)))
        level = min(self.products(self._moved(affine, self._lengths(affine))) / now, 1.0) ** 3 * now / self.total_weight
        aim = level - affine.slack * affine.multiplier
        direction = self._direction(aim, refine)
        lengths = self._lengths(direction)
        for _ in range(_CORRECTORS * (n_unknowns(self.problem.data) >= _DEAR_FACTOR)):
            if min(lengths) > _LONG_STEP:
                break
            # Aim the products that a longer step would take far from the others back toward them (Gondzio, 1996).
            trial = self._moved(direction, np.minimum(1.5 * lengths + 0.2, 1.0))
            products = trial.slack * trial.multiplier
            aim = aim + np.maximum(np.clip(products, level / 10, 10 * level) - products, -10 * level)
            other = self._direction(aim, refine)
            if not sum(longer := self._lengths(other)) > 1.01 * sum(lengths):
                break
            direction, lengths = other, longer
        return self._move_to(self._moved(direction, _TO_BOUNDARY * lengths))

    def _move_to(self, moved: Point) -> bool:
        if not np.isfinite(self.products(moved) + moved.model.sum()):
            return False
        self.point, self.z = moved, self.terms.scores(moved.model)
        return True

    def _direction(self, aim: Array | float, refine: bool = False) -> Point:
        """Newton's, toward the point where the equations hold and each product is its `aim`."""
        terms, point, n = self.terms, self.point, self.terms.n_rows
        wanted = aim / point.slack * terms.finite
        target = self.residual - (wanted[0] - wanted[1])
        force = self.force + terms.by_coefficient(terms.scales * self.give[n:] * target[n:])
        step, change = terms.system.solve(target[:n], force, refine)
        change = np.append(change, self.give[n:] * (target[n:] - terms.scales * step[terms.places]))
        slack = -_SIDES * change * terms.finite
        return Point(step, change, slack, wanted - point.multiplier * (1 + slack / point.slack))

    def _lengths(self, direction: Point) -> Array:
        """As far as alpha and the model can each go, up to the whole way."""
        multiplier = np.where(self.terms.finite, self.point.multiplier, 1.0)
        rates = (direction.slack / self.point.slack).min(), (direction.multiplier / multiplier).min()
        return 1 / np.maximum(np.negative(rates), _TO_BOUNDARY)

    def _moved(self, direction: Point, lengths: Array) -> Point:
        dual, primal = np.minimum(lengths, 1.0)
        steps = zip(self.point, direction, (primal, dual, dual, primal))
        return Point(*(own + length * change for own, change, length in steps))

    def answer(self) -> tuple[Array, Array, Array]:
        """(the model, with exact zeros and bounds; alpha; alpha with the rows that are nearly at an end put there).

        A coefficient is at its kink or bound where that term's alpha is at neither end.
        """
        terms, point, n = self.terms, self.point, self.terms.n_rows
        at_end = point.multiplier > point.slack * self.problem.data.score_per_alpha
        model, held = point.model.copy(), ~at_end[:, n:].any(axis=0)
        model[terms.places[held]] = terms.limits[held]
        alpha = point.alpha[:n]
        settled = np.where(at_end[0, :n], terms.ends[0, :n], np.where(at_end[1, :n], terms.ends[1, :n], alpha))
        return self.problem.penalty.project(model[:, None]), alpha[:, None], settled[:, None]

    def certify(self, monitor: Monitor) -> Certificate:
        problem, block = self.problem, self.problem.data.local.whole
        model, alpha, settled = self.answer()
        certificate = problem.certify(model, problem.blocks.split(block.loss.projected(block.y, alpha)))
        if certificate.gap <= monitor.allowed(certificate.primal):
            other = problem.certify(model, problem.blocks.split(settled), repair=False)
            return other if other.gap <= monitor.allowed(other.primal) else certificate
        return certificate


def run(problem: Problem, monitor: Monitor) -> None:
    """The method cannot use a warm start. It may return unfinished."""
    monitor.begin("newton")
    method, least_gap, setbacks = InteriorPoint(problem, cold_start(problem).model), np.inf, 0
    refine, first_primal = False, method.objective()
    for steps_left in range(_MOST_STEPS, 0, -1):
        with np.errstate(all="ignore"):
            is_stuck = not method.step(refine) or steps_left == 1
        monitor.epoch += 1
        primal = method.objective()
        products = method.products(method.point)
        refine, is_near = products < _REFINE_FROM * primal, products <= max(monitor.budget.tol, 1e-14) * primal
        if not problem.penalty.lam and 0 < primal <= _PERFECT * first_primal and not monitor.due:
            return  # the method of multipliers is the better at the last digits of a perfect fit
        if is_near or primal == 0 or is_stuck or monitor.due:
            certificate = method.certify(monitor)
            setbacks = setbacks + is_near if certificate.gap > least_gap / 2 else 0
            least_gap = min(least_gap, certificate.gap)
            if monitor.record(certificate) or is_stuck or setbacks >= _MOST_SETBACKS:
                return
