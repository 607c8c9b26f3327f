"""Chooses an algorithm from estimates of cost, and changes over when the first choice overruns.

Costs are counts of work in rough nanoseconds, never clock readings, so the same input always takes the same route.
"""

import math

import numpy as np

from ..problem.blocks import LocalBlocks
from ..problem.monitor import Monitor
from ..problem.problem import Certificate, Problem
from ..problem.start import cold_start
from .newton import driver as newton
from .sdca import cocoa
from .sdca import driver as sdca
from .sdca.acceleration import Style
from .settings import Settings

_SMALL_EPOCH = 20_000  # ns; below this, acceleration's bookkeeping in Python costs more than it saves
_MOST_TRAVELLING_COEFFICIENTS = 1024  # each block then sends a Hessian of 8 MB


def _epoch_cost(problem: Problem) -> float:
    statistics, n_outputs = problem.statistics, problem.loss.n_outputs
    uncached = 1.5 if statistics.n_stored > 4_000_000 else 1.0  # rows in random order, from main memory
    return uncached * (50 * statistics.n_rows + 1.5 * statistics.n_stored) * (1 + n_outputs) / 2


def _newton_cost(problem: Problem) -> float:
    statistics, loss = problem.statistics, problem.loss
    size = problem.n_features * loss.n_outputs
    if size > newton.MOST_COEFFICIENTS:
        return math.inf
    if loss.quadratic:
        steps, hessians, factorisations = 1, int("hessian" not in problem.blocks.memo), 4
    elif loss.gamma >= 0.5:
        steps, hessians, factorisations = 8, 3 if loss.piecewise else 6, 12
    else:
        steps, hessians, factorisations = 40, 6, 120
    one_pass = (15 * statistics.n_rows + 1.2 * statistics.n_stored) * loss.n_outputs
    starts = problem.local.whole.X.starts
    every = len(starts) // 1000 + 1
    mean_square_size = float(np.square(starts[1::every] - starts[:-1:every], dtype=float).sum()) * every / len(starts)
    gram = statistics.n_rows * min(0.5 * mean_square_size, 0.05 * problem.n_features**2)
    pairs = max(loss.n_outputs * (loss.n_outputs - 1) // 2, 1)
    return (
        (steps + 1) * (100_000 + one_pass)
        + hessians * pairs * (gram + 20_000)
        + factorisations * (size**3 / 100 + size**2)
    )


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
        return _run_newton(problem, start, monitor, settings)

    patience = newton_cost / (3 if smooth else 1) / epoch_cost  # SDCA's progress spares a smooth Newton most steps
    if epoch_cost < _SMALL_EPOCH and newton_cost < 2e7:
        sdca.run(problem, start, monitor, settings, give_up=lambda epochs, _: 3 * epochs * epoch_cost > newton_cost)
    else:
        if stiffness <= (1.5 if smooth else 0.1):
            sdca.run(problem, start, monitor, settings, give_up=lambda epochs, _: epochs >= 15)
        styles = [Style.NORMS, Style.SQUARES]
        if problem.n_features >= 2 * statistics.n_rows:
            styles.insert(0 if stiffness > 1e5 else 2, Style.OUTLIERS)
        _run_accelerated(problem, start, monitor, settings, styles, patience)
    if _unfinished(monitor) and newton_cost < math.inf:
        newton.run(problem, monitor.best, monitor, settings)


def _run_accelerated(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, styles: list[Style], patience: float
) -> None:
    """Take the styles in turn, each for as long as it gains, until `patience` epochs are spent or all have stalled."""
    styles, window, point = list(styles), 100, monitor.last
    while styles and _unfinished(monitor) and monitor.epoch <= patience:
        style, watch = styles.pop(0), _Watch(window, patience - monitor.epoch)
        sdca.run(problem, point, monitor, settings, style, watch)
        if monitor.reason is None:
            styles.append(style)
        # A style that got nowhere may have left alpha worse than it found it.
        point, window = monitor.best if monitor.best.relative_gap < 0.5 else start, 3 * window // 2


class _Watch:
    """Gives up after `most` epochs, or once a window of epochs has not halved the lowest estimate of the gap."""

    def __init__(self, window: int, most: float) -> None:
        self.window, self.most = window, most
        self.mark, self.marked_at = math.inf, 0

    def __call__(self, epochs: int, estimate: float) -> bool:
        if estimate < self.mark / 2:
            self.mark, self.marked_at = estimate, epochs
        return epochs > self.most or epochs - self.marked_at > max(self.window, self.marked_at // 2)


def _run_newton(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """On a tall table, Newton's first and dearest steps are taken on a sample of the rows."""
    n_rows, loss = problem.statistics.n_rows, problem.loss
    size = max(300 * problem.n_features, 2000, n_rows // 16)
    if settings.epochs_done or loss.quadratic or loss.n_outputs > 1 or n_rows < 6 * size:
        return newton.run(problem, start, monitor, settings)
    chosen = np.sort(np.random.default_rng(settings.seed).choice(n_rows, size, replace=False))
    sample = problem.restricted(np.flatnonzero(problem.local.whole.weights > 0)[chosen])
    rough = Monitor(1e-3, sample.rounding_floor, 40, monitor.deadline - monitor.started, monitor.started, None)
    if not rough.record(first := cold_start(sample)):
        newton.run(sample, first, rough, settings)
    newton.run(problem, start._replace(model=rough.best.model), monitor, settings, relative_gap=0.04)


def _run_on_cluster(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """Rounds are dear here, and Newton needs the fewest."""
    size = problem.n_features * problem.loss.n_outputs
    if size > _MOST_TRAVELLING_COEFFICIENTS:
        cocoa.run(problem, start, monitor, settings, lambda rounds: rounds > 1000 and size <= newton.MOST_COEFFICIENTS)
    if _unfinished(monitor) and size <= newton.MOST_COEFFICIENTS:
        newton.run(problem, monitor.best, monitor, settings)


def _unfinished(monitor: Monitor) -> bool:
    return monitor.reason in (None, "stalled")
