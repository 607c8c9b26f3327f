"""Newton's method, by the route that suits the loss: smooth.py, or multipliers.py for a kink or a sharp bend."""

import math

import numpy as np

from ...problem.blocks import Block, Sums
from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import mean_loss
from ..interface import Algorithm, Option, Settings
from . import continuation, fewer_rows, multipliers, row_sets, smooth
from .smoothing import Smoothing

_SAMPLE_TOL, _MOST_SAMPLE_STEPS = 1e-3, 40
_SAMPLE_ROWS_PER_FEATURE, _FEWEST_SAMPLE_ROWS, _SAMPLE_SHARE = 300, 2000, 1 / 16
_LARGEST_SAMPLE_SHARE = 1 / 6
_GAP_AFTER_SAMPLE = 0.04  # relative
_GAP_PER_ERROR, _NEAR = 4, 0.01  # a gap overstates the distance from the optimum; from there, sets of rows pay


def check_size(problem: Problem) -> None:
    n_features, n_outputs = problem.data.n_features, problem.loss.n_outputs
    if n_features * n_outputs > MOST_COEFFICIENTS:
        size = f"{n_features} features" + (f" x {n_outputs} classes" if n_outputs > 1 else "")
        raise ValueError(
            f"algorithm='newton' takes at most {MOST_COEFFICIENTS} coefficients, because its Hessian is dense, "
            f"but this problem has {size}; use algorithm='auto'"
        )


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, error: float | None = None) -> None:
    """`error` is about the relative distance of the start from the optimum, where its certificate does not say."""
    monitor.begin("newton")
    relative_gap = start.relative_gap if error is None else _GAP_AFTER_SAMPLE
    error = start.relative_gap / _GAP_PER_ERROR if error is None else error
    if error < _NEAR and not monitor.every_epoch and row_sets.suits(problem):
        start, relative_gap = row_sets.run(problem, start, monitor, error, run_on_all_rows)
    if monitor.unfinished:
        run_on_all_rows(problem, start, monitor, relative_gap)


def run_on_all_rows(problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float | None = None) -> None:
    monitor.begin("newton")
    piecewise = problem.loss.piecewise
    if not piecewise or (problem.data.is_smooth and Smoothing(problem, start.relative_gap).sigma() == 0):
        smooth.run(problem, start, monitor)
        if not (piecewise and monitor.unfinished):
            return
        monitor.begin("newton")
        start, relative_gap = monitor.best, None
    multipliers.run(problem, start, monitor, relative_gap or start.relative_gap)


def sample_size(problem: Problem) -> int:
    """0 if no sample would pay. One can be separable where the whole is not, unless every coefficient has a penalty."""
    data, loss = problem.data, problem.loss
    if loss.quadratic or loss.n_outputs > 1 or problem.penalty.unbounded:
        return 0
    size = max(_SAMPLE_ROWS_PER_FEATURE * data.n_features, _FEWEST_SAMPLE_ROWS, int(_SAMPLE_SHARE * data.n_rows))
    if not data.is_local:
        size = min(size, fewer_rows.MOST_TRAVELLING_ENTRIES * data.n_rows // max(data.n_stored, 1))
    return size if size <= _LARGEST_SAMPLE_SHARE * data.n_rows else 0


def run_from_sample(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """On a tall table, take the first and dearest steps on a sample of the rows. They count as epochs."""
    data, size = problem.data, sample_size(problem)
    steps = min(_MOST_SAMPLE_STEPS, (monitor.budget.max_epochs - monitor.epoch) // 2)
    if not (size and steps) or settings.epochs_done or monitor.every_epoch:  # a watcher needs each certificate
        return run(problem, start, monitor, settings)
    pieces, _ = problem.blocks.run(_sample, None, size / data.n_rows, settings.seed)
    _, model, _, gap = fewer_rows.solve(problem, pieces, None, monitor, _SAMPLE_TOL, steps, run_on_all_rows)
    if data.definition._link.is_log and not mean_loss(problem, model) + problem.penalty.value(model) < start.primal:
        model = start.model  # an outlier that the sample lacked has an enormous loss
    run(problem, start._replace(model=model), monitor, settings, min(gap, _SAMPLE_TOL) + data.n_features / size)


def _sample(block: Block, state: None, share: float, seed: int) -> tuple[fewer_rows.Piece, Sums]:
    weighted = None if block.weights.strides == (0,) else block.weights.nonzero()[0]
    count = block.X.n_rows if weighted is None else len(weighted)
    if not count:
        return fewer_rows.Piece(None), ()
    size = math.ceil(share * count)  # one row from each of so many stretches
    rows = ((np.arange(size) + np.random.default_rng([seed, block.number]).random(size)) * (count / size)).astype(
        np.intp
    )
    rows = np.minimum(rows, count - 1) if weighted is None else weighted.take(rows, mode="clip")
    return fewer_rows.Piece(block.take(rows, block.weights[rows])), ()


ALGORITHM = Algorithm(
    "newton",
    run,
    frozenset({Option.AVERAGING}),
    check=check_size,
    follower=continuation.make_follower,
    stochastic=False,
)
