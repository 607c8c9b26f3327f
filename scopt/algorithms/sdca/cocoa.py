"""CoCoA+: SDCA on blocks that cannot share v.

In a round, each of the K blocks sweeps its rows against its own copy of v, counting every change K times. By the
convexity of g*, the sum of their changes then raises D at least as much as the blocks believe.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...matrix.products import pull
from ...penalty.penalty import Penalty
from ...problem.blocks import Block, Sums
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..settings import Settings
from ._sweeper import Sweeper
from .acceleration import Acceleration, dual_movement, intercept_reach, next_tuning, stiffness

_CHECK_EVERY = 10  # rounds


class Rows(NamedTuple):
    alpha: Array
    stiffness: Array
    tuned_alpha: Array  # alpha when the proximal terms were last tuned


def _tune(block: Block, alpha: Array, reach: Array) -> tuple[Rows, Sums]:
    return Rows(alpha, stiffness(block, reach), alpha), ()


def _report(block: Block, rows: Rows) -> tuple[Array, Sums]:
    return rows.alpha, (dual_movement(block, rows.stiffness, rows.tuned_alpha, rows.alpha),)


def _sweep(
    block: Block,
    rows: Rows,
    penalty: Penalty,
    reach: Array,
    force: Array,
    bias_reach: float,
    seed: int,
    shrinking: bool,
) -> tuple[Rows, Sums]:
    alpha = rows.alpha.copy()
    own_seed = int(np.random.SeedSequence([seed, block.number]).generate_state(1, np.uint64)[0])
    sweeper = Sweeper(block, alpha, penalty, own_seed, shrinking, False)
    sweeper.load(force, np.zeros(force.shape), reach, rows.stiffness, bias_reach)
    sweeper.run(len(sweeper.order), -np.inf)
    return rows._replace(alpha=alpha), (pull(block.X, block.weights, alpha - rows.alpha),)


def _pull(block: Block, alpha: Array) -> tuple[None, Sums]:
    return None, (pull(block.X, block.weights, alpha),)


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    give_up: Callable[[int], bool] | None = None,
) -> None:
    monitor.begin("cocoa")
    blocks, penalty, count = problem.blocks, problem.penalty, problem.blocks.count
    share = Penalty(penalty.lam / count, penalty.l1 / count, penalty.lower, penalty.upper)
    acceleration = Acceleration(problem, crowding=count)
    alpha, total, model = start.alpha, start.pull, start.model
    done = 0
    while True:
        tuned_model, until, reach = model, next_tuning(done), acceleration.reach()
        bias_reach = intercept_reach(problem, acceleration.total_stiffness(), count)
        kappa = np.append(1 / reach - penalty.lam, 1 / bias_reach if bias_reach else 0)[:, None]
        all_reach, crowded_reach = np.append(reach, bias_reach)[:, None], count * reach
        rows, _ = blocks.run(_tune, alpha, crowded_reach)
        while done < until:
            seed = settings.seed + (monitor.epoch << 64)
            force = (total + kappa * model) / count
            rows, (change,) = blocks.run(
                _sweep, rows, share, crowded_reach, force, count * bias_reach, seed, settings.shrinking
            )
            total = total + change
            force = total + kappa * model
            force[:-1] -= np.clip(force[:-1], -penalty.l1, penalty.l1)
            model = problem.feasible(all_reach * force)
            monitor.epoch, done = monitor.epoch + 1, done + 1

            leaving = give_up is not None and give_up(done)
            if done % _CHECK_EVERY == 0 or leaving or monitor.due:
                certificate = problem.certify(model, blocks.run(_report, rows)[0])
                if monitor.record(certificate, routine=done % (5 * _CHECK_EVERY) == 0) or leaving:
                    return
        alpha, (dual_moved,) = blocks.run(_report, rows)
        acceleration.retune(tuned_model, model, dual_moved)
        _, (total,) = blocks.run(_pull, alpha)  # clears the rounding in the running sum
