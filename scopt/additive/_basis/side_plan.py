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


def side_at(term: Term, position: int, edges: Array, has_own_effect: Array | None = None) -> Side:
    """The side that keeps these `edges` of the term's pieces. Of unordered levels it keeps as many as it has pieces.

    `has_own_effect` says which special codes, and then whether missing values, get a node. By default all do.
    """
    if has_own_effect is None:
        has_own_effect = np.ones(len(term.special) + 1, bool)
    if has_order(term):
        ordinary, n_ordinary = np.repeat(np.arange(len(edges) - 1), np.diff(edges)), len(edges) - (term.kind != "curve")
    else:
        kept = np.sort(np.argsort(-term.counts[: term.n_pieces], kind="stable")[: len(edges) - 1])
        ordinary, n_ordinary = np.full(term.n_pieces, -1), len(kept)
        ordinary[kept] = np.arange(len(kept))
    nodes = np.r_[ordinary, np.where(has_own_effect, n_ordinary + has_own_effect.cumsum() - 1, -1), -1]
    return Side(position, np.where(nodes < 0, n_ordinary + has_own_effect.sum(), nodes), n_ordinary)


def has_order(term: Term) -> bool:
    return term.kind != "levels" or bool(term.direction)


def counted_edges(term: Term, among: Array, n_pieces: int) -> Array:
    """Some of these edges, for a side of at most `n_pieces` + 1 ordinary nodes."""
    if not has_order(term):
        return np.arange(min(n_pieces + 1, term.n_pieces) + 1)
    return _merged_edges(term, among, n_pieces + (term.kind != "curve"))


def bisected(term: Term, edges: Array) -> Array:
    """Add an edge within each piece that has any, as near as can be to its middle row."""
    totals = np.append(0, term.counts[: term.n_pieces].cumsum())
    middles = [
        low + 1 + abs((totals[low + 1 : high] - (totals[low] + totals[high]) / 2) / totals[-1]).round(9).argmin()
        for low, high in pairwise(edges)
        if high - low > 1
    ]
    return np.union1d(edges, np.array(middles, np.intp))


def _merged_edges(term: Term, edges: Array, most: int) -> Array:
    """Merge neighbouring pieces, those with the fewest rows first, until there are at `most` so many.

    A curve is linear in its value between the knots that stay, so one is kept where a long tail begins. Its turning
    point is always kept. A run of bands or levels without rows is always merged.
    """
    totals = np.append(0, term.counts[: term.n_pieces].cumsum())
    totals = totals / (totals[-1] or 1)
    while len(edges) > 2:
        at_edges = totals[edges]
        shares = at_edges[1:] - at_edges[:-1]
        costs = shares[:-1] + shares[1:]
        if term.kind == "curve":
            knots = term.knots[edges]
            widths = knots[1:] - knots[:-1]
            costs += _UNEVENNESS * abs(shares[:-1] - costs * widths[:-1] / (widths[:-1] + widths[1:]))
            costs[edges[1:-1] == term.turn] = np.inf
        else:
            costs[(shares[:-1] == 0) | (shares[1:] == 0)] = -1
        if len(edges) - 1 <= most and costs.min() >= 0:
            break
        edges = np.delete(edges, costs.round(5).argmin() + 1)  # rounding keeps the units from breaking a tie
    return edges
