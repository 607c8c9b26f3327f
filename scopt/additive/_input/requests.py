"""Reads the options that speak of single columns: `shapes`, `knots`, `bands` and `special`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._utils.checks import check_integer
from ..._utils.types import Array
from ...inputs.numbers import as_floats, is_mapping
from .columns import Table
from .shapes import Shape, read_shape
from .special import Code, read_codes

DEFAULT_PIECES, MOST_PIECES = 10, 1000


class Request(NamedTuple):
    """What was asked for one column."""

    shape: Shape
    knots: int | Array
    in_bands: bool
    special: tuple[Code, ...]
    named_in: tuple[str, ...]  # the options that name it
    cuts_tails: bool = False


class _ByColumn(NamedTuple):
    """One option's values: for the columns that it names, by their position, and for all the others."""

    named: dict[int, Any]
    default: Any

    def at(self, position: int) -> Any:
        return self.named.get(position, self.default)


def read_requests(table: Table, shapes: Any, knots: Any, bands: Any, special: Any = None) -> list[Request]:
    shapes = _read_shapes(table, shapes)
    knots = _read_all_knots(table, knots)
    bands = _read_bands(table, bands, shapes)
    special = _read_special(table, special)
    naming = {"shapes": shapes, "knots": knots, "bands": bands}
    return [
        Request(
            shape=shapes.at(position),
            knots=knots.at(position),
            in_bands=bands.at(position) and shapes.at(position).bend is None,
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
    if is_mapping(given):
        named = _by_position(table, "knots", given).items()
        return _ByColumn({k: read_knots(knots, f"knots for {table.place(k)}") for k, knots in named}, DEFAULT_PIECES)
    if not isinstance(given, int | np.integer):
        raise TypeError(f"knots must be a count, or map columns to counts or to lists of knots, not be {given!r}")
    return _ByColumn({}, read_knots(given, "knots"))


def read_knots(given: Any, option: str) -> int | Array:
    knots = check_integer(option, given, 1) if np.ndim(given) == 0 else as_floats(given, option).astype(float)
    if not isinstance(knots, int) and not (knots.ndim == 1 and np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
        raise ValueError(f"{option} must be a count, or a list of finite numbers that rise, not {given!r}")
    if (knots if isinstance(knots, int) else len(knots)) > MOST_PIECES:
        raise ValueError(f"{option} asks for more than {MOST_PIECES:,} pieces")
    return knots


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
