"""Which observations each fold trains on, and which it holds out."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, PredefinedSplit, check_cv

from .._fit.observations import Observations
from .._fit.sample import Sample, combine_weights
from .._utils.types import Array
from .._utils.warnings import warn
from ..inputs.features import Features
from ..inputs.numbers import as_array
from ..inputs.targets import read_groups

DEFAULT_FOLDS = 5

_ROWS_TO_SCORE, _MOST_REPEATS = 200, 4  # the folds of a small table are repeated, until so many rows have been held out
_MOST_DEALT_SINGLY = 10**6  # observations; beyond this, each row's count is divided by one multinomial draw


class Part(NamedTuple):
    """Some rows. If their counts are divided between the folds, this part has these `counts` of them.

    If the counts are trials, the part's share of them has its own `proportions` of successes.
    """

    rows: Array
    counts: Array | None = None
    proportions: Array | None = None

    def weights(self, sample: Sample) -> Array | None:
        if self.counts is not None:
            return self.counts.astype(np.float64)
        return None if sample.weights is None else sample.weights[self.rows]

    def loss_weights(self, sample: Sample) -> Array | None:
        """Its weights, times any class weights."""
        factors = None if sample.class_factors is None else sample.class_factors[self.rows]
        return combine_weights(self.weights(sample), factors)

    def targets(self, sample: Sample) -> Array:
        """Numbers, or the positions of the classes."""
        if self.proportions is not None:
            return self.proportions
        return (sample.y if sample.class_index is None else sample.class_index)[self.rows]

    def observations(self, sample: Sample) -> Array:
        """How many observations each of its rows stands for."""
        return sample.counts()[self.rows] if self.counts is None else self.counts

    def without(self, rows: Array) -> "Part":
        kept = ~np.isin(self.rows, rows)
        return Part(
            self.rows[kept], *(None if values is None else values[kept] for values in (self.counts, self.proportions))
        )


class Split(NamedTuple):
    train: Part
    test: Part


def default_splits(sample: Sample, groups: Any, seed: int, n_folds: int = DEFAULT_FOLDS) -> list[Split]:
    """Shuffle the observations or the groups, and deal them out class by class. That suits a class of any size.

    A row with a count stands for so many observations, and they go to the folds as repeated rows would.
    """
    if sample.observations.has_trials and groups is None:
        return _split_trials(sample, seed, n_folds)
    counts, rng = sample.counts(), np.random.default_rng(seed)
    total = int(counts.sum())
    if groups is None and total > max(_MOST_DEALT_SINGLY, int(np.count_nonzero(counts))):
        shares = rng.multinomial(counts, np.full(n_folds, 1 / n_folds))
        return [_split_counts(counts, held_out) for held_out in shares.T]

    if groups is None:
        rows = np.repeat(np.arange(sample.n_rows), counts)
        first_rows = unit_of_row = np.arange(total)
    else:
        rows = np.flatnonzero(counts)
        labels = read_groups(groups, sample.n_rows)[rows]
        _, first_rows, unit_of_row = np.unique(labels, return_index=True, return_inverse=True)
    n_units = len(first_rows)
    if n_units < 2:
        raise ValueError("cross-validation needs two rows or groups, but X has 1 sample or one group of weight above 0")
    strata = np.zeros(n_units) if sample.class_index is None else sample.class_index[rows[first_rows]]
    n_repeats = min(math.ceil(_ROWS_TO_SCORE / total), _MOST_REPEATS) if n_units > n_folds else 1
    n_folds = min(n_folds, n_units)

    fold_of_unit, splits = np.empty(n_units, np.intp), []
    for _ in range(n_repeats):
        fold_of_unit[np.lexsort((rng.random(n_units), strata))] = np.arange(n_units) % n_folds
        fold_of_row = fold_of_unit[unit_of_row]
        for fold in range(n_folds):
            test = rows[fold_of_row == fold]
            if groups is None and counts.max() > 1:
                splits.append(_split_counts(counts, np.bincount(test, minlength=sample.n_rows)))
            else:
                splits.append(Split(Part(rows[fold_of_row != fold]), Part(test)))
    return splits


def _split_trials(sample: Sample, seed: int, n_folds: int) -> list[Split]:
    """Deal out each row's successes and failures as observations of two classes.

    If y times the number of trials is not whole, one trial has what remains as its outcome.
    """
    n_rows, trials = sample.n_rows, sample.counts()
    events = sample.y.clip(0, 1) * trials
    successes = np.floor(events + 1e-9)
    remainders = np.where(events - successes > 1e-9, events - successes, 0.0)
    counts = np.concatenate([successes, remainders > 0, trials - successes - (remainders > 0)])
    outcomes = np.concatenate([np.ones(n_rows), remainders, np.zeros(n_rows)])
    observations = Observations("counts", counts, counts.astype(np.int64))
    singly = sample._replace(y=outcomes, class_index=np.arange(3).repeat(n_rows), observations=observations)

    def by_row(part: Part) -> Part:
        rows, weights = part.rows % n_rows, np.asarray(part.weights(singly))
        totals, sums = np.bincount(rows, weights), np.bincount(rows, weights * outcomes[part.rows])
        rows = np.flatnonzero(totals)
        return Part(rows, totals[rows], sums[rows] / totals[rows])

    return [Split(by_row(train), by_row(test)) for train, test in default_splits(singly, None, seed, n_folds)]


def _split_counts(counts: Array, held_out: Array) -> Split:
    return Split(*(Part(np.flatnonzero(dealt), dealt[dealt > 0]) for dealt in (counts - held_out, held_out)))


def given_splits(cv: Any, sample: Sample, groups: Any, draw_seed: Callable[[], int]) -> list[Split]:
    """Read `cv` as scikit-learn does, except that a count of folds also respects groups and contingency tables."""
    group_numbers = None
    if groups is not None and np.ndim(groups) <= 1:  # a splitter of the user's own may take more than one column
        group_numbers = read_groups(groups, sample.n_rows)
    is_count = isinstance(cv, int | np.integer)
    if is_count and not 2 <= int(cv) <= max(sample.counts().sum(), sample.n_rows):
        raise ValueError(f"cv must be between 2 and the number of rows, n_samples={sample.n_rows}, not {cv}")
    is_table = groups is None and sample.observations.is_table
    if is_count and is_table:
        return default_splits(sample, None, draw_seed(), int(cv))[: int(cv)]
    if is_count and groups is not None:
        groups = group_numbers = read_groups(groups, sample.n_rows)
        if group_numbers.max() == 0:
            raise ValueError("groups must name at least two groups, so that one can be held out")
        cv = GroupKFold(min(int(cv), group_numbers.max() + 1))
    elif (numbers := _fold_numbers(cv, sample.n_rows)) is not None:
        cv = PredefinedSplit(numbers)

    labels, is_classifier = sample.y, sample.class_index is not None
    if sample.class_index is not None and labels.dtype.kind not in "biuU":  # scikit-learn refuses labels such as 0.5
        labels = sample.class_index
    X = np.empty((sample.n_rows, 0)) if isinstance(sample.X, Features) else sample.X
    splitter = check_cv(cv, labels, classifier=is_classifier)
    if is_count and sample.observations.has_copies:  # or some folds could hold nothing but copies
        kept = np.flatnonzero(sample.counts())
        of_kept = splitter.split(kept, labels[kept], None if groups is None else groups[kept])
        pairs = ((kept[train], kept[test]) for train, test in of_kept)
    else:
        pairs = splitter.split(X, labels, groups)
    splits = [Split(*(Part(_checked_rows(rows, sample.n_rows)) for rows in pair)) for pair in pairs]
    if not splits:
        raise ValueError("cv gives no folds")
    if group_numbers is not None and any(_shares_a_group(split, group_numbers) for split in splits):
        warn("cv puts rows of one group on both sides of a fold, so groups is not respected. Give cv as a number.")
    if sample.observations.has_copies:
        splits = [split for split in splits if all(part.observations(sample).any() for part in split)]
        if not splits:
            warn(
                "Every fold of cv holds out nothing but copies of its training rows, or trains on nothing else, so the "
                "default folds were used instead. If equal rows are independent, pass weight_kind='counts'."
            )
            return default_splits(sample, groups, draw_seed())
    if is_table:
        warn(
            "X and sample_weight look like a table of counts, and cv holds out whole cells of it. A held-out cell is "
            "then predicted from its opposite, which favours an empty model. Give cv as a number, or leave it out."
        )
    return splits


def _shares_a_group(split: Split, group_numbers: Array) -> bool:
    return bool(np.isin(group_numbers[split.test.rows], group_numbers[split.train.rows]).any())


def _fold_numbers(cv: Any, n_rows: int) -> Array | None:
    """Return None unless `cv` holds one number for each row."""
    if isinstance(cv, str) or hasattr(cv, "split") or not hasattr(cv, "__len__") or len(cv) == 0:
        return None
    if isinstance(cv, list | tuple) and not np.isscalar(cv[0]):
        return None
    numbers = as_array(cv, "cv")
    if numbers.ndim != 1 or (numbers.dtype == object and not np.isscalar(numbers[0])):
        return None
    if numbers.dtype.kind not in "iuf" or len(numbers) != n_rows or not (numbers == np.floor(numbers)).all():
        raise ValueError(f"cv as a list of fold numbers must hold one whole number for each of the {n_rows} rows")
    return numbers.astype(np.int64)


def _checked_rows(indices: Any, n_rows: int) -> Array:
    """The kernels trust these, so they must be valid row numbers."""
    try:
        rows = np.arange(n_rows)[np.asarray(indices)] if len(indices) else np.empty(0)
    except IndexError as error:
        raise ValueError(f"cv gives rows that X does not have: {error}") from None
    if rows.ndim != 1 or not len(rows):
        raise ValueError("cv must give a list of rows, at least one, for each training and held-out fold")
    return rows
