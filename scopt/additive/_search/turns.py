"""Chooses the turning point of each peak and valley. Until then, such a term is fitted as a free one."""

import numpy as np
from scipy.optimize import isotonic_regression

from ..._utils.types import Array
from .._basis.design import Design
from .._model.terms import UNDECIDED


def is_undecided(design: Design) -> bool:
    return any(term.turn == UNDECIDED for term in design.terms)


def best_turns(design: Design, coef: Array) -> dict[int, int]:
    """Each term turns where the nearest effects of its shape do, to those of the free fit `coef`.

    Return the nodes of their grids. A band stands for the middle one of the grid's bands that it holds.
    """
    turns = {}
    for position, (term, values) in enumerate(zip(design.terms, design.node_values(coef))):
        if term.turn == UNDECIDED:
            counts, kept = term.node_counts(), design.choices[position].kept
            node = _best_peak(term.direction * values[: len(counts)], counts)
            turns[position] = (
                kept[node] if term.kind == "curve" or not len(counts) else (kept[node] + kept[node + 1] - 1) // 2
            )
    return turns


def _best_peak(values: Array, counts: Array) -> int:
    seen = np.flatnonzero(counts > 0)
    return int(seen[nearest_in_shape(values[seen], counts[seen], 1, True).argmax()]) if len(seen) else 0


def nearest_in_shape(values: Array, weights: Array, direction: int, turns: bool) -> Array:
    """The nearest sequence by weighted least squares that has the direction, or that has it up to a turning point."""

    def monotone(part: slice, sign: int) -> Array:
        if not sign or not len(values[part]):
            return values[part]
        return isotonic_regression(values[part], weights=weights[part], increasing=sign > 0).x

    if not turns:
        return monotone(slice(None), direction)
    fits = (
        np.append(monotone(slice(cut), direction), monotone(slice(cut, None), -direction)) for cut in range(len(values))
    )
    return min(fits, key=lambda fit: weights @ (fit - values) ** 2, default=values)
