"""With an intercept, the algorithms see X - shift and y - y_shift. That changes nothing but the intercept:

    b for the user = b + y_shift - shift . w

Far from 0, float64 holds that sum only coarsely. A model is therefore moved to one that the user can be given exactly,
before it is certified.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from ..penalty.penalty import Penalty
from ._passes import largest_term_sum

_COARSE = 1e5  # times a typical score: a smaller sum is rounded about as the scores themselves are
_NUDGES = np.arange(-4096.0, 4097.0)  # in units of a coefficient's last place
_SPLITTER = 2.0**27 + 1


def is_coarse(intercept_terms: Any, score_scale: Any) -> Any:
    """Whether float64 holds an intercept with terms of this size too coarsely for scores of this scale."""
    return intercept_terms > _COARSE * score_scale


class Origin(NamedTuple):
    shift: Array | None
    y_shift: float
    score_scale: float

    def size(self, model: Array) -> float:
        """The largest sum of magnitudes that goes into an intercept."""
        return abs(self.y_shift) + (0.0 if self.shift is None else largest_term_sum(self.shift, model))

    def is_coarse(self, model: Array) -> bool:
        return is_coarse(self.size(model), self.score_scale)

    def user_intercept(self, model: Array) -> Array:
        return self._add(model, +1)

    def from_user(self, model: Array) -> Array:
        return np.vstack([model[:-1], self._add(model, -1)])

    def _add(self, model: Array, sign: int) -> Array:
        if self.is_coarse(model):
            return np.array([math.fsum([own[-1], *(sign * self._terms(own))]) for own in model.T])
        offset = self.y_shift if self.shift is None else self.y_shift - np.dot(self.shift, model[:-1])
        return model[-1] + offset if sign > 0 else model[-1] - offset

    def _terms(self, model: Array) -> Array:
        """Floats whose exact sum is y_shift - shift . w: products of halves are exact (Dekker, 1971)."""
        if self.shift is None:
            return np.array([self.y_shift])
        far = self.shift.nonzero()[0]
        products = [-a * b for a in _halves(self.shift[far]) for b in _halves(model[far])]
        return np.concatenate([[self.y_shift], *products])

    def _rounding(self, model: Array) -> tuple[float, float]:
        """(the user's intercept, how far rounding has raised it) for one output."""
        terms = [model[-1], *self._terms(model)]
        rounded = math.fsum(terms)
        return rounded, -math.fsum([-rounded, *terms])

    def representable(self, model: Array, penalty: Penalty) -> Array:
        """A model next to this one, whose intercept loses nothing on its way to the user."""
        if not (self.is_coarse(model) and self.size(model) < 1e290):
            return model
        model = model.copy()
        if self.shift is not None and penalty.sum_to is None:
            self._nudge(model, self.shift, penalty)
        model[-1] += [self._rounding(own)[1] for own in model.T]
        return model

    def _nudge(self, model: Array, shift: Array, penalty: Penalty) -> None:
        """The last digits of a far column's coefficient hardly move the scores, but they do move the intercept. Choose
        them so that it lands close to a float."""
        margin = 2 * _NUDGES[-1] * np.spacing(abs(model))
        inside = (penalty.project(model + margin) - penalty.project(model - margin) > 1.9 * margin)[:-1]
        for own, movable in zip(model.T, inside.T):
            j = np.argmax(abs(shift * own[:-1]) * movable)
            if movable[j] and own[j] and shift[j]:
                (intercept, error), unit = self._rounding(own), np.spacing(abs(own[j]))
                errors = (error + _NUDGES * (unit * shift[j])) / np.spacing(abs(intercept))
                own[j] += unit * _NUDGES[np.argmin(abs(errors - errors.round()) + 1e-9 * abs(_NUDGES))]


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high
