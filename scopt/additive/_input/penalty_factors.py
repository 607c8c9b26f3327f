"""Reads `penalty_factor`, which may name columns and pairs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._utils.checks import check_real
from ..._utils.types import Array
from ...inputs.numbers import as_floats, is_mapping
from .columns import Table
from .interactions import Interactions, Positions, read_pair


class GivenFactors(NamedTuple):
    """NaN stands for a factor that is not given."""

    of_columns: Array
    of_pairs: dict[Positions, float]

    def with_pairs(self, pairs: Sequence[Positions]) -> Array:
        return np.append(self.of_columns, [self.of_pairs.get(pair, np.nan) for pair in pairs])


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
            first, second = read_pair(key, table, "penalty_factor")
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
