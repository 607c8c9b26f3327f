"""Splits an interpolation's variables into groups, whose blocks of the Hessian are cheap to solve with."""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.interpolated.interpolation import Interpolation
from ...matrix.rows import Matrix, interpolated
from ...penalty.penalty import Penalty
from ...problem.curvature import MOST_COEFFICIENTS

MANY_LEVELS = 400  # a factor with more is a group of its own
_ALWAYS_WHOLE = 1500  # coefficients
_WHOLE_CUBE_PER_ENTRY = 6000  # beyond that, size^3 may be this many times the numbers that a pass reads
_GROUP_SIZE = 350  # coefficients


class Group(NamedTuple):
    columns: Array
    X: Matrix
    is_factor: bool  # one variable with many levels and no bounds, whose block is nearly diagonal


def split(X: Matrix, penalty: Penalty) -> list[Group]:
    """Each large factor is a group. The other variables form one, or if that is too large, runs of neighbours."""
    assert X.interpolation is not None
    variables = X.interpolation.variables
    starts = np.cumsum([0, *(variable.basis.shape[1] for variable in variables)])
    is_bounded = np.isfinite(np.hstack(penalty.box.limits()))

    def group(members: list[int], is_factor: bool) -> Group:
        columns = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in members])
        whole = len(members) == len(variables)
        return Group(columns, X if whole else interpolated(Interpolation([variables[k] for k in members])), is_factor)

    factors, others = [], []
    for k, variable in enumerate(variables):
        is_large = not isinstance(variable.basis, np.ndarray) and variable.basis.shape[1] > MANY_LEVELS
        if is_large and not is_bounded[starts[k] : starts[k + 1]].any():
            factors.append(k)
        else:
            others.append(k)
    ends = np.cumsum(np.diff(starts)[others])
    runs = np.zeros(len(others), int)
    if others and not _is_cheap_whole(int(ends[-1]), X):
        runs = (ends - 1) // _GROUP_SIZE
    dense = [group(np.compress(runs == run, others).tolist(), False) for run in np.unique(runs)]
    return dense + [group([k], True) for k in factors]


def is_whole(groups: list[Group]) -> bool:
    """Whether one block holds the whole Hessian, so that one sweep solves Newton's subproblem."""
    return len(groups) == 1 and not groups[0].is_factor


def _is_cheap_whole(size: int, X: Matrix) -> bool:
    return size <= _ALWAYS_WHOLE or (size <= MOST_COEFFICIENTS and size**3 <= _WHOLE_CUBE_PER_ENTRY * X.n_stored)
