"""Working sets of rows, for a piecewise loss on a tall table (Portnoy and Koenker, Statistical Science 12, 1997).

Most rows lie well within a linear piece of the loss. Those of one piece are folded into one row: their weighted mean,
with all their weight. By Jensen's inequality that can only lower the objective, and it changes nothing while they all
stay on that piece. Giving each of them the mean row's alpha leaves D as it is. So the gap on all the rows is that on
the set, plus the `excess` loss of the rows that have strayed. Those join the next set.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._utils.types import Array
from ....matrix.products import row_squares
from ....matrix.sample import spread_evenly
from ....matrix.stacking import from_rows
from ....problem.blocks import Block, Sums, stack_blocks
from ....problem.monitor import Monitor
from ....problem.problem import Certificate, Problem
from . import subset
from ._groups import group_sums, slacks

_ROWS_PER_FEATURE, _FEWEST_ROWS = 3, 500  # in a set, besides those that are not at rest
_SHARE_PER_ERROR = 3  # times the root of the relative distance from the optimum
_FIRST_SMOOTHING = 0.15  # likewise
_LARGEST_SHARE = 0.5
_SAFETY = 0.5  # of the tolerance, on the set
_LARGE_SET, _GAIN_ON_LARGE_SET = 30_000, 300  # rows; such a set is solved only roughly, to choose a smaller one
_PILE = 0.3  # discrete data can pile rows up at the kink: all within this share of the usual reach must stay
_MOST_SETS, _MOST_STEPS = 8, 300
_QUANTILE_ROWS = 10_000
_KEPT = 4  # the group of the rows in the set; the others are numbered by their label and their bound


class Rows(NamedTuple):
    alpha: Array
    z: Array
    leverage: Array  # roughly: rows with rare columns must stay, as nothing else would hold those coefficients
    groups: Array | None = None


def least_size(problem: Problem) -> int:
    return max(_ROWS_PER_FEATURE * problem.data.n_features, _FEWEST_ROWS)


def run(
    problem: Problem, start: Certificate, monitor: Monitor, error: float, method: Callable[..., None]
) -> tuple[Certificate, float]:
    """`error` is about the relative distance of the start from the optimum.

    Unless the monitor has an outcome, return a start and its error for a method that takes all the rows.
    """
    data, blocks, penalty = problem.data, problem.blocks, problem.penalty
    # A coefficient is uncertain by about one over its column's norm, unless its penalty holds it more firmly.
    firmness = data.column_squares + penalty.l2_by_feature() * data.score_per_alpha
    variances = np.divide(1, firmness, out=np.zeros(data.n_features), where=firmness > 0)
    known = None if start.point.alpha is None else problem.alpha_of(start)
    rows, (loss,) = blocks.run(_begin, known, start.model, variances, float(data.fit_intercept))
    model, lowest, best = start.model, loss + penalty.value(start.model), (start, error)
    share, keep_all, tol = _share(problem, error), False, _SAFETY * monitor.budget.tol
    for _ in range(_MOST_SETS):
        rows, (size,) = blocks.run(_choose, rows, share, keep_all, data.definition.task == "binary")
        entries = data.n_stored * size / data.n_rows
        if size > _LARGEST_SHARE * data.n_rows or (entries > subset.MOST_TRAVELLING_ENTRIES and not data.is_local):
            break
        is_rough = size > _LARGE_SET and _share(problem, error / _GAIN_ON_LARGE_SET) * data.n_rows < size / 3
        goal = max(error / _GAIN_ON_LARGE_SET, tol) if is_rough else tol
        pieces, _ = blocks.run(_fold, rows)
        smoothed = partial(method, relative_gap=_FIRST_SMOOTHING * math.sqrt(error))
        alphas, model, folded_loss, gap = subset.solve(problem, pieces, model, monitor, goal, _MOST_STEPS, smoothed)
        rows, (loss,) = blocks.run(_unfold, blocks.pair(rows, alphas), model)
        primal = loss + penalty.value(model)
        excess = max(loss - folded_loss, 0.0) / primal if primal > 0 else 0.0
        if gap + excess <= monitor.budget.tol or monitor.due or gap > goal:
            certificate = problem.certify(model, blocks.run(_alpha, rows)[0])
            if certificate.primal <= lowest:
                best = certificate, min(certificate.relative_gap, 1.0)
            if monitor.record(certificate) or gap > goal or not excess:
                break
        keep_all = excess > goal  # the strays join this set; otherwise a smaller one follows
        share = share / 2 if keep_all else _share(problem, goal)
        error = min(error, gap + excess)
        if primal < lowest:
            lowest, best = primal, (start._replace(model=model), error)
    return best


def _share(problem: Problem, error: float) -> float:
    return min(max(_SHARE_PER_ERROR * math.sqrt(error), least_size(problem) / problem.data.n_rows), 1.0)


def _begin(block: Block, alpha: Array | None, model: Array, variances: Array, intercept: float) -> tuple[Rows, Sums]:
    z = block.scores(model)
    alpha = block.loss.responses(block.y, z, z, 0.0) if alpha is None else alpha
    leverage = row_squares(block.X, variances) + (intercept or 1e-100)
    return Rows(alpha, z, leverage), (block.loss.sum_values(block.y, block.weights, z),)


def _choose(block: Block, rows: Rows, share: float, keep_all: bool, has_labels: bool) -> tuple[Rows, Sums]:
    """The rows that are not at rest, and the `share` of all that are the nearest to moving."""
    distance = slacks(block.loss, block.y, rows.z, rows.alpha)
    distance /= rows.leverage
    some = distance[spread_evenly(len(distance), _QUANTILE_ROWS)]
    some, count = np.sort(some[some > 0]), int(share * len(some))
    kept = distance <= (max(some[count], _PILE * share * some.mean()) if count < len(some) else np.inf)
    if keep_all and rows.groups is not None:
        kept |= rows.groups == _KEPT
    alpha = rows.alpha[:, 0]
    groups = (alpha != 0).view(np.int8) + 2 * (block.y > 0).view(np.int8) if has_labels else (alpha > 0).view(np.int8)
    kept &= block.weights > 0  # the others add nothing to any group
    groups[kept] = _KEPT
    return rows._replace(groups=groups), (np.count_nonzero(kept),)


def _fold(block: Block, rows: Rows) -> tuple[subset.Piece, Sums]:
    """The set's rows, and then one for each group. An empty group has the weight 0."""
    assert rows.groups is not None
    kept, d = np.flatnonzero(rows.groups == _KEPT), block.X.n_features
    columns = block.y, rows.alpha[:, 0], *(() if block.offset is None else (block.offset,))
    sums = group_sums(block.X, block.weights, rows.groups, _KEPT, *columns)
    weights = sums[:, d].copy()
    means = sums / np.where(weights > 0, weights, 1.0)[:, None]
    y, alpha, *offset = means[:, d + 1 :].T.copy()
    y[weights == 0] = block.y[0]
    folded = Block(from_rows(means[:, :d], block.X.dense), block.loss, y, weights, *offset)
    together = stack_blocks([block.take(kept), folded])
    return subset.Piece(together, np.concatenate([rows.alpha[kept], alpha[:, None]])), ()


def _unfold(block: Block, state: tuple[Rows, Array], model: Array) -> tuple[Rows, Sums]:
    rows, solved = state
    assert rows.groups is not None
    alpha = np.append(solved[-_KEPT:], 0.0).take(rows.groups)[:, None]
    alpha[rows.groups == _KEPT] = solved[:-_KEPT]
    if not block.weights.all():  # a row without weight may be in a group that it does not suit
        alpha = block.loss.projected(block.y, alpha)
    z = block.scores(model)
    return rows._replace(alpha=alpha, z=z), (block.loss.sum_values(block.y, block.weights, z),)


def _alpha(block: Block, rows: Rows) -> tuple[Array, Sums]:
    return rows.alpha, ()
