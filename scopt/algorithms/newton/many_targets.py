"""The squared loss for many targets: one Gram matrix, one matrix product for each group, and then d x d work."""

import numpy as np

from ..._types import Array
from ...matrix.columns import take_columns
from ...matrix.products import as_operator
from ...penalty.quadratic import QuadraticModel
from ...problem.data import EPSILON
from ...problem.problem import Problem
from ._batch import solve_batch
from .smooth import SmoothNewton

_ROUNDING = 16 * EPSILON  # of a residual in a perfect fit, relative to y


class SharedGram:
    """`problem` has the columns, the weights and the penalty, and any y. Several threads may call `solve`."""

    def __init__(self, problem: Problem, standardize: bool, tol: float) -> None:
        data, block = problem.data, problem.data.local.whole
        self.penalty, self.data, self.standardize, self.tol = problem.penalty, data, standardize, tol
        self.origin = problem.penalty.simplest()[:, 0]
        hessian = SmoothNewton(problem, self.origin[:, None]).subproblem.hessian
        assert hessian is not None
        self.hessian, self.weights = hessian, np.array(block.weights)
        self.equal_weights = block.weights.strides == (0,)
        self.X = as_operator(block.X if block.X.shift is None else take_columns(block.X, np.arange(data.n_features)))

    def solve(self, Y: Array) -> tuple[Array, Array, Array, Array, Array]:
        """(the user's models, multipliers, primals, duals, whether each passed), a row for each column of Y."""
        count, penalty = Y.shape[1], self.penalty
        means = self.weights @ Y if penalty.fit_intercept else np.zeros(count)
        Y = Y - means if penalty.fit_intercept else np.ascontiguousarray(Y)
        origins = np.broadcast_to(self.origin, (count, len(self.origin)))
        values, correlations = self._expand(Y - (self.X @ self.origin[:-1])[:, None] if self.origin.any() else Y)
        if not np.isfinite(values).all():
            raise FloatingPointError
        squares = 2 * self._expand(Y)[0] if self.origin.any() else 2 * values
        # Dividing y by its spread is the same as multiplying l1 by it, and the objective by its square.
        units = np.ones(count)
        if self.standardize:
            units = np.where(squares > (4 * EPSILON * means) ** 2, np.sqrt(squares), 1.0)
        models, multipliers, primals, duals, passed = answers = self._solve(origins, correlations, values, units)

        if len(again := np.flatnonzero(~passed)):  # cancellation spoilt these, so they pay for their residuals
            origins = models[again]
            values, correlations = self._expand(Y[:, again] - self.X @ origins[:, :-1].T - origins[:, -1])
            for whole, part in zip(answers, self._solve(origins, correlations, values, units[again])):
                whole[again] = part
            floor = _ROUNDING**2 * (squares + means**2)[again]
            decided = self.data.n_rows > self.data.n_features or penalty.lam == penalty.l1 == 0
            perfect = again[~passed[again] & (np.maximum(primals[again], values) <= floor) & decided]
            passed[perfect], duals[perfect], primals[perfect] = True, 0.0, np.maximum(primals[perfect], 0.0)

        shift, coefs = self.data.origin.shift, models[:, :-1]
        sizes = abs(means) if shift is None else abs(means) + abs(coefs) @ abs(shift)
        if penalty.fit_intercept:  # an intercept that float64 holds too coarsely needs a certificate of its own
            passed &= ((EPSILON * sizes) ** 2 <= 1e-10 * self.tol * primals) | (duals == 0)
            models[:, -1] += means if shift is None else means - coefs @ shift
        scales = 1 / units**2
        return models, multipliers * scales[:, None], primals * scales, np.minimum(duals, primals) * scales, passed

    def null_objectives(self, Y: Array) -> Array:
        return self._expand(Y - self.weights @ Y if self.penalty.fit_intercept else Y)[0]

    def _expand(self, residuals: Array) -> tuple[Array, Array]:
        weighted, factor = (
            (residuals, self.weights[0]) if self.equal_weights else (residuals * self.weights[:, None], 1.0)
        )
        correlations = np.zeros((len(self.origin), residuals.shape[1]))
        correlations[:-1] = self.X.T @ weighted
        correlations[:-1] *= factor
        if self.penalty.fit_intercept:
            correlations[-1] = self.weights @ residuals
        return np.einsum("ij,ij->j", weighted, residuals) * (factor / 2), correlations.T

    def _solve(
        self, origins: Array, correlations: Array, values: Array, units: Array
    ) -> tuple[Array, Array, Array, Array, Array]:
        models, multipliers, penalty = np.empty(origins.shape), np.empty(origins.shape), self.penalty
        strengths = np.full(len(units), penalty.lam), penalty.l1 * units
        quadratic = QuadraticModel(self.hessian)
        results = solve_batch(
            quadratic, penalty, *strengths, origins, correlations, values, self.tol, models, multipliers
        )
        return models, multipliers, *results
