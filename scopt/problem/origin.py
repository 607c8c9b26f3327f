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

# An intercept is coarse if its terms exceed a typical score by this factor. Below that, it is rounded about as much as
# the scores themselves are.
_COARSE = 1e5
_NUDGES = np.arange(-4096.0, 4097.0)  # the changes that are tried on a coefficient, in units of its last place
_NUDGE_COST = 1e-9  # per unit, so that the smallest of several equally good changes is chosen
_SPLITTER = 2.0**27 + 1  # Veltkamp's constant, which splits a float64 into two halves of 26 bits
_LARGEST_SPLIT = 1e290  # beyond this size, the product with _SPLITTER could overflow


def is_coarse(intercept_terms: Any, score_scale: Any) -> Any:
    """Whether float64 holds an intercept with terms of this size too coarsely for scores of this scale."""
    return intercept_terms > _COARSE * score_scale


class Origin(NamedTuple):
    shift: Array | None
    y_shift: float
    score_scale: float

    def size(self, model: Array) -> float:
        """Return |y_shift| + sum_j |shift_j w_j|, for the output where that is largest."""
        if self.shift is None:
            return abs(self.y_shift)
        return abs(self.y_shift) + largest_term_sum(self.shift, model)

    def is_coarse(self, model: Array) -> bool:
        return is_coarse(self.size(model), self.score_scale)

    def user_intercept(self, model: Array) -> Array:
        return self._add(model, +1)

    def from_user(self, model: Array) -> Array:
        return np.vstack([model[:-1], self._add(model, -1)])

    def _add(self, model: Array, sign: int) -> Array:
        """Return b + sign * (y_shift - shift . w). A coarse intercept is summed exactly, and rounded only once."""
        if self.is_coarse(model):
            return np.array([math.fsum([column[-1], *(sign * self._terms(column))]) for column in model.T])
        offset = self.y_shift
        if self.shift is not None:
            offset = offset - np.dot(self.shift, model[:-1])
        return model[-1] + offset if sign > 0 else model[-1] - offset

    def _terms(self, model: Array) -> Array:
        """Return floats whose exact sum is y_shift - shift . w, by Dekker's (1971) exact products of halves."""
        if self.shift is None:
            return np.array([self.y_shift])
        far = self.shift.nonzero()[0]
        products = [-a * b for a in _halves(self.shift[far]) for b in _halves(model[far])]
        return np.concatenate([[self.y_shift], *products])

    def _rounding(self, model: Array) -> tuple[float, float]:
        """For one output, return the user's intercept and the amount by which rounding has raised it."""
        terms = [model[-1], *self._terms(model)]
        rounded = math.fsum(terms)
        return rounded, -math.fsum([-rounded, *terms])

    def representable(self, model: Array, penalty: Penalty) -> Array:
        """Return a model very near this one whose intercept can be converted for the user without rounding."""
        if not (self.is_coarse(model) and self.size(model) < _LARGEST_SPLIT):
            return model
        model = model.copy()
        if self.shift is not None and penalty.is_separable:
            self._nudge(model, self.shift, penalty)
        model[-1] += [self._rounding(column)[1] for column in model.T]
        return model

    def _nudge(self, model: Array, shift: Array, penalty: Penalty) -> None:
        """Adjust the last digits of one coefficient per output, so that the user's intercept is nearly a float.

        Those digits hardly move the scores of a shifted column, but they do move the intercept, through shift_j w_j.
        The coefficient is the one with the largest such term, among those that are clear of their bounds. The model is
        changed in place.
        """
        margin = 2 * _NUDGES[-1] * np.spacing(abs(model))
        inside = (penalty.project(model + margin) - penalty.project(model - margin) > 1.9 * margin)[:-1]
        for column, movable in zip(model.T, inside.T):
            j = np.argmax(abs(shift * column[:-1]) * movable)
            if movable[j] and column[j] and shift[j]:
                intercept, error = self._rounding(column)
                unit = np.spacing(abs(column[j]))
                errors = (error + _NUDGES * (unit * shift[j])) / np.spacing(abs(intercept))
                column[j] += unit * _NUDGES[np.argmin(abs(errors - errors.round()) + _NUDGE_COST * abs(_NUDGES))]


def _halves(values: Array) -> tuple[Array, Array]:
    """Split each value exactly into a high and a low part, of at most 26 significant bits each."""
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high
