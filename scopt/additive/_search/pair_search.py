"""Finds the pairs that would explain most of what a fit leaves over.

A pair is judged by its evidence: the log of the Bayes factor for a smooth interaction of the best size, on the loss's
quadratic model.

First all pairs are ranked at once, as if their axes were the products of their sides' axes. The best are then measured
exactly, beyond what their two variables could explain alone. They are taken greedily: each one's fit is removed from
the residuals, so that a second pair which says the same has no evidence left.
"""

import heapq
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.by_rows.products import correlations, gram, scores
from ...matrix.interpolated.variables import Variable, select_rows
from ...problem.blocks import repeated
from .._basis.design import Design, as_matrix
from .._basis.lattices import Lattice, lattice_variable
from .._basis.pair_basis import PAIR_SIZE
from .._input.interactions import Positions
from .._input.shapes import can_pair
from .bayes_factors import axis_evidence
from .resolution import Resolution
from .sizes import SizeLearner

_MOST_VARIABLES = 50  # of a wider table, only those with the largest effects are paired
_STRENGTHS = np.geomspace(0.3, 1e4, 10)  # that are tried, as multiples of the noise, for scores of size 1
_LEAST_NOISE = 1e-30  # that of a perfect fit
_OBSERVATIONS_PER_AXIS = 5  # with fewer, a pair is not tried unless it is small
_SMALL_PAIR = 100  # axes


class Batch(NamedTuple):
    most_pairs: int
    least_evidence: float
    n_measured: int  # exactly, of the pairs that are ranked first


class Found(NamedTuple):
    lattice: Lattice
    strength: float
    evidence: float


class _Measured(NamedTuple):
    evidence: float
    strength: float
    coef: Array  # on the axes


class PairSearch:
    """For a learner of this design. `allowed` lists the candidates, if not all pairs are."""

    def __init__(
        self, design: Design, resolution: Resolution, learner: SizeLearner, allowed: Sequence[Positions] | None = None
    ) -> None:
        self.learner, self.resolution, terms = learner, resolution, design.terms
        positions = self._strongest(design) if allowed is None else sorted({k for pair in allowed for k in pair})
        sides = [resolution.screening_side(design, position) for position in positions]
        self.sides = dict(zip(positions, select_rows(sides, resolution.rows)))
        if allowed is None:
            most = max(learner.loss.size / _OBSERVATIONS_PER_AXIS, _SMALL_PAIR)
            allowed = [
                (first, second)
                for first, second in combinations(positions, 2)
                if can_pair(terms[first].shape, terms[second].shape) and self._n_axes((first, second)) <= most
            ]
        self.candidates = list(allowed)
        self.curvatures: Array | None = None  # along the products of the sides' axes

    def _strongest(self, design: Design) -> list[int]:
        varying = [k for k, term in enumerate(design.terms) if np.count_nonzero(term.all_counts()[:-1]) > 1]
        if len(varying) > _MOST_VARIABLES:
            effects = (self.learner.effects(k) for k in varying)
            variances = [np.cov(by_row, aweights=self.learner.loss.weights, ddof=0) for by_row in effects]
            varying = sorted(np.take(varying, np.argsort(variances, kind="stable")[-_MOST_VARIABLES:]).tolist())
        return varying

    def _n_axes(self, positions: Positions) -> int:
        return self.sides[positions[0]].basis.shape[1] * self.sides[positions[1]].basis.shape[1]

    def take(self, design: Design, batch: Batch) -> dict[Positions, Found]:
        """Remove a batch of pairs from the candidates. Return them, the best first."""
        learner, (count, least, n_measured) = self.learner, batch
        noise, alphas = max(learner.noise, _LEAST_NOISE), learner.alphas.copy()
        # A strength is the noise over the prior's variance. In the solver's units that is measured on y's spread.
        unit = (learner.loss.data.y_unit * PAIR_SIZE) ** 2
        spread = learner.loss.data.score_scale
        if learner.loss.data.definition._link.in_units_of_y:
            spread = min(spread, 3 * np.sqrt(learner.loss.weights @ (learner.loss.y - learner.z[:, 0]) ** 2)) or spread
        strengths = _STRENGTHS * noise / spread**2
        shortlist = self._shortlist(n_measured, noise, strengths)
        tests = {(a, b): _PairTest(self.sides[a], self.sides[b], learner.curvatures) for a, b in shortlist}

        def measure(positions: Positions) -> _Measured:
            test = tests[positions]
            measured = test.measure(alphas, noise, strengths)
            if learner.loss.groups is None:
                return measured
            return test.measure(alphas, noise * learner.loss.design_effect(alphas, test.effects(measured)), strengths)

        queue = [(-np.inf, number, -1) for number in range(len(shortlist))]
        found: dict[Positions, Found] = {}
        latest: dict[int, _Measured] = {}
        while queue and len(found) < count and -queue[0][0] >= least:
            _, number, measured_at = heapq.heappop(queue)
            positions = shortlist[number]
            if measured_at < len(found):  # evidence seldom grows as pairs are taken, so only the best is measured again
                latest[number] = measure(positions)
                heapq.heappush(queue, (-round(latest[number].evidence, 6), number, len(found)))
                continue
            measured = latest[number]
            effects = tests[positions].effects(measured)
            own_noise = noise * learner.loss.design_effect(alphas, effects)
            lattice, strength = self.resolution.choose(design, positions, alphas, own_noise, strengths)
            alphas -= learner.curvatures * effects
            found[positions] = Found(lattice, (strength or measured.strength) * unit, measured.evidence)
            self.candidates.remove(positions)
        return found

    def _shortlist(self, count: int, noise: float, strengths: Array) -> list[Positions]:
        if len(self.candidates) <= count:
            return list(self.candidates)
        sides = {position: side for position, side in self.sides.items() if side.basis.size}
        gradients = _products(list(sides.values()), self.learner.alphas)
        if self.curvatures is None:  # they change too little from stage to stage to matter for a ranking
            squared = [side._replace(basis=side.basis**2) for side in sides.values()]
            self.curvatures = _products(squared, self.learner.curvatures).clip(0)
        starts = np.cumsum([0, *(side.basis.shape[1] for side in sides.values())])[:-1]
        best = np.full((len(sides), len(sides)), -np.inf)
        for strength in strengths:
            by_axis = axis_evidence(gradients, self.curvatures, noise, strength)
            best = np.maximum(best, np.add.reduceat(np.add.reduceat(by_axis, starts), starts, axis=1))
        place = {position: number for number, position in enumerate(sides)}
        ranks = [-best[place[a], place[b]] if a in place and b in place else np.inf for a, b in self.candidates]
        return [self.candidates[number] for number in np.argsort(np.round(ranks, 6), kind="stable")[:count]]


class _PairTest:
    """The interaction of two sides, less its projection on their separate effects, along its principal axes."""

    def __init__(self, first: Variable, second: Variable, curvatures: Array) -> None:
        sizes = len(first.basis), len(second.basis)
        products = (first.basis[:, None, :, None] * second.basis[:, None]).reshape(sizes[0] * sizes[1], -1)
        alone = _indicators(*sizes)
        basis, count = np.hstack([products, alone]), products.shape[1]
        hessian = gram(as_matrix([lattice_variable(first, second, basis)]), curvatures)[:-1, :-1]
        ridge = 1e-9 * curvatures.sum() * np.eye(alone.shape[1])
        projection = np.linalg.solve(hessian[count:, count:] + ridge, hessian[count:, :count])
        self.curvatures, axes = np.zeros(1), np.zeros((0, 1))
        if count:
            self.curvatures, axes = np.linalg.eigh(hessian[:count, :count] - hessian[:count, count:] @ projection)
        self.X = as_matrix([lattice_variable(first, second, (products - alone @ projection) @ axes)])

    def measure(self, alphas: Array, noise: float, strengths: Array) -> _Measured:
        gradient = correlations(self.X, repeated(1.0, len(alphas)), alphas[:, None])[:-1, 0]
        curvatures = self.curvatures.clip(0)
        evidences = axis_evidence(gradient, curvatures, noise, strengths[:, None]).sum(axis=1)
        best = evidences.argmax()
        return _Measured(float(evidences[best]), float(strengths[best]), gradient / (curvatures + strengths[best]))

    def effects(self, measured: _Measured) -> Array:
        return scores(self.X, np.append(measured.coef, 0.0)[:, None])[:, 0]


@lru_cache(maxsize=64)
def _indicators(n_first: int, n_second: int) -> Array:
    """On a lattice of this shape, a column for each node of either side."""
    return np.hstack([np.eye(n_first).repeat(n_second, axis=0), np.tile(np.eye(n_second), (n_first, 1))])


def _products(variables: list[Variable], factors: Array) -> Array:
    """Return X.T diag(factors) X. Each variable is measured from its most common node, whose rows are then skipped."""
    origins = [variable.basis[np.bincount(variable.nodes).argmax()] for variable in variables]
    shifted = gram(
        as_matrix([variable._replace(basis=variable.basis - at) for variable, at in zip(variables, origins)]), factors
    )
    origin = np.concatenate(origins)
    cross = np.outer(shifted[-1, :-1] + shifted[-1, -1] / 2 * origin, origin)
    return shifted[:-1, :-1] + cross + cross.T
