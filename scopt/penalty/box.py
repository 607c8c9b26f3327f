"""The box lower <= w <= upper. Its tables have shape (n_features, n_outputs)."""

from typing import NamedTuple, TypeAlias

import numpy as np

from .._utils.types import Array

_LOWER_BY_SIGN = np.array([-np.inf, 0.0, -np.inf])  # indexed by 0, +1 and -1
_UPPER_BY_SIGN = np.array([np.inf, np.inf, 0.0])


class SignBox(NamedTuple):
    """A box that signs alone define. It takes one byte for each coefficient, where two limits would take sixteen."""

    table: Array  # +1, -1 or 0, as int8

    def limits(self) -> tuple[Array, Array]:
        """Return the tables of the lower and the upper bounds."""
        return _LOWER_BY_SIGN.take(self.table), _UPPER_BY_SIGN.take(self.table)

    def signs(self) -> Array:
        return self.table

    def on_columns(self, columns: Array) -> "SignBox":
        return SignBox(self.table.take(columns, axis=0))


class LimitBox(NamedTuple):
    """A box with any bounds. A side that is open has an infinite bound."""

    lower: Array
    upper: Array

    def limits(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    def signs(self) -> Array:
        """+1 or -1 where the box keeps a coefficient to one side of 0, and 0 elsewhere."""
        return (self.lower >= 0).astype(np.int8) - (self.upper <= 0)

    def on_columns(self, columns: Array) -> "LimitBox":
        return LimitBox(self.lower.take(columns, axis=0), self.upper.take(columns, axis=0))


Box: TypeAlias = SignBox | LimitBox
