"""Newton's subproblem. With H the loss's Hessian and u its correlation at w, a full step goes to

    argmin over x of  -u.(x - w) + (x - w)' (H + diag(damping)) (x - w) / 2 + g(x)

This module keeps H up to date and chooses the damping. penalty/quadratic.pyx finds the minimum.
"""

import numpy as np

from ..._utils.types import Array
from ...penalty.constrained_qp import ConstrainedModel
from ...problem.problem import Problem

_CANCELLED = 1e-3  # a diagonal entry that updates have shrunk by this factor has lost too many digits
_LONGEST_STEP = 1e4  # the limit on the step of an intercept without curvature, in typical scores

# The ridge, relative to the Hessian's diagonal.
_LEAST_RIDGE = 1e-13  # after a failed solve
_MOST_RIDGE = 1e-3
_NEGLIGIBLE_RIDGE = 1e-16  # a smaller one is lost in rounding, and is dropped

# The Levenberg-Marquardt parameter, relative to the diagonal that the Hessian would have if every row were curved.
_LEAST_MARQUARDT = 1e-13
_FIRST_MARQUARDT = 1e-4
_MOST_MARQUARDT = 1.0


class Subproblem:
    """The Hessian, and two kinds of diagonal regularisation, both of which shrink when steps go well.

    `ridge` grows while the Hessian is too nearly singular to solve with. `marquardt` is the Levenberg-Marquardt
    parameter for the coefficients without an L2 term. Few rows of a piecewise loss have any curvature, so nothing else
    limits the steps of those coefficients.
    """

    until = float("inf")  # the epoch at which an iterative solve must stop

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.hessian: Array | None = None
        self._peak: Array | None = None  # the diagonal's largest values since the Hessian was last built whole
        self.ridge = 0.0
        self.marquardt = 0.0
        has_linear_pieces = problem.loss.piecewise and not problem.loss.quadratic
        if has_linear_pieces and problem.penalty.lacks_l2:
            self.marquardt = _FIRST_MARQUARDT
        self.guess: Array | None = None  # the last minimiser, from which the next solve starts
        self.multipliers: Array | None = None  # of the linear constraints, at that answer
        self.model: ConstrainedModel | None = (
            None  # kept for its factor, while the Hessian and the damping stay the same
        )
        self._damped = False

    def replace(self, hessian: Array) -> None:
        self.hessian = hessian
        self.model = None
        self._peak = None

    def update(self, change: Array) -> bool:
        """Add to the Hessian, and return whether it is still accurate. `change` is overwritten."""
        assert self.hessian is not None
        l2 = self.problem.penalty.l2_table().ravel()
        before = self.hessian.diagonal() + l2
        self._peak = before if self._peak is None else np.maximum(self._peak, before)
        self.hessian = np.add(change, self.hessian, out=change)
        self.model = None
        return not np.count_nonzero(self.hessian.diagonal() + l2 < _CANCELLED * self._peak)

    def solve(self, model: Array, correlation: Array, sigma: float = 0.0) -> tuple[Array, bool]:
        """Return the model after a full step, and whether it minimises the quadratic model exactly."""
        assert self.hessian is not None
        damping = self._damping(self.hessian.diagonal(), model, correlation, sigma)
        if self.model is None or self._damped or damping is not None:
            typical = None if self.problem.penalty.linear is None else self.problem.data.typical_curvatures
            self.model = ConstrainedModel(
                self._with_intercept_curvature(self.hessian), damping, typical, self.multipliers
            )
            self._damped = damping is not None
        end = self.guess = self.model.minimise(self.problem.penalty, model, correlation, self.guess)
        self.multipliers = self.model.multipliers
        if end.shape[1] > 1 and self.problem.penalty.lacks_l2:
            self.problem.penalty.centre_classes(end)
        if not self.model.solved:
            self.ridge = min(max(100 * self.ridge, _LEAST_RIDGE), _MOST_RIDGE)
        elif self.ridge > _NEGLIGIBLE_RIDGE:
            self.ridge /= 3
        else:
            self.ridge = 0.0
        return end, self.model.solved

    def solve_beyond(self, point: Array, correlation: Array) -> Array:
        """Return the model after a full step from a point that need not be feasible.

        The expansion is first moved to the point's projection, where the correlation is u + H (point - projection).
        """
        assert self.hessian is not None
        model = self.problem.penalty.project(point)
        outside = (point - model).ravel()
        if np.count_nonzero(outside):
            rows = outside.nonzero()[0]
            correlation = correlation + (outside[rows] @ self.hessian[rows]).reshape(model.shape)
        return self.solve(model, correlation)[0]

    def curvature_along(self, step: Array) -> float:
        assert self.model is not None
        return self.model.curvature_along(step)

    def note_length(self, length: float) -> None:
        """Adapt the Levenberg-Marquardt parameter to the length that the line search gave the last step."""
        if not self.marquardt:
            return
        if length > 0.5:
            self.marquardt = max(self.marquardt / 10, _LEAST_MARQUARDT)
        elif length < 0.1:
            self.marquardt = min(self.marquardt * 10, _MOST_MARQUARDT)

    def _damping(self, diagonal: Array, model: Array, correlation: Array, sigma: float) -> Array | None:
        """Return what to add to the Hessian's diagonal, or None for nothing."""
        data, penalty = self.problem.data, self.problem.penalty
        n_outputs = model.shape[1]
        if self.problem.loss.quadratic and not self.ridge:
            return None
        # An intercept's step is about u / h. If h is nearly 0, it is raised enough to keep that step finite, and the
        # line search then shortens it.
        intercepts = zip(correlation[-1].tolist(), model[-1].tolist(), diagonal[-n_outputs:].tolist())
        shortfalls = [max(abs(u) / (_LONGEST_STEP * (data.score_scale + abs(b))) - h, 0.0) for u, b, h in intercepts]
        intercept_needs_damping = data.fit_intercept and any(shortfalls)
        if not (self.ridge or self.marquardt or intercept_needs_damping):
            return None
        l2 = penalty.l2_table().ravel()
        damping = self.ridge * (diagonal + l2)
        damping[-n_outputs:] += shortfalls
        if self.marquardt:
            squares = np.append(data.column_squares, 1.0).repeat(n_outputs)
            damping += (l2 == 0) * squares * (self.marquardt / (self.problem.loss.gamma + sigma))
        return damping

    def _with_intercept_curvature(self, hessian: Array) -> Array:
        """Add curvature along a common shift of all the classes' intercepts, where the Hessian is singular."""
        n_outputs = self.problem.loss.n_outputs
        if n_outputs == 1:
            return hessian
        diagonal = hessian.diagonal()[-n_outputs:]
        least_positive = diagonal.min(initial=diagonal.max(), where=diagonal > 0)
        hessian = hessian.copy()
        hessian[-n_outputs:, -n_outputs:] += least_positive / n_outputs
        return hessian
