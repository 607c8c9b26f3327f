"""Counts and lists of knots: those of a column, and those of the two sides of a pair."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from ..._utils.checks import check_integer
from ..._utils.types import Array
from ...inputs.numbers import as_floats, is_mapping
from .columns import Table
from .interactions import Interactions, Positions, read_pair

MOST_PIECES = 1000

SideKnots: TypeAlias = int | Array | None  # a count of pieces, a list of knots, or None for the default


class Knots(list[float]):
    """A column's knots as a fit chose them, with the rest of what it takes to build that term again.

    `turn` is the value at which a peak or a valley turns. If the values `are_codes`, each knot has an effect of its own
    beside the curve's. Pickles may hold these, so the class must stay here.
    """

    def __init__(self, values: Iterable[float] = (), *, turn: float | None = None, are_codes: bool = False) -> None:
        super().__init__(values)
        self.turn, self.are_codes = turn, are_codes

    def __repr__(self) -> str:
        notes = f", turn={self.turn}" * (self.turn is not None) + ", are_codes=True" * self.are_codes
        return f"Knots({list(self)}{notes})" if notes else repr(list(self))


def read_knots(given: Any, option: str) -> int | Array:
    knots = check_integer(option, given, 1) if np.ndim(given) == 0 else as_floats(given, option).astype(float)
    if not isinstance(knots, int) and not (knots.ndim == 1 and np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
        raise ValueError(f"{option} must be a count, or a list of finite numbers that rise, not {given!r}")
    if (knots if isinstance(knots, int) else len(knots)) > MOST_PIECES:
        raise ValueError(f"{option} asks for more than {MOST_PIECES:,} pieces")
    return knots


def read_pair_knots(given: Any, table: Table, interactions: Interactions) -> dict[Positions, tuple[SideKnots, ...]]:
    """Read the entries of `knots` whose keys are pairs. The result has each pair in the order of `interactions`."""
    found: dict[Positions, tuple[SideKnots, ...]] = {}
    for key, value in given.items() if is_mapping(given) else ():
        if not table.finder.is_pair(key):
            continue
        positions = read_pair(key, table, "knots")
        if not {positions, positions[::-1]} & set(interactions.listed):
            raise ValueError(f"knots names the pair {key!r}, which interactions does not list")
        if not (isinstance(value, list | tuple) and len(value) == 2):
            raise ValueError(
                f"knots for the pair {key!r} must hold a count, a list of knots or None for each of its two columns, "
                f"not be {value!r}"
            )
        sides = tuple(None if side is None else read_knots(side, f"knots for the pair {key!r}") for side in value)
        if positions not in interactions.listed:
            positions, sides = (positions[1], positions[0]), sides[::-1]
        found[positions] = sides
    return found
