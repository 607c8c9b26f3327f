"""Reads the options that speak of single columns: `shapes`, `knots`, `bands` and `special`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._utils.types import Array
from ...inputs.numbers import is_mapping
from .columns import Table
from .knots import Knots, read_knots
from .shapes import Shape, read_shape
from .special import Code, read_codes

DEFAULT_PIECES = 10


class Request(NamedTuple):
    """What was asked for one column."""

    shape: Shape
    knots: int | Array | Knots
    in_bands: bool
    special: tuple[Code, ...]
    named_in: tuple[str, ...]  # the options that name it
    is_auto: bool = False  # in a tuned fit the data may add to the count of `knots`, and choose those of its pairs
    cuts_tails: bool = False
    side_knots: tuple[float, ...] = ()  # that the user lists for its pairs
    shares_shape: bool = False  # one shape was given for all the columns


class _ByColumn(NamedTuple):
    """One option's values: for the columns that it names, by their position, and for all the others."""

    named: dict[int, Any]
    default: Any

    def at(self, position: int) -> Any:
        return self.named.get(position, self.default)


def read_requests(table: Table, shapes: Any, knots: Any, bands: Any, special: Any = None) -> list[Request]:
    shares_shape, shapes = isinstance(shapes, str), _read_shapes(table, shapes)
    knots = _read_all_knots(table, knots)
    bands = _read_bands(table, bands, shapes)
    special = _read_special(table, special)
    naming = {"shapes": shapes, "knots": knots, "bands": bands}
    return [
        Request(
            shape=shapes.at(position),
            knots=DEFAULT_PIECES if knots.at(position) is None else knots.at(position),
            is_auto=knots.at(position) is None,
            in_bands=bands.at(position) and shapes.at(position).bend is None,
            shares_shape=shares_shape,
            special=special.at(position),
            named_in=tuple(name for name, option in naming.items() if position in option.named),
        )
        for position in range(table.n_columns)
    ]


def _by_position(table: Table, option: str, given: Any) -> dict[int, Any]:
    return {table.finder.find(key, option): value for key, value in given.items()}


def _read_shapes(table: Table, given: Any) -> _ByColumn:
    if isinstance(given, str):
        named = dict.fromkeys(range(table.n_columns), given)
    elif given is None or is_mapping(given):
        named = {} if given is None else _by_position(table, "shapes", given)
    else:
        raise TypeError(f"shapes must map columns to shapes, as in {{'income': 'decreasing'}}, not be {given!r}")
    return _ByColumn({k: read_shape(shape, table.place(k)) for k, shape in named.items()}, Shape())


def _read_all_knots(table: Table, given: Any) -> _ByColumn:
    """None stands for "auto". The keys that are pairs are left to `read_pair_knots`."""
    if is_mapping(given):
        named = _by_position(table, "knots", {key: v for key, v in given.items() if not table.finder.is_pair(key)})
        return _ByColumn({k: _read_or_auto(knots, f"knots for {table.place(k)}") for k, knots in named.items()}, None)
    if not (isinstance(given, int | np.integer) or _is_auto(given)):
        raise TypeError(
            f"knots must be 'auto' or a count, or map columns to those or to lists of knots, not be {given!r}"
        )
    return _ByColumn({}, _read_or_auto(given, "knots"))


def _is_auto(given: Any) -> bool:
    return isinstance(given, str) and given == "auto"


def _read_or_auto(given: Any, option: str) -> int | Array | Knots | None:
    if _is_auto(given):
        return None
    knots = read_knots(given, option)
    return given if isinstance(given, Knots) else knots


def _read_bands(table: Table, given: Any, shapes: _ByColumn) -> _ByColumn:
    if isinstance(given, bool | np.bool_):
        return _ByColumn({}, bool(given))
    if isinstance(given, str) or is_mapping(given) or not isinstance(given, Iterable):
        raise TypeError(f"bands must be True, False or a list of columns, not {given!r}")
    named = _by_position(table, "bands", dict.fromkeys(given, True))
    for position in named:
        if (shape := shapes.at(position)).bend is not None:
            raise ValueError(
                f"bands names {table.place(position)}, but steps cannot be {shape}; they can be increasing or "
                "decreasing"
            )
    return _ByColumn(named, False)


def _read_special(table: Table, given: Any) -> _ByColumn:
    if not is_mapping(given):
        return _ByColumn({}, () if given is None else read_codes(given, "special"))
    named = _by_position(table, "special", given).items()
    return _ByColumn({k: read_codes(codes, f"special for {table.place(k)}") for k, codes in named}, ())
