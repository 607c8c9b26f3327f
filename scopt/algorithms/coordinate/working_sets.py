"""Solves on a growing working set of columns, and certifies on all (Massias, Gramfort and Salmon, ICML 2018).

A coefficient at 0 satisfies its KKT condition while its correlation is within its L1 weight, or points to the side that
its sign forbids. Its slack is the distance of the correlation from violating that condition. The set holds the non-zero
coefficients and those with the least slack. For a (1 / gamma)-smooth loss, the gap also proves that a coefficient is 0
at the optimum (Ndiaye et al., JMLR 18, 2017) if

    slack_j > sqrt(2 gap mean(x_j^2) / gamma)

Such columns are screened out. The set only says where to work: it has no part in the certificate.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._utils.types import Array
from ...matrix.by_columns.columns import transpose
from ...matrix.rows import Matrix
from ...problem.blocks import PerBlock
from ...problem.data import Data
from ...problem.gradient import certify_gradient
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem

_SMALLEST_SIZE = 4  # columns in a set
_FIRST_SIZE = 256  # a set may have this many columns, however few coefficients are non-zero
_GROWTH = 4  # a larger set has at most this many columns for each non-zero coefficient
_SPARE = 1.3  # a set is this much larger than it has to be, to hold the columns that are about to enter
_ROUGH_TOL = 1e-2  # the tolerance while the set cannot hold all the columns that violate their KKT conditions
_SAFETY = 0.5  # otherwise the set is solved to this fraction of the fit's tolerance
_TIGHTENING = 0.1  # that fraction shrinks by this factor whenever the certificate fails all the same
_INTERCEPT = np.array([-1])  # its position in a model
_CHECK_EVERY = 20  # rounds between routine certificates
_SUSPICIOUS_GAP = 0.5  # with an unpenalised coefficient, a larger relative gap may mean that the classes are separable

PartSolver: TypeAlias = Callable[[Problem, Array, PerBlock | None, Monitor, float], tuple[Array, PerBlock | None]]
"""Takes the problem on the set, a starting model, its alpha, the whole fit's monitor and a tolerance.

It returns a model and an alpha. If it was given no alpha it may return none, and the loss's gradient is used instead.
"""


class WorkingSet:
    """Some columns and a copy of them."""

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
    """Return a start whose correlation can rank the columns. That of a cold start cannot, because its alpha is 0."""
    if np.count_nonzero(start.trial):
        return start
    intercept_is_optimal = problem.data.null_score is not None
    return certify_gradient(problem, start.model, balanced=intercept_is_optimal)


def run(
    problem: Problem, start: Certificate, monitor: Monitor, working_set: WorkingSet, solve_part: PartSolver
) -> None:
    """Choose a set, solve on it and certify on all the columns, until the monitor has an outcome."""
    penalty = problem.penalty
    certificate = with_gradient(problem, start)
    model = start.model
    alpha = None
    if start.point.alpha is not None and not problem.data.is_smooth:
        alpha = problem.alpha_of(start)
    rounds = 0
    safety = _SAFETY
    while True:
        columns, data, is_complete = _choose(problem, working_set, certificate)
        entries = np.concatenate([columns, _INTERCEPT])
        tol = safety * monitor.budget.tol if is_complete else max(_ROUGH_TOL, monitor.budget.tol)
        epoch_before = monitor.epoch
        part_model, alpha = solve_part(Problem(data, penalty.on_columns(columns)), model[entries], alpha, monitor, tol)
        monitor.epoch = max(monitor.epoch, epoch_before + 1)  # a round counts as at least one epoch
        rounds += 1
        model = np.zeros(model.shape)
        model[entries] = part_model

        if alpha is None:
            certificate = certify_gradient(problem, model, balanced=True)
        else:
            certificate = problem.certify(model, alpha, repair=False)
        if certificate.gap > monitor.allowed(certificate.primal):
            violating = penalty.slack(model, certificate.trial) < 0
            is_complete = np.count_nonzero(violating) == np.count_nonzero(violating[columns])
            if is_complete:  # no column is missing, so it is the dual point that must improve
                if alpha is None:
                    alpha = problem.alpha_of(certificate)
                elif penalty.unbounded:
                    certificate = problem.certify(model, alpha)

        expected = is_complete and tol < _ROUGH_TOL
        routine = rounds % _CHECK_EVERY == 0 or (penalty.unbounded and certificate.relative_gap > _SUSPICIOUS_GAP)
        if monitor.record(certificate, expected, routine):
            return
        if expected:
            safety *= _TIGHTENING


def _choose(problem: Problem, working_set: WorkingSet, certificate: Certificate) -> tuple[Array, Data, bool]:
    """Update the set. Return its columns, the copy of them, and whether it holds all that violate optimality."""
    data, penalty = problem.data, problem.penalty
    slack = penalty.slack(certificate.model, certificate.trial)  # -inf for a coefficient that is not 0
    n_needed = int(np.count_nonzero(slack < 0))
    n_nonzero = int(np.count_nonzero(slack == -np.inf))
    columns, copy = working_set.columns, working_set.data
    if copy is not None and np.count_nonzero(slack[columns] < 0) == n_needed:
        return columns, copy, True

    # Columns are ranked by slack / norm. The norms cost a pass, so the first set, often the only one, does without.
    norms = None
    distance = slack
    if copy is not None:
        norms = np.sqrt(data.column_squares)
        distance = np.divide(slack, norms, out=np.where(slack == -np.inf, slack, np.inf), where=norms > 0)
    largest_size = max(_GROWTH * n_nonzero, _FIRST_SIZE)
    size = max(_SMALLEST_SIZE, int(min(_SPARE * n_needed, largest_size)))
    chosen = np.zeros(data.n_features, bool)
    if size < data.n_features:
        chosen[np.argpartition(distance, size)[:size]] = True
    else:
        chosen[:] = True
    chosen[columns] = True  # only screening removes columns, so the sets cannot cycle

    can_screen = problem.loss.gamma > 0 and penalty.is_separable and not data.definition._link.is_log
    if can_screen and norms is not None:
        radius = math.sqrt(2 * certificate.gap / problem.loss.gamma)
        is_zero_at_optimum = penalty.slack(certificate.model, certificate.point.correlation) > radius * norms
        chosen &= ~is_zero_at_optimum | (slack < 0)
    if penalty.linear is not None:  # a constraint can move a coefficient whatever its slack
        chosen[penalty.linear.columns] = True
    chosen[np.argmin(distance)] = True  # the set is never empty
    columns = np.flatnonzero(chosen)
    copy = data.on_columns(columns)
    working_set.replace(columns, copy)
    return columns, copy, not np.count_nonzero((distance < 0) & ~chosen)
