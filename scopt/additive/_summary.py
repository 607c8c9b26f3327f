"""An additive model in a line for each variable and pair: its shape, whether that binds, and how much it matters."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._utils.types import Array
from ._display import for_display
from ._pairs import Pair
from ._terms import Term

_FLAT = 1e-9  # of a term's largest effect


def summary_cells(
    labels: Sequence[Hashable], terms: Sequence[Term], pairs: Sequence[Pair], importances: Array, factors: Array
) -> list[list[str]]:
    """A header, and the rows, the most important first."""
    parts = [(str(term.shape), describe_binding(term)) for term in for_display(terms, pairs)[0]]
    parts += [("pair", _binding_of_pair(pair, terms)) for pair in pairs]
    rows = [
        [str(labels[k]), *parts[k], f"{importances[k]:.3g}", f"{factors[k]:.3g}"]
        for k in np.argsort(-importances, kind="stable")
    ]
    return [["variable", "shape", "binds", "importance", "penalty_factor"], *rows]


def describe_binding(term: Term) -> str:
    """A direction binds where the effect is flat, and a bend where it is straight. Nodes without rows do not count."""
    if not (term.direction or term.bend):
        return ""
    seen, least = np.flatnonzero(term.node_counts() > 0), _FLAT * abs(term.effects).max(initial=0)
    steps, parts = np.diff(term.effects[seen]), []
    if term.direction and (count := np.count_nonzero(abs(steps) <= least)):
        parts.append(f"flat on {count} of {len(steps)} steps")
    if term.bend and len(steps) > 1:
        widths = np.diff(term.knots[seen])
        bends = np.diff(steps / widths) * np.minimum(widths[:-1], widths[1:])
        if count := np.count_nonzero(abs(bends) <= least):
            parts.append(f"straight at {count} of {len(bends)} knots")
    return ", ".join(parts) or "no"


def _binding_of_pair(pair: Pair, terms: Sequence[Term]) -> str:
    steps = [
        np.diff(along[: side.n_ordinary, :-1], axis=0).ravel()
        for side, along in zip(pair.sides, (pair.values, pair.values.T))
        if terms[side.position].direction
    ]
    if not steps:
        return ""
    is_flat = abs(np.concatenate(steps)) <= _FLAT * abs(pair.values).max()
    return f"flat on {is_flat.sum()} of {len(is_flat)} steps" if is_flat.any() else "no"
