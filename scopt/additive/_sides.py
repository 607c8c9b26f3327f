"""One variable as a side of a pair's lattice: a few of its term's nodes, and where each row falls among them.

A side's nodes are the ordinary ones, then any special codes and missing values that have enough rows, and last the
neutral one. Together, all but the neutral one are called real. A curve keeps some of its knots, bands and ordered
levels are merged into runs, and unordered levels keep the most common.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ._columns import level_name
from ._exact import interpolate
from ._terms import MISSING, Location, Term

MOST_LEVELS = 32
_UNEVENNESS = 3  # how strongly a knot is kept where the rows are much denser on one side of it


@dataclass(frozen=True, eq=False)
class Side:
    position: int  # of the column
    nodes: Array  # for each piece of the term; for a piece of a curve, the node before it
    n_ordinary: int

    @property
    def size(self) -> int:
        return int(self.nodes[-1]) + 1

    def kept_knots(self, term: Term) -> Array:
        """Of a curve, as indices."""
        return np.searchsorted(self.nodes[: term.n_pieces], np.arange(self.n_ordinary))

    def turn(self, term: Term) -> int | None:
        if term.turn is None:
            return None
        return self.n_ordinary - 1 if term.turn == term.n_pieces else int(self.nodes[term.turn])

    def locate(self, term: Term, location: Location) -> Location:
        pieces, fractions = location
        if fractions is not None and self.n_ordinary < len(term.knots):
            starts, ends = np.zeros((2, len(self.nodes)))
            starts[: term.n_pieces], ends[: term.n_pieces] = self._piece_ends(term)
            fractions = interpolate(starts.take(pieces), ends.take(pieces), fractions, 1)
        return Location(self.nodes.take(pieces), fractions)

    def _piece_ends(self, term: Term) -> tuple[Array, Array]:
        """Where each piece of a curve starts and ends, as fractions of the longer piece that holds it."""
        kept, nodes = term.knots[self.kept_knots(term)], self.nodes[: term.n_pieces]
        lower, widths = kept[nodes], np.diff(kept)[nodes]
        return (term.knots[:-1] - lower) / widths, (term.knots[1:] - lower) / widths

    def expansion(self, term: Term) -> Any:
        """The sparse matrix that takes a function's values at this side's nodes to those at the term's
        `all_effects`."""
        nodes, fractions = self.nodes, np.zeros(len(self.nodes))
        if term.kind == "curve":
            nodes = np.insert(nodes, term.n_pieces, self.n_ordinary - 1)
            fractions = np.append(self._piece_ends(term)[0], np.zeros(len(nodes) - term.n_pieces))
        places = np.tile(np.arange(len(nodes)), 2), np.append(nodes, nodes + (fractions > 0))
        return sparse.csr_array((np.append(1 - fractions, fractions), places), (len(nodes), self.size))

    def counts(self, term: Term) -> Array:
        return term.all_counts() @ self.expansion(term)

    def names(self, term: Term) -> list[str]:
        """Of the real nodes."""
        own = term.node_names()
        if term.kind == "curve":
            names = [own[knot] for knot in self.kept_knots(term)]
        else:
            runs = (np.flatnonzero(self.nodes[: term.n_pieces] == node) for node in range(self.n_ordinary))
            names = [_run_name(term, own, run[0], run[-1]) for run in runs]
        others = zip([*map(level_name, term.special), MISSING], self.nodes[term.n_pieces :])
        return names + [name for name, node in others if node < self.size - 1]


def _run_name(term: Term, names: list[str], first: int, last: int) -> str:
    if first == last:
        return names[first]
    if term.kind == "levels" or term.is_discrete:
        return f"{names[first]} to {names[last]}"
    return term.interval_name(first, last + 1)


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
