"""The squared loss along a whole path: one pass over X for the Gram matrix, and then work on that matrix alone."""

import numpy as np

from ..._utils.types import Array
from ...penalty.quadratic import QuadraticModel
from ...problem.problem import Problem
from ...problem.start import cold_start
from ..interface import Batch
from ..newton.smooth import SmoothNewton
from ._batch import solve_batch
from .answers import GramAnswers


def solve_path(problem: Problem, lams: Array, l1s: Array, tol: float) -> Batch:
    start, count = cold_start(problem), len(lams)
    newton = SmoothNewton(problem, start.model)
    assert newton.subproblem.hessian is not None
    shape = count, len(start.model)
    origins = np.broadcast_to(start.model.T, shape)
    correlations = np.broadcast_to(newton.point.correlation.T, shape)
    quadratic, values = QuadraticModel(newton.subproblem.hessian), np.full(count, newton.mean_loss)
    answers = GramAnswers(*solve_batch(quadratic, problem.penalty, lams, l1s, origins, correlations, values, True))
    passed = answers.passed(tol)
    if problem.data.origin.is_coarse(answers.models.T.copy()):
        passed[:] = False  # each point needs the certificate of an intercept that float64 can hold
    n_epochs = (np.arange(count) == 0).astype(np.int64)  # the one Hessian counts as an epoch of the first point
    return Batch(answers.models, answers.multipliers, answers.primals, answers.duals, passed, n_epochs)
