"""SC-Pegasos: projected stochastic subgradient descent on P (Kato, Kobayashi and Sano, arXiv:1710.04380).

w <- Pi((1 - 1/t) w + mean of the batch's alpha_i x_i / (lam t)),    then scaled into the ball lam |w|^2 <= loss at 0
"""

import math

import numpy as np

from ...matrix.products import row_squares
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ._stepper import Stepper

_CHECK_GROWTH = 1.2  # of the epochs between certificates, so that the run overshoots by a fifth at most
_LARGEST_LOG_ODDS = 40


def make_stepper(problem: Problem, start: Certificate, settings: Settings) -> Stepper:
    data, penalty, block = problem.data, problem.penalty, problem.data.local.whole
    radius = math.sqrt(block.loss.sum_values(block.y, block.weights, block.scores(np.zeros(start.model.shape))))
    intercept_rule = (0.0, 0.0, 0.0)
    if data.fit_intercept:
        # No optimal intercept exceeds the largest score, plus the largest target or any log-odds of float64.
        longest_row = row_squares(block.X, 1 / penalty.l2_table()[:-1].min(axis=1)).max()
        target = np.abs(block.y).max() if data.definition._link.in_units_of_y else _LARGEST_LOG_ODDS
        target += 0 if block.offset is None else np.abs(block.offset).max()
        intercept_rule = (0.25 * problem.dual_curvature, data.score_per_alpha, radius * math.sqrt(longest_row) + target)
    # A warm start counts for the epochs that it took, or for fewer if Theorem 1 says that its gap here is worth less.
    slope = data.score_scale / data.score_per_alpha
    worth = slope**2 * problem.dual_curvature / (data.n_rows * (start.gap or 1e-300))
    return Stepper(
        block,
        problem.penalty,
        start.model,
        problem.blocks.join(problem.alpha_of(start)),
        int(min(settings.epochs_done, 1 + worth)),
        settings.batch_size,
        radius,
        intercept_rule,
        settings.seed,
    )


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    monitor.begin("pegasos")
    stepper, block = make_stepper(problem, start, settings), problem.data.local.whole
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
