"""Chooses how many stages of pairs to keep, from the folds' held-out losses."""

from functools import partial
from itertools import count

import numpy as np

from ..._utils.types import Array
from ...matrix.by_rows.products import scores
from ...matrix.interpolated.variables import select_rows
from ...path._folds import Fold
from .._basis.design import as_matrix
from .stages import Context, Stage, StageSearch


def choose_stage(context: Context) -> tuple[Stage, list[Stage]]:
    """Return the stage that is chosen for all the rows, and the same stage of each fold.

    The folds are searched only if they are needed: to choose among stages, or later to choose the penalty.
    """
    folds, of_all = context.folds, StageSearch(context, None)
    if context.options.interactions.is_automatic and of_all.has_next():
        n_batches, by_fold = _cross_validate_stages(context)
        for _ in range(n_batches):
            of_all.advance()
        return of_all.stage, by_fold
    is_tuned = context.options.solver.lam is None
    return of_all.last_stage(), folds.map(partial(_stage_without_choice, context), folds.each) if is_tuned else []


def _stage_without_choice(context: Context, fold: Fold) -> Stage:
    """The pairs were given or counted by the user, or else all the rows gave "auto" none."""
    search = StageSearch(context, fold)
    return search.stage if context.options.interactions.is_automatic else search.last_stage()


def _cross_validate_stages(context: Context) -> tuple[int, list[Stage]]:
    """Return the number of batches to keep, and each fold's stage after so many.

    The folds add pairs for as long as that lowers their held-out loss. A stage is chosen if it lowers that by more
    than a standard error.
    """
    folds = context.folds
    searches = folds.map(partial(StageSearch, context), folds.each)
    n_batches, chosen = 0, [search.stage for search in searches]
    last = best = _held_out_losses(context, chosen)
    for number in count(1):
        if not any(folds.map(StageSearch.advance, searches)):
            break
        by_fold = [search.stage for search in searches]
        losses = _held_out_losses(context, by_fold)
        if not _gain(context, last, losses)[0] > 0:
            break
        gain, error = _gain(context, best, losses)
        if gain > error:
            best, chosen, n_batches = losses, by_fold, number
        elif searches[0].schedule.stops_at_doubt:
            break
        last = losses
    return n_batches, chosen


def _held_out_losses(context: Context, by_fold: list[Stage]) -> Array:
    """The loss of each held-out row, fold after fold."""
    sample, data, losses = context.folds.sample, context.folds.whole.data, []
    for fold, stage in zip(context.folds.each, by_fold):
        test, components = fold.split.test, context.design_of(stage).components
        variables = select_rows([component.variable for component in components], test.rows)
        z = scores(as_matrix(variables), stage.sizes.user_model)
        y = test.targets(sample).astype(float)
        y = 2 * y - 1 if data.definition.task == "binary" else y
        losses.append(data.loss.row_values(y, z if sample.offset is None else z + sample.offset[test.rows, None]))
    return np.concatenate(losses)


def _gain(context: Context, before: Array, after: Array) -> tuple[float, float]:
    """Return the mean fall of the held-out losses, and its standard error."""
    sample, tests = context.folds.sample, [fold.split.test for fold in context.folds.each]
    rows = np.concatenate([test.rows for test in tests])
    counts = np.concatenate([test.observations(sample) for test in tests])
    by_fold = [test.loss_weights(sample) for test in tests]
    weights = np.concatenate([np.ones(len(test.rows)) if part is None else part for test, part in zip(tests, by_fold)])
    with np.errstate(invalid="ignore"):
        mean = float(np.average(before - after, weights=weights))
        deviations = weights * (before - after - mean) / weights.sum()
    if context.groups is not None:
        return mean, float(np.linalg.norm(np.bincount(context.groups[rows], deviations)))
    # A row's count is of independent observations, but the same row in repeated folds is not.
    observations = np.minimum(np.bincount(rows, counts), sample.counts()[: rows.max() + 1])
    return mean, float(np.linalg.norm(np.bincount(rows, deviations) / np.sqrt(np.maximum(observations, 1))))
