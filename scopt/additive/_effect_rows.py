"""An additive model's effects and scores as linear functions of its coefficients, from which their errors follow."""

from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._fit.sample import Combinations
from .._utils.types import Array
from ._design import Design
from ._pairs import corner_weights, split_lattice
from ._terms import Term

_LEAST_FACTOR = 1e-300


class EffectRows:
    """Builds the matrices that map a fitted model's coefficients to its effects and scores. It keeps no rows of X.

    A term's `values` have a row for each of its `all_effects`, and a pair's have one for each node of its lattice. Both
    are those for display, whose sum is the same.
    """

    def __init__(self, model: Any, design: Design) -> None:
        self.model = copy(model)  # a later fit of the user's object must not change this one
        vars(self.model).pop("path_", None)
        bases = [own.basis for own in design.components]
        stacked = sparse.csr_array(sparse.block_diag([sparse.csr_array(own.values) for own in bases], format="csr"))
        stops = np.cumsum([basis.values.shape[0] for basis in bases])
        self.values = [stacked[stop - basis.values.shape[0] : stop] for basis, stop in zip(bases, stops)]
        self.columns = [range(*ends) for ends in pairwise(np.cumsum([0, *(len(basis.labels) for basis in bases)]))]
        for position, pair in enumerate(design.pairs, len(design.terms)):
            size = pair.values.size
            *means, rest = split_lattice(np.eye(size).reshape(*pair.values.shape, size))
            for side, own in zip(pair.sides, means):
                to_term = side.expansion(design.terms[side.position]) @ sparse.csr_array(own)
                self.values[side.position] = self.values[side.position] + to_term @ self.values[position]
            self.values[position] = sparse.csr_array(rest.reshape(size, size)) @ self.values[position]

    def pair_rows(self, position: int) -> Combinations:
        """The effects at a pair's real nodes. The pairs' positions follow those of the terms."""
        lattice = self.model._pairs[position - len(self.model._terms)].values
        real = np.arange(lattice.size).reshape(lattice.shape)[:-1, :-1].ravel()
        return Combinations(self.values[position][real], np.zeros(len(real)))

    def node_rows(self, position: int) -> Combinations:
        """The effects, which are about their mean, at each row of one term's `values`.

        A piece after the ordinary ones that equals the mean has no estimate: it is too rare, or training never had it.
        """
        values, n_others = self.values[position], len(self.model._terms[position].other_effects)
        rows = sparse.csr_array(values - values[np.full(values.shape[0], values.shape[0] - 1)])
        is_unestimated = abs(rows).sum(axis=1) == 0
        is_unestimated[:-n_others] = False
        factor = self.model._term_factors[position]  # the prior's variance is that of a level over this
        return Combinations(rows, is_unestimated / max(factor, _LEAST_FACTOR))

    def shaped_columns(self) -> tuple[list[str], list[Any]]:
        """Describe each variable that has a shape, and give the positions of its coefficients and those of its
        pairs."""
        texts, blocks, n_terms = [], [], len(self.model._terms)
        for position, (name, term) in enumerate(zip(self.model._variables, self.model._terms)):
            if term.direction or term.bend:
                paired = (k for k, pair in enumerate(self.model._pairs, n_terms) if position in pair.positions)
                texts.append(f"{name}: {term.shape}")
                blocks.append([column for k in (position, *paired) for column in self.columns[k]])
        return texts, blocks

    def band_rows(self, position: int) -> Combinations:
        """The effects in the term's rows of the model's table."""
        term = self.model._terms[position]
        counts, fractions = term.counts[: term.n_pieces], None
        pieces = np.append(np.arange(term.n_pieces), term.n_pieces + np.flatnonzero(term.counts[term.n_pieces :]))
        if term.kind == "curve" and term.is_discrete:  # a row for each node
            kept = np.append(np.arange(term.n_pieces + 1), pieces[term.n_pieces :] + 1)
            return Combinations(*(part[kept] for part in self.node_rows(position)))
        if term.kind == "curve":
            fractions = np.zeros(len(pieces))
            fractions[: term.n_pieces] = 0.5
            np.divide(term.fraction_sums[: term.n_pieces], counts, out=fractions[: term.n_pieces], where=counts > 0)
        weights = _interpolation(term, pieces, fractions)
        return Combinations(*(weights @ part for part in self.node_rows(position)))

    def table_rows(self) -> Combinations:
        positions, n_terms = range(len(self.values)), len(self.model._terms)
        rows, counts = zip(*map(self.band_rows, positions[:n_terms]), *map(self.pair_rows, positions[n_terms:]))
        return Combinations(sparse.csr_array(sparse.vstack(rows)), np.concatenate(counts))

    def table(self, errors: Array, ends: Array) -> Any:
        """The model's table with the errors and intervals of `table_rows`."""
        table = self.model.table()
        after = table.columns.get_loc("effect") + 1
        for place, (name, values) in enumerate(zip(("std_error", "effect_low", "effect_high"), (errors, *ends))):
            table.insert(after + place, name, values)
        return table

    def score_rows(self, X: Any, offset: Any) -> Combinations:
        """The scores of new rows, without the intercept and the offset."""
        table, terms = self.model._read(X), self.model._terms
        self.model.solutions_[0]._check_offset(X if table.row_labels is not None else None, offset)
        locations = list(self.model._locations(table))
        parts = [_interpolation(term, *location) for term, location in zip(terms, locations)]
        is_unestimated = np.concatenate([self.node_rows(position).n_unestimated for position in range(len(parts))])
        for pair in self.model._pairs:
            nodes, shares = corner_weights(pair.values.shape[1], *pair.locate(terms, locations))
            places = np.tile(np.arange(table.n_rows), len(nodes)), nodes.ravel()
            parts.append(sparse.csr_array((shares.ravel(), places), (table.n_rows, pair.values.size)))
            is_unestimated = np.append(is_unestimated, np.zeros(pair.values.size))
        weights = sparse.csr_array(sparse.hstack(parts))
        return Combinations(sparse.csr_array(weights @ sparse.vstack(self.values)), weights @ is_unestimated)


def _interpolation(term: Term, pieces: Array, fractions: Array | None) -> Any:
    """The weights on the rows of the term's `values` that give its value in these pieces."""
    rows, n_others = np.arange(len(pieces)), len(term.other_effects)
    if fractions is None:
        return sparse.csr_array((np.ones(len(rows)), (rows, pieces)), (len(rows), term.n_pieces + n_others))
    is_ordinary = pieces < term.n_pieces  # a curve has one node more than it has pieces
    weights = np.append(is_ordinary * (1 - fractions), np.where(is_ordinary, fractions, 1.0))
    places = np.tile(rows, 2), np.append(pieces, pieces + 1)
    return sparse.csr_array((weights, places), (len(rows), term.n_pieces + 1 + n_others))
