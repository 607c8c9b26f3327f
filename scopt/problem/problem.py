"""The problem, and the certificate: P, D and their gap.

    P(w, b) = g(w) + sum_i weights_i phi_i(x_i.w + b)
    D(alpha) = -g*(u) - sum_i weights_i phi_i*(-alpha_i)    where u = [X, 1].T (weights * alpha)

By Fenchel's inequality no D exceeds any P (Kato, Kobayashi and Sano, arXiv:1710.04380, for signs). A model has shape
(n_features + 1, n_outputs), with the intercept last. u, the `correlation`, has that shape too, and alpha has shape
(n_rows, n_outputs).
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..penalty.penalty import Penalty
from . import constrained_dual
from . import repair as repairing
from .blocks import PerBlock, Sums
from .data import Data
from .dual import Deferred, DualPoint, zero_point
from .stopping_rule import EPSILON, MOST_CANCELLATION, SCORE_ROUNDING, is_perfect_fit, residual_rounding

_WIDENING = 1e-10  # the relative amount by which a model is scaled up to push its margins past 1
_ROUNDED_MARGINS = 1e-11  # a mean loss below this may be nothing but margins that miss 1 by rounding


class Certificate(NamedTuple):
    """A model and a feasible dual point. Their gap P - D bounds how far the model's objective is from the optimum."""

    model: Array
    penalty: float  # g at the model
    mean_loss: float
    point: DualPoint  # feasible
    dual: float
    trial: Array  # the correlation of the alpha that was offered, before any repair

    def with_alpha(self, alpha: Deferred) -> "Certificate":
        """Return the same certificate, with a deferred alpha in place of the stored one."""
        return self._replace(point=self.point._replace(alpha=alpha))

    @property
    def primal(self) -> float:
        return self.penalty + self.mean_loss

    @property
    def gap(self) -> float:
        """The duality gap |P - D|. Rounding can put D above P; the excess measures that rounding, so it counts too."""
        gap = abs(self.penalty + self.mean_loss - self.dual)
        return math.inf if math.isnan(gap) else gap

    @property
    def relative_gap(self) -> float:
        """The gap divided by P, or the gap itself where P is 0 or not finite."""
        primal = self.penalty + self.mean_loss
        return self.gap / primal if 0 < primal < math.inf else self.gap


class Problem:
    """One fit's data and penalty."""

    def __init__(self, data: Data, penalty: Penalty) -> None:
        self.data = data
        self.penalty = penalty
        self.blocks = data.blocks
        self.loss = data.loss
        self._last_valid: DualPoint | None = None

    @cached_property
    def dual_curvature(self) -> float:
        """The mean over the rows of sum_j x_ij^2 / l2_j, where the sum is over the features with l2_j > 0.

        A unit change in a row's alpha moves that row's own score by about this much, divided by the number of rows.
        """
        l2 = self.penalty.l2_by_feature()
        if isinstance(l2, float):
            return self.data.mean_squared_norm / l2 if l2 else 0.0
        return float((self.data.column_squares[l2 > 0] / l2[l2 > 0]).sum())

    def on_columns(self, columns: Array) -> "Problem":
        """The problem with all other coefficients held at 0."""
        return Problem(self.data.on_columns(columns), self.penalty.on_columns(columns))

    def certify(self, model: Array, alpha: PerBlock, sums: Sums | None = None, repair: bool = True) -> Certificate:
        """Compute P and D over all rows. The model must be in the box, and alpha in the domain of the conjugate.

        If a pass has just produced alpha together with the sums of `evaluate`, give those as `sums` to save a pass.
        alpha may then be overwritten. Without `repair`, no Newton steps are spent on an alpha that violates the dual
        constraint of an unpenalised column, and D comes from an earlier point or from alpha = 0.
        """
        certificate = self._certify(model, alpha, sums, repair)
        if self.may_widen(certificate.penalty, certificate.mean_loss):
            widened = self._certify(self.penalty.project(model * (1 + _WIDENING)), alpha, None, repair)
            if widened.gap < certificate.gap:
                return widened
        return certificate

    def may_widen(self, penalty: float, mean_loss: float) -> bool:
        """Whether scaling the model up by 1 + _WIDENING may lower the objective.

        On separable data, the loss of margins that miss 1 only by rounding can outweigh the penalty. Scaling the model
        up removes that loss, and raises the penalty only by a relative amount of the order of _WIDENING.
        """
        on_margins = self.loss.piecewise and self.data.definition.task != "regression"
        return on_margins and 10 * _WIDENING * penalty < mean_loss < _ROUNDED_MARGINS

    def _certify(self, model: Array, alpha: PerBlock, sums: Sums | None, repair: bool) -> Certificate:
        returned = self.data.origin.representable(model, self.penalty)
        if returned is not model:
            sums = None  # they belong to the model as it was before rounding
        make_feasible = repairing.make_feasible if self.penalty.linear is None else constrained_dual.make_feasible
        mean_loss, trial, point = make_feasible(self.data, self.penalty, returned, alpha, sums, repair)
        certificate = self.bound(returned, mean_loss, point, trial)
        if self.penalty.lacks_l2 or self.penalty.linear is not None:
            # The repair can fail or lower D a great deal. The last feasible point, or 0, then gives a better bound.
            for other in (self._last_valid, None):
                candidate = self.bound(returned, mean_loss, other, trial)
                if candidate.gap < certificate.gap:
                    certificate = candidate
            self._last_valid = certificate.point
        return certificate

    def bound(self, model: Array, mean_loss: float, point: DualPoint | None, trial: Array | None = None) -> Certificate:
        """Build the certificate of a model and a feasible dual point. A `point` of None stands for alpha = 0."""
        point = point or zero_point(model.shape)
        dual = 0.0 - self.penalty.conjugate(point.correlation, model) - point.conjugates
        if trial is None:
            trial = point.correlation
        return Certificate(model, self.penalty.value(model), mean_loss, point, dual, trial)

    def multipliers_of(self, certificate: Certificate) -> Array:
        """Return the multipliers of the linear constraints. The array is empty if there are none."""
        if certificate.point.multipliers is not None:
            return certificate.point.multipliers
        return np.zeros(0 if self.penalty.linear is None else len(self.penalty.linear.rows.b))

    def alpha_of(self, certificate: Certificate) -> PerBlock:
        return certificate.point.rows(self.blocks)

    def is_perfect(self, certificate: Certificate, tol: float) -> bool:
        """Whether this is a perfect fit, in the sense of stopping_rule.py."""
        data, model = self.data, certificate.model
        score_terms = MOST_CANCELLATION * data.score_scale
        if not certificate.mean_loss <= self._rounding_floor(model, score_terms):
            return False  # most fits end here, and so avoid the pass that computes the columns' norms
        is_regression = data.definition.task == "regression" and not data.is_one_sided
        if is_regression:
            score_terms = min(score_terms, float(np.sqrt(data.column_squares) @ abs(model[:-1, 0])))
        floor = self._rounding_floor(model, score_terms)
        is_determined = is_regression and data.n_rows > data.n_features
        return is_perfect_fit(tol, certificate.mean_loss, certificate.penalty, certificate.dual, floor, is_determined)

    @cached_property
    def negligible_objective(self) -> float:
        """The rounding error of the squared error of a model without coefficients, or 0 for other kinds of loss.

        On ill-conditioned columns, steps that rest on X.T X can lower the objective to this, but little further.
        """
        data = self.data
        if self.penalty.lam or self.penalty.l1 or not (data.definition._link.in_units_of_y and self.loss.gamma):
            return 0.0
        return EPSILON * (data.mean_square_y - data.fit_intercept * data.mean_y**2) / self.loss.gamma / 2

    def _rounding_floor(self, model: Array, score_terms: float) -> float:
        """The mean loss that rounding leaves in a perfect fit, if each score sums terms of size `score_terms`."""
        data, loss, link = self.data, self.loss, self.data.definition._link
        if link.saturates and data.is_one_sided:  # with an intercept the infimum, 0, is approached but never attained
            return SCORE_ROUNDING if data.fit_intercept else 0.0
        if link.is_log:
            error = SCORE_ROUNDING * (1 + abs(math.log(data.mean_y)) + score_terms)
        elif link.is_proportion:
            error = SCORE_ROUNDING * (1 + score_terms)
        elif link.saturates:
            return 0.0
        elif link.in_units_of_y:
            error = float(residual_rounding(math.sqrt(data.mean_square_y), score_terms, data.origin.size(model)))
        else:
            error = SCORE_ROUNDING
        if loss.gamma == 0:
            return error * loss.steepest
        return min(error * loss.steepest, error * error / loss.gamma)
