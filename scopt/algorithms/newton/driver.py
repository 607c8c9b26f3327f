"""Newton's method, by the route that suits the problem.

smooth.py       a smooth loss
multipliers.py  a kink or a sharp bend; and any loss whose Hessian is too large to form
interior.py     a kink, with many columns and a poor start
row_sets.py     a kink, with many rows and a fair start
"""

import math
from functools import partial

import numpy as np

from ...problem.blocks import Block, Sums
from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import cold_start, mean_loss
from .. import costs
from ..interface import Algorithm, Option, Settings
from . import continuation, fewer_rows, interior, multipliers, row_sets, smooth
from .smoothing import Smoothing

_SAMPLE_TOL, _MOST_SAMPLE_STEPS = 1e-3, 80
_SAMPLE_ROWS_PER_FEATURE, _FEWEST_SAMPLE_ROWS, _SAMPLE_SHARE = 300, 2000, 1 / 16
_LARGEST_SAMPLE_SHARE = 1 / 6
_GAP_AFTER_SAMPLE = 0.04  # relative
_VERY_MANY_COLUMNS = 400
_PATIENCE, _LONG_PATIENCE, _PRODUCTS_BEFORE_INTERIOR = 30, 120, 2000  # epochs
_GAP_PER_ERROR, _NEAR = 4, 0.01  # a gap overstates the distance from the optimum; from there, sets of rows pay


def check_size(problem: Problem) -> None:
    n_features, n_outputs = problem.data.n_features, problem.loss.n_outputs
    if n_features * n_outputs <= MOST_COEFFICIENTS:
        return
    if problem.penalty.sum_to is not None or not (problem.data.is_smooth or interior.suits(problem)):
        what = "sum_to" if problem.penalty.sum_to is not None else "a loss with a kink"
        size = f"{n_features} features" + (f" x {n_outputs} classes" if n_outputs > 1 else "")
        raise ValueError(
            f"algorithm='newton' takes {what} with at most {MOST_COEFFICIENTS} coefficients, because it needs a dense "
            f"Hessian, but this problem has {size}; use algorithm='auto'"
        )


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, error: float | None = None) -> None:
    """`error` is about the relative distance of the start from the optimum, where its certificate does not say."""
    monitor.begin("newton")
    relative_gap = start.relative_gap if error is None else _GAP_AFTER_SAMPLE
    error = start.relative_gap / _GAP_PER_ERROR if error is None else error
    if (
        error < _NEAR
        and not (monitor.every_epoch or start.model[:-1].size > MOST_COEFFICIENTS)
        and row_sets.suits(problem)
    ):
        start, relative_gap = row_sets.run(problem, start, monitor, error, run_on_all_rows)
    if monitor.unfinished:
        run_on_all_rows(problem, start, monitor, relative_gap)


def run_on_all_rows(problem: Problem, start: Certificate, monitor: Monitor, relative_gap: float | None = None) -> None:
    monitor.begin("newton")
    piecewise, is_large = problem.loss.piecewise, start.model[:-1].size > MOST_COEFFICIENTS
    if not is_large and (
        not piecewise or (problem.data.is_smooth and not Smoothing(problem, start.relative_gap).sigma())
    ):
        smooth.run(problem, start, monitor)
        if not (piecewise and monitor.unfinished):
            return
        monitor.begin("newton")
        start, relative_gap = monitor.best, None
    relative_gap = relative_gap or start.relative_gap
    if interior.suits(problem) or (is_large and interior.takes(problem)):
        if steps := _steps_before_interior(problem, relative_gap, is_large):
            multipliers.run(problem, start, monitor, relative_gap, is_large, monitor.epoch + steps)
        if monitor.unfinished:
            run_interior(problem, monitor)
        if monitor.outcome is not None:
            return
        if monitor.best.relative_gap < _NEAR:
            start, relative_gap = monitor.best, monitor.best.relative_gap
    multipliers.run(problem, start, monitor, relative_gap, is_large)


def _steps_before_interior(problem: Problem, relative_gap: float, is_large: bool) -> int:
    """The method of multipliers gains from a good start, and reads few rows for each Hessian. But its steps grow in
    number, and in cost, with the columns."""
    if is_large:
        return _PRODUCTS_BEFORE_INTERIOR * problem.data.is_smooth
    n_features = problem.data.n_features
    if n_features < costs.MANY_COLUMNS or costs.interior_point(problem) > costs.multipliers(problem):
        return _LONG_PATIENCE
    return _PATIENCE if relative_gap < _NEAR * min(_VERY_MANY_COLUMNS / n_features, 1) ** 4 else 0


def run_interior(problem: Problem, monitor: Monitor) -> None:
    monitor.begin("newton")
    interior.run(problem, monitor, cold_start(problem).model)


def run_matrix_free(problem: Problem, start: Certificate, monitor: Monitor, until: float = math.inf) -> None:
    monitor.begin("newton")
    multipliers.run(problem, start, monitor, start.relative_gap, matrix_free=True, until=until)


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
    if (
        not (size and steps) or settings.epochs_done or start.relative_gap < _NEAR or monitor.every_epoch
    ):  # a watcher needs each certificate
        return run(problem, start, monitor, settings)
    pieces, _ = problem.blocks.run(_sample, None, size / data.n_rows, settings.seed)
    error = data.n_features / size  # about what the sample's own optimum misses the true one by
    tol, method = min(error, _SAMPLE_TOL), partial(run_from_sample, settings=settings)
    _, model, _, gap = fewer_rows.solve(problem, pieces, None, monitor, tol, steps, method)
    if data.definition._link.is_log and not mean_loss(problem, model) + problem.penalty.value(model) < start.primal:
        model = start.model  # an outlier that the sample lacked has an enormous loss
    run(problem, start._replace(model=model), monitor, settings, min(gap, tol) / _GAP_PER_ERROR + error)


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
