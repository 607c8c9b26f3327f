"""SDCA's step in the multipliers of the linear constraints, which are dual variables like the rows' alphas.

It is taken between sweeps, and maximises the dual in all the multipliers at once. That leaves the iterate feasible.
"""

from ..._utils.types import Array
from ...penalty.penalty import Penalty
from ...penalty.separable_qp import Separable, solve_separable


def step_multipliers(penalty: Penalty, v: Array, step_sizes: Array, multipliers: Array) -> Array:
    """`v` and `step_sizes` are those of the constrained entries, and v includes the pull of the present multipliers."""
    linear = penalty.linear
    assert linear is not None
    _, l1, lower, upper = penalty.tables()[:, linear.entries, 0]
    without_pull = v + step_sizes * (multipliers @ linear.rows.A)
    terms = Separable(step_sizes, step_sizes * l1, lower, upper)
    return solve_separable(linear.rows, terms, without_pull, multipliers)[1]
