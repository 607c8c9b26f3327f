"""Solves on a growing working set of columns, and certifies on all (Massias, Gramfort and Salmon, ICML 2018).

A coefficient at 0 stays there while its correlation is within its L1 weight, or presses it against its sign. The set
holds the others, and those with the least slack. A smooth loss also proves, from the gap, that a column will never
leave 0 (Ndiaye et al., JMLR 18, 2017):

    slack_j > sqrt(2 gap mean(x_j^2) / gamma)

Such columns are screened out. The set only says where to work: it has no part in the certificate.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._utils.types import Array
from ...matrix.columns import transpose
from ...matrix.rows import Matrix
from ...problem.blocks import PerBlock
from ...problem.data import Data
from ...problem.gradient import certify_gradient
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem

_SMALLEST_SIZE, _FIRST_SIZE = 4, 256
_GROWTH = 4  # of the coefficients in use, at most, in one round
_SPARE = 1.3  # room for columns that are about to enter
_ROUGH_TOL = 1e-2  # while the set cannot hold all the columns that want to move
_SAFETY = 0.5  # of the tolerance, on the set
_INTERCEPT = np.array([-1])
_CHECK_EVERY = 20  # rounds between routine certificates

PartSolver: TypeAlias = Callable[[Problem, Array, PerBlock | None, Monitor, float], tuple[Array, PerBlock | None]]
"""(the problem on the set, its start, an alpha, the whole fit's monitor, a tolerance) -> (model, alpha).

It may leave alpha to the gradient, but only if it was given none."""


class WorkingSet:
    """Some columns and a copy of them. A path keeps one from each point to the next, which can often reuse it."""

    def __init__(self) -> None:
        self.replace(np.empty(0, np.intp), None)

    def replace(self, columns: Array, data: Data | None) -> None:
        self.columns, self.data = columns, data
        self.needs_hessian: bool | None = None  # whether coordinate descent is too slow here; None until that is known
        self._transposed: Matrix | None = None

    def transposed(self) -> Matrix:
        """The copy with one row for each column, as coordinate descent reads it."""
        assert self.data is not None
        if self._transposed is None:
            self._transposed = transpose(self.data.local.whole.X)
        return self._transposed


def with_gradient(problem: Problem, start: Certificate) -> Certificate:
    """A cold start has alpha = 0, which says nothing of the columns."""
    is_null = problem.data.null_score is not None
    return start if np.count_nonzero(start.trial) else certify_gradient(problem, start.model, balanced=is_null)


def run(
    problem: Problem, start: Certificate, monitor: Monitor, working_set: WorkingSet, solve_part: PartSolver
) -> None:
    certificate = with_gradient(problem, start)
    model, rounds, safety = start.model, 0, _SAFETY
    alpha = None if start.point.alpha is None or problem.data.is_smooth else problem.alpha_of(start)
    while True:
        columns, data, is_complete = _choose(problem, working_set, certificate, keep_all=rounds > 0)
        places, epoch = np.concatenate([columns, _INTERCEPT]), monitor.epoch
        tol = safety * monitor.budget.tol if is_complete else max(_ROUGH_TOL, monitor.budget.tol)
        part, alpha = solve_part(Problem(data, problem.penalty.on_columns(columns)), model[places], alpha, monitor, tol)
        model, rounds, monitor.epoch = np.zeros(model.shape), rounds + 1, max(monitor.epoch, epoch + 1)
        model[places] = part
        if alpha is None:
            certificate = certify_gradient(problem, model, balanced=True)
        else:
            certificate = problem.certify(model, alpha, repair=False)
        if certificate.gap > monitor.allowed(certificate.primal):
            moving = problem.penalty.slack(model, certificate.trial) < 0
            is_complete = np.count_nonzero(moving) == np.count_nonzero(moving[columns])
            if is_complete and alpha is None:
                alpha = problem.alpha_of(certificate)
            elif is_complete and alpha is not None and problem.penalty.unbounded:
                certificate = problem.certify(model, alpha)
        routine = rounds % _CHECK_EVERY == 0 or (problem.penalty.unbounded and certificate.relative_gap > 0.5)
        if monitor.record(certificate, is_complete and tol < _ROUGH_TOL, routine):
            return
        safety *= 0.1 if is_complete and tol < _ROUGH_TOL else 1.0


def _choose(
    problem: Problem, working_set: WorkingSet, certificate: Certificate, keep_all: bool
) -> tuple[Array, Data, bool]:
    """Update the set. Return its columns, the copy of them, and whether it holds all that violate optimality."""
    data, penalty = problem.data, problem.penalty
    slack = penalty.slack(certificate.model, certificate.trial)
    n_moving, n_used = int(np.count_nonzero(slack < 0)), int(np.count_nonzero(slack == -np.inf))
    columns, copy = working_set.columns, working_set.data
    if copy is not None and np.count_nonzero(slack[columns] < 0) == n_moving:
        return columns, copy, True

    size = max(_SMALLEST_SIZE, int(min(_SPARE * n_moving, max(_GROWTH * n_used, _FIRST_SIZE))))
    # The columns' norms cost a pass, which a first set does without: it is often the last.
    norms = None if copy is None else np.sqrt(data.column_squares)
    distance = slack
    if norms is not None:
        distance = np.divide(slack, norms, out=np.where(slack == -np.inf, slack, np.inf), where=norms > 0)
    chosen = np.zeros(data.n_features, bool)
    chosen[np.argpartition(distance, size)[:size] if size < data.n_features else slice(None)] = True
    chosen[columns] |= keep_all  # within a fit the set never shrinks, so it cannot cycle
    if problem.loss.gamma and norms is not None and penalty.sum_to is None and not data.definition._link.is_log:
        radius = math.sqrt(2 * certificate.gap / problem.loss.gamma)
        chosen &= ~(penalty.slack(certificate.model, certificate.point.correlation) > radius * norms) | (slack < 0)
    chosen[np.argmin(distance)] = True
    columns = np.flatnonzero(chosen)
    copy = data.on_columns(columns)
    working_set.replace(columns, copy)
    return columns, copy, not np.count_nonzero((distance < 0) & ~chosen)
