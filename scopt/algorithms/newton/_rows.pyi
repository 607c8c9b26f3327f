from ..._types import Array
from ...losses._kernel import Kernel
from ...matrix.rows import Matrix

def probe(
    loss: Kernel,
    y: Array,
    weights: Array,
    z: Array,
    centre: Array,
    alpha: Array,
    change: Array,
    length: float,
    sigma: float,
) -> tuple[Array, float]: ...
def differing_rows(first: Array, second: Array) -> Array: ...
def alpha_sums(weights: Array, alpha: Array, centre: Array) -> tuple[float, float, float]: ...
def slacks(loss: Kernel, y: Array, z: Array, alpha: Array) -> Array: ...
def group_sums(X: Matrix, weights: Array, groups: Array, count: int, *columns: Array) -> Array: ...
