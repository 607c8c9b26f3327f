"""The squared loss along a whole path: one pass for the Gram matrix, and then d x d work."""

import numpy as np

from ..._types import Array
from ...penalty.quadratic import QuadraticModel
from ...problem.problem import Problem
from ...problem.start import cold_start
from ..interface import Batch
from ._batch import solve_batch
from .smooth import SmoothNewton

_FREE_SNAPSHOT = 2**26  # bytes of X that are copied even if every alpha together would take less


def solve_path(problem: Problem, lams: Array, l1s: Array, tol: float) -> Batch | None:
    """None if X is too large to keep a copy of, from which alpha could be built later."""
    data, count = problem.data, len(lams)
    if not (data.is_local and data.local.whole.X.nbytes <= max(_FREE_SNAPSHOT, 8 * count * data.n_rows)):
        return None
    start = cold_start(problem)
    newton = SmoothNewton(problem, start.model)
    assert newton.subproblem.hessian is not None
    shape = count, len(start.model)
    origins, correlations = (np.broadcast_to(each.T, shape) for each in (start.model, newton.point.correlation))
    models, multipliers = np.empty(shape), np.empty(shape)
    quadratic, values = QuadraticModel(newton.subproblem.hessian), np.full(count, newton.mean_loss)
    results = solve_batch(
        quadratic, problem.penalty, lams, l1s, origins, correlations, values, tol, models, multipliers
    )
    return Batch(models, multipliers, *results, data.snapshot())
