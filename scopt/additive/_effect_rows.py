"""An additive model's effects and scores as linear functions of its coefficients, from which their errors follow."""

from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._fit.sample import Combinations
from .._utils.types import Array
from ._design import Design
from ._display import Anchors, split_values
from ._pairs import corner_weights
from ._terms import Location

_LEAST_FACTOR = 1e-300


class EffectRows:
    """Builds the matrices that map a fitted model's coefficients to its effects and scores. It keeps no rows of X.

    A term's `values` have a row for each of its `all_effects`, and a pair's have one for each node of its lattice.
    `is_learnt` marks the terms and pairs whose size came from the data.
    """

    def __init__(self, model: Any, design: Design, is_learnt: Array) -> None:
        self.model = copy(model)  # a later fit of the user's object must not change this one
        vars(self.model).pop("path_", None)
        bases = [own.basis for own in design.components]
        stacked = sparse.csr_array(sparse.block_diag([sparse.csr_array(own.values) for own in bases], format="csr"))
        stops = np.cumsum([basis.values.shape[0] for basis in bases])
        self.values = [stacked[stop - basis.values.shape[0] : stop] for basis, stop in zip(bases, stops)]
        self.columns = [range(*ends) for ends in pairwise(np.cumsum([0, *(len(basis.labels) for basis in bases)]))]
        self.learnt_columns = [columns for columns, own in zip(self.columns, is_learnt) if own]

    def _centred(self, position: int) -> Combinations:
        """One term's effects about their mean.

        A piece after the ordinary ones that equals the mean has no estimate: it is too rare, or training never had it.
        """
        values, n_others = self.values[position], len(self.model._terms[position].other_effects)
        rows = sparse.csr_array(values - values[np.full(values.shape[0], values.shape[0] - 1)])
        is_unestimated = abs(rows).sum(axis=1) == 0
        is_unestimated[:-n_others] = False
        factor = self.model._term_factors[position]  # the prior's variance is that of a level over this
        return Combinations(rows, is_unestimated / max(factor, _LEAST_FACTOR))

    def node_rows(self, anchors: Anchors) -> list[Combinations]:
        """The effects as they are shown: for each term its `all_effects`, and for each pair those at its real nodes."""
        terms, pairs = self.model._terms, self.model._pairs
        centred = list(map(self._centred, range(len(terms))))
        shown = split_values(terms, pairs, [own.rows for own in centred] + self.values[len(terms) :], anchors)
        parts = [own._replace(rows=rows) for own, rows in zip(centred, shown)]
        for pair, rows in zip(pairs, shown[len(terms) :]):
            real = np.arange(pair.values.size).reshape(pair.values.shape)[:-1, :-1].ravel()
            parts.append(Combinations(rows[real], np.zeros(len(real))))
        return parts

    def band_rows(self, position: int, at_nodes: Combinations) -> Combinations:
        """From a term's or pair's `node_rows`, those of its rows of the model's table."""
        if position >= len(self.model._terms):
            return at_nodes
        term = self.model._terms[position]
        counts, fractions = term.counts[: term.n_pieces], None
        pieces = np.append(np.arange(term.n_pieces), term.n_pieces + np.flatnonzero(term.counts[term.n_pieces :]))
        if term.kind == "curve" and term.is_discrete:  # a row for each node
            kept = np.append(np.arange(term.n_pieces + 1), pieces[term.n_pieces :] + 1)
            return Combinations(*(part[kept] for part in at_nodes))
        if term.kind == "curve":
            fractions = np.zeros(len(pieces))
            fractions[: term.n_pieces] = 0.5
            np.divide(term.fraction_sums[: term.n_pieces], counts, out=fractions[: term.n_pieces], where=counts > 0)
        weights = term.interpolation(Location(pieces, fractions))
        return Combinations(*(weights @ part for part in at_nodes))

    def table_rows(self, reference: Any = None) -> Combinations:
        at_nodes = self.node_rows(self.model._anchors(reference))
        rows, counts = zip(*(self.band_rows(position, own) for position, own in enumerate(at_nodes)))
        return Combinations(sparse.csr_array(sparse.vstack(rows)), np.concatenate(counts))

    def table(self, errors: Array, ends: Array, reference: Any) -> Any:
        """The model's table with the errors and intervals of `table_rows`."""
        table = self.model.table(reference=reference)
        after = table.columns.get_loc("effect") + 1
        for place, (name, values) in enumerate(zip(("std_error", "effect_low", "effect_high"), (errors, *ends))):
            table.insert(after + place, name, values)
        return table

    def shaped_columns(self) -> tuple[list[str], list[list[int]]]:
        """Describe each variable that has a shape, and give the positions of its coefficients and those of its
        pairs."""
        texts, blocks, n_terms = [], [], len(self.model._terms)
        for position, (name, term) in enumerate(zip(self.model._variables, self.model._terms)):
            if term.direction or term.bend:
                paired = (k for k, pair in enumerate(self.model._pairs, n_terms) if position in pair.positions)
                texts.append(f"{name}: {term.shape}")
                blocks.append([column for k in (position, *paired) for column in self.columns[k]])
        return texts, blocks

    def score_rows(self, X: Any, offset: Any) -> Combinations:
        """The scores of new rows, without the intercept and the offset."""
        table, terms = self.model._read(X), self.model._terms
        self.model.solutions_[0]._check_offset(X if table.row_labels is not None else None, offset)
        locations = list(self.model._locations(table))
        parts = [term.interpolation(location) for term, location in zip(terms, locations)]
        n_unestimated = sum(own @ self._centred(position).n_unestimated for position, own in enumerate(parts))
        for pair in self.model._pairs:
            nodes, shares = corner_weights(pair.values.shape[1], *pair.locate(terms, locations))
            places = np.tile(np.arange(table.n_rows), len(nodes)), nodes.ravel()
            parts.append(sparse.csr_array((shares.ravel(), places), (table.n_rows, pair.values.size)))
        return Combinations(sparse.csr_array(sparse.hstack(parts) @ sparse.vstack(self.values)), n_unestimated)
