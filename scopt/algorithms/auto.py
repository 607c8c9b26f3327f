"""Chooses an algorithm from estimates of cost, and changes over when the first choice overruns.

Costs are counts of work in rough nanoseconds, never clock readings, so the same input always takes the same route.
"""

import math

from ..problem import Certificate, Problem
from ..problem.blocks import LocalBlocks
from ..stopping import Monitor
from . import cocoa, newton, sdca
from .settings import Settings

_SMALL_EPOCH = 20_000  # ns; below this, acceleration's bookkeeping in Python costs more than it saves
_MOST_TRAVELLING_COEFFICIENTS = 1024  # each block then sends a Hessian of 8 MB


def _epoch_cost(problem: Problem) -> float:
    statistics, width = problem.statistics, problem.loss.width
    uncached = 1.5 if statistics.n_stored > 4_000_000 else 1.0  # rows in random order, from main memory
    return uncached * (50 * statistics.n_rows + 1.5 * statistics.n_stored) * (1 + width) / 2


def _newton_cost(problem: Problem) -> float:
    statistics, loss = problem.statistics, problem.loss
    size = problem.n_features * loss.width
    if size > newton.MOST_COEFFICIENTS:
        return math.inf
    if loss.quadratic:
        steps, hessians, factorisations = 1, 1, 4
    elif not loss.piecewise or loss.gamma >= 0.5:
        steps, hessians, factorisations = 6, 3, 12
    else:
        steps, hessians, factorisations = 40, 6, 120
    one_pass = (15 * statistics.n_rows + 1.2 * statistics.n_stored) * loss.width
    gram = min(0.7 * statistics.n_stored**2 / statistics.n_rows, 0.05 * statistics.n_rows * problem.n_features**2)
    pairs = max(loss.width * (loss.width - 1) // 2, 1)
    return (steps + 1) * (100_000 + one_pass) + hessians * pairs * (gram + 20_000) + factorisations * (size**3 / 100 + size**2)


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    if not isinstance(problem.blocks, LocalBlocks):
        return _run_on_cluster(problem, start, monitor, settings)
    epoch_cost, newton_cost, loss = _epoch_cost(problem), _newton_cost(problem), problem.loss
    statistics = problem.statistics
    # How far a dual step moves its own row's score, against how far it should: SDCA's condition number.
    stiffness = statistics.mean_squared_norm / (problem.penalty.lam * statistics.n_rows * problem.score_per_alpha)
    smooth = loss.gamma >= 0.5 * problem.score_per_alpha
    expected_epochs = (8 if smooth else 12) * (1 + stiffness) ** 0.3
    # With an intercept, Newton is the more exact as well, so it is taken whenever it needs only milliseconds.
    if newton_cost <= expected_epochs * epoch_cost or (smooth and problem.fit_intercept and newton_cost < 5e6):
        return newton.run(problem, start, monitor, settings)

    def overrun(epochs: int) -> bool:
        return epochs * epoch_cost > newton_cost

    def slow(epochs: int) -> bool:
        return epochs >= 15 or overrun(epochs)

    if epoch_cost < _SMALL_EPOCH and newton_cost < 2e7:
        sdca.run(problem, start, monitor, settings, give_up=lambda epochs: overrun(3 * epochs))
    else:
        if smooth and stiffness <= 1.5:
            sdca.run(problem, start, monitor, settings, give_up=slow)
        if _unfinished(monitor):
            sdca.run(problem, monitor.last, monitor, settings, accelerated=True, give_up=overrun)
    if _unfinished(monitor) and newton_cost < math.inf:
        newton.run(problem, monitor.best, monitor, settings)


def _run_on_cluster(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """Rounds are dear here, and Newton needs the fewest."""
    size = problem.n_features * problem.loss.width
    if size > _MOST_TRAVELLING_COEFFICIENTS:
        cocoa.run(problem, start, monitor, settings, lambda rounds: rounds > 1000 and size <= newton.MOST_COEFFICIENTS)
    if _unfinished(monitor) and size <= newton.MOST_COEFFICIENTS:
        newton.run(problem, monitor.best, monitor, settings)


def _unfinished(monitor: Monitor) -> bool:
    return monitor.reason in (None, "stalled")
