"""Sets aside the limits that are far beyond any plausible coefficient, such as 1e20 for "no limit".

In the dual such a limit multiplies a rounding error, and in a step it swamps the other numbers. The problem without
them is a relaxation, so its dual bounds the whole problem too, and its answer serves if it obeys them.
"""

from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..penalty.box import LimitBox
from ..penalty.linear import make_rows
from ..penalty.penalty import Penalty
from .problem import Certificate, Problem

_FAR = 1e3  # at a far limit, one column alone would give scores of this many times the typical size


class Relaxation(NamedTuple):
    whole: Problem
    relaxed: Problem
    is_far_row: Array  # of the linear constraints

    def restore(self, certificate: Certificate) -> Certificate | None:
        """Return it as a certificate of the whole problem, or None if its model is beyond a far limit."""
        penalty, model = self.whole.penalty, certificate.model
        lower, upper = penalty.box.limits()
        if ((model[:-1] < lower) | (model[:-1] > upper)).any():
            return None
        if penalty.linear is None:
            return certificate
        if (penalty.linear.rows.violations(model[penalty.linear.entries, 0])[self.is_far_row] > 0).any():
            return None
        multipliers = np.zeros(len(self.is_far_row))
        multipliers[~self.is_far_row] = self.relaxed.multipliers_of(certificate)
        return certificate._replace(point=certificate.point._replace(multipliers=multipliers))


def without_far_limits(problem: Problem) -> Relaxation | None:
    """Return None if there are none."""
    data, penalty = problem.data, problem.penalty
    box, linear, is_far_row = penalty.box, penalty.linear, np.zeros(0, bool)
    if linear is None and not isinstance(box, LimitBox):
        return None
    norms = np.sqrt(np.append(data.column_squares, 1.0))
    reach = _FAR * data.score_scale / np.where(norms > 0, norms, 1.0)
    if isinstance(box, LimitBox):
        lower = np.where(box.lower < -reach[:-1, None], -np.inf, box.lower)
        upper = np.where(box.upper > reach[:-1, None], np.inf, box.upper)
        if not (np.array_equal(lower, box.lower) and np.array_equal(upper, box.upper)):
            box = LimitBox(lower, upper)
    if linear is not None:
        rows = linear.rows
        is_far_row = ~rows.is_equality & (rows.b > rows.magnitudes @ reach[linear.entries])
        if is_far_row.any():
            kept = np.flatnonzero(~is_far_row)
            near_rows = make_rows(rows.A[kept], rows.b[kept], rows.is_equality[kept])
            linear = linear._replace(rows=near_rows) if len(kept) else None
    if box is penalty.box and linear is penalty.linear:
        return None
    factors = penalty.l2_factors, penalty.l1_factors
    relaxed = Penalty(penalty.lam, penalty.l1, box, penalty.fit_intercept, *factors, penalty.sum_to, linear)
    return Relaxation(problem, Problem(data, relaxed), is_far_row)
