"""Chooses the turning point of each peak and valley. Until then, such a term is fitted as a free one."""

import numpy as np
from scipy.optimize import isotonic_regression

from .._utils.types import Array
from ._design import Design
from ._terms import UNDECIDED


def is_undecided(design: Design) -> bool:
    return any(term.turn == UNDECIDED for term in design.terms)


def with_best_turns(design: Design, coef: Array) -> Design:
    """Each term turns where the nearest effects of its shape do, to those of the free fit `coef`."""
    turns = {}
    for position, (term, values) in enumerate(zip(design.terms, design.node_values(coef))):
        if term.turn == UNDECIDED:
            counts = term.node_counts()
            turns[position] = _best_peak(term.direction * values[: len(counts)], counts)
    return design.with_turns(turns)


def _best_peak(values: Array, counts: Array) -> int:
    """The mode of the unimodal sequence that is nearest these values, by weighted least squares."""
    seen = np.flatnonzero(counts > 0)
    values, counts = values[seen], counts[seen]

    def fitted(cut: int) -> Array:
        parts = ((slice(cut), True), (slice(cut, None), False))
        return np.concatenate(
            [
                isotonic_regression(values[own], weights=counts[own], increasing=up).x
                for own, up in parts
                if len(values[own])
            ]
        )

    best = min(map(fitted, range(len(seen))), key=lambda own: counts @ (own - values) ** 2, default=None)
    return 0 if best is None else int(seen[best.argmax()])
