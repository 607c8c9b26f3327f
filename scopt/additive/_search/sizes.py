"""Lets the data set each term's size, by empirical Bayes.

The penalty is a normal prior, in which term j has the variance tau_j^2 = noise / lam_j. Steps of Newton's method
alternate with MacKay's update (Bayesian Interpolation, Neural Computation 4, 1992):

    tau_j^2 = (|w_j|^2 + k tau^2) / (d_j + k)

Here d_j is the term's degrees of freedom. The typical variance tau^2 counts as k more, so a term about which the data
says little keeps the typical size.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._utils.types import Array
from ...algorithms.auto.additive_routes import choose_groups
from ...algorithms.backfitting.step import Point, SharedHessian, newton_step
from ...algorithms.backfitting.subproblem import Backfitting, BlockHessian
from ...matrix.by_rows.products import correlations, gram, scores
from ...penalty.box import SignBox
from ...penalty.penalty import Penalty
from ...penalty.quadratic import QuadraticModel
from .._basis.design import Component, as_matrix
from .working_loss import WorkingLoss

_PULL = 0.2  # k
_CENTRE_PULL = 1.0  # the degrees of freedom with which the tuning rule's centre counts
_ACCURACY = 0.02  # of a Newton step by backfitting
_EMBEDDING_SHARE = 0.01  # of its penalty, with which a new component is fitted to the effects of the one before
_VISIBLE_SHARE = 4e-6  # of the loss of a model with no terms
_WIDEST = 1e12  # the ratio of a strength to the centre, either way


class Sizes(NamedTuple):
    """What has been learnt. A term's strength is `lam` times its factor."""

    lam: float
    factors: Array
    model: Array  # for the solver, which may have shifted y
    user_model: Array
    hessian: BlockHessian  # near that model


class SizeLearner:
    """Fits some rows. The components hold those rows alone. A term's `given` factor is NaN if it is to be learnt."""

    def __init__(
        self, loss: WorkingLoss, components: Sequence[Component], given: Array, centre: float, intercept: float
    ) -> None:
        self.loss, self.centre, self.lam, self.n_terms = loss, centre, centre, len(components)
        self.components: list[Component] = []
        self.starts = [0]  # of each component's coefficients in the model, and then of the intercept
        self.given, self.strengths, self.model = np.empty(0), np.empty(0), np.full((1, 1), intercept)
        self.degrees: Array = np.zeros(self.n_terms)
        self.z = np.full((len(loss.y), 1), intercept) + (0 if loss.offset is None else loss.offset[:, None])
        self._note_scores()
        self.null_loss = loss.value(self.z)
        self.add(components, given, np.full(len(components), centre))

    def add(self, components: Sequence[Component], given: Array, strengths: Array) -> None:
        """The new terms start at 0."""
        self.components += components
        self.given = np.append(self.given, given)
        self.strengths = np.append(self.strengths, self._within_reach(strengths))
        self.strengths = np.where(np.isnan(self.given), self.strengths, self.lam * self.given)
        self._lay_out([*self.coefs, *(np.zeros(len(component.unit_factors)) for component in components)])

    def replace(self, components: Mapping[int, Component]) -> None:
        """Give these positions other components. Each starts as near as it can to the effects of the one before."""
        coefs = self.coefs
        for position, component in components.items():
            X, before = as_matrix([component.variable]), self.effects(position)[:, None]
            l2 = _EMBEDDING_SHARE * self.strengths[position] * component.unit_factors / self.loss.data.y_unit**2
            penalty = Penalty(1.0, 0.0, _box([component]), True, l2[:, None])
            start, correlation = np.zeros((X.n_features + 1, 1)), correlations(X, self.curvatures, before)
            model = QuadraticModel(gram(X, self.curvatures)).minimise(penalty, start, correlation)
            self.z = self.z + scores(X, model) - before
            self.model = np.vstack([self.model[:-1], self.model[-1] + model[-1]])
            coefs[position] = model[:-1, 0]
        self.components = [components.get(position, old) for position, old in enumerate(self.components)]
        self._note_scores()
        self._lay_out(coefs)

    @property
    def coefs(self) -> list[Array]:
        """Of each component that the model has so far."""
        return [self.model[start:stop, 0] for start, stop in pairwise(self.starts)]

    def _lay_out(self, coefs: list[Array]) -> None:
        """Make the model of these coefficients, and all that depends on the components' columns."""
        self.starts = np.cumsum([0, *map(len, coefs)]).tolist()
        self.owners = np.repeat(np.arange(len(coefs)), np.diff(self.starts))
        self.model = np.concatenate([*coefs, self.model[-1]])[:, None]
        self.units = np.concatenate([part.unit_factors for part in self.components]) / self.loss.data.y_unit**2
        self.box = _box(self.components)
        self.groups = choose_groups(as_matrix([part.variable for part in self.components]), self._penalty())
        self.hessian = SharedHessian()

    @property
    def sizes(self) -> Sizes:
        factors = np.where(np.isnan(self.given), self.strengths / self.lam, self.given)
        user_model = np.vstack([self.model[:-1], self.loss.data.origin.user_intercept(self.model)])
        return Sizes(self.lam, factors, self.model, user_model, self.blocks)

    @property
    def noise(self) -> float:
        return self.loss.noise(self.alphas, self.curvatures, self.degrees.sum())

    def least_visible_gain(self, noise: float) -> float:
        """The log-likelihood that one more knot or coefficient must gain for anyone to see it in a score.

        Without this floor, a table with little noise would buy slow, unreadable terms that gain next to nothing.
        """
        return _VISIBLE_SHARE * self.null_loss / noise

    def learn(self, n_rounds: int) -> None:
        """The last step makes the model match the sizes."""
        for _ in range(n_rounds):
            self._step()
            self._update_sizes()
        self._step()

    def _within_reach(self, strengths: Any) -> Array:
        return np.clip(strengths, self.centre / _WIDEST, self.centre * _WIDEST)

    def _penalty(self) -> Penalty:
        return Penalty(1.0, 0.0, self.box, True, (self.strengths[self.owners] * self.units)[:, None])

    def _note_scores(self) -> None:
        self.loss.smooth_for(self.z)
        self.alphas, self.curvatures = self.loss.derivatives(self.z)

    def _step(self) -> None:
        point = Point(self.model, self.z, self.alphas, self.curvatures)
        move = newton_step(self.loss.value, self._penalty(), point, self.groups, self.hessian, _ACCURACY)
        self.model, self.z, self.blocks = move.model, move.z, move.blocks
        self._note_scores()

    def _update_sizes(self) -> None:
        by_coefficient = Backfitting(self.groups, self.blocks).degrees_of_freedom(self._penalty())
        self.degrees = degrees = np.bincount(self.owners, by_coefficient)
        noises = self.noise * self._design_effects()
        if not noises.all():  # the fit is perfect
            return
        # Each is d_j / lam_j, if lam_j is right.
        signals = np.bincount(self.owners, self.units * self.model[:-1, 0] ** 2) / noises
        is_learnt, is_penalised = np.isnan(self.given), self.given != 0
        is_term = np.arange(len(degrees)) < self.n_terms

        def strengths_about(typical: Array | float) -> Array:
            return (degrees + _PULL) / (signals + _PULL / typical)

        if is_learnt[is_term].any():
            self.lam = _typical(strengths_about(self.lam), degrees * (is_penalised & is_term), self.centre)
        else:
            pooled_signal = signals @ np.nan_to_num(self.given) + _CENTRE_PULL / self.centre
            self.lam = (degrees @ (is_penalised & ~is_learnt) + _CENTRE_PULL) / pooled_signal
        self.lam = float(self._within_reach(self.lam))
        of_pairs = _typical(self.strengths, degrees * (is_learnt & ~is_term), self.lam)
        learnt = self._within_reach(strengths_about(np.where(is_term, self.lam, of_pairs)))
        self.strengths = np.where(is_learnt, learnt, self.lam * self.given)

    def _design_effects(self) -> Array:
        if self.loss.groups is None:
            return np.ones(len(self.components))
        return np.array([self.loss.design_effect(self.alphas, self.effects(k)) for k in range(len(self.components))])

    def effects(self, position: int) -> Array:
        """One component's part of each row's score."""
        model = np.append(self.model[self.starts[position] : self.starts[position + 1], 0], 0.0)[:, None]
        return scores(as_matrix([self.components[position].variable]), model)[:, 0]


def _box(components: Sequence[Component]) -> SignBox:
    return SignBox(np.concatenate([component.basis.signs for component in components]).astype(np.int8)[:, None])


def _typical(strengths: Array, degrees: Array, centre: float) -> float:
    """A geometric mean, in which each term counts as far as the data determines its size."""
    counted = degrees > 0
    weights = degrees[counted] / (degrees[counted] + 1)
    return float(np.exp((weights @ np.log(strengths[counted] / centre)) / (weights.sum() + _CENTRE_PULL)) * centre)
