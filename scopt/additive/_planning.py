"""From the user's options and a column to its term: the kind, the shape, and the knots or the levels."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._utils.checks import check_integer
from .._utils.types import Array
from ..inputs.numbers import as_floats, is_mapping
from ..inputs.targets import are_counts
from ._columns import Column, Levels, Numbers, Table
from ._shapes import Shape, read_shape
from ._terms import Term

DEFAULT_PIECES, MOST_PIECES = 10, 1000


class Request(NamedTuple):
    """What was asked for one column."""

    shape: Shape
    knots: int | Array
    in_bands: bool
    named_in: tuple[str, ...]  # the options


def read_requests(table: Table, shapes: Any, knots: Any, bands: Any) -> list[Request]:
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
    default = DEFAULT_PIECES if is_mapping(knots) else _read_knots(knots, "knots")
    if isinstance(bands, str) or is_mapping(bands) or not isinstance(bands, bool | np.bool_ | Iterable):
        raise TypeError(f"bands must be True, False or a list of columns, not {bands!r}")
    own_bands = by_position("bands", dict.fromkeys(bands)) if isinstance(bands, Iterable) else {}

    requests = []
    for position in every:
        place = table.place(position)
        shape = read_shape(own_shapes.get(position, "free"), place)
        own = _read_knots(own_knots[position], f"knots for {place}") if position in own_knots else default
        if position in own_bands and shape.bend is not None:
            raise ValueError(f"bands names {place}, but steps cannot be {shape}; they can be increasing or decreasing")
        in_bands = position in own_bands or (not isinstance(bands, Iterable) and bands and shape.bend is None)
        options = {"shapes": own_shapes, "knots": own_knots, "bands": own_bands}
        requests.append(Request(shape, own, bool(in_bands), tuple(k for k, v in options.items() if position in v)))
    return requests


def _read_knots(given: Any, option: str) -> int | Array:
    knots = check_integer(option, given, 1) if np.ndim(given) == 0 else as_floats(given, option).astype(float)
    if not isinstance(knots, int) and not (knots.ndim == 1 and np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
        raise ValueError(f"{option} must be a count, or a list of finite numbers that rise, not {given!r}")
    if (knots if isinstance(knots, int) else len(knots)) > MOST_PIECES:
        raise ValueError(f"{option} asks for more than {MOST_PIECES:,} pieces")
    return knots


def evidence(codes: Array, weights: Array | None, size: int) -> Array:
    """For min_count. Under weights that are not counts, each row counts once."""
    if weights is None:
        return np.bincount(codes, minlength=size)
    return np.bincount(codes, weights if are_counts(weights) else weights > 0, size)


def plan_term(column: Column, request: Request, weights: Array | None, min_count: int, place: str) -> Term:
    if isinstance(column, Levels):
        return _plan_levels(column, request, weights, min_count, place)
    return _plan_numbers(column, request, weights, place)


def _plan_levels(column: Levels, request: Request, weights: Array | None, min_count: int, place: str) -> Term:
    shape = request.shape
    if "knots" in request.named_in:
        raise ValueError(f"knots names {place}, which holds levels, not numbers")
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
    common = evidence(column.codes + 1, weights, len(column.names) + 1)[1:] >= min_count
    names = np.array(column.names, object)
    return Term(kind="levels", levels=names[common].tolist(), rare_levels=names[~common].tolist())


def _plan_numbers(column: Numbers, request: Request, weights: Array | None, place: str) -> Term:
    values, totals = _in_order(column.values, weights)
    if not len(values):
        return Term(kind="bands", knots=np.zeros(2), takes_strays=True)
    if values[-1] / 2 - values[0] / 2 > 1e300:
        raise ValueError(f"{place} has values too far apart for float64; rescale it")
    rises, knots = values[1:] > values[:-1], request.knots
    n_rises, in_bands = np.count_nonzero(rises), request.in_bands
    is_discrete = isinstance(knots, int) and n_rises + in_bands <= knots
    if is_discrete or not n_rises:
        inner = values[:-1][rises]
    else:
        inner = _quantiles(values, totals, knots) if isinstance(knots, int) else knots
    if n_rises and not in_bands:
        kind, knots = "curve", np.unique(np.r_[values[0], inner.clip(values[0], values[-1]), values[-1]])
    else:
        if isinstance(request.knots, int) and n_rises:  # a cut at the greatest value would set nothing apart
            inner = np.unique(np.minimum(inner, values[np.searchsorted(values, values[-1]) - 1]))
        kind, knots = "bands", np.r_[min(values[0], *inner[:1], np.inf), inner, max(values[-1], *inner[-1:], -np.inf)]
    direction, bend = request.shape
    return Term(
        kind=kind,  # type: ignore[arg-type]
        direction=direction,
        bend=bend,
        knots=knots,
        is_boolean=bool(column.is_boolean and is_discrete),
        is_discrete=bool(is_discrete),
    )


def _in_order(values: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """The values that count, sorted, and the running totals of their weights."""
    if weights is None:
        values = np.sort(values)
        return values[: np.searchsorted(values, np.nan)], None
    counted = (weights > 0) & ~np.isnan(values)
    order = np.argsort(values := values[counted])
    return values[order], np.cumsum(weights[counted][order])


def _quantiles(values: Array, totals: Array | None, count: int) -> Array:
    """Each is one of the values, so that units do not matter, and a weight of 2 is the row twice."""
    reached = np.arange(1, count) / count * (1 - 1e-12)
    places = (reached * len(values)).astype(int) if totals is None else np.searchsorted(totals, reached * totals[-1])
    knots = values[places]
    if (np.diff(np.r_[values[0], knots, values[-1]]) > 0).all():
        return knots
    # A very common value would swallow the knots, so it counts for no more than one piece's share.
    ends = np.flatnonzero(np.append(values[1:] > values[:-1], True))
    weights = np.diff(ends + 1.0 if totals is None else totals[ends], prepend=0)
    capped = np.cumsum(np.minimum(weights, weights.sum() / count))
    return np.unique(values[ends[np.searchsorted(capped, reached * capped[-1])]])
