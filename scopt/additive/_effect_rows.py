"""An additive model's effects and scores as linear functions of its coefficients, from which their errors follow."""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ._design import Design
from ._special import separate_codes
from ._terms import Term


class EffectRows:
    """Each method returns a sparse matrix with a column for each coefficient. Nothing here holds training rows.

    A term's `values` have a row for each node, then for each special code, for missing values, and for the mean.
    """

    def __init__(self, model: Any, design: Design) -> None:
        self.model = copy(model)  # a later fit of the user's object must not change this one
        vars(self.model).pop("path_", None)
        stacked = sparse.csr_array(sparse.block_diag([basis.values for basis in design.bases], format="csr"))
        stops = np.cumsum([basis.values.shape[0] for basis in design.bases])
        self.values = [stacked[stop - basis.values.shape[0] : stop] for basis, stop in zip(design.bases, stops)]

    def node_rows(self, position: int) -> Any:
        """The effects, which are about their mean, at each row of one term's `values`."""
        values = self.values[position]
        return sparse.csr_array(values - values[np.full(values.shape[0], values.shape[0] - 1)])

    def band_rows(self, position: int) -> Any:
        """The effects in the term's rows of the model's table."""
        term = self.model._terms[position]
        counts, fractions = term.counts[: term.n_pieces], None
        pieces = np.append(np.arange(term.n_pieces), term.n_pieces + np.flatnonzero(term.counts[term.n_pieces :]))
        if term.kind == "curve" and term.is_discrete:  # a row for each node
            return self.node_rows(position)[np.append(np.arange(term.n_pieces + 1), pieces[term.n_pieces :] + 1)]
        if term.kind == "curve":
            fractions = np.zeros(len(pieces))
            fractions[: term.n_pieces] = 0.5
            np.divide(term.fraction_sums[: term.n_pieces], counts, out=fractions[: term.n_pieces], where=counts > 0)
        return _interpolation(term, pieces, fractions) @ self.node_rows(position)

    def table_rows(self) -> Any:
        return sparse.csr_array(sparse.vstack([self.band_rows(position) for position in range(len(self.values))]))

    def table(self, errors: Array, ends: Array) -> Any:
        """The model's table with the errors and intervals of `table_rows`."""
        table = self.model.table()
        after = table.columns.get_loc("effect") + 1
        for place, (name, values) in enumerate(zip(("std_error", "effect_low", "effect_high"), (errors, *ends))):
            table.insert(after + place, name, values)
        return table

    def score_rows(self, X: Any, offset: Any) -> Any:
        """The scores of new rows, without the intercept and the offset."""
        table, parts = self.model._read(X), []
        self.model.solutions_[0]._check_offset(X if table.row_labels is not None else None, offset)
        for position, term in enumerate(self.model._terms):
            place = table.place(position)
            parts.append(
                _interpolation(term, *term.locate(*separate_codes(table.read(position), term.special, place), place))
            )
        return sparse.csr_array(sparse.hstack(parts) @ sparse.vstack(self.values))


def _interpolation(term: Term, pieces: Array, fractions: Array | None) -> Any:
    """The weights on the rows of the term's `values` that give its value in these pieces."""
    rows, n_others = np.arange(len(pieces)), len(term.other_effects)
    if fractions is None:
        return sparse.csr_array((np.ones(len(rows)), (rows, pieces)), (len(rows), term.n_pieces + n_others))
    is_ordinary = pieces < term.n_pieces  # a curve has one node more than it has pieces
    weights = np.append(is_ordinary * (1 - fractions), np.where(is_ordinary, fractions, 1.0))
    places = np.tile(rows, 2), np.append(pieces, pieces + 1)
    return sparse.csr_array((weights, places), (len(rows), term.n_pieces + 1 + n_others))
