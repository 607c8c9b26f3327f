"""The proximal terms that accelerate SDCA on ill-conditioned problems.

Adding kappa_j/2 (w_j - centre_j)^2 to the penalty makes rows less stiff, so each dual step goes further, and moving
the centres to w after each sweep keeps the optimum where it is. Too much kappa slows w, and too little slows alpha.
So kappa_j = strength * share_j, and the strength is tuned until both move equally far, each in its own metric.
"""

import math
from enum import Enum, auto

import numpy as np

from ..._types import Array
from ...matrix.products import column_squares, row_squares
from ...problem.blocks import Block, Sums
from ...problem.problem import Problem


def _block_column_squares(block: Block, state: None) -> tuple[None, Sums]:
    return None, (column_squares(block.X, block.weights),)


def stiffness(block: Block, reach: Array) -> Array:
    """How far a unit of each row's alpha moves that row's own score."""
    return block.weights * row_squares(block.X, reach)


def dual_movement(block: Block, row_stiffness: Array, old: Array, new: Array) -> float:
    change = new - old
    return float(np.einsum("i,ij,ij", block.weights * row_stiffness, change, change))


def intercept_reach(problem: Problem, total_stiffness: float, crowding: int = 1) -> float:
    """1 / kappa for the intercept: a constant column about half as long as a row, but never too short to move."""
    return max(0.25 * total_stiffness, 10 * problem.score_per_alpha / crowding) if problem.fit_intercept else 0.0


def next_tuning(epochs_done: int) -> int:
    """Ever longer windows, so that the strength settles."""
    return epochs_done + max(4, epochs_done // 4)


class Style(Enum):
    """How kappa is shared among the features."""

    NORMS = auto()  # by the column's norm: the best for counts, and for columns of like scale
    SQUARES = auto()  # by its square, which undoes any column scales
    OUTLIERS = auto()  # likewise, but so weak that only the largest columns feel it: for wide data that fits exactly


class Acceleration:
    """`crowding` is the number of blocks that take their steps at the same time."""

    def __init__(self, problem: Problem, style: Style = Style.NORMS, crowding: int = 1) -> None:
        self.lam, n_rows = problem.penalty.lam, problem.statistics.n_rows
        if "squares" not in problem.blocks.memo:
            problem.blocks.memo["squares"] = problem.blocks.run(_block_column_squares, None)[1][0]
        self.squares = problem.blocks.memo["squares"]
        self.shares = np.sqrt(self.squares) if style is Style.NORMS else self.squares
        used = self.squares > 0
        self.strength, self.limits = 0.0, (0.0, 0.0)
        if style is Style.OUTLIERS and used.any():
            self.strength = self.lam / np.sort(self.squares[used])[-2 * n_rows :][0]
            self.limits = self.strength, self.strength
        elif used.any():
            # Start where the rows' stiffness is the geometric mean of its present value and the ideal one.
            present, ideal = self.squares.sum() / self.lam, n_rows * problem.score_per_alpha / crowding
            wanted = min(math.sqrt(present) * math.sqrt(ideal), 0.5 * present)
            self.strength = (self.squares[used] / self.shares[used]).sum() / wanted
            for _ in range(2):
                self.strength *= self.total_stiffness() / wanted
            self.limits = 1e-9 * self.strength, 1e9 * self.strength

    def reach(self) -> Array:
        return 1 / (self.lam + self.strength * self.shares)

    def total_stiffness(self) -> float:
        return float(np.einsum("i,i", self.squares, self.reach()))

    def retune(self, old_model: Array, new_model: Array, dual_moved: float) -> None:
        change = new_model[:-1] - old_model[:-1]
        primal_moved = self.strength * float(np.einsum("i,ij,ij", self.shares, change, change))
        if primal_moved > 0 and dual_moved > 0:
            factor = min(max((dual_moved / primal_moved) ** 0.25, 0.25), 4)
            self.strength = min(max(self.strength * factor, self.limits[0]), self.limits[1])
