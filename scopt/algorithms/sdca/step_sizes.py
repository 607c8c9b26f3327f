"""SDCA's step sizes 1 / (l2_j + kappa_j), and the proximal weights kappa in them.

A column without a quadratic penalty needs a kappa to have a step size at all. On an ill-conditioned problem the others
gain from one too: it lowers the rows' Lipschitz constants, so each dual step goes further (Shalev-Shwartz and Zhang,
Mathematical Programming 155, 2016). Too much kappa slows w, and too little slows alpha. So
kappa_j = strength * share_j, and the strength is tuned until both move equally far, each in its own metric.
"""

import math
from enum import Enum, auto

import numpy as np

from ..._utils.types import Array
from ...matrix.products import row_squares
from ...problem.blocks import Block, Sums
from ...problem.problem import Problem

# Unpenalised columns together add this share to the rows' curvature. So does the intercept, or less where its centre
# moves many times in a sweep. But a column always moves by this many typical scores per unit of mean alpha.
_UNPENALISED_SHARE, _INTERCEPT_SHARE, _LEAST_MOVE = 0.25, 0.03, 10
_MANY_ROWS = 256
_EMPTY_COLUMN_STEP = 1e100
_FIRST_CONDITION = 3  # where no penalty suggests one
_TUNING_RANGE, _LARGEST_RETUNE = 1e9, 4


class Style(Enum):
    """How kappa is shared among the features."""

    NORMS = auto()  # by the column's norm: the best for counts, and for columns of like scale
    SQUARES = auto()  # by its square, which undoes any column scales
    OUTLIERS = auto()  # likewise, but so weak that only the largest columns feel it: for wide data that fits exactly


def lipschitz_constants(block: Block, state: None, step_sizes: Array) -> tuple[Array, Sums]:
    squares = row_squares(block.X, step_sizes) if len(step_sizes) > 1 else row_squares(block.X) * step_sizes[0]
    return np.multiply(block.weights, squares, out=squares), ()


def dual_movement(block: Block, lipschitz: Array, old: Array, new: Array) -> Array:
    """Of each row."""
    change = new - old
    return np.einsum("i,ij,ij->i", block.weights * lipschitz, change, change)


def next_tuning(epochs_done: int) -> int:
    """The epoch at which to tune again. The windows grow, so that the strength settles."""
    return epochs_done + max(4, epochs_done // 4)


class StepSizes:
    """Without a `style`, only what must have a kappa gets one. `crowding` blocks take their steps at the same time.

    The `curvature` is the mean over the rows of sum_j step_size_j x_ij^2.
    """

    def __init__(self, problem: Problem, style: Style | None, crowding: int = 1) -> None:
        data, penalty = problem.data, problem.penalty
        self.problem, self.unit = problem, data.score_per_alpha / crowding
        self.strength, self.limits = 0.0, (0.0, 0.0)
        factors = penalty.l2_factors
        self.proximal = style is not None or penalty.lacks_l2 or (factors is not None and np.ptp(factors, axis=1).any())
        if not self.proximal and factors is None:
            self.by_feature, self.curvature = np.array([1 / penalty.lam]), problem.dual_curvature
            return
        self.l2, self.squares = np.broadcast_to(penalty.l2_by_feature(), data.n_features), data.column_squares
        self.tuned = (self.squares > 0) & ((self.l2 > 0) | (penalty.lam == 0))
        self.shares = np.sqrt(self.squares * self.l2) if style is Style.NORMS and penalty.lam else self.squares
        self.shares = self.shares * self.tuned
        if style is not None and self.tuned.any():
            self._choose_strength(style, data.n_rows)
        self._update()

    def _choose_strength(self, style: Style, n_rows: int) -> None:
        squares, shares, present = self.squares[self.tuned], self.shares[self.tuned], self.problem.dual_curvature
        if style is Style.OUTLIERS and present:
            self.strength = 1 / np.sort(squares / self.l2[self.tuned])[-2 * n_rows :][0]
            self.limits = self.strength, self.strength
            return
        # Start where the curvature is the geometric mean of its present value and the ideal one.
        ideal = n_rows * self.unit
        wanted = min(math.sqrt(present) * math.sqrt(ideal), 0.5 * present) if present else _FIRST_CONDITION * ideal
        self.strength = (squares / shares).sum() / wanted
        for _ in range(2):
            self.strength *= (squares / (self.l2[self.tuned] + self.strength * shares)).sum() / wanted
        self.limits = self.strength / _TUNING_RANGE, self.strength * _TUNING_RANGE

    def _update(self) -> None:
        total = self.l2 + self.strength * self.shares
        self.by_feature = np.divide(1, total, out=np.full(len(total), _EMPTY_COLUMN_STEP), where=total > 0)
        self.curvature = float(np.einsum("i,i,i", self.squares, self.by_feature, total > 0))
        if count := np.count_nonzero(free := (total == 0) & (self.squares > 0)):
            least = min(_LEAST_MOVE, self.problem.data.n_rows / count) * self.unit
            self.by_feature[free] = max(_UNPENALISED_SHARE * self.curvature / count, least) / self.squares[free]

    @property
    def for_intercept(self) -> float:
        data = self.problem.data
        share = _INTERCEPT_SHARE if data.is_local and data.n_rows >= _MANY_ROWS else _UNPENALISED_SHARE
        return max(share * self.curvature, _LEAST_MOVE * self.unit) * data.fit_intercept

    def retune(self, old_model: Array, new_model: Array, dual_moved: float) -> None:
        change = new_model[:-1] - old_model[:-1]
        primal_moved = self.strength * float(np.einsum("i,ij,ij", self.shares, change, change))
        if primal_moved > 0 and dual_moved > 0:
            factor = min(max((dual_moved / primal_moved) ** 0.25, 1 / _LARGEST_RETUNE), _LARGEST_RETUNE)
            self.strength = min(max(self.strength * factor, self.limits[0]), self.limits[1])
            self._update()
