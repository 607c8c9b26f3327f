"""SC-Pegasos: projected stochastic subgradient descent on P (Kato, Kobayashi and Sano, arXiv:1710.04380).

Step t takes a batch of rows, with alpha_i a negative subgradient of row i's loss, and sets

    w <- Pi((1 - 1/t) w + mean of the batch's alpha_i x_i / (lam t))

where Pi is the sign correction. Then w is scaled into the ball lam |w|^2 <= loss at 0, which holds the optimum.
The answer is the mean of the iterates, and the dual point is the mean of each row's alphas.
"""

import math

import numpy as np

from ...matrix.by_rows.products import row_squares
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ._stepper import Stepper

_CHECK_GROWTH = 1.2  # the epochs grow by this factor between certificates, so a run overshoots by a fifth at most
_LARGEST_LOG_ODDS = 40  # beyond this, float64 rounds a probability to 1
_INTERCEPT_SHARE = 0.25  # the intercept's step moves a score about this much, relative to the coefficients' step
_TINY_GAP = 1e-300  # stands for a gap of 0 in a division


def _intercept_rule(problem: Problem, radius: float) -> tuple[float, float, float]:
    """Return the intercept's step size at t = 1, the unit of the limits on that step size, and a bound on |b|."""
    data, block = problem.data, problem.data.local.whole
    if not data.fit_intercept:
        return 0.0, 0.0, 0.0
    # No optimal intercept exceeds the largest score within the ball, plus the largest target and offset.
    largest_square = row_squares(block.X, 1 / problem.penalty.l2_table()[:-1].min(axis=1)).max()
    largest_score = radius * math.sqrt(largest_square)
    largest_target = np.abs(block.y).max() if data.definition._link.in_units_of_y else _LARGEST_LOG_ODDS
    if block.offset is not None:
        largest_target += np.abs(block.offset).max()
    return _INTERCEPT_SHARE * problem.dual_curvature, data.score_per_alpha, largest_score + largest_target


def make_stepper(problem: Problem, start: Certificate, settings: Settings) -> Stepper:
    data, block = problem.data, problem.data.local.whole
    radius = math.sqrt(block.loss.sum_values(block.y, block.weights, block.scores(np.zeros(start.model.shape))))
    intercept_rule = _intercept_rule(problem, radius)
    # By the paper's Theorem 1, the error after t steps is about slope^2 |x|^2 / (lam t). A warm start counts for the
    # epochs that it took, but for no more than a cold run would need to reach its gap.
    slope = data.score_scale / data.score_per_alpha
    equivalent_epochs = slope**2 * problem.dual_curvature / (data.n_rows * (start.gap or _TINY_GAP))
    return Stepper(
        block,
        problem.penalty,
        start.model,
        problem.blocks.join(problem.alpha_of(start)),
        int(min(settings.epochs_done, 1 + equivalent_epochs)),
        settings.batch_size,
        radius,
        intercept_rule,
        settings.seed,
    )


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    monitor.begin("pegasos")
    stepper = make_stepper(problem, start, settings)
    block = problem.data.local.whole
    next_check = 1
    while True:
        epochs = min(monitor.stride(problem.data.epoch_work), next_check - monitor.epoch)
        stepper.run(epochs)
        monitor.epoch += epochs
        if monitor.epoch >= next_check or monitor.due:
            model, alpha = stepper.averages()
            # The lazy sums can miss a sign or a dual bound by a rounding error.
            alpha = block.loss.projected(block.y, alpha)
            if monitor.record(problem.certify(problem.penalty.project(model), problem.blocks.split(alpha))):
                return
            next_check = math.ceil(_CHECK_GROWTH * monitor.epoch)
