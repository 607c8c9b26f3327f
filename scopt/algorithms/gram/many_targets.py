"""The squared loss for many targets: one Gram matrix, one matrix product for each group, and then d x d work."""

import numpy as np

from ..._utils.types import Array
from ...matrix.by_columns.columns import take_columns
from ...matrix.by_rows.products import as_operator
from ...penalty.quadratic import QuadraticModel
from ...problem.origin import is_coarse
from ...problem.problem import Problem
from ...problem.stopping_rule import EPSILON, MOST_CANCELLATION, is_perfect_fit, residual_rounding
from ..interface import Batch
from ..newton.smooth import SmoothNewton
from ._batch import solve_batch
from .answers import GramAnswers


class SharedGram:
    """`problem` has the columns, the weights and the penalty, and any y. Several threads may call `solve`."""

    def __init__(self, problem: Problem, standardize: bool, tol: float) -> None:
        data, block = problem.data, problem.data.local.whole
        self.penalty, self.data, self.standardize, self.tol = problem.penalty, data, standardize, tol
        self.origin = problem.penalty.simplest()[:, 0]
        hessian = SmoothNewton(problem, self.origin[:, None]).subproblem.hessian
        assert hessian is not None
        self.hessian, self.weights = hessian, np.array(block.weights)
        self.has_equal_weights = block.has_equal_weights
        self.X = as_operator(block.X if block.X.shift is None else take_columns(block.X, np.arange(data.n_features)))

    def solve(self, Y: Array) -> Batch:
        """Return the user's model for each column of Y. Raise FloatingPointError if Y's squares are not finite."""
        if self.penalty.fit_intercept:
            means = self.weights @ Y
            Y = Y - means
        else:
            means = np.zeros(Y.shape[1])
            Y = np.ascontiguousarray(Y)
        values, correlations = self._expand(Y)
        if not np.isfinite(values).all():
            raise FloatingPointError
        spreads = np.sqrt(2 * values)
        score_scales = np.where(spreads > 0, spreads, 1.0)
        if self.origin.any():  # the box or the sum excludes 0
            values, correlations = self._expand(Y - (self.X @ self.origin[:-1])[:, None])
        # Dividing y by its spread is the same as multiplying l1 by that spread, and the objective by its square.
        units = np.ones(len(means))
        if self.standardize:
            units = np.where(spreads > 4 * EPSILON * abs(means), spreads, 1.0)

        origins = np.broadcast_to(self.origin, (len(means), len(self.origin)))
        answers = self._solve(origins, correlations, values, units)
        passed = answers.passed(self.tol)
        if not passed.all():
            self._refine(answers, np.flatnonzero(~passed), Y, units)
            passed = answers.passed(self.tol)
        models, multipliers, _, primals, duals, _ = answers
        intercept_terms = self._intercept_terms(models, means)
        if not passed.all():
            perfect = ~passed & self._are_perfect(answers, spreads, intercept_terms)
            passed[perfect], duals[perfect], primals[perfect] = True, 0.0, np.maximum(primals[perfect], 0.0)
        if self.penalty.fit_intercept:
            passed &= ~is_coarse(intercept_terms, score_scales)
            models[:, -1] += self._intercept_shift(models, means)
        scales = 1 / units**2
        primals, duals = primals * scales, np.minimum(duals, primals) * scales
        return Batch(models, multipliers * scales[:, None], primals, duals, passed, np.ones(len(models), np.int64))

    def null_objectives(self, Y: Array) -> Array:
        """The objective of each target when all the coefficients are 0."""
        return self._expand(Y - self.weights @ Y if self.penalty.fit_intercept else Y)[0]

    def _expand(self, residuals: Array) -> tuple[Array, Array]:
        """Return the mean loss and the correlation of each column of residuals."""
        if self.has_equal_weights:
            weighted, factor = residuals, self.weights[0]
        else:
            weighted, factor = residuals * self.weights[:, None], 1.0
        correlations = np.zeros((len(self.origin), residuals.shape[1]))
        correlations[:-1] = self.X.T @ weighted
        correlations[:-1] *= factor
        if self.penalty.fit_intercept:
            correlations[-1] = self.weights @ residuals
        return np.einsum("ij,ij->j", weighted, residuals) * (factor / 2), correlations.T

    def _solve(self, origins: Array, correlations: Array, values: Array, units: Array) -> GramAnswers:
        penalty, quadratic = self.penalty, QuadraticModel(self.hessian)
        lams, l1s = np.full(len(units), penalty.lam), penalty.l1 * units
        return GramAnswers(*solve_batch(quadratic, penalty, lams, l1s, origins, correlations, values, False))

    def _refine(self, answers: GramAnswers, targets: Array, Y: Array, units: Array) -> None:
        """Solve these targets again from their true residuals, since cancellation has spoilt their gaps. In place."""
        origins = answers.models[targets]
        values, correlations = self._expand(Y[:, targets] - self.X @ origins[:, :-1].T - origins[:, -1])
        refined = self._solve(origins, correlations, values, units[targets])
        for whole, part in zip(answers, refined):
            whole[targets] = part

    def _are_perfect(self, answers: GramAnswers, spreads: Array, intercept_terms: Array) -> Array:
        data = self.data
        score_terms = abs(answers.models[:, :-1]) @ np.sqrt(self.hessian.diagonal()[:-1])
        floors = residual_rounding(spreads, np.minimum(score_terms, MOST_CANCELLATION * spreads), intercept_terms) ** 2
        penalties, is_determined = answers.primals - answers.losses, data.n_rows > data.n_features
        # The dual of alpha = 0 is 0, and that is the one which a perfect fit reports.
        return is_perfect_fit(self.tol, answers.losses + answers.errors, penalties, 0.0, floors, is_determined)

    def _intercept_shift(self, models: Array, means: Array) -> Array:
        shift = self.data.origin.shift
        return means if shift is None else means - models[:, :-1] @ shift

    def _intercept_terms(self, models: Array, means: Array) -> Array:
        """The sum of the magnitudes of the terms in `_intercept_shift`."""
        shift = self.data.origin.shift
        return abs(means) if shift is None else abs(means) + abs(models[:, :-1]) @ abs(shift)
