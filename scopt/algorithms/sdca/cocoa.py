"""CoCoA+: SDCA on blocks that cannot share v (Ma et al., ICML 2015).

In a round, each of the K blocks sweeps its rows against its own copy of v, counting every change K times. By the
convexity of g*, the sum of their changes then raises D at least as much as the blocks believe.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...matrix.products import correlations
from ...penalty.penalty import Penalty
from ...problem.blocks import Block, Sums
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ._iterate import Iterate
from ._order import RowOrder
from ._sweeper import Sweeper
from .step_sizes import StepSizes, Style, dual_movement, lipschitz_constants, next_tuning

_CHECK_EVERY, _ROUTINE_EVERY = 10, 50  # rounds


class Rows(NamedTuple):
    alpha: Array
    lipschitz: Array
    tuned_alpha: Array  # alpha when the proximal terms were last tuned


def _tune(block: Block, alpha: Array, step_sizes: Array) -> tuple[Rows, Sums]:
    return Rows(alpha, lipschitz_constants(block, None, step_sizes)[0], alpha), ()


def _report(block: Block, rows: Rows) -> tuple[Array, Sums]:
    return rows.alpha, (dual_movement(block, rows.lipschitz, rows.tuned_alpha, rows.alpha),)


def _sweep(
    block: Block,
    rows: Rows,
    penalty: Penalty,
    step_sizes: Array,
    force: Array,
    intercept_step: float,
    seed: int,
    shrinking: bool,
) -> tuple[Rows, Sums]:
    alpha, iterate = rows.alpha.copy(), Iterate(penalty)
    own_seed = int(np.random.SeedSequence([seed, block.number]).generate_state(1, np.uint64)[0])
    order = RowOrder(block, own_seed, shrinking and block.loss.piecewise)
    sweeper = Sweeper(block, alpha, iterate, order, 0.0)
    sweeper.set_lipschitz(rows.lipschitz)
    iterate.load(force, np.zeros(force.shape), step_sizes, intercept_step, False)
    sweeper.run(len(order.order), -np.inf)
    return rows._replace(alpha=alpha), (correlations(block.X, block.weights, alpha - rows.alpha),)


def _correlate(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, (correlations(block.X, block.weights, alpha),)


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    give_up: Callable[[int], bool] | None = None,
) -> None:
    monitor.begin("cocoa")
    blocks, penalty, count = problem.blocks, problem.penalty, problem.blocks.count
    share = penalty.with_strength(penalty.lam / count, penalty.l1 / count)
    steps = StepSizes(problem, Style.NORMS, crowding=count)
    alpha, correlation, model = problem.alpha_of(start), start.point.correlation, start.model
    done = 0
    while True:
        tuned_model, until = model, next_tuning(done)
        step_sizes, crowded = np.append(steps.by_feature, steps.for_intercept), count * steps.by_feature
        kappa = np.append(1 / steps.by_feature, 1 / (steps.for_intercept or np.inf))[:, None] - penalty.l2_table()
        rows, _ = blocks.run(_tune, alpha, crowded)
        while done < until:
            seed = settings.seed + (monitor.epoch << 64)
            force = (correlation + kappa * model) / count
            rows, (change,) = blocks.run(
                _sweep, rows, share, crowded, force, count * steps.for_intercept, seed, settings.shrinking
            )
            correlation = correlation + change
            model = penalty.prox(step_sizes[:, None] * (correlation + kappa * model), step_sizes)
            monitor.epoch, done = monitor.epoch + 1, done + 1

            leaving = give_up is not None and give_up(done)
            if done % _CHECK_EVERY == 0 or leaving or monitor.due:
                certificate = problem.certify(model, blocks.run(_report, rows)[0])
                if monitor.record(certificate, routine=done % _ROUTINE_EVERY == 0) or leaving:
                    return
        alpha, (dual_moved,) = blocks.run(_report, rows)
        steps.retune(tuned_model, model, dual_moved)
        _, (correlation,) = blocks.run(_correlate, alpha)  # clears the rounding in the running sum
