"""SC-Pegasos: projected stochastic subgradient descent on P, with steps of 1 / (lam t)."""

import math

import numpy as np

from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..settings import Settings
from ._stepper import Stepper


def make_stepper(problem: Problem, start: Certificate, settings: Settings) -> Stepper:
    block, lam = problem.local.whole, problem.penalty.lam
    r_loss = block.loss.sum_values(block.y, block.weights, np.zeros((block.X.n_rows, block.loss.n_outputs)))
    radius = math.sqrt(r_loss / lam)
    intercept_steps = (0.0, 0.0, 0.0)
    if problem.fit_intercept:
        # No optimal intercept exceeds the largest score, plus the largest target or any log-odds of float64.
        limit = radius * math.sqrt(block.squared_norms.max()) + (np.abs(block.y).max() if problem.regression else 40)
        intercept_steps = (0.25 * problem.statistics.mean_squared_norm / lam, problem.score_per_alpha, limit)
    # A warm start counts for the epochs that it took, or for fewer if Theorem 1 says that its gap here is worth less.
    statistics, slope = problem.statistics, problem.score_scale / problem.score_per_alpha
    worth = slope**2 * statistics.mean_squared_norm / (lam * statistics.n_rows * (start.gap or 1e-300))
    return Stepper(
        block,
        problem.penalty,
        start.model,
        problem.blocks.join(start.alpha),
        int(min(settings.epochs_done, 1 + worth)),
        settings.batch_size,
        radius,
        intercept_steps,
        settings.seed,
    )


def run(problem: Problem, start: Certificate, monitor: Monitor, settings: Settings) -> None:
    monitor.begin("pegasos")
    stepper, block = make_stepper(problem, start, settings), problem.local.whole
    next_check = 1
    while True:
        epochs = min(monitor.stride(problem.epoch_work), next_check - monitor.epoch)
        stepper.run(epochs)
        monitor.epoch += epochs
        if monitor.epoch >= next_check or monitor.due:
            model, alpha = stepper.averages()
            # The lazy sums can miss a sign or a dual bound by a rounding error.
            alpha = block.loss.projected(block.y, alpha)
            if monitor.record(problem.certify(problem.feasible(model), problem.blocks.split(alpha))):
                return
            next_check = math.ceil(1.2 * monitor.epoch)  # so the run overshoots by a fifth at most
