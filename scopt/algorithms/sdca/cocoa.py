"""CoCoA+: SDCA on blocks that cannot share v (Ma et al., ICML 2015).

In a round, each of the K blocks sweeps its rows against its own copy of v (see _iterate.pyx), and counts every change
K times. With d_k the change of the correlation u in block k, convexity gives

    g*(u + sum_k d_k) <= mean over k of g*(u + K d_k)

so the changes together raise D by at least the sum of the blocks' own gains. Each block also updates its copy of the
model from sum_k d_k, which is on the cluster already. So within a window the client sends nothing of the model's size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.by_rows.products import correlations
from ...penalty.penalty import Penalty
from ...problem.blocks import Block, Sums
from ...problem.monitor import Monitor
from ...problem.problem import Certificate, Problem
from ..interface import Settings
from ._iterate import Iterate
from ._order import RowOrder
from ._sweeper import Sweeper
from .constraint_steps import step_multipliers
from .step_sizes import StepSizes, Style, dual_movement, lipschitz_constants, next_tuning

_CHECK_EVERY = 10  # rounds between certificates
_ROUTINE_EVERY = 50  # rounds between the routine ones, by which the monitor detects a stall


class Primal(NamedTuple):
    """The primal iterate, of which the client and every block keep a copy. The last step size is the intercept's."""

    model: Array
    correlation: Array
    step_sizes: Array
    multipliers: Array  # of the linear constraints, whose pull is not in the correlation

    def shifted_correlation(self, penalty: Penalty) -> Array:
        """Return u + kappa * centre, with the centres at the model. A step size is 1 / (l2 + kappa)."""
        inverse_steps = np.divide(1, self.step_sizes, out=np.zeros(len(self.step_sizes)), where=self.step_sizes > 0)
        kappa = inverse_steps[:, None] - penalty.l2_table()
        if penalty.linear is None:
            return self.correlation + kappa * self.model
        return penalty.linear.net(self.correlation, self.multipliers) + kappa * self.model

    def after(self, change: Array | None, penalty: Penalty) -> "Primal":
        """Return the iterate after a round that has changed the correlation by this much."""
        if change is None:
            return self
        moved = self._replace(correlation=self.correlation + change)
        v = self.step_sizes[:, None] * moved.shifted_correlation(penalty)
        if penalty.linear is not None:
            entries = penalty.linear.entries
            multipliers = step_multipliers(penalty, v[entries, 0], self.step_sizes[entries], self.multipliers)
            moved = moved._replace(multipliers=multipliers)
            v = self.step_sizes[:, None] * moved.shifted_correlation(penalty)
        return moved._replace(model=penalty.prox(v, self.step_sizes))


class Rows(NamedTuple):
    """The state of a block."""

    alpha: Array
    lipschitz: Array
    tuned_alpha: Array  # alpha when the proximal terms were last tuned
    primal: Primal


def _begin(block: Block, alpha: Array, model: Array) -> tuple[tuple[Array, Array], Sums]:
    """The sum is the correlation, computed afresh to clear the rounding errors of the running sum."""
    return (alpha, model), (correlations(block.X, block.weights, alpha),)


def _tune(
    block: Block, state: tuple[Array, Array], correlation: Array, step_sizes: Array, multipliers: Array, n_blocks: int
) -> tuple[Rows, Sums]:
    """Begin a window of rounds with these step sizes."""
    alpha, model = state
    lipschitz, _ = lipschitz_constants(block, None, n_blocks * step_sizes[:-1])
    return Rows(alpha, lipschitz, alpha, Primal(model, correlation, step_sizes, multipliers)), ()


def _sweep(
    block: Block, rows: Rows, change: Array | None, penalty: Penalty, n_blocks: int, seed: int, shrinking: bool
) -> tuple[Rows, Sums]:
    """Apply the last round's total `change`, and sweep the rows once. The sum is this round's change of u."""
    primal = rows.primal.after(change, penalty)
    alpha = rows.alpha.copy()
    # Counting each change K times is the same as dividing the penalty by K, which multiplies the step sizes by K.
    iterate = Iterate(penalty.with_strength(penalty.lam / n_blocks, penalty.l1 / n_blocks))
    local_steps = n_blocks * primal.step_sizes
    own_seed = int(np.random.SeedSequence([seed, block.number]).generate_state(1, np.uint64)[0])
    order = RowOrder(block, own_seed, shrinking and block.loss.piecewise)
    sweeper = Sweeper(block, alpha, iterate, order, 0.0)
    sweeper.set_lipschitz(rows.lipschitz)
    local_correlation = primal.shifted_correlation(penalty) / n_blocks
    iterate.load(local_correlation, np.zeros(primal.model.shape), local_steps[:-1], local_steps[-1], False)
    sweeper.run(len(order.order), -np.inf)
    return rows._replace(alpha=alpha, primal=primal), (correlations(block.X, block.weights, alpha - rows.alpha),)


def _end_window(block: Block, rows: Rows, change: Array, penalty: Penalty) -> tuple[tuple[Array, Array], Sums]:
    """The sums are the correlation, and how far alpha has moved during the window."""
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
    """Run rounds, each of which counts as an epoch. `give_up(rounds)` may end the run early."""
    monitor.begin("cocoa")
    blocks, penalty = problem.blocks, problem.penalty
    n_blocks = blocks.count
    steps = StepSizes(problem, Style.NORMS, n_blocks)
    model, multipliers = start.model, problem.multipliers_of(start)
    done = 0
    states, (correlation,) = blocks.run(_begin, problem.alpha_of(start), model)
    while True:
        primal = Primal(model, correlation, np.append(steps.by_feature, steps.for_intercept), multipliers)
        until = next_tuning(done)
        rows, _ = blocks.run(_tune, states, correlation, primal.step_sizes, multipliers, n_blocks)
        change = None
        while done < until:
            seed = settings.seed + (monitor.epoch << 64)
            rows, (change,) = blocks.run(_sweep, rows, change, penalty, n_blocks, seed, settings.shrinking)
            primal = primal.after(change, penalty)
            monitor.epoch += 1
            done += 1

            leaving = give_up is not None and give_up(done)
            if done % _CHECK_EVERY == 0 or leaving or monitor.due:
                certificate = problem.certify(penalty.project(primal.model), blocks.run(_alpha, rows)[0])
                if monitor.record(certificate, routine=done % _ROUTINE_EVERY == 0) or leaving:
                    return
        states, (correlation, dual_moved) = blocks.run(_end_window, rows, change, penalty)
        steps.retune(model, primal.model, dual_moved)
        model, multipliers = primal.model, primal.multipliers
