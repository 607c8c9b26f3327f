"""Newton's method, by the route that suits the loss: smooth.py, or multipliers.py for a kink or a sharp bend."""

import numpy as np

from ...problem.curvature import MOST_COEFFICIENTS
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ...problem.start import cold_start, mean_loss
from ..interface import Algorithm, Option, Settings
from . import continuation, multipliers, smooth
from .smoothing import Smoothing

_SAMPLE_TOL, _MOST_SAMPLE_STEPS = 1e-3, 40
_SAMPLE_ROWS_PER_FEATURE, _FEWEST_SAMPLE_ROWS, _SAMPLE_SHARE = 300, 2000, 1 / 16
_LARGEST_SAMPLE_SHARE = 1 / 6
_GAP_AFTER_SAMPLE = 0.04  # relative


def check_size(problem: Problem) -> None:
    n_features, n_outputs = problem.data.n_features, problem.loss.n_outputs
    if n_features * n_outputs > MOST_COEFFICIENTS:
        size = f"{n_features} features" + (f" x {n_outputs} classes" if n_outputs > 1 else "")
        raise ValueError(
            f"algorithm='newton' takes at most {MOST_COEFFICIENTS} coefficients, because its Hessian is dense, "
            f"but this problem has {size}; use algorithm='auto'"
        )


def run(
    problem: Problem, start: Certificate, monitor: Monitor, settings: Settings, relative_gap: float | None = None
) -> None:
    """`relative_gap` says how good the starting model is, where the certificate does not."""
    monitor.begin("newton")
    piecewise = problem.loss.piecewise
    if not piecewise or (problem.data.is_smooth and Smoothing(problem, start.relative_gap).sigma() == 0):
        smooth.run(problem, start, monitor)
        if not (piecewise and monitor.unfinished):
            return
        monitor.begin("newton")
        start, relative_gap = monitor.best, None
    multipliers.run(problem, start, monitor, relative_gap or start.relative_gap)


def run_from_sample(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    """On a tall table, take the first and dearest steps on a sample of the rows. They count as epochs."""
    data, loss = problem.data, problem.loss
    size = max(_SAMPLE_ROWS_PER_FEATURE * data.n_features, _FEWEST_SAMPLE_ROWS, int(_SAMPLE_SHARE * data.n_rows))
    steps = min(_MOST_SAMPLE_STEPS, (monitor.budget.max_epochs - monitor.epoch) // 2)
    # A sample can be separable where the whole is not, and someone who watches every epoch needs its certificate.
    unsuitable = (
        not data.is_local or loss.quadratic or loss.n_outputs > 1 or problem.penalty.unbounded or monitor.every_epoch
    )
    if unsuitable or settings.epochs_done or not steps or size > _LARGEST_SAMPLE_SHARE * data.n_rows:
        return run(problem, start, monitor, settings)
    rows = np.sort(np.random.default_rng(settings.seed).choice(data.n_rows, size, replace=False))
    if data.n_rows < data.local.whole.X.n_rows:
        rows = data.local.whole.weights.nonzero()[0][rows]
    sample = problem.on_rows(rows)
    rough = monitor.for_part(sample, _SAMPLE_TOL, steps)
    if not rough.record(first := cold_start(sample)):
        run(sample, first, rough, settings)
    monitor.epoch += rough.epoch
    model = rough.best.model
    if data.definition._link.is_log and not mean_loss(problem, model) + problem.penalty.value(model) < start.primal:
        model = start.model  # an outlier that the sample lacked has an enormous loss
    run(problem, start._replace(model=model), monitor, settings, _GAP_AFTER_SAMPLE)


ALGORITHM = Algorithm(
    "newton",
    run,
    frozenset({Option.AVERAGING}),
    check=check_size,
    follower=continuation.make_follower,
    stochastic=False,
)
