"""Reads `interactions`."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._utils.checks import check_integer
from ...inputs.numbers import is_mapping
from .columns import Table
from .shapes import Shape, can_pair

Positions: TypeAlias = tuple[int, int]  # of the two columns of a pair

MOST_PAIRS = 100
_FORMS = "interactions must be 'auto', a count, or a list of pairs of columns such as [('age', 'region')]"


class Interactions(NamedTuple):
    listed: tuple[Positions, ...] = ()
    n_chosen: int = 0  # the pairs that the data is to choose
    is_automatic: bool = False  # the data chooses their number too


def read_interactions(given: Any, table: Table, shapes: Sequence[Shape]) -> Interactions:
    if given is None:
        return Interactions()
    if isinstance(given, str) and given == "auto":
        return Interactions(is_automatic=True)
    if isinstance(given, int | np.integer) and not isinstance(given, bool):
        interactions = Interactions(n_chosen=check_integer("interactions", given, 0))
    elif isinstance(given, Iterable) and not isinstance(given, str | bytes) and not is_mapping(given):
        interactions = Interactions(tuple(read_pair(pair, table, "interactions") for pair in given))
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


def read_pair(given: Any, table: Table, option: str) -> Positions:
    keys = list(given) if isinstance(given, list | tuple | np.ndarray) else []
    if len(keys) != 2:
        raise ValueError(f"{_FORMS}, but it holds {given!r}")
    first, second = (table.finder.find(key, option) for key in keys)
    if first == second:
        raise ValueError(f"{option} pairs {table.place(first)} with itself")
    return first, second
