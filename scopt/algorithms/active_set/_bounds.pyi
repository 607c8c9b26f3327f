from ..._utils.types import Array
from ...penalty.penalty import Penalty

def columns_that_count(factors: Array, l1s: Array, correlations: Array) -> Array: ...
def penalty_parts(
    penalty: Penalty, lams: Array, l1s: Array, models: Array, correlations: Array, rounding: float
) -> tuple[Array, Array, Array, Array]: ...
