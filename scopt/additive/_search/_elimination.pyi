from ..._utils.types import Array

OPTIONAL: int
FIXED: int

def eliminate_knots(
    places: Array, diagonal: Array, off_diagonal: Array, rhs: Array, status: Array
) -> tuple[Array, Array]: ...
def eliminate_cuts(weights: Array, sums: Array, status: Array) -> tuple[Array, Array]: ...
