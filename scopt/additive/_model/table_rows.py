"""The rows of a model's table, in their one order. Effects, errors, sums and plots are all read at these.

A term lists its ordinary pieces, or for a discrete curve its nodes, and then those of its other pieces that training
had. A pair lists its real nodes, with the second variable's running fastest.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.types import Array
from .pairs import Pair
from .terms import Term


class TableRows(NamedTuple):
    """Those of one term or pair. A row lies at a node, or some way from there to the next."""

    nodes: Array  # among a term's `all_effects`, or in a pair's flattened lattice
    fractions: Array  # for a piece of a curve, the mean over its training rows; and otherwise 0
    counts: Array
    bands: list[str]
    second_bands: list[str] | None = None  # of a pair

    def read(self, by_node: Array) -> Array:
        """Interpolate these values at the rows."""
        starts = by_node[self.nodes]
        return starts + self.fractions * (by_node[self.nodes + (self.fractions > 0)] - starts)

    def interpolation(self, n_nodes: int) -> Any:
        """The sparse matrix that does what `read` does."""
        places = np.tile(np.arange(len(self.nodes)), 2), np.append(self.nodes, self.nodes + (self.fractions > 0))
        return sparse.csr_array((np.append(1 - self.fractions, self.fractions), places), (len(self.nodes), n_nodes))


def lists_pieces(term: Term) -> bool:
    """Whether the term's rows lie between its nodes."""
    return term.kind == "curve" and not term.is_discrete


def rows_of_term(term: Term) -> TableRows:
    if lists_pieces(term):
        names, counts, sums = term.piece_names(), term.counts[: term.n_pieces], term.fraction_sums[: term.n_pieces]
        fractions = np.divide(sums, counts, out=np.full(len(counts), 0.5), where=counts > 0)
    else:
        names, counts = term.node_names(), term.node_counts()
        fractions = np.zeros(len(counts))
    others, other_names = np.flatnonzero(term.counts[term.n_pieces :]), term.other_names()
    return TableRows(
        nodes=np.append(np.arange(len(counts)), term.nodes_of(term.n_pieces + others)),
        fractions=np.append(fractions, np.zeros(len(others))),
        counts=np.append(counts, term.counts[term.n_pieces + others]),
        bands=[*names, *(other_names[piece] for piece in others)],
    )


def rows_of_pair(pair: Pair, terms: Sequence[Term]) -> TableRows:
    first_names, second_names = (side.names(terms[side.position]) for side in pair.sides)
    nodes = np.arange(pair.counts.size).reshape(pair.counts.shape)[:-1, :-1].ravel()
    bands = [name for name in first_names for _ in second_names]
    return TableRows(nodes, np.zeros(len(nodes)), pair.counts.ravel()[nodes], bands, second_names * len(first_names))
