"""An additive model's effects and scores as linear functions of its coefficients, from which their errors follow."""

from collections.abc import Hashable, Iterator
from itertools import compress, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._fit.sample import Combinations
from ..._utils.types import Array
from ..._utils.warnings import warn
from .._basis.design import Design
from .._input.columns import Numbers, Table
from .._model.model import AdditiveModel
from .._model.pairs import corner_weights
from .._model.table_rows import TableRows
from .._model.terms import Location
from .centring import Anchors, read_reference, split_values
from .tables import full_table

_LEAST_FACTOR = 1e-300
_FAR_BEYOND = 0.25  # as a share of the training range


class EffectRows:
    """Builds the matrices that map a fitted model's coefficients to its effects and scores. It keeps no rows of X.

    A term's `values` have a row for each of its `all_effects`, and a pair's have one for each node of its lattice.
    `is_learnt` marks the terms and pairs whose size came from the data.
    """

    def __init__(self, model: AdditiveModel, design: Design, is_learnt: Array, chose_pairs: bool) -> None:
        self.model, self.chose_pairs = model, chose_pairs
        bases = [component.basis for component in design.components]
        blocks = [sparse.csr_array(basis.values) for basis in bases]
        stacked = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        stops = np.cumsum([basis.values.shape[0] for basis in bases])
        self.values = [stacked[stop - basis.values.shape[0] : stop] for basis, stop in zip(bases, stops)]
        self.columns = [range(*ends) for ends in pairwise(np.cumsum([0, *(len(basis.labels) for basis in bases)]))]
        self.learnt_columns = list(compress(self.columns, is_learnt))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Up to release 935b82f, `model` was a copy of the estimator."""
        vars(self).update(state, model=getattr(state["model"], "_model", state["model"]))

    def _centred(self, position: int) -> Combinations:
        """One term's effects about their mean.

        A piece after the ordinary ones that equals the mean has no estimate: it is too rare, or training never had it.
        """
        values, n_others = self.values[position], len(self.model.terms[position].other_effects)
        rows = sparse.csr_array(values - values[np.full(values.shape[0], values.shape[0] - 1)])
        is_unestimated = abs(rows).sum(axis=1) == 0
        is_unestimated[:-n_others] = False
        factor = self.model.factors[position]  # the prior's variance is that of a level over this
        return Combinations(rows, is_unestimated / max(factor, _LEAST_FACTOR))

    def node_rows(self, anchors: Anchors) -> list[Combinations]:
        """Each component's effects at its nodes, as they are shown."""
        n_terms = len(self.model.terms)
        parts = [*map(self._centred, range(n_terms))]
        parts += [Combinations(values, np.zeros(values.shape[0])) for values in self.values[n_terms:]]
        shown = split_values(self.model, [part.rows for part in parts], anchors)
        return [part._replace(rows=rows) for part, rows in zip(parts, shown)]

    def table_rows(self, reference: Any = None) -> Combinations:
        at_nodes = self.node_rows(read_reference(self.model, reference))
        rows, counts = zip(*map(at_table_rows, at_nodes, self.model.table_rows()))
        return Combinations(sparse.csr_array(sparse.vstack(rows)), np.concatenate(counts))

    def table(self, errors: Array, ends: Array, reference: Any) -> Any:
        """The model's table with the errors and intervals of `table_rows`."""
        table = full_table(self.model, reference)
        after = table.columns.get_loc("effect") + 1
        for place, (name, values) in enumerate(zip(("std_error", "effect_low", "effect_high"), (errors, *ends))):
            table.insert(after + place, name, values)
        return table

    def whole_terms(self) -> Iterator[tuple[Hashable, Any, Any, int]]:
        """Yield each component's label, its effects, any slope, and the number of candidates that it was chosen
        from."""
        terms = self.model.terms
        for position, (label, (rows, _)) in enumerate(
            zip(self.model.labels, self.node_rows(read_reference(self.model, None)))
        ):
            if position >= len(terms):
                yield label, rows, None, len(terms) * (len(terms) - 1) // 2 if self.chose_pairs else 1
                continue
            term, slope = terms[position], None
            if term.kind == "curve" and term.bend == 0 and (width := np.ptp(term.knots)):
                slope = (rows[[term.n_pieces]] - rows[[0]]) / width
            yield label, rows, slope, 1

    def shaped_columns(self) -> tuple[list[str], list[list[int]]]:
        """Describe each variable that has a shape, and give the positions of its coefficients and those of its
        pairs."""
        texts, blocks, n_terms = [], [], len(self.model.terms)
        for position, (name, term) in enumerate(zip(self.model.variables, self.model.terms)):
            if term.shape.is_signed:
                paired = (k for k, pair in enumerate(self.model.pairs, n_terms) if position in pair.positions)
                texts.append(f"{name}: {term.shape}")
                blocks.append([column for k in (position, *paired) for column in self.columns[k]])
        return texts, blocks

    def score_rows(self, X: Any, offset: Any) -> Combinations:
        """The scores of new rows, without the intercept and the offset."""
        table, terms = self.model.read(X), self.model.terms
        self.model.solution._check_offset(X if table.row_labels is not None else None, offset)
        locations = list(self.model.locations(table))
        self._warn_if_far_beyond(table, locations)
        parts = [term.interpolation(location) for term, location in zip(terms, locations)]
        n_unestimated = sum(part @ self._centred(position).n_unestimated for position, part in enumerate(parts))
        for pair in self.model.pairs:
            nodes, shares = corner_weights(pair.values.shape[1], *pair.locate(terms, locations))
            places = np.tile(np.arange(table.n_rows), len(nodes)), nodes.ravel()
            parts.append(sparse.csr_array((shares.ravel(), places), (table.n_rows, pair.values.size)))
        return Combinations(sparse.csr_array(sparse.hstack(parts) @ sparse.vstack(self.values)), n_unestimated)

    def _warn_if_far_beyond(self, table: Table, locations: list[Location]) -> None:
        """A line was asked for, and its band does widen."""
        for position, (term, location) in enumerate(zip(self.model.terms, locations)):
            if term.kind == "levels" or term.bend == 0 or not isinstance(column := table.read(position), Numbers):
                continue
            values, (least, most) = column.values[location.pieces < term.n_pieces], term.knots[[0, -1]]
            if count := np.count_nonzero(np.maximum(least - values, values - most) > _FAR_BEYOND * (most - least)):
                warn(
                    f"{table.place(position)} is far beyond its training range, {least:g} to {most:g}, in {count:,} "
                    "rows. Their intervals assume that its effect goes on "
                    f"{'flat' if term.bend is None else 'straight'}, and do not allow for any doubt about that."
                )


def at_table_rows(at_nodes: Combinations, rows: TableRows) -> Combinations:
    weights = rows.interpolation(len(at_nodes.n_unestimated))
    return Combinations(weights @ at_nodes.rows, weights @ at_nodes.n_unestimated)
