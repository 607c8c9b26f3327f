from ...._utils.types import Array
from ....losses._kernel import Kernel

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
