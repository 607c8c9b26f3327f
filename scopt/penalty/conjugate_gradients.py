"""Newton's subproblem without its matrix: the minimum of quadratic.pyx, from products with H and its diagonal.

Conjugate gradients run on the face of the entries that are free to move, and a projected search along their step gives
the next face (More and Toraldo, SIAM Journal on Optimization 1, 1991). A constraint on the sum is not taken.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from .penalty import Penalty

_FACE_ACCURACY = 0.01  # of the squared slope, from which a step that has left its face is followed no further
_SUFFICIENT_DECREASE, _BACKTRACK, _MOST_BACKTRACKS = 0.01, 0.25, 12
_DIAGONAL_SHARE = 0.2  # in the preconditioner: all of it would scatter the eigenvalues that the L2 term alone sets
_FLAT = 1e-15  # a curvature along a direction, against that of the diagonal


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("ij,ij", first, second))  # BLAS would start threads of its own


class _Face(NamedTuple):
    """Each entry's interval on which g is quadratic, and minus the slope there. A held entry has a `scale` of 0."""

    lower: Array
    upper: Array
    force: Array
    scale: Array


class ConjugateGradients:
    """`has_time` is asked before each product. `damping` is added to the Hessian's diagonal."""

    def __init__(
        self,
        multiply: Callable[[Array], Array],
        diagonal: Array,
        damping: Array | None = None,
        has_time: Callable[[], bool] = lambda: True,
    ) -> None:
        self.multiply, self.diagonal, self.has_time = multiply, diagonal, has_time
        self.damping = 0.0 if damping is None else damping.reshape(diagonal.shape)

    def minimise(self, penalty: Penalty, model: Array, correlation: Array, accuracy: float, most: int) -> Array:
        """Until the squared slope has fallen by the factor `accuracy`, or for about `most` products."""
        l2, self.l1, self.lower, self.upper = penalty.tables()
        self.extra, self.products_left = l2 + self.damping, most
        own = self.own = _DIAGONAL_SHARE * self.diagonal + self.extra
        self.scale = np.divide(1, own, out=np.zeros(own.shape), where=own > 0)
        x, force, goal = model, correlation - l2 * model, None
        while True:
            face = self._face(x, force)
            size = _dot(face.force, face.scale * face.force)
            goal = accuracy * size if goal is None else goal
            if not (size > goal and self._may_go_on()):
                return x
            moved = self._search(x, face, *self._direction(x, face, size, goal))
            if moved is None:
                return x
            x, force = moved[0], force - moved[1]

    def _may_go_on(self) -> bool:
        return self.products_left > 0 and self.has_time()

    def _times(self, direction: Array) -> Array:
        self.products_left -= 1
        return self.multiply(direction) + self.extra * direction

    def _face(self, x: Array, force: Array) -> _Face:
        lower, upper = self.lower, self.upper
        if self.l1.any():
            rises = np.where(x == 0, force > 0, x > 0)
            force, has_kink = force - np.where(rises, self.l1, -self.l1), self.l1 > 0
            lower = np.where(has_kink & rises, np.maximum(lower, 0), lower)
            upper = np.where(has_kink & ~rises, np.minimum(upper, 0), upper)
        return _Face(lower, upper, force, self.scale * np.where(force > 0, x < upper, x > lower))

    def _direction(self, x: Array, face: _Face, size: float, goal: float) -> tuple[Array, Array]:
        """(a step toward the face's minimum, the Hessian times it)."""
        step, residual, first_size = np.zeros(x.shape), face.force, size
        direction = face.scale * residual
        while True:
            turn = self._times(direction)
            curvature = _dot(direction, turn)
            if not curvature > _FLAT * _dot(direction, self.diagonal * direction):
                break
            step, residual = step + size / curvature * direction, residual - size / curvature * turn
            scaled = face.scale * residual
            size, last_size = _dot(residual, scaled), size
            if size <= goal / 2 or not self._may_go_on():
                break
            if size <= _FACE_ACCURACY * first_size:
                beyond = x + step - np.clip(x + step, face.lower, face.upper)
                if _dot(beyond, self.own * beyond) > size:
                    break
            direction = scaled + size / last_size * direction
        return step, face.force - residual

    def _search(self, x: Array, face: _Face, step: Array, turn: Array) -> tuple[Array, Array] | None:
        """(a lower point on the projected path, the Hessian times the move to it)."""
        for _ in range(_MOST_BACKTRACKS):
            end = np.clip(x + step, face.lower, face.upper)
            move = end - x
            if (slope := _dot(face.force, move)) > 0:
                own_turn = turn if np.array_equal(end, x + step) else self._times(move)
                if slope - _dot(move, own_turn) / 2 > _SUFFICIENT_DECREASE * slope:
                    return end, own_turn
            step, turn = _BACKTRACK * step, _BACKTRACK * turn
        return None
