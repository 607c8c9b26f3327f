"""Newton's subproblem: minimise g.s + s.H.s / 2 subject to lower <= s <= upper, where lower <= 0 <= upper."""

import numpy as np
from scipy.linalg.blas import dsymv
from scipy.linalg.lapack import dpotrf, dpotrs

from ..._types import Array

_PIVOTING_ROUNDS = 8
_DESCENT_ROUNDS = 30


class BoxQP:
    """An active-set method. It starts from the bounds that s = 0 touches, which are the last Newton step's."""

    def __init__(self, hessian: Array) -> None:
        self.hessian = hessian
        self._free: Array | None = None
        self._factor: Array

    def times(self, vector: Array) -> Array:
        return dsymv(1.0, self.hessian.T, vector)

    def solve(self, gradient: Array, lower: Array, upper: Array, held: Array) -> tuple[Array, bool]:
        """(s, whether it is the minimiser). Otherwise s still descends. `held` guesses which entries stay at 0."""
        fixed = lower == upper
        held = fixed | (held & ((lower == 0) | (upper == 0)))
        # Block pivoting changes many bounds at once and nearly always ends, but it can cycle.
        step = np.zeros_like(gradient)
        slope = gradient
        for _ in range(_PIVOTING_ROUNDS):
            step = step * held
            step += self._face_step(~held, gradient + self.times(step) if step.any() else gradient)
            outside = (step < lower) | (step > upper)
            step = np.minimum(np.maximum(step, lower), upper)
            slope = gradient + self.times(step)
            released = held & ~_pressed(step, slope, lower, upper) & ~fixed
            if not (outside.any() or released.any()):
                return (step, True) if step @ gradient <= 0 else (np.zeros_like(step), False)
            held = (held | outside) & ~released
        if step @ (gradient + slope) >= 0:
            step, slope = np.zeros_like(gradient), gradient
        return self._descend(step, slope, lower, upper)

    def _descend(self, step: Array, slope: Array, lower: Array, upper: Array) -> tuple[Array, bool]:
        """Every round lowers the objective or holds another bound, so this cannot cycle."""
        held = _pressed(step, slope, lower, upper)
        for _ in range(_DESCENT_ROUNDS):
            direction = self._face_step(~held, slope)
            with np.errstate(all="ignore"):
                room = np.where(direction == 0, np.inf, (np.where(direction < 0, lower, upper) - step) / direction)
            first_bound, length = room.min(), 1.0
            if first_bound == 0:
                held = held | (room == 0)
                continue
            while True:
                moved = np.where(room <= length, np.where(direction < 0, lower, upper), step + length * direction)
                turn = self.times(moved - step)
                if length <= first_bound or (moved - step) @ (slope + turn / 2) < 0:
                    break
                length = max(length / 4, first_bound) if length > 1e-6 else first_bound
            step, slope, held = moved, slope + turn, held | (room <= length)
            if first_bound > 1:
                pressed = _pressed(step, slope, lower, upper)
                if not (held & ~pressed).any():
                    return step, True
                held = pressed
        return step, False

    def _face_step(self, free: Array, slope: Array) -> Array:
        step = np.zeros_like(slope)
        if free.any():
            if self._free is None or (free != self._free).any():
                self._free, self._factor = free, self._cholesky(np.flatnonzero(free))
            step[free] = -dpotrs(self._factor, slope[free], lower=True)[0]
        return step

    def _cholesky(self, entries: Array) -> Array:
        """Duplicated columns make H singular to rounding. A relative jitter mends that, whatever the columns' units."""
        jitter = 1e-15
        while jitter < 1e3:
            face = self.hessian[entries].take(entries, axis=1)
            face.reshape(-1)[:: len(entries) + 1] *= 1 + jitter
            factor, failed = dpotrf(face.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return factor
            jitter *= 30
        return np.diag(np.sqrt(self.hessian.diagonal()[entries]))


def _pressed(step: Array, slope: Array, lower: Array, upper: Array) -> Array:
    return ((step <= lower) & (slope >= 0)) | ((step >= upper) & (slope <= 0))
