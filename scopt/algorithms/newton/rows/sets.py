"""Working sets of rows, for a piecewise loss on a tall table (Portnoy and Koenker, Statistical Science 12, 1997).

Most rows lie well within a linear piece of the loss. The rows of each piece form a group, which is folded into one row:
their weighted mean, with all their weight. By Jensen's inequality that can only lower the objective, and it changes
nothing while they all stay on that piece. Giving each of them the mean row's alpha leaves D as it is. So

    gap on all the rows = gap on the set + excess,    where excess = loss on all the rows - loss on the set

The excess comes from the rows that have left their piece, and those join the next set.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._utils.types import Array
from ....matrix.by_rows.products import row_squares
from ....matrix.by_rows.sample import spread_evenly
from ....matrix.by_rows.stacking import from_rows
from ....problem.blocks import Block, Sums, stack_blocks
from ....problem.monitor import Monitor
from ....problem.problem import Certificate, Problem
from . import subset
from ._groups import group_sums, slacks

_ROWS_PER_FEATURE = 3  # a set has at least this many rows for each feature, besides the rows without slack
_FEWEST_ROWS = 500  # and at least this many in all
_SHARE_PER_ERROR = 3  # a set takes the share _SHARE_PER_ERROR * sqrt(relative error) of the rows
_FIRST_SMOOTHING = 0.15  # its solver smooths as for a relative gap of _FIRST_SMOOTHING * sqrt(relative error)
_LARGEST_SHARE = 0.5  # a set with a larger share of the rows saves too little
_SAFETY = 0.5  # a set is solved to this fraction of the fit's tolerance
_LARGE_SET = 30_000  # a set with more rows may be solved only roughly, in order to choose a smaller one
_GAIN_ON_LARGE_SET = 300  # such a rough solve divides the error by this factor
# Discrete data can have many rows tied near the kink, so that the quantile of the distances is nearly 0. The cut-off
# is therefore at least _LEAST_CUTOFF * share * mean distance.
_LEAST_CUTOFF = 0.3
_MOST_SETS = 8  # after these, a method on all the rows takes over
_MOST_STEPS = 300  # on one set
_QUANTILE_ROWS = 10_000  # the size of the sample from which the cut-off is estimated
_LEAST_LEVERAGE = 1e-100  # avoids a division by 0 for a row of zeros
_KEPT = 4  # the group of the rows in the set; groups 0 to 3 are numbered by their label and the bound of their alpha


class Rows(NamedTuple):
    """The state of a block's rows."""

    alpha: Array
    z: Array
    leverage: Array  # approximate; it keeps the rows with rare columns, which alone determine those coefficients
    groups: Array | None = None


def least_size(problem: Problem) -> int:
    return max(_ROWS_PER_FEATURE * problem.data.n_features, _FEWEST_ROWS)


def run(
    problem: Problem, start: Certificate, monitor: Monitor, error: float, method: Callable[..., None]
) -> tuple[Certificate, float]:
    """Solve on a sequence of sets. `error` estimates the start's relative error in the objective.

    Unless the monitor has an outcome, return a start and its error for a method that takes all the rows.
    """
    data, blocks, penalty = problem.data, problem.blocks, problem.penalty
    # A coefficient's variance is about the reciprocal of its entry on the diagonal of the penalised Hessian.
    diagonal = data.column_squares + penalty.l2_by_feature() * data.score_per_alpha
    variances = np.divide(1, diagonal, out=np.zeros(data.n_features), where=diagonal > 0)
    start_alpha = None if start.point.alpha is None else problem.alpha_of(start)
    rows, (loss,) = blocks.run(_begin, start_alpha, start.model, variances, data.fit_intercept)
    model = start.model
    lowest_primal = loss + penalty.value(model)
    best = start, error
    share = _share(problem, error)
    keep_all = False
    tol = _SAFETY * monitor.budget.tol
    for _ in range(_MOST_SETS):
        rows, (size,) = blocks.run(_choose, rows, share, keep_all, data.definition.task == "binary")
        entries = data.n_stored * size / data.n_rows
        is_too_large_to_send = not data.is_local and entries > subset.MOST_TRAVELLING_ENTRIES
        if size > _LARGEST_SHARE * data.n_rows or is_too_large_to_send:
            break
        goal = tol
        rough_goal = error / _GAIN_ON_LARGE_SET
        if size > _LARGE_SET and _share(problem, rough_goal) * data.n_rows < size / 3:  # the next set is much smaller
            goal = max(rough_goal, tol)

        pieces, _ = blocks.run(_fold, rows)
        smoothed = partial(method, relative_gap=_FIRST_SMOOTHING * math.sqrt(error))
        alphas, model, folded_loss, gap = subset.solve(problem, pieces, model, monitor, goal, _MOST_STEPS, smoothed)
        rows, (loss,) = blocks.run(_unfold, blocks.pair(rows, alphas), model)
        primal = loss + penalty.value(model)
        excess = 0.0  # relative to the objective, as `gap` is
        if primal > 0:
            excess = max(loss - folded_loss, 0.0) / primal

        has_failed = gap > goal
        if gap + excess <= monitor.budget.tol or monitor.due or has_failed:
            certificate = problem.certify(model, blocks.run(_alpha, rows)[0])
            if certificate.primal <= lowest_primal:
                best = certificate, min(certificate.relative_gap, 1.0)
            if monitor.record(certificate) or has_failed or excess == 0:
                break
        keep_all = excess > goal
        if keep_all:  # the rows that have left their pieces are added to this set
            share /= 2
        else:  # a new and smaller set follows
            share = _share(problem, goal)
        error = min(error, gap + excess)
        if primal < lowest_primal:
            lowest_primal = primal
            best = start._replace(model=model), error
    return best


def _share(problem: Problem, error: float) -> float:
    """Return the share of the rows that a set needs, for a model with this relative error."""
    return min(max(_SHARE_PER_ERROR * math.sqrt(error), least_size(problem) / problem.data.n_rows), 1.0)


def _begin(block: Block, alpha: Array | None, model: Array, variances: Array, fit_intercept: bool) -> tuple[Rows, Sums]:
    """Set up the rows' state. The sum is the loss."""
    z = block.scores(model)
    if alpha is None:
        alpha = block.loss.responses(block.y, z, z, 0.0)
    intercept_variance = 1.0 if fit_intercept else _LEAST_LEVERAGE
    leverage = row_squares(block.X, variances) + intercept_variance
    return Rows(alpha, z, leverage), (block.loss.sum_values(block.y, block.weights, z),)


def _choose(block: Block, rows: Rows, share: float, keep_all: bool, has_labels: bool) -> tuple[Rows, Sums]:
    """Assign the rows to groups. The sum is the size of the set.

    The set holds the rows without slack, and the `share` of all the rows that have the least slack / leverage. With
    `keep_all` it also holds the previous set.
    """
    distance = slacks(block.loss, block.y, rows.z, rows.alpha)
    distance /= rows.leverage
    sample = distance[spread_evenly(len(distance), _QUANTILE_ROWS)]
    rank = int(share * len(sample))
    positive = np.sort(sample[sample > 0])
    cutoff = np.inf
    if rank < len(positive):
        cutoff = max(positive[rank], _LEAST_CUTOFF * share * positive.mean())
    kept = distance <= cutoff
    if keep_all and rows.groups is not None:
        kept |= rows.groups == _KEPT
    alpha = rows.alpha[:, 0]
    if has_labels:  # for each label, alpha is either 0 or at its other bound
        is_positive = (block.y > 0).view(np.int8)
        groups = (alpha != 0).view(np.int8) + 2 * is_positive
    else:  # alpha is at its lower or its upper bound
        groups = (alpha > 0).view(np.int8)
    kept &= block.weights > 0  # a row without weight can stay in any group, since it adds nothing to it
    groups[kept] = _KEPT
    return rows._replace(groups=groups), (np.count_nonzero(kept),)


def _fold(block: Block, rows: Rows) -> tuple[subset.Piece, Sums]:
    """Return the set's rows, followed by the mean row of each group. An empty group has the weight 0."""
    assert rows.groups is not None
    kept = np.flatnonzero(rows.groups == _KEPT)
    d = block.X.n_features
    columns = [block.y, rows.alpha[:, 0]]
    if block.offset is not None:
        columns.append(block.offset)
    sums = group_sums(block.X, block.weights, rows.groups, _KEPT, *columns)
    weights = sums[:, d].copy()
    means = sums / np.where(weights > 0, weights, 1.0)[:, None]
    y, alpha, *offset = means[:, d + 1 :].T.copy()
    y[weights == 0] = block.y[0]  # even an empty group needs a valid target
    folded = Block(from_rows(means[:, :d], block.X.dense), block.loss, y, weights, *offset)
    together = stack_blocks([block.take(kept), folded])
    return subset.Piece(together, np.concatenate([rows.alpha[kept], alpha[:, None]])), ()


def _unfold(block: Block, state: tuple[Rows, Array], model: Array) -> tuple[Rows, Sums]:
    """Give each row its alpha from the set's solution, or that of its group. The sum is the loss on all the rows."""
    rows, solved = state
    assert rows.groups is not None
    alpha = np.append(solved[-_KEPT:], 0.0).take(rows.groups)[:, None]
    alpha[rows.groups == _KEPT] = solved[:-_KEPT]
    if not block.weights.all():  # a row without weight may have got an alpha outside its own domain
        alpha = block.loss.projected(block.y, alpha)
    z = block.scores(model)
    return rows._replace(alpha=alpha, z=z), (block.loss.sum_values(block.y, block.weights, z),)


def _alpha(block: Block, rows: Rows) -> tuple[Array, Sums]:
    return rows.alpha, ()
