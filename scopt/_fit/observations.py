"""Decides how many independent observations the rows and their weights stand for.

Counts, sampling weights and precisions give the same optimum, but different evidence. Folds, priors, standard errors,
resamples and rare levels all take their counts from here.
"""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..losses import Loss
from .twins import Cells, Twins, are_whole, number_values

WEIGHT_KINDS = ("auto", "counts", "sampling", "precisions")

_MOST_COUNTED = 2**53  # beyond this every float is a whole number
# These are ratios of the evidence under two readings. Standard errors differ by their roots.
_SLIGHT, _MUCH = 1.25, 4.0
_LEAST_MEAN_COUNT = 2  # in a contingency table
_FEWEST_MULTIPLES = 20  # records; by chance, so many counts are all even once in a million tables
_ROUNDING = 0.01  # a number this near a whole one counts as whole
_DECIMALS = 4  # a y with no more decimals than this may have been rounded for print


class Observations(NamedTuple):
    kind: str  # what the weights were taken for
    weights: Array | None  # the user's, except that a row which has copies takes all their weight
    counts: Array  # of the independent observations in each row
    has_trials: bool = False  # y is a proportion of as many trials as the weight says
    has_exposure: bool = False  # y is a rate or a proportion, and the weight is its denominator
    is_table: bool = False  # of counts, in which most cells have a row for each of several outcomes
    has_copies: bool = False  # some repeated rows were merged

    @property
    def are_rows(self) -> bool:
        """Whether each row of any weight is one observation."""
        return bool(self.counts.max() <= 1)


def check_weight_kind(kind: Any) -> str:
    if not (isinstance(kind, str) and kind in WEIGHT_KINDS):
        raise ValueError(f"weight_kind must be one of {', '.join(map(repr, WEIGHT_KINDS))}, not {kind!r}")
    return kind


def has_dispersion(loss: Loss) -> bool:
    """Whether the loss leaves the size of the noise open, so that weights can be precisions."""
    return loss.task == "regression" and not (loss._link.is_proportion or loss._counts_events)


def effective_size(weights: Array, counts: Array, squares: Array | None = None) -> float:
    """The number of observations of equal weight that would measure a mean as well as these do.

    It is Kish's (sum of w)^2 / (sum of w^2), where w is the weight of one observation. That takes all observations to
    be equally noisy, but weights often depend on y. So each w^2 is multiplied by the row's squared residual, relative
    to their mean, if those `squares` are given.
    """
    shares = weights / weights.sum()
    variances = np.divide(shares**2, counts, out=np.zeros(len(shares)), where=counts > 0)
    if squares is not None and (mean := np.sum(shares * squares)) > 0:
        variances *= squares / mean
    return float(1 / variances.sum())


def class_residuals(classes: Array | None, weights: Array) -> Array | None:
    """Each row's squared distance from the classes' shares, which is its residual before anything is fitted."""
    if classes is None:
        return None
    shares = np.bincount(classes, weights) / weights.sum()
    return (1 - 2 * shares + shares @ shares).clip(0)[classes]


def read_observations(
    kind: Any, X: Cells, y: Array, loss: Loss, weights: Array | None, offset: Array | None
) -> Observations:
    """The arrays must have been checked. For a classification, y may hold any labels."""
    kind, given = check_weight_kind(kind), np.ones(len(y)) if weights is None else weights
    y = y if loss.task == "regression" else number_values(y)
    classes, is_counted = None if loss.task == "regression" else y, given > 0
    once, is_whole = is_counted.astype(np.int64), are_whole(given) and given.sum() < _MOST_COUNTED
    is_ratio = loss.task == "regression" and not has_dispersion(loss) and _is_ratio(y[is_counted], given[is_counted])
    if kind == "counts" and not (is_whole or is_ratio):
        raise ValueError(
            "weight_kind='counts' needs whole numbers in sample_weight, unless y is a rate or a proportion; pass "
            "'sampling' or 'precisions'"
        )
    cells = number_values(X.keys(), offset)
    twins = Twins(X, cells, y, is_counted)

    could_count = is_whole and not is_ratio and given.max() > 1
    if could_count and (kind == "counts" or (kind == "auto" and _are_counts(twins, given, classes, loss))):
        is_table = given.sum() > _LEAST_MEAN_COUNT * once.sum() and twins.is_frequency_table
        return Observations("counts", weights, given.astype(np.int64), loss._link.is_proportion, is_table=is_table)
    if kind != "counts" and (merged := _merge_copies(twins, given, classes)) is not None:
        kind = _kind_if_not_counts(loss) if kind == "auto" else kind
        return Observations(kind, merged, (merged > 0).astype(np.int64), has_copies=True)
    if kind in ("auto", "counts") and is_ratio and weights is not None:
        if kind == "auto" and is_whole:
            _warn_of_doubtful_denominators(y, given)
        has_trials = loss._link.is_proportion and is_whole and bool(given.max() > 1)
        return Observations("counts", weights, given.astype(np.int64) if has_trials else once, has_trials, True)
    if kind == "auto":
        kind = "counts" if is_whole and given.max() <= 1 else _kind_if_not_counts(loss)
    return Observations(kind, weights, once)


def _kind_if_not_counts(loss: Loss) -> str:
    return "precisions" if has_dispersion(loss) else "sampling"


def _overcount(counts: Array, classes: Array | None) -> float:
    """How many times the evidence is overstated, if rows that are one observation each are counted so often."""
    once = counts > 0
    sizes = effective_size(counts, once), effective_size(counts, once, class_residuals(classes, counts))
    return float(counts.sum()) / min(sizes)


def _are_counts(twins: Twins, weights: Array, classes: Array | None, loss: Loss) -> bool:
    """Whether whole weights count independent observations. Warn if the table cannot tell, and it matters much."""
    overcount = _overcount(weights, classes)
    if max(overcount, _overcount(twins.merged(weights), classes)) <= _SLIGHT:
        return True
    if twins.are_copies(weights):
        return False
    if overcount <= _MUCH or twins.is_frequency_table:
        return True
    if not (twins.y_varies_in_cells or are_whole(twins.y)):  # each y is the mean of a cell, and its weight is the size
        return False
    # Tallies run down to 1. Survey weights do not, and the weights of two classes have only two values.
    values = np.unique(weights[weights > 0])
    are_tallies = twins.y_varies_in_cells and values[0] == 1 and len(values) > 2
    taken = "counts" if are_tallies else _kind_if_not_counts(loss)
    warn(
        f"The table does not show whether sample_weight counts {weights.sum():,.0f} independent observations, or only "
        f"weighs {np.count_nonzero(weights):,}. The evidence differs {overcount:,.0f} times. It was read with "
        f"weight_kind={taken!r}; pass weight_kind='counts', 'sampling' or 'precisions' to say which it is."
    )
    return bool(are_tallies)


def _merge_copies(twins: Twins, weights: Array, classes: Array | None) -> Array | None:
    """Return None unless repeated rows are copies, and are enough to matter."""
    once = twins.counted.astype(float)
    if len(twins.first_rows) == once.sum() or _overcount(twins.merged(once), classes) <= _SLIGHT:
        return None
    if twins.are_copies(once):
        return twins.merged(weights)
    times = int(np.gcd.reduce(np.bincount(twins.records[twins.counted])))
    if times > 1 and twins.y_varies_in_cells and len(twins.first_rows) >= _FEWEST_MULTIPLES:
        warn(
            f"Every distinct row occurs a multiple of {times} times, as if the table had been copied, but all the rows "
            "were taken as independent. Drop the copies, or pass weight_kind='counts' if they are none."
        )
    return None


def _is_ratio(y: Array, weights: Array) -> bool:
    """Whether a y that should count events has been divided by something. A few imputed values do not make it so."""
    is_fraction = y != np.floor(y)
    if np.count_nonzero(is_fraction) > np.count_nonzero(y) / 2:
        return True
    return bool(is_fraction.any()) and _are_mostly_whole((y * weights)[is_fraction])


def _are_mostly_whole(values: Array) -> bool:
    return bool(np.median(abs(values - np.rint(values))) < _ROUNDING)


def _warn_of_doubtful_denominators(y: Array, weights: Array) -> None:
    """Events are whole, unless y was rounded after the division."""
    y, weights = y[y * weights > 0], weights[y * weights > 0]
    if weights.mean() > _MUCH and not (_are_mostly_whole(y * weights) or _are_mostly_whole(y * 10**_DECIMALS)):
        warn(
            "sample_weight was read as the trials or the exposure that y has been divided by, but their products are "
            "not whole numbers. Pass weight_kind='sampling' if it holds survey weights, or 'counts' if this is right."
        )
