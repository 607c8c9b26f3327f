"""A table as the columns of a sign-constrained problem, and that problem's answer as each term's effects."""

from typing import Any

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..inputs.features import Features
from ..matrix.interpolation import Interpolation
from ..matrix.rows import interpolated
from ._columns import Levels, Numbers, Table
from ._planning import Request, evidence, plan_term
from ._screening import screen
from ._shapes import Basis, bent_basis, level_basis, step_basis
from ._terms import Term

_MOST_SLOTS = 2**16
_NARROW = 1000  # columns


class Design:
    def __init__(self, table: Table, requests: list[Request], weights: Array | None, min_count: int) -> None:
        slots, fractions = np.empty((table.n_columns, table.n_rows), np.uint16), np.empty((0, table.n_rows))
        self.terms: list[Term] = []
        self.bases: list[Basis] = []
        places, n_curves, n_others = [], 0, 0  # curves fill `slots` from the front, and the others from the back
        for position, request in enumerate(requests):
            term, basis, pieces, own = _encode(table, position, request, weights, min_count)
            if own is None:
                n_others += 1
                places.append(table.n_columns - n_others)
            else:
                fractions.resize((n_curves + 1, table.n_rows), refcheck=False)  # in place, so never twice in memory
                fractions[n_curves] = own
                places.append(n_curves)
                n_curves += 1
            slots[places[-1]] = pieces
            self.terms.append(term)
            self.bases.append(basis)

        blocks, first = list(map(_by_slot, self.terms, self.bases)), 0
        if sum(block.shape[0] for block in blocks) > _MOST_SLOTS:
            widest = table.place(int(np.argmax([block.shape[0] for block in blocks])))
            raise ValueError(f"X has too many levels and knots, most of all in {widest}; raise min_count, or drop it")
        for place, block in zip(places, blocks):
            slots[place] *= 2 if place < n_curves else 1
            slots[place] += first
            first += block.shape[0]
        basis = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
        basis.eliminate_zeros()
        basis.sort_indices()
        rows = Interpolation(slots, fractions, basis)

        means, squares = rows.moments(
            np.broadcast_to(1 / table.n_rows, table.n_rows) if weights is None else weights / weights.sum()
        )
        names = table.names or [f"x{position}" for position in range(table.n_columns)]
        labels = tuple(f"{name} {label}" for name, own in zip(names, self.bases) for label in own.labels)
        self.features = Features(interpolated(rows), table.n_rows * squares.sum(), labels, table.row_labels, True)
        self.signs = np.concatenate([own.signs for own in self.bases])
        spreads, variances = np.concatenate([own.spreads for own in self.bases]), squares - means**2
        by_spread = (spreads > 0) & (variances > 1e-13 * squares)
        self.penalty_factor = np.divide(variances, spreads**2, out=np.ones(len(spreads)), where=by_spread)

    @property
    def algorithm(self) -> str:
        """A narrow basis on few rows is cheap for any method, and Newton's is the most exact."""
        return "newton" if max(len(self.signs), self.features.matrix.n_rows) <= _NARROW else "auto"

    def adopt(self, coef: Array) -> float:
        """Give each term its effects about their mean, and return the sum of those means."""
        total, first = 0.0, 0
        for term, basis in zip(self.terms, self.bases):
            values = basis.values @ coef[first : first + len(basis.labels)]
            first, total = first + len(basis.labels), total + values[-1]
            effects, term.missing_effect = values[:-2] - values[-1], float(values[-2] - values[-1])
            if term.direction:  # against rounding
                effects = term.direction * np.maximum.accumulate(term.direction * effects)
            term.effects = effects + 0.0
        return float(total)


def _encode(
    table: Table, position: int, request: Request, weights: Array | None, min_count: int
) -> tuple[Term, Basis, Array, Array | None]:
    place, raw = table.place(position), table.read(position)
    column = screen(raw, table.names[position] if table.names else position, place, bool(request.named_in))
    term = plan_term(column, request, weights, min_count, place)
    if isinstance(raw, Levels) and isinstance(column, Numbers):
        term.takes_strays = bool(np.isnan(column.values[raw.codes >= 0]).any())
    pieces, fractions = term.locate(column, place)
    size = term.n_pieces + 2
    term.counts = np.bincount(pieces, weights, size).astype(float)
    if fractions is not None:
        term.fraction_sums = np.bincount(pieces, fractions if weights is None else weights * fractions, size)
    has_missing = bool(term.counts[-2]) and evidence(pieces, weights, size)[-2] >= min_count
    return term, _with_last_pieces(_node_basis(term), term, has_missing), pieces, fractions


def _node_basis(term: Term) -> Basis:
    names = term.node_names()
    if term.kind == "levels" and not term.direction:
        return level_basis(names)
    if term.kind != "curve":  # beyond the outermost nodes that have rows, it stays flat
        seen = np.flatnonzero(term.node_counts())
        first, last = (seen[0], seen[-1]) if len(seen) else (0, 0)
        basis = step_basis(names[first : last + 1], term.direction)
        return basis._replace(values=basis.values[np.arange(len(names)).clip(first, last) - first])
    return (
        step_basis(names, term.direction, term.knots)
        if term.bend is None
        else bent_basis(term.knots, names, term.shape)
    )


def _with_last_pieces(basis: Basis, term: Term, has_missing: bool) -> Basis:
    """The neutral piece is the mean of the other rows, and missing values are that plus a flag of their own.

    A term without any other column gets the flag's, all 0, so that the problem is never empty.
    """
    counts = term.node_counts()
    if len(counts):  # measured from the most common node, a column that never varies is exactly 0
        basis = basis._replace(values=basis.values - basis.values[np.full(len(counts), counts.argmax())])
    mean = sparse.csr_array((counts / (counts.sum() or 1) @ basis.values)[None])
    share = term.counts[-2] / (term.counts[:-1].sum() or 1)
    values = sparse.vstack([basis.values, mean, mean])
    if basis.labels and not has_missing:
        return basis._replace(values=sparse.csr_array(values))
    flag = np.r_[np.zeros(len(counts)), 1, share][:, None] * has_missing
    values = sparse.csr_array(sparse.hstack([values, sparse.csr_array(flag)]))
    return Basis(values, np.append(basis.signs, 0), np.append(basis.spreads, 0), [*basis.labels, "missing"])


def _by_slot(term: Term, basis: Basis) -> Any:
    """For a curve, each piece's start and then its rise."""
    if term.kind != "curve":
        return basis.values
    nodes, count = basis.values.toarray(), term.n_pieces
    rows = np.zeros((2 * (count + 2), nodes.shape[1]))
    rows[: 2 * count : 2], rows[1 : 2 * count : 2], rows[-4::2] = nodes[:count], np.diff(nodes[:-2], axis=0), nodes[-2:]
    return sparse.csr_array(rows)
