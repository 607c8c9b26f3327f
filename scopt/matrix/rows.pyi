from .._utils.types import Array
from .interpolation import Interpolation

class Matrix:
    n_rows: int
    n_features: int
    n_stored: int
    interpolation: Interpolation | None
    nbytes: int
    dense: bool
    values: Array
    columns: Array
    starts: Array | None
    shift: Array | None
    def __init__(
        self, values: Array, columns: Array | None, starts: Array | None, n_features: int, shift: Array | None = None
    ) -> None: ...
    def shifted(self, shift: Array | None) -> Matrix: ...
    def slice(self, start: int, stop: int) -> Matrix: ...
    def take(self, rows: Array) -> Matrix: ...
    def work_before(self, rows: Array) -> Array: ...

def interpolated(rows: Interpolation) -> Matrix: ...
