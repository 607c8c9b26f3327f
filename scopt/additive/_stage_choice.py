"""Chooses how many stages of pairs to keep, from the folds' held-out losses."""

from itertools import count, islice

import numpy as np

from .._utils.types import Array
from ..matrix.by_rows.products import scores
from ..matrix.interpolated.variables import select_rows
from ..path._folds import Folds
from ._design import as_matrix
from ._requests import Interactions
from ._structure import Stage, Structure


def choose_stage(
    structure: Structure, folds: Folds, interactions: Interactions, with_folds: bool
) -> tuple[Stage, list[Stage]]:
    """Return the stage that is chosen for all the rows, and `with_folds` the same stage of each fold.

    The folds add pairs for as long as that lowers their held-out loss. A stage is chosen if it lowers that by more
    than a standard error.
    """
    of_all = structure.stages(None, interactions)
    searches = [structure.stages(split.train, interactions) for split in folds.splits]
    stages = list(islice(of_all, 2))
    if len(stages) == 1:
        return stages[0], folds.map(next, searches) if with_folds else []

    by_fold = chosen = folds.map(next, searches)
    last = best = _held_out_losses(structure, folds, by_fold)
    n_stages = 0
    for number in count(1):
        later = folds.map(lambda search: next(search, None), searches)
        if not any(later):
            break
        by_fold = [new or old for new, old in zip(later, by_fold)]
        losses = _held_out_losses(structure, folds, by_fold)
        if not _gain(folds, structure.groups, last, losses)[0] > 0:
            break
        gain, error = _gain(folds, structure.groups, best, losses)
        if gain > error:
            best, chosen, n_stages = losses, by_fold, number
        last = losses
    searches.clear()  # they hold copies of the rows
    stages += islice(of_all, max(n_stages - 1, 0))
    return stages[min(n_stages, len(stages) - 1)], chosen


def _held_out_losses(structure: Structure, folds: Folds, by_fold: list[Stage]) -> Array:
    """The loss of each held-out row, fold after fold."""
    offset, data, losses = folds.sample.offset, folds.whole.data, []
    for (_, test), stage in zip(folds.splits, by_fold):
        variables = select_rows([own.variable for own in structure.design_of(stage).components], test.rows)
        z = scores(as_matrix(variables), stage.sizes.user_model)
        y = folds.target(test).astype(float)
        y = 2 * y - 1 if data.definition.task == "binary" else y
        losses.append(data.loss.row_values(y, z if offset is None else z + offset[test.rows, None]))
    return np.concatenate(losses)


def _gain(folds: Folds, groups: Array | None, before: Array, after: Array) -> tuple[float, float]:
    """Return the mean fall of the held-out losses, and its standard error."""
    tests = [split.test for split in folds.splits]
    rows = np.concatenate([test.rows for test in tests])
    counts = np.concatenate([test.observations(folds.sample) for test in tests])
    by_fold = [folds.loss_weights(test) for test in tests]
    weights = np.concatenate([np.ones(len(test.rows)) if own is None else own for test, own in zip(tests, by_fold)])
    with np.errstate(invalid="ignore"):
        mean = float(np.average(before - after, weights=weights))
        deviations = weights * (before - after - mean) / weights.sum()
    if groups is not None:
        return mean, float(np.linalg.norm(np.bincount(groups[rows], deviations)))
    # A row's count is of independent observations, but the same row in repeated folds is not.
    observations = np.minimum(np.bincount(rows, counts), folds.sample.counts()[: rows.max() + 1])
    return mean, float(np.linalg.norm(np.bincount(rows, deviations) / np.sqrt(np.maximum(observations, 1))))
