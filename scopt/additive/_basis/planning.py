"""From a request and a column to its term: the kind, the shape, and the knots or the levels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from .._input.columns import Column, Levels, Numbers
from .._input.knots import MOST_PIECES, Knots
from .._input.requests import Request
from .._input.shapes import Shape
from .._input.special import warn_of_undeclared_code
from .._model.terms import UNDECIDED, Term
from .knots import cuts_after, in_order, quantiles, tail_quantiles, with_knots_at_gaps, with_knots_in_tails
from .row_counts import RowCounts

_FEWEST_IN_TAIL = 300  # observations beyond a knot that is added to a tail without a look at y
_MOST_QUANTILES = 256  # in a fine grid
_FEWEST_IN_PIECE = 4  # observations in a piece of a fine grid, on average


class Plan(NamedTuple):
    """The finest term that a column may get. The other fields are indices of its knots, or of its levels' edges."""

    term: Term
    start: Array  # the knots that it has unless the data adds others
    tails: Array = np.empty(0, np.intp)  # those that halve its outermost pieces again and again


def plan_term(column: Column, request: Request, row_counts: RowCounts, min_count: int, place: str) -> Plan:
    """Choose a column's kind of term, and its knots or levels. Its special codes must have been made missing."""
    if isinstance(column, Levels):
        plan = _whole(_plan_levels(column, request, row_counts, min_count, place))
    else:
        plan = _plan_numbers(column, request, row_counts, place)
    return plan._replace(term=replace(plan.term, special=request.special, turn=_turn(plan.term, request)))


def _whole(term: Term) -> Plan:
    return Plan(term, np.arange(term.n_pieces + 1))


def _turn(term: Term, request: Request) -> int | None:
    if not request.shape.turns:
        return None
    if not isinstance(request.knots, Knots) or request.knots.turn is None:
        return UNDECIDED
    if term.kind == "curve":
        return int(abs(term.knots - request.knots.turn).argmin())
    return int(np.searchsorted(term.knots[1:-1], request.knots.turn))


def _plan_levels(column: Levels, request: Request, row_counts: RowCounts, min_count: int, place: str) -> Term:
    shape = request.shape
    for option in {"knots", "cuts"} & set(request.named_in):
        raise ValueError(f"{option} names {place}, which holds levels, not numbers")
    if request.side_knots:
        raise ValueError(f"knots lists knots for a pair's side on {place}, which holds levels; give a count or None")
    if shape.bend is not None and not (request.shares_shape and shape == Shape(bend=0)):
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


class _Sorted(NamedTuple):
    """A numeric column's values that count."""

    values: Array
    totals: Array | None  # their running weights
    distinct: Array
    per_observation: float  # the weight of one

    @property
    def n_observations(self) -> float:
        return (len(self.values) if self.totals is None else self.totals[-1]) / self.per_observation


def _plan_numbers(column: Numbers, request: Request, row_counts: RowCounts, place: str) -> Plan:
    values, totals = in_order(column.values, weights := row_counts.weights)
    if not len(values):
        return _whole(Term(kind="bands", knots=np.zeros(2), takes_strays=True))
    if values[-1] / 2 - values[0] / 2 > 1e300:
        raise ValueError(f"{place} has values too far apart for float64; rescale it")
    distinct = values[np.append(True, values[1:] > values[:-1])]
    ordered = _Sorted(
        values, totals, distinct, 1.0 if weights is None else weights.sum() / row_counts.observations.sum()
    )
    in_bands = request.in_bands or len(distinct) == 1

    if isinstance(request.knots, int):
        if not (_has_few_values(distinct, request) and request.shape == Shape()):
            warn_of_undeclared_code(values, totals, row_counts.weights_are_counts, place)
        start = _counted_knots(ordered, request, request.knots, in_bands)
    else:
        start = _listed_knots(np.array(request.knots, float), distinct, in_bands)
    knots, tails = np.union1d(start, _listed_knots(np.array(request.side_knots), distinct, in_bands)), np.empty(0)
    if request.is_auto and request.shape.bend != 0 and not _has_few_values(distinct, request):
        fine, tails = _fine_knots(ordered, request, in_bands)
        knots = np.unique(np.concatenate([knots, fine, tails]))

    # A plain list of knots always gives a table of pieces, even if it has every value.
    is_discrete = not isinstance(request.knots, np.ndarray) and _separates_all(knots, distinct, in_bands)
    term = Term(
        kind="bands" if in_bands else "curve",
        direction=request.shape.direction,
        bend=request.shape.bend,
        knots=np.r_[knots.min(initial=values[0]), knots, knots.max(initial=values[-1])],
        is_discrete=is_discrete,
        is_boolean=column.is_boolean and is_discrete,
        values=tuple(distinct.tolist()) if is_discrete and in_bands else (),
        are_codes=isinstance(request.knots, Knots)
        and request.knots.are_codes
        and can_be_codes(request.shape, in_bands),
    )
    return Plan(term, knot_indices(term, start), knot_indices(term, tails)[1:-1])


def can_be_codes(shape: Shape, in_bands: bool) -> bool:
    return shape == Shape() and not in_bands


def knot_indices(term: Term, knots: Array) -> Array:
    """The places of these knots or cuts among those of a numeric term, and of its two ends."""
    return np.r_[0, 1 + np.flatnonzero(np.isin(term.knots[1:-1], knots)), term.n_pieces]


# The functions below return inner knots: those of a curve without its ends, or the cuts between bands.


def _has_few_values(distinct: Array, request: Request) -> bool:
    return isinstance(request.knots, int) and len(distinct) - 1 + request.in_bands <= request.knots


def _separates_all(knots: Array, distinct: Array, in_bands: bool) -> bool:
    if in_bands:
        return np.array_equal(np.searchsorted(knots, distinct), np.arange(len(knots) + 1))
    return np.array_equal(knots, distinct[1:-1])


def _listed_knots(listed: Array, distinct: Array, in_bands: bool) -> Array:
    """The user's cuts may lie beyond the values, but a curve ends with them."""
    if in_bands and len(distinct) > 1:
        return listed
    return listed[(distinct[0] < listed) & (listed < distinct[-1])]


def _at_values(chosen: Array, distinct: Array, in_bands: bool) -> Array:
    """Knots on these values, or cuts just after them."""
    if in_bands and len(distinct) > 1:
        return cuts_after(np.unique(np.minimum(chosen, distinct[-2])), distinct)
    return _listed_knots(np.unique(chosen), distinct, False)


def _counted_knots(ordered: _Sorted, request: Request, count: int, in_bands: bool) -> Array:
    values, totals, distinct, per_observation = ordered
    chosen = distinct if _has_few_values(distinct, request) else quantiles(values, totals, count)
    inner = _at_values(chosen, distinct, in_bands)
    if in_bands or request.shape.bend == 0:
        return inner
    knots = np.r_[values[0], inner, values[-1]]
    if request.cuts_tails:
        knots = with_knots_in_tails(knots, values, totals, _FEWEST_IN_TAIL * per_observation)
    return with_knots_at_gaps(knots, distinct)[1:-1]


def _fine_knots(ordered: _Sorted, request: Request, in_bands: bool) -> tuple[Array, Array]:
    """Return those among which the data may choose, and those of them that lie in the tails.

    They are all the values if those are few beside the rows, and otherwise quantiles. Whole numbers may be codes, so
    more of them are kept apart.
    """
    values, totals, distinct, per_observation = ordered
    count, most = int(ordered.n_observations / _FEWEST_IN_PIECE), _MOST_QUANTILES
    assert isinstance(request.knots, int)
    tails = tail_quantiles(values, totals, 0.5 / request.knots, _FEWEST_IN_PIECE * per_observation)
    if len(distinct) <= min(count, most if (distinct[: MOST_PIECES + 1] % 1).any() else MOST_PIECES):
        chosen = distinct
    else:  # a multiple of the count of `start`, so that no piece is a sliver beside one of those knots
        chosen = quantiles(values, totals, max(min(count, most) // request.knots, 1) * request.knots)
    return _at_values(chosen, distinct, in_bands), _at_values(tails, distinct, in_bands)
