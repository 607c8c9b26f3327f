"""What each linear constraint of a solution comes to: its value, whether it binds, and its multiplier."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._utils.types import Array
from ..inputs.constraints import Constraints, sum_constraint

if TYPE_CHECKING:
    from ._single import Solution

_TIGHT = 1e-9  # a row is at its limit if it is within this share of the size of its terms
_NEARLY = 1e-3


class ConstraintReport(NamedTuple):
    constraints: Constraints
    values: Array
    binds: Array
    multipliers: Array


def report_constraints(solution: Solution) -> ConstraintReport | None:
    """`sum_to` is the last row. Return None if there is no row."""
    constraints, signed = solution._constraints, solution._constraint_multipliers
    if constraints is not None and signed is None:  # the algorithms saw none of these rows, or only a sum
        signed = np.zeros(len(constraints.texts))
    if solution.sum_to is not None:
        total = sum_constraint(solution.sum_to, len(solution.coef))
        if constraints is None or constraints.lone_sum() == solution.sum_to:
            constraints, signed = constraints or total, np.array([solution.sum_multiplier])
        else:
            constraints, signed = constraints.then(total), np.append(np.asarray(signed), [solution.sum_multiplier])
    if constraints is None or signed is None:
        return None
    A, lower, upper, _ = constraints
    model, is_equality = np.append(solution.coef, solution.intercept), lower == upper
    values = A @ model + 0.0
    # An answer within its tolerance can leave a tiny multiplier on a row that is not quite at its limit.
    room = np.where(signed > 0, upper - values, values - lower)
    sizes = abs(A) @ abs(model)
    # It can also leave a little room on a row that binds. Since multiplier * room <= gap, a large multiplier proves it.
    is_proved = (room <= _NEARLY * sizes) & (_NEARLY * abs(signed) * sizes > solution.gap)
    binds = is_equality | ((signed != 0) & (room <= _TIGHT * sizes)) | is_proved
    return ConstraintReport(constraints, values, binds, np.where(is_equality, signed, abs(signed)) + 0.0)
