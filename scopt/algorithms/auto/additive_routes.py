"""The choices for an additive model, whose X is an interpolation.

A narrow basis on few rows goes to Newton's method. Backfitting takes a Hessian that is too large to factorise whole,
and any fit that is handed the Hessian of a similar one. Everything else is routed as any other matrix is.
"""

import numpy as np

from ...matrix.interpolated.variables import MANY_LEVELS
from ...matrix.rows import Matrix
from ...penalty.penalty import Penalty
from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.problem import Problem
from ..backfitting.groups import Group, column_starts, is_whole, make_group
from ..backfitting.step import SharedHessian
from ..backfitting.subproblem import BlockHessian

_NARROW = 1000  # coefficients, and rows
_ALWAYS_WHOLE = 1500  # coefficients
_WHOLE_CUBE_PER_ENTRY = 6000  # beyond that, size^3 may be this many times the numbers that a pass reads
_FEW_VARIABLES = 64  # so few with so many coefficients are fine lattices, which overlap and so need very many sweeps
_GROUP_SIZE = 350  # coefficients


def _is_additive(problem: Problem) -> bool:
    return problem.data.is_local and problem.data.local.whole.X.interpolation is not None


def is_narrow_basis(problem: Problem) -> bool:
    """Such a problem is cheap for any method, and Newton's is the most exact."""
    return _is_additive(problem) and max(problem.data.n_features, problem.data.local.whole.X.n_rows) <= _NARROW


def hessian_to_share(problem: Problem, blocks: BlockHessian) -> SharedHessian | None:
    """What to hand to the fits of this problem or of its folds, given the blocks of a Hessian near their answers."""
    return None if is_narrow_basis(problem) else SharedHessian(blocks)


def backfitting_groups(problem: Problem, hessian: SharedHessian | None) -> list[Group] | None:
    """The groups of a problem that is to be solved by backfitting, or None for any other."""
    data, penalty = problem.data, problem.penalty
    if not (_is_additive(problem) and data.fit_intercept and data.is_smooth and problem.loss.n_outputs == 1):
        return None
    if not (penalty.is_separable and penalty.lam) or penalty.l1:
        return None
    groups = choose_groups(data.local.whole.X, penalty)
    return None if hessian is None and (is_whole(groups) or is_narrow_basis(problem)) else groups


def choose_groups(X: Matrix, penalty: Penalty) -> list[Group]:
    """Each large factor is a group. The other variables form one, or if that is too large, runs of neighbours."""
    assert X.interpolation is not None
    starts, is_bounded = column_starts(X), np.isfinite(np.hstack(penalty.box.limits()))
    factors, others = [], []
    for k, variable in enumerate(X.interpolation.variables):
        is_large = not isinstance(variable.basis, np.ndarray) and variable.basis.shape[1] > MANY_LEVELS
        if is_large and not is_bounded[starts[k] : starts[k + 1]].any():
            factors.append(k)
        else:
            others.append(k)
    ends = np.cumsum(np.diff(starts)[others])
    runs = np.zeros(len(others), int)
    if others and not _is_cheap_whole(int(ends[-1]), X):
        runs = (ends - 1) // _GROUP_SIZE
    dense = [make_group(X, np.compress(runs == run, others).tolist(), False) for run in np.unique(runs)]
    return dense + [make_group(X, [k], True) for k in factors]


def _is_cheap_whole(size: int, X: Matrix) -> bool:
    assert X.interpolation is not None
    pays = X.interpolation.n_variables <= _FEW_VARIABLES or size**3 <= _WHOLE_CUBE_PER_ENTRY * X.n_stored
    return size <= _ALWAYS_WHOLE or (size <= MOST_COEFFICIENTS and pays)
