"""From a request and a column to its term: the kind, the shape, and the knots or the levels."""

from dataclasses import replace

import numpy as np

from ..._utils.types import Array
from .._input.columns import Column, Levels, Numbers
from .._input.requests import MOST_PIECES, Request
from .._input.shapes import Shape
from .._input.special import warn_of_undeclared_code
from .._model.terms import UNDECIDED, Term
from .knots import cuts_after, in_order, quantiles, with_knots_at_gaps, with_knots_in_tails
from .row_counts import RowCounts


def plan_term(column: Column, request: Request, row_counts: RowCounts, min_count: int, place: str) -> Term:
    """Choose a column's kind of term, and its knots or levels. Its special codes must have been made missing."""
    if isinstance(column, Levels):
        term = _plan_levels(column, request, row_counts, min_count, place)
    else:
        term = _plan_numbers(column, request, row_counts, place)
    return replace(term, special=request.special, turn=UNDECIDED if request.shape.turns else None)


def _plan_levels(column: Levels, request: Request, row_counts: RowCounts, min_count: int, place: str) -> Term:
    shape = request.shape
    for option in {"knots", "cuts"} & set(request.named_in):
        raise ValueError(f"{option} names {place}, which holds levels, not numbers")
    if shape.bend is not None:
        raise ValueError(f"shapes makes {place} {shape}, but it holds levels, with no distances; convert it to numbers")
    if shape.direction and not column.is_ordered:
        raise ValueError(
            f"shapes makes {place} {shape}, but its levels have no order; make it an ordered categorical, a boolean "
            "or numbers"
        )
    if shape.direction:  # a rare level keeps its place between its neighbours
        if len(column.names) > MOST_PIECES:
            raise ValueError(f"{place} has more than {MOST_PIECES:,} ordered levels; convert it to numbers")
        return Term(kind="levels", direction=shape.direction, levels=column.names)
    amounts = row_counts.by_level(column.codes + 1, len(column.names) + 1)[1:]
    names, is_common = np.array(column.names, object), amounts >= min_count
    # A categorical may list levels that no row has, even those of other data. They are not kept.
    return Term(kind="levels", levels=names[is_common].tolist(), rare_levels=names[(amounts > 0) & ~is_common].tolist())


def _plan_numbers(column: Numbers, request: Request, row_counts: RowCounts, place: str) -> Term:
    values, totals = in_order(column.values, row_counts.weights)
    if not len(values):
        return Term(kind="bands", knots=np.zeros(2), takes_strays=True)
    if values[-1] / 2 - values[0] / 2 > 1e300:
        raise ValueError(f"{place} has values too far apart for float64; rescale it")
    distinct, (direction, bend, _) = values[np.append(True, values[1:] > values[:-1])], request.shape
    is_discrete = isinstance(request.knots, int) and len(distinct) - 1 + request.in_bands <= request.knots
    if isinstance(request.knots, int) and not (is_discrete and request.shape == Shape()):
        warn_of_undeclared_code(values, totals, row_counts.weights_are_counts, place)

    if is_discrete or len(distinct) == 1:
        inner = distinct[:-1]
    elif isinstance(request.knots, int):
        inner = quantiles(values, totals, request.knots)
    else:
        inner = request.knots
    is_boolean = column.is_boolean and is_discrete
    term = Term(kind="curve", direction=direction, bend=bend, is_discrete=is_discrete, is_boolean=is_boolean)
    if request.in_bands or len(distinct) == 1:
        listed = tuple(distinct.tolist()) if is_discrete else ()
        return replace(term, kind="bands", knots=_band_knots(inner, distinct, request), values=listed)
    knots = np.unique(np.r_[values[0], inner.clip(values[0], values[-1]), values[-1]])
    if isinstance(request.knots, int) and bend != 0:
        if request.cuts_tails:
            weights = row_counts.weights
            per_weight = 1.0 if weights is None else row_counts.observations.sum() / weights.sum()
            knots = with_knots_in_tails(knots, values, totals, per_weight)
        knots = with_knots_at_gaps(knots, distinct)
    return replace(term, knots=knots)


def _band_knots(inner: Array, distinct: Array, request: Request) -> Array:
    """The least value, the cuts, and the greatest value. The user's own cuts may lie beyond those."""
    if isinstance(request.knots, int) and len(distinct) > 1:
        inner = cuts_after(np.unique(np.minimum(inner, distinct[-2])), distinct)
    return np.r_[inner.min(initial=distinct[0]), inner, inner.max(initial=distinct[-1])]
