"""Groups of an interpolation's variables, whose blocks of the Hessian are cheap to solve with."""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.interpolated.interpolation import Interpolation
from ...matrix.rows import Matrix, interpolated


class Group(NamedTuple):
    columns: Array
    X: Matrix
    is_factor: bool  # one variable with many levels and no bounds, whose block is nearly diagonal


def column_starts(X: Matrix) -> Array:
    """The first column of each variable, and then the number of columns."""
    assert X.interpolation is not None
    return np.cumsum([0, *(variable.basis.shape[1] for variable in X.interpolation.variables)])


def make_group(X: Matrix, members: list[int], is_factor: bool) -> Group:
    assert X.interpolation is not None
    variables, starts = X.interpolation.variables, column_starts(X)
    columns = np.concatenate([np.arange(starts[k], starts[k + 1]) for k in members])
    if len(members) < len(variables):
        X = interpolated(Interpolation([variables[k] for k in members]))
    return Group(columns, X, is_factor)


def is_whole(groups: list[Group]) -> bool:
    """Whether one block holds the whole Hessian, so that one sweep solves Newton's subproblem."""
    return len(groups) == 1 and not groups[0].is_factor
