"""From the user's options and a column to its term: the kind, the shape, and the knots or the levels."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._utils.checks import check_integer
from .._utils.types import Array
from ..inputs.numbers import as_floats, is_mapping
from ._columns import Column, Levels, Numbers, Table
from ._evidence import Evidence
from ._knots import cuts_after, in_order, quantiles, with_knots_at_gaps, with_knots_in_tails
from ._shapes import Shape, read_shape
from ._special import Code, read_codes, warn_of_undeclared_code
from ._terms import UNDECIDED, Term

DEFAULT_PIECES, MOST_PIECES = 10, 1000


class Request(NamedTuple):
    """What was asked for one column."""

    shape: Shape
    knots: int | Array
    in_bands: bool
    special: tuple[Code, ...]
    named_in: tuple[str, ...]  # the options that name it
    cuts_tails: bool = False


def read_requests(table: Table, shapes: Any, knots: Any, bands: Any, special: Any = None) -> list[Request]:
    every = range(table.n_columns)

    def by_position(option: str, given: Any) -> dict[int, Any]:
        return {table.finder.find(key, option): value for key, value in given.items()}

    if isinstance(shapes, str):
        own_shapes = dict.fromkeys(every, shapes)
    elif shapes is None or is_mapping(shapes):
        own_shapes = {} if shapes is None else by_position("shapes", shapes)
    else:
        raise TypeError(f"shapes must map columns to shapes, as in {{'income': 'decreasing'}}, not be {shapes!r}")
    own_knots = by_position("knots", knots) if is_mapping(knots) else {}
    if not (is_mapping(knots) or isinstance(knots, int | np.integer)):
        raise TypeError(f"knots must be a count, or map columns to counts or to lists of knots, not be {knots!r}")
    default = DEFAULT_PIECES if is_mapping(knots) else read_knots(knots, "knots")
    if isinstance(bands, str) or is_mapping(bands) or not isinstance(bands, bool | np.bool_ | Iterable):
        raise TypeError(f"bands must be True, False or a list of columns, not {bands!r}")
    own_bands = by_position("bands", dict.fromkeys(bands)) if isinstance(bands, Iterable) else {}
    own_special = by_position("special", special) if is_mapping(special) else {}
    shared_codes = () if special is None or is_mapping(special) else read_codes(special, "special")

    requests = []
    for position in every:
        place = table.place(position)
        shape = read_shape(own_shapes.get(position, "free"), place)
        own = read_knots(own_knots[position], f"knots for {place}") if position in own_knots else default
        if position in own_bands and shape.bend is not None:
            raise ValueError(f"bands names {place}, but steps cannot be {shape}; they can be increasing or decreasing")
        in_bands = position in own_bands or (not isinstance(bands, Iterable) and bands and shape.bend is None)
        options = {"shapes": own_shapes, "knots": own_knots, "bands": own_bands}
        codes = read_codes(own_special[position], f"special for {place}") if position in own_special else shared_codes
        named_in = tuple(option for option, positions in options.items() if position in positions)
        requests.append(Request(shape, own, bool(in_bands), codes, named_in))
    return requests


def read_knots(given: Any, option: str) -> int | Array:
    knots = check_integer(option, given, 1) if np.ndim(given) == 0 else as_floats(given, option).astype(float)
    if not isinstance(knots, int) and not (knots.ndim == 1 and np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
        raise ValueError(f"{option} must be a count, or a list of finite numbers that rise, not {given!r}")
    if (knots if isinstance(knots, int) else len(knots)) > MOST_PIECES:
        raise ValueError(f"{option} asks for more than {MOST_PIECES:,} pieces")
    return knots


def plan_term(column: Column, request: Request, evidence: Evidence, min_count: int, place: str) -> Term:
    """Choose a column's kind of term, and its knots or levels. Its special codes must have been made missing."""
    if isinstance(column, Levels):
        term = _plan_levels(column, request, evidence, min_count, place)
    else:
        term = _plan_numbers(column, request, evidence, place)
    term.special = request.special
    term.turn = UNDECIDED if request.shape.turns else None
    return term


def _plan_levels(column: Levels, request: Request, evidence: Evidence, min_count: int, place: str) -> Term:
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
    amounts = evidence.by_code(column.codes + 1, len(column.names) + 1)[1:]
    names, is_common = np.array(column.names, object), amounts >= min_count
    # A categorical may list levels that no row has, even those of other data. They are not kept.
    return Term(kind="levels", levels=names[is_common].tolist(), rare_levels=names[(amounts > 0) & ~is_common].tolist())


def _plan_numbers(column: Numbers, request: Request, evidence: Evidence, place: str) -> Term:
    values, totals = in_order(column.values, evidence.weights)
    if not len(values):
        return Term(kind="bands", knots=np.zeros(2), takes_strays=True)
    if values[-1] / 2 - values[0] / 2 > 1e300:
        raise ValueError(f"{place} has values too far apart for float64; rescale it")
    distinct, (direction, bend, _) = values[np.append(True, values[1:] > values[:-1])], request.shape
    is_discrete = isinstance(request.knots, int) and len(distinct) - 1 + request.in_bands <= request.knots
    if isinstance(request.knots, int) and not (is_discrete and request.shape == Shape()):
        warn_of_undeclared_code(values, totals, evidence.weights_are_counts, place)

    if is_discrete or len(distinct) == 1:
        inner = distinct[:-1]
    elif isinstance(request.knots, int):
        inner = quantiles(values, totals, request.knots)
    else:
        inner = request.knots
    term = Term(
        kind="curve",
        direction=direction,
        bend=bend,
        is_discrete=is_discrete,
        is_boolean=column.is_boolean and is_discrete,
    )
    if request.in_bands or len(distinct) == 1:
        term.kind, term.knots = "bands", _band_knots(inner, distinct, request)
        term.values = tuple(distinct.tolist()) if is_discrete else ()
    else:
        term.knots = np.unique(np.r_[values[0], inner.clip(values[0], values[-1]), values[-1]])
        if isinstance(request.knots, int) and bend != 0:
            if request.cuts_tails:
                per_weight = evidence.counts.sum() / evidence.weights.sum() if evidence.weights is not None else 1.0
                term.knots = with_knots_in_tails(term.knots, values, totals, per_weight)
            term.knots = with_knots_at_gaps(term.knots, distinct)
    return term


def _band_knots(inner: Array, distinct: Array, request: Request) -> Array:
    """The least value, the cuts, and the greatest value. The user's own cuts may lie beyond those."""
    if isinstance(request.knots, int) and len(distinct) > 1:
        inner = cuts_after(np.unique(np.minimum(inner, distinct[-2])), distinct)
    return np.r_[inner.min(initial=distinct[0]), inner, inner.max(initial=distinct[-1])]
