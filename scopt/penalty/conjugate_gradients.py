"""Newton's subproblem, as in quadratic.pyx, solved from Hessian-vector products and the Hessian's diagonal alone:

    minimise  -u.(x - w) + (x - w)' H (x - w) / 2 + g(x)

Preconditioned conjugate gradients run on the face, which is the set of entries that are free to move. A projected
search along their step then gives the next face (More and Toraldo, SIAM Journal on Optimization 1, 1991). A constraint
on the sum is not supported.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from .penalty import Penalty

_FACE_ACCURACY = 0.01  # once the squared residual has fallen by this factor, a step that has left its face may end
_SUFFICIENT_DECREASE = 0.01  # Armijo's constant: the share of the first-order decrease that a step must achieve
_BACKTRACK = 0.25  # the factor by which a rejected step is shortened
_MOST_BACKTRACKS = 12
# The share of H's diagonal in the preconditioner. All of it would spread out the cluster of eigenvalues that the L2
# term alone determines.
_DIAGONAL_SHARE = 0.2
_FLAT = 1e-15  # a direction has no curvature if d' H d is below this share of d' diag(H) d


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("ij,ij", first, second))  # BLAS would start threads of its own


class _Face(NamedTuple):
    """For each entry, the interval on which g is quadratic, and the objective's negative gradient in that interval.

    `scale` is the inverse of the preconditioner for a free entry, and 0 for one that is held at an end of its interval.
    """

    lower: Array
    upper: Array
    negative_gradient: Array
    scale: Array


class ConjugateGradients:
    """Solves the subproblem for the H that `multiply` applies and whose diagonal is `diagonal`.

    `damping` is added to that diagonal. `has_time` is asked between products, and the search ends if it returns False.
    """

    def __init__(
        self,
        multiply: Callable[[Array], Array],
        diagonal: Array,
        damping: Array | None = None,
        has_time: Callable[[], bool] = lambda: True,
    ) -> None:
        self.multiply = multiply
        self.diagonal = diagonal
        self.has_time = has_time
        self.damping = 0.0 if damping is None else damping.reshape(diagonal.shape)

    def minimise(self, penalty: Penalty, model: Array, correlation: Array, accuracy: float, most: int) -> Array:
        """Return an approximate minimiser x.

        The search ends when the squared norm of the projected, preconditioned gradient has fallen by the factor
        `accuracy`, or after about `most` Hessian-vector products.
        """
        l2, self.l1, self.lower, self.upper = penalty.tables()
        self.extra = l2 + self.damping
        self.products_left = most
        self.preconditioner = _DIAGONAL_SHARE * self.diagonal + self.extra
        self.scale = np.zeros(self.preconditioner.shape)
        np.divide(1, self.preconditioner, out=self.scale, where=self.preconditioner > 0)
        x = model
        negative_gradient = correlation - l2 * model  # without the L1 term
        goal = None
        while True:
            face = self._face(x, negative_gradient)
            squared_norm = _dot(face.negative_gradient, face.scale * face.negative_gradient)
            if goal is None:
                goal = accuracy * squared_norm
            if not (squared_norm > goal and self._may_go_on()):
                return x
            moved = self._search(x, face, *self._direction(x, face, squared_norm, goal))
            if moved is None:
                return x
            x, hessian_move = moved
            negative_gradient = negative_gradient - hessian_move

    def _may_go_on(self) -> bool:
        return self.products_left > 0 and self.has_time()

    def _times(self, direction: Array) -> Array:
        self.products_left -= 1
        return self.multiply(direction) + self.extra * direction

    def _face(self, x: Array, negative_gradient: Array) -> _Face:
        lower, upper = self.lower, self.upper
        if self.l1.any():
            rises = np.where(x == 0, negative_gradient > 0, x > 0)
            negative_gradient = negative_gradient - np.where(rises, self.l1, -self.l1)
            has_kink = self.l1 > 0
            lower = np.where(has_kink & rises, np.maximum(lower, 0), lower)
            upper = np.where(has_kink & ~rises, np.minimum(upper, 0), upper)
        is_free = np.where(negative_gradient > 0, x < upper, x > lower)
        return _Face(lower, upper, negative_gradient, self.scale * is_free)

    def _direction(self, x: Array, face: _Face, squared_norm: float, goal: float) -> tuple[Array, Array]:
        """Run conjugate gradients on the face. Return their step, and the Hessian times that step."""
        step = np.zeros(x.shape)
        residual = face.negative_gradient
        first_squared_norm = squared_norm
        direction = face.scale * residual
        while True:
            hessian_direction = self._times(direction)
            curvature = _dot(direction, hessian_direction)
            if not curvature > _FLAT * _dot(direction, self.diagonal * direction):
                break
            length = squared_norm / curvature
            step = step + length * direction
            residual = residual - length * hessian_direction
            scaled = face.scale * residual
            last_squared_norm = squared_norm
            squared_norm = _dot(residual, scaled)
            if squared_norm <= goal / 2 or not self._may_go_on():
                break
            if squared_norm <= _FACE_ACCURACY * first_squared_norm:
                beyond = x + step - np.clip(x + step, face.lower, face.upper)
                if _dot(beyond, self.preconditioner * beyond) > squared_norm:
                    break  # clipping the step will cause a larger error than the one that is left to remove
            direction = scaled + squared_norm / last_squared_norm * direction
        return step, face.negative_gradient - residual

    def _search(self, x: Array, face: _Face, step: Array, hessian_step: Array) -> tuple[Array, Array] | None:
        """Backtrack along the projected step until the objective falls enough.

        Return the new point and the Hessian times the move to it, or None if no such point was found.
        """
        for _ in range(_MOST_BACKTRACKS):
            end = np.clip(x + step, face.lower, face.upper)
            move = end - x
            linear_decrease = _dot(face.negative_gradient, move)
            if linear_decrease > 0:
                is_unclipped = np.array_equal(end, x + step)
                hessian_move = hessian_step if is_unclipped else self._times(move)
                if linear_decrease - _dot(move, hessian_move) / 2 > _SUFFICIENT_DECREASE * linear_decrease:
                    return end, hessian_move
            step, hessian_step = _BACKTRACK * step, _BACKTRACK * hessian_step
        return None
