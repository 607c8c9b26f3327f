"""Chooses the nodes of a lattice's side.

A curve keeps some of its knots, bands and ordered levels are merged into runs, and unordered levels keep the most
common.
"""

from itertools import pairwise

import numpy as np

from ..._utils.types import Array
from .._model.sides import Side
from .._model.terms import Term

MOST_LEVELS = 32
_UNEVENNESS = 3  # how strongly a knot is kept where the density of the rows changes much


def plan_side(term: Term, position: int, n_pieces: int, has_own_effect: Array) -> Side:
    """`has_own_effect` says which special codes, and then whether missing values, may have a node."""
    counts = term.counts[: term.n_pieces]
    if term.kind == "levels" and not term.direction:
        kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_LEVELS])
        ordinary, n_ordinary = np.full(len(counts), -1), len(kept)
        ordinary[kept] = np.arange(len(kept))
    else:
        edges = _merged_edges(term, n_pieces + (term.kind != "curve"))
        ordinary, n_ordinary = np.repeat(np.arange(len(edges) - 1), np.diff(edges)), len(edges) - (term.kind != "curve")
    nodes = np.r_[ordinary, np.where(has_own_effect, n_ordinary + has_own_effect.cumsum() - 1, -1), -1]
    return Side(position, np.where(nodes < 0, n_ordinary + has_own_effect.sum(), nodes), n_ordinary)


def _merged_edges(term: Term, most: int) -> Array:
    """Merge neighbouring pieces, those with the fewest rows first, until there are at `most` so many.

    A curve is linear in its value between the knots that stay, so one is kept where a long tail begins. Its turning
    point is always kept. A run of bands or levels without rows is always merged.
    """
    totals = np.append(0, term.counts[: term.n_pieces].cumsum())
    totals, edges = totals / (totals[-1] or 1), np.arange(term.n_pieces + 1)
    while len(edges) > 2:
        shares = np.diff(totals[edges])
        costs = shares[:-1] + shares[1:]
        if term.kind == "curve":
            widths = np.diff(term.knots[edges])
            costs = costs + _UNEVENNESS * abs(shares[:-1] - costs * widths[:-1] / (widths[:-1] + widths[1:]))
            costs[edges[1:-1] == term.turn] = np.inf
        else:
            costs[[0 in neighbours for neighbours in pairwise(shares)]] = -1
        if len(edges) - 1 <= most and costs.min() >= 0:
            break
        edges = np.delete(edges, costs.round(5).argmin() + 1)  # rounding keeps the units from breaking a tie
    return edges
