"""What `solve_batch` finds."""

from typing import NamedTuple

from ..._utils.types import Array
from ...problem.stopping_rule import passes_despite_rounding


class GramAnswers(NamedTuple):
    """One entry, or one row, for each problem."""

    models: Array
    multipliers: Array  # of the bounds, and then of the sum
    losses: Array
    primals: Array
    duals: Array
    errors: Array  # a bound on the rounding error of the gap

    def passed(self, tol: float) -> Array:
        return passes_despite_rounding(tol, self.primals, self.duals, self.errors)
