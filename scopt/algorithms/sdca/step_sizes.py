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
from ...matrix.by_rows.products import row_squares
from ...problem.blocks import Block, Sums
from ...problem.problem import Problem

# The unpenalised columns and the intercept get step sizes that add only a share to the rows' curvature.
_UNPENALISED_SHARE = 0.25  # for all the unpenalised columns together, and by default also for the intercept
_INTERCEPT_SHARE = 0.03  # for an intercept whose centre moves many times in a sweep
_MANY_ROWS = 256  # its centre does so from this many rows on
_LEAST_MOVE = 10  # whatever the share, such a step size is at least this many times `score_per_alpha` / mean(x^2)

_EMPTY_COLUMN_STEP = 1e100  # stands for the infinite step size of an unpenalised column of zeros
_FIRST_CONDITION = 3  # the condition number to start from, where there is no L2 term to suggest one
_TUNING_RANGE = 1e9  # the strength stays within this factor of its first value
_LARGEST_RETUNE = 4  # one tuning changes the strength by this factor at most
_SHORTEST_WINDOW = 4  # epochs between two tunings


class Style(Enum):
    """How kappa is shared among the features."""

    NORMS = auto()  # by the column's norm: the best for counts, and for columns of like scale
    SQUARES = auto()  # by its square, which undoes any column scales
    OUTLIERS = auto()  # likewise, but so weak that only the largest columns feel it: for wide data that fits exactly


def lipschitz_constants(block: Block, state: None, step_sizes: Array) -> tuple[Array, Sums]:
    """Return q_i = weights_i sum_j step_size_j x_ij^2 for each row. A single step size applies to all the features."""
    squares = row_squares(block.X, step_sizes) if len(step_sizes) > 1 else row_squares(block.X) * step_sizes[0]
    return np.multiply(block.weights, squares, out=squares), ()


def dual_movement(block: Block, lipschitz: Array, old: Array, new: Array) -> Array:
    """Return how far each row's alpha has moved, in the dual metric: weights_i q_i |new_i - old_i|^2."""
    change = new - old
    return np.einsum("i,ij,ij->i", block.weights * lipschitz, change, change)


def next_tuning(epochs_done: int) -> int:
    """The epoch at which to tune again. The windows grow, so that the strength settles."""
    return epochs_done + max(_SHORTEST_WINDOW, epochs_done // 4)


class StepSizes:
    """The step sizes of the features and of the intercept.

    Without a `style`, only the coefficients that need a kappa get one. `n_blocks` is the number of blocks that take
    their steps at the same time. The `curvature` is the mean over the rows of sum_j step_size_j x_ij^2.
    """

    def __init__(self, problem: Problem, style: Style | None, n_blocks: int = 1) -> None:
        data, penalty = problem.data, problem.penalty
        self.problem = problem
        self.unit = data.score_per_alpha / n_blocks
        self.strength = 0.0
        self.limits = 0.0, 0.0  # of the strength
        factors = penalty.l2_factors
        # A feature has one step size for all its outputs, so an output with less than the largest l2 needs a kappa.
        outputs_differ = factors is not None and np.ptp(factors, axis=1).any()
        self.proximal = style is not None or penalty.lacks_l2 or outputs_differ or penalty.linear is not None
        if not self.proximal and factors is None:
            self.by_feature = np.array([1 / penalty.lam])
            self.curvature = problem.dual_curvature
            return
        self.l2 = np.broadcast_to(penalty.l2_by_feature(), data.n_features)
        self.squares = data.column_squares
        self.tuned = (self.squares > 0) & ((self.l2 > 0) | (penalty.lam == 0))  # the features that the strength acts on
        if style is Style.NORMS and penalty.lam:
            self.shares = np.sqrt(self.squares * self.l2) * self.tuned
        else:
            self.shares = self.squares * self.tuned
        if style is not None and self.tuned.any():
            self._choose_strength(style, data.n_rows)
        self._update()

    def _choose_strength(self, style: Style, n_rows: int) -> None:
        squares, shares = self.squares[self.tuned], self.shares[self.tuned]
        present = self.problem.dual_curvature
        if style is Style.OUTLIERS and present:
            # kappa exceeds l2 only in the 2 n_rows largest columns, and the strength is not tuned afterwards.
            largest = np.sort(squares / self.l2[self.tuned])[-2 * n_rows :]
            self.strength = 1 / largest[0]
            self.limits = self.strength, self.strength
            return
        ideal = n_rows * self.unit  # the curvature at which the condition number is 1
        if present:
            geometric_mean = math.sqrt(present) * math.sqrt(ideal)
            wanted = min(geometric_mean, 0.5 * present)
        else:
            wanted = _FIRST_CONDITION * ideal
        # Solve curvature(strength) = wanted: first as if l2 were 0, and then by two fixed-point iterations.
        self.strength = (squares / shares).sum() / wanted
        for _ in range(2):
            self.strength *= (squares / (self.l2[self.tuned] + self.strength * shares)).sum() / wanted
        self.limits = self.strength / _TUNING_RANGE, self.strength * _TUNING_RANGE

    def _update(self) -> None:
        """Compute the step sizes and the curvature for the present strength."""
        total = self.l2 + self.strength * self.shares
        self.by_feature = np.divide(1, total, out=np.full(len(total), _EMPTY_COLUMN_STEP), where=total > 0)
        self.curvature = float(np.einsum("i,i,i", self.squares, self.by_feature, total > 0))
        unpenalised = (total == 0) & (self.squares > 0)
        count = np.count_nonzero(unpenalised)
        if count:
            least = min(_LEAST_MOVE, self.problem.data.n_rows / count) * self.unit
            curvature_each = max(_UNPENALISED_SHARE * self.curvature / count, least)
            self.by_feature[unpenalised] = curvature_each / self.squares[unpenalised]

    @property
    def for_intercept(self) -> float:
        """The intercept's step size, which is 0 if there is no intercept."""
        data = self.problem.data
        if not data.fit_intercept:
            return 0.0
        centre_moves_often = self.problem.penalty.has_free_intercept and data.is_local and data.n_rows >= _MANY_ROWS
        share = _INTERCEPT_SHARE if centre_moves_often else _UNPENALISED_SHARE
        return max(share * self.curvature, _LEAST_MOVE * self.unit)

    def retune(self, old_model: Array, new_model: Array, dual_moved: float) -> None:
        """Multiply the strength by (dual movement / primal movement)^(1/4), where both are squared distances."""
        change = new_model[:-1] - old_model[:-1]
        primal_moved = self.strength * float(np.einsum("i,ij,ij", self.shares, change, change))
        if primal_moved > 0 and dual_moved > 0:
            factor = min(max((dual_moved / primal_moved) ** 0.25, 1 / _LARGEST_RETUNE), _LARGEST_RETUNE)
            self.strength = min(max(self.strength * factor, self.limits[0]), self.limits[1])
            self._update()
