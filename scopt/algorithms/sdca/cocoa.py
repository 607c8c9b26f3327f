"""CoCoA+: SDCA on blocks that cannot share v (Ma et al., ICML 2015).

In a round, each of the K blocks sweeps its rows against its own copy of v, counting every change K times. By the
convexity of g*, the sum of their changes then raises D at least as much as the blocks believe. Each block also follows
the model from those sums, which are on the cluster already, so the client sends nothing of the model's size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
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


class Primal(NamedTuple):
    """The step sizes end with the intercept's."""

    model: Array
    correlation: Array
    step_sizes: Array

    def force(self, penalty: Penalty) -> Array:
        """u + kappa * centre, with the centres at the model."""
        firmness = np.divide(1, self.step_sizes, out=np.zeros(len(self.step_sizes)), where=self.step_sizes > 0)
        return self.correlation + (firmness[:, None] - penalty.l2_table()) * self.model

    def after(self, change: Array | None, penalty: Penalty) -> "Primal":
        if change is None:
            return self
        moved = self._replace(correlation=self.correlation + change)
        return moved._replace(model=penalty.prox(self.step_sizes[:, None] * moved.force(penalty), self.step_sizes))


class Rows(NamedTuple):
    alpha: Array
    lipschitz: Array
    tuned_alpha: Array  # alpha when the proximal terms were last tuned
    primal: Primal


def _begin(block: Block, alpha: Array, model: Array) -> tuple[tuple[Array, Array], Sums]:
    """Sums: the correlation, without the rounding that a running sum gathers."""
    return (alpha, model), (correlations(block.X, block.weights, alpha),)


def _tune(
    block: Block, state: tuple[Array, Array], correlation: Array, step_sizes: Array, count: int
) -> tuple[Rows, Sums]:
    (alpha, model), lipschitz = state, lipschitz_constants(block, None, count * step_sizes[:-1])[0]
    return Rows(alpha, lipschitz, alpha, Primal(model, correlation, step_sizes)), ()


def _sweep(
    block: Block, rows: Rows, change: Array | None, penalty: Penalty, count: int, seed: int, shrinking: bool
) -> tuple[Rows, Sums]:
    """`change` is the last round's sum."""
    primal, alpha = rows.primal.after(change, penalty), rows.alpha.copy()
    iterate, crowded = (
        Iterate(penalty.with_strength(penalty.lam / count, penalty.l1 / count)),
        count * primal.step_sizes,
    )
    own_seed = int(np.random.SeedSequence([seed, block.number]).generate_state(1, np.uint64)[0])
    order = RowOrder(block, own_seed, shrinking and block.loss.piecewise)
    sweeper = Sweeper(block, alpha, iterate, order, 0.0)
    sweeper.set_lipschitz(rows.lipschitz)
    iterate.load(primal.force(penalty) / count, np.zeros(primal.model.shape), crowded[:-1], crowded[-1], False)
    sweeper.run(len(order.order), -np.inf)
    return rows._replace(alpha=alpha, primal=primal), (correlations(block.X, block.weights, alpha - rows.alpha),)


def _end_window(block: Block, rows: Rows, change: Array, penalty: Penalty) -> tuple[tuple[Array, Array], Sums]:
    state, sums = _begin(block, rows.alpha, rows.primal.after(change, penalty).model)
    return state, (*sums, dual_movement(block, rows.lipschitz, rows.tuned_alpha, rows.alpha).sum())


def _alpha(block: Block, rows: Rows) -> tuple[Array, Sums]:
    return rows.alpha, ()


def run(
    problem: Problem,
    start: Certificate,
    monitor: Monitor,
    settings: Settings,
    give_up: Callable[[int], bool] | None = None,
) -> None:
    monitor.begin("cocoa")
    blocks, penalty, count = problem.blocks, problem.penalty, problem.blocks.count
    steps, model, done = StepSizes(problem, Style.NORMS, crowding=count), start.model, 0
    states, (correlation,) = blocks.run(_begin, problem.alpha_of(start), model)
    while True:
        primal = Primal(model, correlation, np.append(steps.by_feature, steps.for_intercept))
        until = next_tuning(done)
        (rows, _), change = blocks.run(_tune, states, correlation, primal.step_sizes, count), None
        while done < until:
            seed = settings.seed + (monitor.epoch << 64)
            rows, (change,) = blocks.run(_sweep, rows, change, penalty, count, seed, settings.shrinking)
            primal, monitor.epoch, done = primal.after(change, penalty), monitor.epoch + 1, done + 1

            leaving = give_up is not None and give_up(done)
            if done % _CHECK_EVERY == 0 or leaving or monitor.due:
                certificate = problem.certify(primal.model, blocks.run(_alpha, rows)[0])
                if monitor.record(certificate, routine=done % _ROUTINE_EVERY == 0) or leaving:
                    return
        states, (correlation, dual_moved) = blocks.run(_end_window, rows, change, penalty)
        steps.retune(model, primal.model, dual_moved)
        model = primal.model
