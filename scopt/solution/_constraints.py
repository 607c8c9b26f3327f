"""What each linear constraint of a solution comes to: its value, whether it binds, and its multiplier."""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..inputs.constraints import Constraints, with_sum
from ._fields import SolutionFields

_TIGHT = 1e-9  # a row is at its limit if it is within this share of the size of its terms
_NEARLY = 1e-3  # the same share, for a row whose multiplier is large enough to show that it binds


class ConstraintReport(NamedTuple):
    constraints: Constraints
    values: Array
    binds: Array
    multipliers: Array


def report_constraints(solution: SolutionFields) -> ConstraintReport | None:
    """`sum_to` is the last row. Return None if there is no row."""
    constraints = with_sum(solution._constraints, solution.sum_to, len(solution.coef))
    if constraints is None:
        return None
    signed = np.zeros(len(constraints.texts))
    if solution._constraint_multipliers is not None:
        signed[: len(solution._constraint_multipliers)] = solution._constraint_multipliers
    if solution.sum_to is not None:
        signed[-1] = solution.sum_multiplier
    A, lower, upper, _ = constraints
    model, is_equality = np.append(solution.coef, solution.intercept), lower == upper
    values = A @ model + 0.0
    # An answer within its tolerance can leave a tiny multiplier on a row that is not quite at its limit.
    room = np.where(signed > 0, upper - values, values - lower)
    sizes = abs(A) @ abs(model)
    # Such an answer can also stop just short of a limit that binds. Each row obeys multiplier * room <= gap, so a
    # multiplier that is large beside the gap shows that the row is all but tight.
    is_proved = (room <= _NEARLY * sizes) & (_NEARLY * abs(signed) * sizes > solution.gap)
    binds = is_equality | ((signed != 0) & (room <= _TIGHT * sizes)) | is_proved
    return ConstraintReport(constraints, values, binds, np.where(is_equality, signed, abs(signed)) + 0.0)
