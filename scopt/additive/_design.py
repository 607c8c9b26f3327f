"""A table as the columns of a sign-constrained problem, and that problem's answer as each term's effects."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.features import Features
from ..inputs.outliers import find_wild_values
from ..matrix.interpolation import Interpolation
from ..matrix.rows import interpolated
from ..path._wild_cells import LEAST_SHRINKAGE, WildColumn
from ..solution import Solution
from ._columns import Levels, Numbers, Table, level_name
from ._evidence import Evidence
from ._planning import Request, plan_term
from ._screening import screen
from ._shapes import Basis, bent_basis, level_basis, step_basis
from ._special import separate_codes
from ._terms import Term

_MOST_SLOTS = 2**16
_NARROW = 1000  # columns


class Encoded(NamedTuple):
    """One column of the table."""

    term: Term
    basis: Basis  # its rows are the term's nodes, and then the pieces that are not ordinary
    pieces: Array
    fractions: Array | None
    numbers: Array | None  # its values, if it is numeric


class Design:
    """With `finds_wild`, it also lists the `wild` cells, which cross-validation must not score."""

    def __init__(
        self, table: Table, requests: list[Request], evidence: Evidence, min_count: int, finds_wild: bool = False
    ) -> None:
        weights = evidence.weights
        self.wild: list[WildColumn] = []
        slots, fractions = np.empty((table.n_columns, table.n_rows), np.uint16), np.empty((0, table.n_rows))
        self.terms: list[Term] = []
        self.bases: list[Basis] = []
        places, n_curves, n_others = [], 0, 0  # curves fill `slots` from the front, and the others from the back
        for position, request in enumerate(requests):
            term, basis, pieces, own, numbers = _encode(table, position, request, evidence, min_count)
            if finds_wild and own is not None and numbers is not None:
                wild = find_wild_values(numbers, evidence.counts, LEAST_SHRINKAGE * table.n_columns)
                if len(wild):  # only a line or a bent curve must follow such a cell
                    place, is_harmless = table.place(position), term.bend is None
                    self.wild.append(WildColumn(place, wild, float(numbers[wild[0]]), is_harmless=is_harmless))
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

    def fitted_terms(self, solution: Solution) -> tuple[list[Term], float]:
        """Return the terms with their effects, each about its mean, and the baseline, which takes up those means."""
        terms, total_mean, first = [], 0.0, 0
        for term, basis in zip(self.terms, self.bases):
            values = basis.values @ solution.coef[first : first + len(basis.labels)]
            first, total_mean = first + len(basis.labels), total_mean + values[-1]
            n_nodes = len(values) - len(term.special) - 2
            effects = values[:n_nodes] - values[-1]
            if term.direction:  # rounding must not undo the direction
                effects = term.direction * np.maximum.accumulate(term.direction * effects)
            *special, missing = (values[n_nodes:-1] - values[-1]).tolist()
            terms.append(replace(term, effects=effects + 0.0, special_effects=tuple(special), missing_effect=missing))
        return terms, float(solution.intercept + total_mean)


def _encode(table: Table, position: int, request: Request, evidence: Evidence, min_count: int) -> Encoded:
    place, name, weights = table.place(position), table.names[position] if table.names else position, evidence.weights
    as_read = table.read(position)
    raw, code_positions = separate_codes(as_read, request.special, place)
    has_codes = code_positions is not None and bool((code_positions >= 0).any())
    column = screen(raw, name, place, is_named=bool(request.named_in), expects_text=has_codes)
    term = plan_term(column, request, evidence, min_count, place)
    if isinstance(raw, Levels) and isinstance(column, Numbers):
        term.takes_strays = bool(np.isnan(column.values[raw.codes >= 0]).any())

    pieces, fractions = term.locate(column, code_positions, place)
    size = term.missing_piece + 2
    term.counts = np.bincount(pieces, weights, size).astype(float)
    if fractions is not None:
        term.fraction_sums = np.bincount(pieces, fractions if weights is None else weights * fractions, size)
    has_own_effect = term.counts[term.n_pieces : -1] > 0  # of the codes, and then of missing values
    if has_own_effect[-1]:
        has_own_effect[-1] = evidence.by_code(pieces, size)[-2] >= min_count
    _warn_if_lost(term, has_own_effect, min_count, place)
    basis = _with_other_pieces(_node_basis(term), term, has_own_effect)
    return Encoded(term, basis, pieces, fractions, column.values if isinstance(column, Numbers) else None)


def _warn_if_lost(term: Term, has_own_effect: Array, min_count: int, place: str) -> None:
    """A column is lost if it varies, but `min_count` leaves it with only one effect."""
    n_effects = np.count_nonzero(term.node_counts()) + np.count_nonzero(has_own_effect)
    n_dropped = len(term.rare_levels) + int(term.counts[-2] > 0 and not has_own_effect[-1])
    if n_effects <= 1 and n_effects + n_dropped > 1:
        which = "all" if n_effects == 0 else "all but one"
        warn(
            f"{place} has no effect, because {which} of its values have fewer than min_count={min_count} observations. "
            "Lower min_count, merge its levels, or drop it."
        )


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


def _with_other_pieces(basis: Basis, term: Term, has_own_effect: Array) -> Basis:
    """Add the rows of the special codes, of missing values and of the neutral piece.

    A piece that `has_own_effect` is the mean of the ordinary rows plus a flag. The others are the mean of all the rows.
    """
    counts = term.node_counts()
    if len(counts):  # measured from the most common node, a column that never varies is exactly 0
        basis = basis._replace(values=basis.values - basis.values[np.full(len(counts), counts.argmax())])
    mean = sparse.csr_array((counts / (counts.sum() or 1) @ basis.values)[None])
    values = sparse.vstack([basis.values, *[mean] * (len(has_own_effect) + 1)])
    if not has_own_effect.any():
        if basis.labels:
            return basis._replace(values=sparse.csr_array(values))
        # A column of zeros keeps the problem from being empty.
        return Basis(sparse.csr_array((values.shape[0], 1)), np.zeros(1), np.zeros(1), ["missing"])

    flagged = np.flatnonzero(has_own_effect)
    flagged_counts = term.counts[term.n_pieces + flagged]
    shares = flagged_counts / (term.counts[: term.n_pieces].sum() + flagged_counts.sum())
    flags = np.tile(shares, (len(has_own_effect) + 1, 1))
    flags[flagged] = np.eye(len(flagged))
    flags = np.vstack([np.zeros((len(counts), len(flagged))), flags])
    names, zeros = [*(f"= {level_name(code)}" for code in term.special), "missing"], np.zeros(len(flagged))
    return Basis(
        sparse.csr_array(sparse.hstack([values, sparse.csr_array(flags)])),
        np.append(basis.signs, zeros),
        np.append(basis.spreads, zeros),
        [*basis.labels, *(names[piece] for piece in flagged)],
    )


def _by_slot(term: Term, basis: Basis) -> Any:
    """A curve has two rows for each piece: its value at the start, and its rise, which is 0 unless it is ordinary."""
    if term.kind != "curve":
        return basis.values
    values, count = basis.values.toarray(), term.n_pieces
    nodes, others = values[: count + 1], values[count + 1 :]
    rows = np.zeros((2 * (count + len(others)), values.shape[1]))
    rows[::2] = np.vstack([nodes[:-1], others])
    rows[1 : 2 * count : 2] = np.diff(nodes, axis=0)
    return sparse.csr_array(rows)
