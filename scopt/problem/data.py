"""The rows as the algorithms see them: centred, in the cheapest layout, and with the scales that they need."""

import math
from copy import copy
from functools import cached_property

import numpy as np

from .._utils.types import Array
from ..inputs.dataset import Description
from ..losses import Loss
from ..losses._kernel import Kernel
from ..matrix.columns import take_columns
from ..matrix.products import column_moments, row_squares
from ..matrix.rows import Matrix
from ..matrix.sample import far_centre, find_shift, nonzero_shares, spread_evenly
from ..matrix.tiles import compress
from ._passes import target_sums
from .blocks import Block, Blocks, LocalBlocks, Sums
from .origin import Origin
from .stopping_rule import EPSILON

_SAMPLE_ROWS = 41
_FAR_TARGET = 10  # times its deviation; only precision is at stake, since the intercept starts at the mean
_SPARSE_SHARE = 0.1  # an array with fewer non-zeros than this is copied to CSR
_ENTRIES_PER_THREAD_OF_PART = 600_000  # a part takes many short passes
_FEWEST_TO_COMPRESS = 100_000  # entries, in at least 32 columns


class Data:
    """Means are weighted, and those of X and y are taken after their shifts."""

    blocks: Blocks
    n_stored: int
    n_rows: int  # of weight above 0
    mean_y: float
    mean_square_y: float
    has_offset: bool
    constant_hessian: Array | None  # that of a quadratic loss, once a fit has formed it; later fits reuse it

    def __init__(
        self, blocks: Blocks, description: Description, loss: Loss, fit_intercept: bool, standardize: bool
    ) -> None:
        self.definition, self.fit_intercept, self.n_features = loss, fit_intercept, description.n_features
        self.loss: Kernel = description.kernel
        self.is_private = description.is_private
        self.n_threads = blocks.n_threads if isinstance(blocks, LocalBlocks) else 1
        shift, y_shift = None, 0.0
        if fit_intercept:
            _, (rows, targets, offsets) = blocks.run(_sample, None, _SAMPLE_ROWS / description.n_rows)
            shift = find_shift(rows)
            y_shift = far_centre(np.concatenate(targets), _FAR_TARGET) if loss._link.in_units_of_y else 0.0
            y_shift = -far_centre(np.concatenate(offsets), 0.0) if offsets else y_shift  # the intercept absorbs it too
        self._adopt(*blocks.replace(_prepare, shift, y_shift))
        if shift is None and description.equal_weights:
            self.mean_squared_norm = description.sum_of_squares / description.n_rows

        spread = math.sqrt(max(self.mean_square_y - fit_intercept * self.mean_y**2, 0.0))
        constant = spread <= 4 * EPSILON * abs(y_shift + self.mean_y)
        self.score_scale = loss._score_scale(spread or 1.0)
        self.origin = Origin(shift, y_shift, self.score_scale)
        self.y_unit = spread if standardize and loss._link.in_units_of_y and not constant else 1.0
        if self.y_unit != 1:
            if not 1e-100 < self.y_unit < 1e100:
                raise ValueError(f"standardize cannot scale y, whose spread is {spread:g}; rescale it first")
            self.loss = self.loss.in_units(self.y_unit)
        self.loss = loss._kernel_near(self.loss, self.mean_y)
        if self.loss is not description.kernel:
            self.blocks = self.blocks.replace(_with_loss, self.loss)[0]

    def _adopt(self, blocks: Blocks, statistics: Sums) -> None:
        self.blocks = blocks
        self.n_stored, self.n_rows, self.mean_y, self.mean_square_y, self.has_offset = statistics
        self.constant_hessian = None

    def _derived(self, blocks: Blocks, statistics: Sums) -> "Data":
        other = copy(self)
        for name in ("column_squares", "column_variances", "column_means", "null_score", "mean_squared_norm"):
            vars(other).pop(name, None)
        other._adopt(blocks, statistics)
        other.origin = Origin(None, 0.0, self.score_scale)  # its models never reach the user
        return other

    def without_rows(self) -> "Data":
        """What `on_block` needs, small enough to be sent to a worker."""
        other = self._derived(self.blocks, (0, 0, 0.0, 0.0, False))
        del other.blocks
        return other

    def on_block(self, block: Block) -> "Data":
        """Other rows with the same columns and shifts."""
        n_threads = min(self.n_threads, block.X.n_stored // _ENTRIES_PER_THREAD_OF_PART or 1)
        return self._derived(LocalBlocks(block, n_threads), _statistics(block))

    def snapshot(self) -> "Data":
        """The same data, safe from whatever the caller does to its arrays later."""
        if self.is_private:
            return self
        whole, other = self.local.whole, copy(self)
        block = whole.take(np.arange(whole.X.n_rows))
        other.blocks, other.constant_hessian = LocalBlocks(block, self.n_threads), None
        return other

    def on_columns(self, columns: Array) -> "Data":
        """A copy of some columns."""
        other = self._derived(*self.blocks.replace(_take_columns, columns))
        other.n_features = len(columns)
        return other

    @property
    def local(self) -> LocalBlocks:
        """The blocks of data that is in this process's memory."""
        assert isinstance(self.blocks, LocalBlocks)
        return self.blocks

    @property
    def is_local(self) -> bool:
        return isinstance(self.blocks, LocalBlocks)

    @property
    def epoch_work(self) -> int:
        """The work of one pass, in stored entries."""
        return (self.n_stored + 16 * self.n_rows) * self.loss.n_outputs

    @property
    def score_per_alpha(self) -> float:
        """The change of score over which a row's alpha typically changes by its own size."""
        return max(self.loss.gamma, self.score_scale / self.loss.steepest)

    @property
    def is_smooth(self) -> bool:
        """Whether the loss is curved over about as wide a range as the scores cover."""
        return self.loss.gamma >= 0.5 * self.score_per_alpha

    @property
    def is_one_sided(self) -> bool:
        """One class alone, or counts that are all 0: the scores can only gain by moving one way."""
        if self.definition.task == "binary":
            return abs(self.mean_y) > 1 - 1e-12
        return self.definition._link.is_log and self.mean_y == 0

    @cached_property
    def null_score(self) -> float | None:
        """The best intercept for coefficients of 0, where it has a closed form."""
        best = self.definition._null_score(self.mean_y)
        if best is None or not self.has_offset:
            return best
        if not self.definition._link.is_log:
            return None
        _, (falling, rising) = self.blocks.run(_log_parts, None, getattr(self.definition, "_power", 1.0))
        return float(np.logaddexp.reduce(falling) - np.logaddexp.reduce(rising))

    @cached_property
    def offset_range(self) -> tuple[float, float]:
        if not self.has_offset:
            return 0.0, 0.0
        _, (ends,) = self.blocks.run(_offset_ends, None)
        return min(ends), max(ends)

    @cached_property
    def column_squares(self) -> Array:
        return self.blocks.run(_moments, None, False)[1][1]

    @cached_property
    def column_means(self) -> Array:
        _, (means, self.column_squares) = self.blocks.run(_moments, None, True)
        return means

    @cached_property
    def column_variances(self) -> Array:
        """About the mean with an intercept, and about 0 without. Variation in the last digits alone counts as 0."""
        if not self.fit_intercept:
            return self.column_squares
        means = self.column_means
        variances = self.column_squares - means**2
        level = means if self.origin.shift is None else means + self.origin.shift
        return np.where(variances > np.maximum((2 * EPSILON * level) ** 2, 1e-14 * self.column_squares), variances, 0)

    @cached_property
    def mean_squared_norm(self) -> float:
        if "column_squares" in vars(self):
            return float(self.column_squares.sum())
        return self.blocks.run(_squared_norms, None)[1][0]


def _sample(block: Block, state: None, share: float) -> tuple[None, Sums]:
    """Sums: lists, which add up by joining."""
    count, weights = math.ceil(share * block.X.n_rows), block.weights
    if block.has_equal_weights:
        rows = spread_evenly(block.X.n_rows, count)
    else:
        rows = weights.nonzero()[0]
        rows = rows[spread_evenly(len(rows), count)]
    return None, ([block.X.take(rows)], [block.y.take(rows)], [] if block.offset is None else [block.offset.take(rows)])


def _prepare(block: Block, state: None, shift: Array | None, y_shift: float) -> tuple[Block, Sums]:
    X = _compressed(block.X if shift is None else block.X.shifted(shift))
    if X is not block.X or y_shift:
        block = block.with_columns(X)
    if y_shift and block.offset is not None:
        block.offset = block.offset + y_shift
    elif y_shift:
        block.y = block.y - y_shift
    return block, _statistics(block)


def _compressed(X: Matrix) -> Matrix:
    if not X.dense or X.n_features < 32 or X.n_stored < _FEWEST_TO_COMPRESS:
        return X
    share = nonzero_shares(X, 16).mean()
    return X if share > _SPARSE_SHARE else compress(X, (2 * share + 0.01) * X.n_stored) or X


def _statistics(block: Block) -> Sums:
    return block.X.n_stored, *target_sums(block.y, block.weights), block.offset is not None


def _with_loss(block: Block, state: None, loss: Kernel) -> tuple[Block, Sums]:
    return Block(block.X, loss, block.y, block.given_weights, block.offset, block.number), ()


def _take_columns(block: Block, state: None, columns: Array) -> tuple[Block, Sums]:
    block = block.with_columns(_compressed(take_columns(block.X, columns)))
    return block, _statistics(block)


def _log_parts(block: Block, state: None, power: float) -> tuple[None, Sums]:
    """The logarithms of the sums of y exp((1 - power) offset) and of exp((2 - power) offset), which b must balance."""
    assert block.offset is not None
    parts = []
    for rate, factors in ((1 - power, block.weights * block.y), (2 - power, block.weights)):
        exponents = np.where(factors > 0, rate * block.offset, -1e300)
        top = exponents.max()
        parts.append([top + math.log(np.einsum("i,i", factors, np.exp(exponents - top)) or 1.0)])
    return None, tuple(parts)


def _offset_ends(block: Block, state: None) -> tuple[None, Sums]:
    assert block.offset is not None
    return None, ([float(block.offset.min()), float(block.offset.max())],)


def _squared_norms(block: Block, state: None) -> tuple[None, Sums]:
    return None, (float(np.einsum("i,i", block.weights, row_squares(block.X))),)


def _moments(block: Block, state: None, with_means: bool) -> tuple[None, Sums]:
    return None, column_moments(block.X, block.weights, with_means)
