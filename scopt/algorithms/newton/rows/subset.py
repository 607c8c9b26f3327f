"""Gathers a few rows from each block in one place, and solves the problem on them alone.

Their weights are scaled to sum to 1. On a cluster the solve is one round of messages, however many steps it takes.
"""

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._utils.types import Array
from ....penalty.penalty import Penalty
from ....problem.blocks import Block, PerBlock, Sums, stack_blocks
from ....problem.data import Data
from ....problem.monitor import Budget, Monitor
from ....problem.problem import Certificate, Problem
from ....problem.start import cold_start, start_from

MOST_TRAVELLING_ENTRIES = 20_000_000  # the most entries of X that may be sent to one worker
GAP_PER_ERROR = 4  # a duality gap is typically this many times the true error in the objective

Method: TypeAlias = Callable[[Problem, Certificate, Monitor], None]


class Piece(NamedTuple):
    """One block's share of the rows, and their alpha if the solve has a warm start."""

    rows: Block | None
    alpha: Array | None = None


def solve(
    problem: Problem, pieces: PerBlock, model: Array | None, monitor: Monitor, tol: float, steps: int, method: Method
) -> tuple[PerBlock, Array, float, float]:
    """Return each piece's alpha, the model, and its mean loss and relative gap on the pieces. Steps count as epochs."""
    budget = monitor.budget
    budget = Budget(tol, min(steps, budget.max_epochs - monitor.epoch), budget.deadline - time.perf_counter())
    arguments = problem.data.without_rows(), problem.penalty, model, budget, method
    alphas, (found, mean_loss, relative_gap, epochs) = problem.blocks.gather(_solve_together, pieces, *arguments)
    monitor.epoch += epochs
    return alphas, found, mean_loss, relative_gap


def _solve_together(
    pieces: Sequence[Piece], data: Data, penalty: Penalty, model: Array | None, budget: Budget, method: Method
) -> tuple[list[Array], Sums]:
    """Solve on the stacked pieces. The deadline is in seconds from now, because each process has its own clock."""
    block = stack_blocks([piece.rows for piece in pieces if piece.rows is not None])
    block = Block(block.X, block.loss, block.y, block.weights / block.weights.sum(), block.offset)
    part = Problem(data.on_block(block), penalty)
    now = time.perf_counter()
    if model is None:
        first = cold_start(part)
    else:
        alpha = np.concatenate([piece.alpha for piece in pieces if piece.alpha is not None])
        first = start_from(part, model, part.blocks.split(alpha))
    monitor = Monitor(part, budget._replace(deadline=now + budget.deadline), now)
    if not monitor.record(first):
        method(part, first, monitor)
    best = monitor.best
    if model is None:  # the caller of a cold start wants only the model
        alphas = [np.empty(0)] * len(pieces)
    else:
        sizes = [0 if piece.rows is None else piece.rows.X.n_rows for piece in pieces]
        alphas = np.split(part.blocks.join(part.alpha_of(best)), np.cumsum(sizes)[:-1])
    return alphas, (best.model, best.mean_loss, best.relative_gap, monitor.epoch)
