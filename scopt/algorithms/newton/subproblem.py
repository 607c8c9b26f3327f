"""Newton's direction: the Hessian, kept up to date and safe to solve with, and the minimum of its quadratic model."""

import numpy as np

from ..._utils.types import Array
from ...penalty.quadratic import QuadraticModel
from ...problem.problem import Problem

_CANCELLED = 1e-3  # a diagonal entry that updates have shrunk by this factor has lost too many digits
_LONGEST_STEP = 1e4  # in typical scores, for a coefficient that no row bends
_LEAST_RIDGE, _MOST_RIDGE = 1e-13, 1e-3  # relative to the Hessian's diagonal
_LEAST_TRUST, _FIRST_TRUST, _MOST_TRUST = 1e-13, 1e-4, 1.0  # relative to the curvature that the rows could have


class Subproblem:
    """Two terms may be added to the diagonal, and both fade when steps go well.

    `ridge` rises while the Hessian is too near singular to solve with. `trust` is Levenberg and Marquardt's term for
    coefficients without a quadratic penalty: few rows of a piecewise loss are curved, so it alone limits their steps.
    """

    until = float("inf")  # the epoch at which a solve that takes many must end

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.hessian: Array | None = None
        self._peak: Array | None = None  # the diagonal's largest values since the Hessian was last built whole
        self.ridge = 0.0
        has_flats = problem.loss.piecewise and not problem.loss.quadratic
        self.trust = _FIRST_TRUST if has_flats and problem.penalty.lacks_l2 else 0.0
        self.guess: Array | None = None
        self.model: QuadraticModel | None = None
        self._damped = False

    def replace(self, hessian: Array) -> None:
        self.hessian, self.model, self._peak = hessian, None, None

    def update(self, change: Array) -> bool:
        """Add to the Hessian, and return whether it is still accurate. `change` is overwritten."""
        assert self.hessian is not None
        l2 = self.problem.penalty.l2_table().ravel()
        before = self.hessian.diagonal() + l2
        self._peak = before if self._peak is None else np.maximum(self._peak, before)
        self.hessian, self.model = np.add(change, self.hessian, out=change), None
        return not np.count_nonzero(self.hessian.diagonal() + l2 < _CANCELLED * self._peak)

    def solve(self, model: Array, correlation: Array, sigma: float = 0.0) -> tuple[Array, bool]:
        """(the model after the step, whether that minimises the quadratic model)."""
        assert self.hessian is not None
        damping = self._damping(self.hessian.diagonal(), model, correlation, sigma)
        if self.model is None or self._damped or damping is not None:
            self.model, self._damped = QuadraticModel(self._pinned(self.hessian), damping), damping is not None
        end = self.guess = self.model.minimise(self.problem.penalty, model, correlation, self.guess)
        if end.shape[1] > 1 and self.problem.penalty.lacks_l2:
            self.problem.penalty.centre_classes(end)
        if self.model.solved:
            self.ridge = self.ridge / 3 if self.ridge > 1e-16 else 0.0
        else:
            self.ridge = min(max(100 * self.ridge, _LEAST_RIDGE), _MOST_RIDGE)
        return end, self.model.solved

    def solve_beyond(self, point: Array, correlation: Array) -> Array:
        """The same, where the expansion is about a point that need not be feasible."""
        assert self.hessian is not None
        model = self.problem.penalty.project(point)
        if np.count_nonzero(outside := (point - model).ravel()):
            rows = outside.nonzero()[0]
            correlation = correlation + (outside[rows] @ self.hessian[rows]).reshape(model.shape)
        return self.solve(model, correlation)[0]

    def curvature_along(self, step: Array) -> float:
        assert self.model is not None
        return self.model.curvature_along(step)

    def note_length(self, length: float) -> None:
        """Tell it how much of the last step the line search took."""
        if self.trust and length > 0.5:
            self.trust = max(self.trust / 10, _LEAST_TRUST)
        elif self.trust and length < 0.1:
            self.trust = min(self.trust * 10, _MOST_TRUST)

    def _damping(self, diagonal: Array, model: Array, correlation: Array, sigma: float) -> Array | None:
        data, penalty, n_outputs = self.problem.data, self.problem.penalty, model.shape[1]
        if self.problem.loss.quadratic and not self.ridge:
            return None
        # An intercept that no row bends gets enough curvature for a finite step, which the line search then cuts.
        intercepts = zip(correlation[-1].tolist(), model[-1].tolist(), diagonal[-n_outputs:].tolist())
        lacking = [max(abs(u) / (_LONGEST_STEP * (data.score_scale + abs(b))) - own, 0.0) for u, b, own in intercepts]
        if not (self.ridge or self.trust or (data.fit_intercept and any(lacking))):
            return None
        l2 = penalty.l2_table().ravel()
        damping = self.ridge * (diagonal + l2)
        damping[-n_outputs:] += lacking
        if self.trust:
            squares = np.append(data.column_squares, 1.0).repeat(n_outputs)
            damping += (l2 == 0) * squares * (self.trust / (self.problem.loss.gamma + sigma))
        return damping

    def _pinned(self, hessian: Array) -> Array:
        """No loss sees a shift of all the intercepts, so that direction is given some curvature."""
        n_outputs = self.problem.loss.n_outputs
        if n_outputs == 1:
            return hessian
        hessian, diagonal = hessian.copy(), hessian.diagonal()[-n_outputs:]
        hessian[-n_outputs:, -n_outputs:] += diagonal.min(initial=diagonal.max(), where=diagonal > 0) / n_outputs
        return hessian
