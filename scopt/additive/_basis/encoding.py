"""One column of the table as a term, a basis on that term's nodes, and each row's place among them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.types import Array
from ..._utils.warnings import warn
from ...matrix.interpolated.variables import MANY_LEVELS, MOST_NODES, Variable
from .._input.columns import Levels, Numbers, Table, level_name
from .._input.options import ModelOptions
from .._input.screening import screen
from .._input.special import separate_codes
from .._model.terms import UNDECIDED, Location, Term
from .planning import plan_term
from .row_counts import RowCounts
from .side_plan import side_at
from .term_basis import Basis, bent_basis, code_basis, level_basis, step_basis, turning_basis


class Grid(NamedTuple):
    """A column at its finest. Its term, and each side of its pairs, keeps some of these knots."""

    term: Term
    variable: Variable  # each row's place among the term's nodes; its basis is a placeholder
    has_own_effect: Array  # for each special code, and then for missing values
    start: Array  # this and the next are as in `Plan`
    tails: Array


def encode(table: Table, position: int, options: ModelOptions, row_counts: RowCounts) -> tuple[Grid, Array | None]:
    """Return the column's grid, and its values if it is numeric."""
    request = options.requests[position]
    place, name, weights = table.place(position), table.names[position] if table.names else position, row_counts.weights
    as_read = table.read(position)
    raw, code_positions = separate_codes(as_read, request.special, place)
    has_codes = code_positions is not None and bool((code_positions >= 0).any())
    column = screen(raw, name, place, is_named=bool(request.named_in), expects_text=has_codes)
    min_count = options.min_count_for(position, isinstance(column, Levels))
    term, start, tails = plan_term(column, request, row_counts, min_count, place)
    if isinstance(raw, Levels) and isinstance(column, Numbers):
        term = replace(term, was_text=True, takes_strays=bool(np.isnan(column.values[raw.codes >= 0]).any()))
    size = term.missing_piece + 2
    if size > MOST_NODES:
        raise ValueError(f"X has too many levels in {place}, over {MOST_NODES - 2:,}; raise min_count, or drop it")

    pieces, fractions = location = term.locate(column, code_positions, place)
    term = replace(term, counts=np.bincount(pieces, weights, size).astype(float))
    if fractions is not None:
        sums = np.bincount(pieces, fractions if weights is None else weights * fractions, size)
        term = replace(term, fraction_sums=sums)
    has_own_effect = term.counts[term.n_pieces : -1] > 0
    if has_own_effect[-1]:
        has_own_effect[-1] = row_counts.by_level(pieces, size)[-2] >= min_count
    _warn_if_lost(term, has_own_effect, min_count, place)
    variable = term_variable(term, location, np.zeros((size + (term.kind == "curve"), 1)))
    return Grid(term, variable, has_own_effect, start, tails), (column.values if isinstance(column, Numbers) else None)


def coarsened(grid: Grid, kept: Array) -> tuple[Term, Variable]:
    """The grid's term with only the knots at these indices, and the rows' places in it."""
    fine, n_pieces = grid.term, len(kept) - 1
    if n_pieces == fine.n_pieces:
        return fine, grid.variable
    side = side_at(fine, 0, kept)
    pieces = np.append(side.nodes[: fine.n_pieces], n_pieces + np.arange(len(fine.counts) - fine.n_pieces))
    term = replace(
        fine,
        knots=fine.knots[kept],
        turn=UNDECIDED if fine.turn == UNDECIDED else side.turn(fine),
        is_discrete=False,
        is_boolean=False,
        values=(),
        counts=np.bincount(pieces, fine.counts),
    )
    if fine.kind == "curve":
        (starts, ends), ordinary = side.piece_ends(fine), slice(fine.n_pieces)
        sums = starts * fine.counts[ordinary] + (ends - starts) * fine.fraction_sums[ordinary]
        term = replace(term, fraction_sums=np.bincount(pieces[ordinary], sums, len(term.counts)))
    return term, as_variable(side.locate(fine, location_of(fine, grid.variable)), np.zeros((side.size, 1)))


def term_basis(term: Term, has_own_effect: Array) -> Basis:
    """Its rows go with the term's `all_effects`."""
    return _with_other_pieces(_node_basis(term), term, has_own_effect)


def stored_basis(basis: Basis) -> Any:
    """The values in the form that a `Variable` holds."""
    if not sparse.issparse(basis.values):
        return np.ascontiguousarray(basis.values)
    values = sparse.csr_array(basis.values, copy=True)
    values.eliminate_zeros()
    values.sort_indices()
    return values


def term_variable(term: Term, location: Location, basis: Any) -> Variable:
    return as_variable(Location(term.nodes_of(location.pieces), location.fractions), basis)


def as_variable(location: Location, basis: Any) -> Variable:
    """The location is among the rows of the basis. If every row lies on a node, no fractions are kept."""
    nodes, fractions = location
    if fractions is None:
        return Variable(nodes.astype(np.uint16), (), basis)
    if not (fractions * (1 - fractions)).any():
        return Variable(nodes.astype(np.uint16) + (fractions == 1), (), basis)
    if (is_last := nodes == basis.shape[0] - 1).any():  # it has no next node
        nodes, fractions = nodes - is_last, fractions + is_last
    return Variable(nodes.astype(np.uint16), (fractions,), basis)


def location_of(term: Term, variable: Variable) -> Location:
    """The inverse of `term_variable`."""
    nodes = variable.nodes.astype(np.intp)
    if term.kind != "curve":
        return Location(nodes, None)
    if variable.fractions:
        return Location(nodes - (nodes >= term.n_pieces), variable.fractions[0])
    # A row on a knot belongs to the piece that ends there.
    return Location(np.maximum(nodes - 1, 0), ((nodes > 0) & (nodes <= term.n_pieces)).astype(float))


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
        basis = _steps(term, names[first : last + 1], first)
        return basis._replace(values=basis.values[np.arange(len(names)).clip(first, last) - first])
    if term.are_codes:
        return code_basis(names, term.knots)
    if term.bend is None:
        return _steps(term, names, 0, term.knots)
    return bent_basis(term.knots, names, term.shape)


def _steps(term: Term, names: list[str], first: int, positions: Array | None = None) -> Basis:
    """`names` are those of the nodes from `first` on."""
    if term.turn is None:
        return step_basis(names, term.direction, positions)
    if term.turn == UNDECIDED:
        return step_basis(names, 0, positions)
    return turning_basis(names, term.direction, int(np.clip(term.turn - first, 0, len(names) - 1)), positions)


def _with_other_pieces(basis: Basis, term: Term, has_own_effect: Array) -> Basis:
    """Add the rows of the special codes, of missing values and of the neutral piece.

    A piece that `has_own_effect` is the mean of the ordinary rows plus a flag. The others are the mean of all the rows.
    """
    counts = term.node_counts()
    # Measured from the most common node, a column that never varies is exactly 0, and a Gram matrix can skip the rows
    # at that node. A large factor stays as it is, with one entry in each row.
    if len(counts) and not (term.kind == "levels" and not term.direction and len(counts) >= MANY_LEVELS // 2):
        basis = basis._replace(values=basis.values - basis.values[np.full(len(counts), counts.argmax())])
    mean = counts / (counts.sum() or 1) @ basis.values
    values = _appended(basis.values, np.tile(mean, (len(has_own_effect) + 1, 1)), axis=0)
    if not has_own_effect.any():
        if basis.labels:
            return basis._replace(values=values)
        # A column of zeros keeps the problem from being empty.
        return Basis(np.zeros((values.shape[0], 1)), np.zeros(1), np.zeros(1), ["missing"])

    flagged = np.flatnonzero(has_own_effect)
    flagged_counts = term.counts[term.n_pieces + flagged]
    shares = flagged_counts / (term.counts[: term.n_pieces].sum() + flagged_counts.sum())
    flags = np.tile(shares, (len(has_own_effect) + 1, 1))
    flags[flagged] = np.eye(len(flagged))
    flags = np.vstack([np.zeros((len(counts), len(flagged))), flags])
    names, zeros = [*(f"= {level_name(code)}" for code in term.special), "missing"], np.zeros(len(flagged))
    return Basis(
        _appended(values, flags, axis=1),
        np.append(basis.signs, zeros),
        np.append(basis.spreads, zeros),
        [*basis.labels, *(names[piece] for piece in flagged)],
    )


def _appended(values: Any, more: Array, axis: int) -> Any:
    """The result is sparse if the `values` are."""
    if not sparse.issparse(values):
        return np.concatenate([values, more], axis)
    return sparse.csr_array((sparse.hstack if axis else sparse.vstack)([values, sparse.csr_array(more)]))
