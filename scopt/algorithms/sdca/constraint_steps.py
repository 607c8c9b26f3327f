"""SDCA's step in the multipliers of the linear constraints, which are dual variables like the rows' alphas.

It is taken between sweeps, and maximises the dual in all the multipliers at once. That leaves the iterate feasible,
which it must be when the proximal terms' centres move to it.
"""

import numpy as np

from ..._utils.types import Array
from ...penalty.penalty import Penalty
from ...penalty.separable_qp import Separable, solve_separable
from ._iterate import Iterate
from .step_sizes import StepSizes


def step_multipliers(penalty: Penalty, v: Array, step_sizes: Array, multipliers: Array) -> Array:
    """`v` and `step_sizes` are those of the constrained entries, and v includes the pull of the present multipliers."""
    linear = penalty.linear
    assert linear is not None
    _, l1, lower, upper = penalty.tables()[:, linear.entries, 0]
    without_pull = v + step_sizes * (multipliers @ linear.rows.A)
    terms = Separable(step_sizes, step_sizes * l1, lower, upper)
    return solve_separable(linear.rows, terms, without_pull, multipliers)[1]


class Multipliers:
    """The multipliers of a run in memory. The iterate's correlation is net of their pull."""

    def __init__(self, penalty: Penalty, iterate: Iterate, steps: StepSizes, values: Array) -> None:
        self.penalty, self.iterate, self.steps, self.values = penalty, iterate, steps, values

    def step(self) -> None:
        linear, before = self.penalty.linear, self.values
        assert linear is not None
        step_sizes = np.append(self.steps.by_feature[linear.columns], self.steps.for_intercept)[: len(linear.entries)]
        self.values = step_multipliers(self.penalty, self.iterate.unclipped(linear.entries), step_sizes, before)
        self.iterate.add_correlation(linear.entries, (before - self.values) @ linear.rows.A)
