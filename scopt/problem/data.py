"""The data as the algorithms see it: centred, in the cheapest layout, and with the statistics that they need.

With an intercept, a column that lies far from 0 is replaced by X_j - shift_j, and y by y - y_shift. origin.py converts
the intercept back. The statistics are computed on first use, since each costs a pass.
"""

import math
from copy import copy
from functools import cached_property

import numpy as np

from .._utils.types import Array
from ..inputs.dataset import Description
from ..losses import Loss
from ..losses._kernel import Kernel
from ..matrix.by_columns.columns import take_columns
from ..matrix.by_rows.products import column_moments, row_squares
from ..matrix.by_rows.sample import far_centre, find_shift, nonzero_shares, sampled_spreads, spread_evenly
from ..matrix.by_rows.tiles import compress
from ..matrix.rows import Matrix, by_columns
from ._passes import target_sums
from .blocks import Block, Blocks, LocalBlocks, Sums
from .origin import Origin
from .stopping_rule import EPSILON

_SAMPLE_ROWS = 41  # the number of rows from which the shifts are estimated
# y is shifted if its median is this many deviations from 0. A smaller shift would gain nothing: the intercept starts
# at the mean, so only precision is at stake.
_FAR_TARGET = 10
_SPREAD_ROWS, _SPREAD_STEP = 128, 200  # the columns' rough spreads are from so many rows, or from one in so many
_SPARSE_SHARE = 0.1  # a dense array with a smaller share of non-zeros than this is copied to CSR
_FEWEST_TO_COMPRESS = 100_000  # an array with fewer entries is not worth that copy
_FEWEST_COLUMNS_TO_COMPRESS = 32  # nor is one with fewer columns
_SPARSITY_SAMPLE_ROWS = 16  # the number of rows from which the share of non-zeros is estimated
_ENTRIES_PER_THREAD_OF_PART = 600_000  # a subset of the rows takes many short passes, so threads pay off later
_ROW_OVERHEAD = 16  # the fixed cost of visiting a row, in stored entries
_VARIANCE_ROUNDING = 1e-14  # the error of a variance computed as E[x^2] - E[x]^2, relative to E[x^2]


class Data:
    """The rows of one fit. All means are weighted, and those of X and y are taken after the shifts."""

    blocks: Blocks
    n_stored: int
    n_rows: int  # counts only the rows whose weight is above 0
    mean_y: float
    mean_square_y: float
    has_offset: bool
    constant_hessian: Array | None  # the Hessian of a quadratic loss, kept for later fits once one has formed it

    def __init__(
        self,
        blocks: Blocks,
        description: Description,
        loss: Loss,
        fit_intercept: bool,
        standardize: bool,
        may_shift: bool = True,
    ) -> None:
        """X and y are shifted only if they `may_shift`, which they may not when the intercept is constrained."""
        self.definition = loss
        self.fit_intercept = fit_intercept
        self.n_features = description.n_features
        self.loss: Kernel = description.kernel
        self.is_private = description.is_private
        self.n_threads = blocks.n_threads if isinstance(blocks, LocalBlocks) else 1
        shift, y_shift = None, 0.0
        if fit_intercept and may_shift:
            _, (rows, targets, offsets) = blocks.run(_sample, None, _SAMPLE_ROWS / description.n_rows)
            shift = find_shift(rows)
            if offsets:  # the intercept absorbs a constant in the offsets, just as it does one in y
                y_shift = -far_centre(np.concatenate(offsets), 0.0)
            elif loss._link.in_units_of_y:
                y_shift = far_centre(np.concatenate(targets), _FAR_TARGET)
        self._adopt(*blocks.replace(_prepare, shift, y_shift))
        if shift is None and description.equal_weights:
            self.mean_squared_norm = description.sum_of_squares / description.n_rows

        variance = self.mean_square_y  # without an intercept it is taken about 0
        if fit_intercept:
            variance -= self.mean_y**2
        spread = math.sqrt(max(variance, 0.0))
        y_is_constant = spread <= 4 * EPSILON * abs(y_shift + self.mean_y)
        self.score_scale = loss._score_scale(spread or 1.0)
        self.origin = Origin(shift, y_shift, self.score_scale)
        self.y_unit = 1.0
        if standardize and loss._link.in_units_of_y and not y_is_constant:
            self.y_unit = spread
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
        """Return a copy that holds other blocks, without the cached statistics of these."""
        other = copy(self)
        for name in (
            "column_squares",
            "column_variances",
            "column_means",
            "null_score",
            "mean_squared_norm",
            "rough_spreads",
        ):
            vars(other).pop(name, None)
        other._adopt(blocks, statistics)
        other.origin = Origin(None, 0.0, self.score_scale)  # its models never reach the user, so need no conversion
        return other

    def without_rows(self) -> "Data":
        """Return a copy without the blocks. It is small enough to send to a worker, which can call `on_block`."""
        other = self._derived(self.blocks, (0, 0, 0.0, 0.0, False))
        del other.blocks
        return other

    def on_block(self, block: Block) -> "Data":
        """Return the data of other rows that have the same columns and shifts."""
        n_threads = min(self.n_threads, block.X.n_stored // _ENTRIES_PER_THREAD_OF_PART or 1)
        return self._derived(LocalBlocks(block, n_threads), _statistics(block))

    def snapshot(self) -> "Data":
        """Return the same data, copied if the caller could still change the arrays that it is read from."""
        if self.is_private:
            return self
        whole = self.local.whole
        other = copy(self)
        other.blocks = LocalBlocks(whole.take(np.arange(whole.X.n_rows)), self.n_threads)
        other.constant_hessian = None
        return other

    def by_rows(self) -> "Data":
        """Return the same data with its rows at hand, as every method but the active set needs them."""
        if not self.is_local or self.local.whole.X.transposed is None:
            return self
        whole, other = self.local.whole, copy(self)
        whole = whole.with_columns(_compressed(whole.X.by_rows()))
        other._adopt(LocalBlocks(whole, self.n_threads), _statistics(whole))
        return other

    def on_columns(self, columns: Array) -> "Data":
        """Return the data with a copy of only these columns."""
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
        return (self.n_stored + _ROW_OVERHEAD * self.n_rows) * self.loss.n_outputs

    @property
    def score_per_alpha(self) -> float:
        """The change of score over which a row's alpha typically changes by its own size."""
        return max(self.loss.gamma, self.score_scale / self.loss.steepest)

    @property
    def typical_curvatures(self) -> Array:
        """The diagonal that the mean loss's Hessian typically has, with the intercept's entry last."""
        return np.append(self.column_squares, 1.0) / self.score_per_alpha

    @property
    def is_smooth(self) -> bool:
        """Whether the loss is curved over about as wide a range as the scores cover."""
        return self.loss.gamma >= 0.5 * self.score_per_alpha

    @property
    def is_one_sided(self) -> bool:
        """Whether y holds only one class, only 0, or only proportions of 1. Moving all scores one way then never raises
        the loss."""
        if self.definition.task == "binary":
            return abs(self.mean_y) > 1 - 1e-12
        if self.definition._link.is_proportion:
            return not 0 < self.mean_y < 1 - 1e-12
        return self.definition._link.is_log and self.mean_y == 0

    @cached_property
    def null_score(self) -> float | None:
        """The best intercept for coefficients of 0, where it has a closed form."""
        best = self.definition._null_score(self.mean_y)
        if best is None or not self.has_offset:
            return best
        if not self.definition._link.is_log:
            return None
        _, (numerator, denominator) = self.blocks.run(_log_parts, None, getattr(self.definition, "_power", 1.0))
        return float(np.logaddexp.reduce(numerator) - np.logaddexp.reduce(denominator))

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
        """Each column's variance: about its mean with an intercept, and about 0 without one.

        A variance that rounding alone could explain is returned as 0.
        """
        if not self.fit_intercept:
            return self.column_squares
        means = self.column_means
        variances = self.column_squares - means**2
        unshifted_means = means
        if self.origin.shift is not None:
            unshifted_means = means + self.origin.shift
        rounding = np.maximum((2 * EPSILON * unshifted_means) ** 2, _VARIANCE_ROUNDING * self.column_squares)
        return np.where(variances > rounding, variances, 0)

    @cached_property
    def rough_spreads(self) -> Array | None:
        """Each column's standard deviation, if that is known, and otherwise that of a sample, which saves a pass."""
        if "column_variances" in vars(self):
            return np.sqrt(self.column_variances)
        if not self.is_local:
            return None
        X, weights = self.local.whole.X, self.local.whole.weights
        return sampled_spreads(X, weights, max(_SPREAD_ROWS, X.n_rows // _SPREAD_STEP), self.fit_intercept)

    @cached_property
    def mean_squared_norm(self) -> float:
        if "column_squares" in vars(self):
            return float(self.column_squares.sum())
        return self.blocks.run(_squared_norms, None)[1][0]


def _sample(block: Block, state: None, share: float) -> tuple[None, Sums]:
    """Take this share of the rows of X, y and the offsets. Each is put in a list, so that adding sums joins them."""
    count = math.ceil(share * block.X.n_rows)
    if block.has_equal_weights:
        rows = spread_evenly(block.X.n_rows, count)
    else:
        rows = block.weights.nonzero()[0]
        rows = rows[spread_evenly(len(rows), count)]
    offsets = [] if block.offset is None else [block.offset.take(rows)]
    return None, ([block.X.take(rows).by_rows()], [block.y.take(rows)], offsets)


def _prepare(block: Block, state: None, shift: Array | None, y_shift: float) -> tuple[Block, Sums]:
    """Apply the shifts and choose the layout. If there are offsets, they take the shift in place of y."""
    X = block.X
    if shift is not None:
        X = X.shifted(shift)
    X = _compressed(X)
    if X is not block.X or y_shift:
        block = block.with_columns(X)
    if y_shift and block.offset is not None:
        block.offset = block.offset + y_shift
    elif y_shift:
        block.y = block.y - y_shift
    return block, _statistics(block)


def _compressed(X: Matrix) -> Matrix:
    """Return a sparse copy of a large dense matrix that is mostly 0, and any other matrix as it is."""
    if not X.dense or X.n_features < _FEWEST_COLUMNS_TO_COMPRESS or X.n_stored < _FEWEST_TO_COMPRESS:
        return X
    if X.transposed is not None:
        return by_columns(_compressed(X.transposed), X.shift)
    share = nonzero_shares(X, _SPARSITY_SAMPLE_ROWS).mean()
    if share > _SPARSE_SHARE:
        return X
    most_entries = (2 * share + 0.01) * X.n_stored  # the sample may have underestimated the share
    return compress(X, most_entries) or X


def _statistics(block: Block) -> Sums:
    return block.X.n_stored, *target_sums(block.y, block.weights), block.offset is not None


def _with_loss(block: Block, state: None, loss: Kernel) -> tuple[Block, Sums]:
    return Block(block.X, loss, block.y, block.given_weights, block.offset, block.number), ()


def _take_columns(block: Block, state: None, columns: Array) -> tuple[Block, Sums]:
    block = block.with_columns(_compressed(take_columns(block.X, columns)))
    return block, _statistics(block)


def _log_parts(block: Block, state: None, power: float) -> tuple[None, Sums]:
    """Return the logarithms of the numerator and the denominator of the best intercept under a log link:

    exp(b) = sum_i weights_i y_i exp((1 - power) offset_i) / sum_i weights_i exp((2 - power) offset_i)
    """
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
