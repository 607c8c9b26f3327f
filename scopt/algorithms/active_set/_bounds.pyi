from ..._utils.types import Array
from ...matrix.by_columns.column_set import ColumnSet
from ...penalty.penalty import Penalty

def mark_columns_that_count(factors: Array, l1: float, correlation: Array, marks: Array) -> None: ...
def gap_of_changes(
    columns: ColumnSet, tables: Array, lam: float, l1: float, first: Array, second: Array, residuals: Array
) -> float: ...
def penalty_parts(
    penalty: Penalty, lams: Array, l1s: Array, models: Array, correlations: Array, sizes: Array, rounding: float
) -> tuple[Array, Array, Array, Array]: ...
