"""Reads the options that speak of pairs, and of each term's penalty."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.checks import check_integer, check_real
from .._utils.types import Array
from ..inputs.numbers import as_floats, is_mapping
from ._columns import Table
from ._lattices import Positions
from ._pair_basis import can_pair
from ._shapes import Shape

MOST_PAIRS = 100
_FORMS = "interactions must be 'auto', a count, or a list of pairs of columns such as [('age', 'region')]"


class Interactions(NamedTuple):
    listed: tuple[Positions, ...] = ()
    n_chosen: int = 0  # the pairs that the data is to choose
    is_automatic: bool = False  # the data chooses their number too


class GivenFactors(NamedTuple):
    """NaN stands for a factor that is not given."""

    of_columns: Array
    of_pairs: dict[Positions, float]

    def with_pairs(self, pairs: Sequence[Positions]) -> Array:
        return np.append(self.of_columns, [self.of_pairs.get(pair, np.nan) for pair in pairs])


def read_interactions(given: Any, table: Table, shapes: Sequence[Shape]) -> Interactions:
    if given is None:
        return Interactions()
    if isinstance(given, str) and given == "auto":
        return Interactions(is_automatic=True)
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        interactions = Interactions(n_chosen=check_integer("interactions", given, 0))
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes) and not is_mapping(given):
        interactions = Interactions(tuple(_read_pair(pair, table, "interactions") for pair in given))
    else:
        raise (ValueError if isinstance(given, str) else TypeError)(f"{_FORMS}, not {given!r}")
    if (count := interactions.n_chosen + len(interactions.listed)) > MOST_PAIRS:
        raise ValueError(f"interactions asks for {count:,} pairs, and a model takes at most {MOST_PAIRS}")
    for number, (first, second) in enumerate(interactions.listed):
        labels = table.finder.label(first), table.finder.label(second)
        if {(first, second), (second, first)} & set(interactions.listed[:number]):
            raise ValueError(f"interactions lists the pair of {labels[0]} and {labels[1]} twice")
        if not can_pair(shapes[first], shapes[second]):
            raise ValueError(
                f"interactions pairs {labels[0]}, which is {shapes[first]}, with {labels[1]}, which is "
                f"{shapes[second]}, and both shapes cannot then be kept. A line or a bend can be paired with a free "
                "column; otherwise give each a direction alone"
            )
    return interactions


def _read_pair(given: Any, table: Table, option: str) -> Positions:
    keys = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(keys) != 2:
        raise ValueError(f"{_FORMS}, but it holds {given!r}")
    first, second = (table.finder.find(key, option) for key in keys)
    if first == second:
        raise ValueError(f"{option} pairs {table.place(first)} with itself")
    return first, second


def read_factors(given: Any, table: Table, interactions: Interactions) -> GivenFactors:
    factors = GivenFactors(np.full(table.n_columns, np.nan), {})
    if given is None:
        return factors
    if not is_mapping(given):
        values = as_floats(given, "penalty_factor")
        if values.shape not in ((), (table.n_columns,)):
            raise ValueError(
                f"penalty_factor must be a number, a mapping from columns, or one number for each of the "
                f"{table.n_columns} columns, not of shape {values.shape}"
            )
        given = dict(enumerate(np.broadcast_to(values, table.n_columns).tolist()))
        factors.of_columns[:] = [_read_factor(value, table.place(position)) for position, value in given.items()]
        return factors
    for key, value in given.items():
        if table.finder.is_pair(key):
            first, second = _read_pair(key, table, "penalty_factor")
            listed = {(first, second), (second, first)} & set(interactions.listed)
            if not listed:
                raise ValueError(f"penalty_factor names the pair {key!r}, which interactions does not list")
            factors.of_pairs[listed.pop()] = _read_factor(value, f"the pair {key!r}")
        else:
            position = table.finder.find(key, "penalty_factor")
            factors.of_columns[position] = _read_factor(value, table.place(position))
    return factors


def _read_factor(given: Any, place: str) -> float:
    factor = check_real(f"penalty_factor for {place}", given)
    if not 0 <= factor < np.inf:
        raise ValueError(f"penalty_factor for {place} must be finite and at least 0, not {given!r}")
    return factor
