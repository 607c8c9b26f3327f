"""Solves a problem on a few rows from each block, in one place. On a cluster that is one round, however many steps."""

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

MOST_TRAVELLING_ENTRIES = 20_000_000  # that one worker may be sent
GAP_PER_ERROR = 4  # by about this factor, a gap overstates the distance from the optimum

Method: TypeAlias = Callable[[Problem, Certificate, Monitor], None]


class Piece(NamedTuple):
    """One block's share of the rows, and their alpha if the solve has a warm start."""

    rows: Block | None
    alpha: Array | None = None


def solve(
    problem: Problem, pieces: PerBlock, model: Array | None, monitor: Monitor, tol: float, steps: int, method: Method
) -> tuple[PerBlock, Array, float, float]:
    """(each piece's alpha, the model, its mean loss there, its relative gap there). The steps count as epochs."""
    budget = monitor.budget
    budget = Budget(tol, min(steps, budget.max_epochs - monitor.epoch), budget.deadline - time.perf_counter())
    arguments = problem.data.without_rows(), problem.penalty, model, budget, method
    alphas, (found, mean_loss, relative_gap, epochs) = problem.blocks.gather(_solve_together, pieces, *arguments)
    monitor.epoch += epochs
    return alphas, found, mean_loss, relative_gap


def _solve_together(
    pieces: Sequence[Piece], data: Data, penalty: Penalty, model: Array | None, budget: Budget, method: Method
) -> tuple[list[Array], Sums]:
    """The budget's deadline counts from now, since each process has its own clock."""
    block = stack_blocks([piece.rows for piece in pieces if piece.rows is not None])
    block = Block(block.X, block.loss, block.y, block.weights / block.weights.sum(), block.offset)
    part, now = Problem(data.on_block(block), penalty), time.perf_counter()
    if model is None:
        first = cold_start(part)
    else:
        alpha = np.concatenate([piece.alpha for piece in pieces if piece.alpha is not None])
        first = start_from(part, model, part.blocks.split(alpha))
    monitor = Monitor(part, budget._replace(deadline=now + budget.deadline), now)
    if not monitor.record(first):
        method(part, first, monitor)
    best, ends = monitor.best, np.cumsum([0 if piece.rows is None else piece.rows.X.n_rows for piece in pieces])
    alphas = (
        [np.empty(0)] * len(pieces) if model is None else np.split(part.blocks.join(part.alpha_of(best)), ends[:-1])
    )
    return alphas, (best.model, best.mean_loss, best.relative_gap, monitor.epoch)
