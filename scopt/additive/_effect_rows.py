"""An additive model's effects and scores as linear functions of its coefficients, from which their errors follow."""

from copy import copy
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._fit.sample import Combinations
from .._utils.types import Array
from ._design import Design
from ._special import separate_codes
from ._terms import Term


class EffectRows:
    """Builds the matrices that map a fitted model's coefficients to its effects and scores. It keeps no rows of X.

    A term's `values` have a row for each node, then for each special code, for missing values, and for the mean.
    """

    def __init__(self, model: Any, design: Design) -> None:
        self.model = copy(model)  # a later fit of the user's object must not change this one
        vars(self.model).pop("path_", None)
        stacked = sparse.csr_array(sparse.block_diag([basis.values for basis in design.bases], format="csr"))
        stops = np.cumsum([basis.values.shape[0] for basis in design.bases])
        self.values = [stacked[stop - basis.values.shape[0] : stop] for basis, stop in zip(design.bases, stops)]
        self.columns = [
            range(*ends) for ends in pairwise(np.cumsum([0, *(len(basis.labels) for basis in design.bases)]))
        ]

    def node_rows(self, position: int) -> Combinations:
        """The effects, which are about their mean, at each row of one term's `values`.

        A piece after the ordinary ones that equals the mean has no estimate: it is too rare, or training never had it.
        """
        values, n_others = self.values[position], len(self.model._terms[position].other_effects)
        rows = sparse.csr_array(values - values[np.full(values.shape[0], values.shape[0] - 1)])
        is_unestimated = abs(rows).sum(axis=1) == 0
        is_unestimated[:-n_others] = False
        return Combinations(rows, is_unestimated.astype(float))

    def shaped_columns(self) -> tuple[list[str], list[range]]:
        """Describe each variable that has a shape, and give the positions of its coefficients."""
        named = zip(self.model._variables, self.model._terms, self.columns)
        shaped = [(f"{name}: {term.shape}", columns) for name, term, columns in named if term.direction or term.bend]
        return [text for text, _ in shaped], [columns for _, columns in shaped]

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
        rows, counts = zip(*map(self.band_rows, range(len(self.values))))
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
        table, parts = self.model._read(X), []
        self.model.solutions_[0]._check_offset(X if table.row_labels is not None else None, offset)
        for position, term in enumerate(self.model._terms):
            place = table.place(position)
            parts.append(
                _interpolation(term, *term.locate(*separate_codes(table.read(position), term.special, place), place))
            )
        weights = sparse.csr_array(sparse.hstack(parts))
        is_unestimated = np.concatenate([self.node_rows(position).n_unestimated for position in range(len(parts))])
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
