from ..._utils.types import Array
from ...penalty.penalty import Penalty
from ...penalty.quadratic import QuadraticModel

def solve_batch(
    quadratic: QuadraticModel,
    penalty: Penalty,
    lams: Array,
    l1s: Array,
    origins: Array,
    correlations: Array,
    values: Array,
    is_path: bool,
) -> tuple[Array, Array, Array, Array, Array, Array]: ...
