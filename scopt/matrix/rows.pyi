from .._types import Array

class Matrix:
    n_rows: int
    n_features: int
    n_stored: int
    dense: bool
    values: Array
    columns: Array
    starts: Array
    def __init__(self, values: Array, columns: Array, starts: Array, n_features: int, dense: bool) -> None: ...
    def take(self, rows: Array) -> Matrix: ...
    def slice(self, start: int, stop: int) -> Matrix: ...
