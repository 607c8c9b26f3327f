from .._types import Array
from ..losses._kernel import Kernel
from ..matrix.rows import Matrix

def objective_sums(
    X: Matrix, loss: Kernel, y: Array, weights: Array, model: Array, alpha: Array
) -> tuple[float, float, Array]: ...
