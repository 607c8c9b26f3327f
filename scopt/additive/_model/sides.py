"""One variable as a side of a pair's lattice: a few of its term's nodes, and where each row falls among them.

A side's nodes are the ordinary ones, then any special codes and missing values that have enough rows, and last the
neutral one. Together, all but the neutral one are called real.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._utils.types import Array
from .exact import interpolate
from .terms import Location, Term


@dataclass(frozen=True, eq=False)
class Side:
    position: int  # of the column
    nodes: Array  # for each piece of the term; for a piece of a curve, the node before it
    n_ordinary: int

    @property
    def size(self) -> int:
        return int(self.nodes[-1]) + 1

    def kept_knots(self, term: Term) -> Array:
        """Of a numeric term, as indices."""
        return np.searchsorted(self.nodes[: term.n_pieces], np.arange(self.n_ordinary + (term.kind == "bands")))

    def turn(self, term: Term) -> int | None:
        if term.turn is None:
            return None
        return self.n_ordinary - 1 if term.turn == term.n_pieces else int(self.nodes[term.turn])

    def first_nodes(self, term: Term) -> Array:
        """For each node, the first of the term's nodes that lies on it."""
        return np.unique(self._by_node_of(term), return_index=True)[1]

    def _by_node_of(self, term: Term) -> Array:
        return np.insert(self.nodes, term.n_pieces, self.n_ordinary - 1) if term.kind == "curve" else self.nodes

    def locate(self, term: Term, location: Location) -> Location:
        pieces, fractions = location
        if fractions is not None and self.n_ordinary < len(term.knots):
            starts, ends = np.zeros((2, len(self.nodes)))
            starts[: term.n_pieces], ends[: term.n_pieces] = self.piece_ends(term)
            fractions = interpolate(starts.take(pieces), ends.take(pieces), fractions, 1)
        return Location(self.nodes.take(pieces), fractions)

    def piece_ends(self, term: Term) -> tuple[Array, Array]:
        """Where each piece of a curve starts and ends, as fractions of the longer piece that holds it."""
        kept, nodes = term.knots[self.kept_knots(term)], self.nodes[: term.n_pieces]
        lower, widths = kept[nodes], np.diff(kept)[nodes]
        return (term.knots[:-1] - lower) / widths, (term.knots[1:] - lower) / widths

    def _places(self, term: Term) -> tuple[Array, Array, Array]:
        """For each of the term's `all_effects`: this side's nodes before and after it, and its fraction of the way."""
        nodes = self._by_node_of(term)
        fractions = np.zeros(len(nodes))
        if term.kind == "curve":
            fractions[: term.n_pieces] = self.piece_ends(term)[0]
        return nodes, nodes + (fractions > 0), fractions

    def expand(self, term: Term, columns: Array) -> Array:
        """Take functions from this side's nodes to the term's `all_effects`."""
        before, after, fractions = self._places(term)
        return columns[before] + fractions[:, None] * (columns[after] - columns[before])

    def expansion(self, term: Term) -> Any:
        """The sparse matrix that does what `expand` does."""
        before, after, fractions = self._places(term)
        places = np.tile(np.arange(len(before)), 2), np.append(before, after)
        return sparse.csr_array((np.append(1 - fractions, fractions), places), (len(before), self.size))

    def counts(self, term: Term) -> Array:
        (before, after, fractions), counts = self._places(term), term.all_counts()
        return np.bincount(before, counts * (1 - fractions), self.size) + np.bincount(
            after, counts * fractions, self.size
        )

    def names(self, term: Term) -> list[str]:
        """Of the real nodes."""
        of_term = term.node_names()
        if term.kind == "curve":
            names = [of_term[knot] for knot in self.kept_knots(term)]
        else:
            runs = (np.flatnonzero(self.nodes[: term.n_pieces] == node) for node in range(self.n_ordinary))
            names = [_run_name(term, of_term, run[0], run[-1]) for run in runs]
        others = zip(term.other_names(), self.nodes[term.n_pieces :])
        return names + [name for name, node in others if node < self.size - 1]


def _run_name(term: Term, names: list[str], first: int, last: int) -> str:
    if first == last:
        return names[first]
    if term.kind == "levels" or term.is_discrete:
        return f"{names[first]} to {names[last]}"
    return term.interval_name(first, last + 1)
