from typing import Any

from .._utils.types import Array

class Interpolation:
    n_rows: int
    n_features: int
    n_variables: int
    n_curves: int
    n_slots: int
    slots: Array
    fractions: Array
    basis: Any
    def __init__(self, slots: Array, fractions: Array, basis: Any) -> None: ...
    def select(self, rows: Array | slice) -> Interpolation: ...
    def entries_per_row(self) -> float: ...
    def moments(self, weights: Array) -> tuple[Array, Array]: ...
