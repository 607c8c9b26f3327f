"""Notices rows that err together with their neighbours, as rows in time order do."""

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..matrix.by_rows.products import scores
from ..solution import Solution
from .sample import Sample

_STRONG = 0.5  # a correlation; with it, a mean is three times as noisy as independent rows would make it
_SIGNIFICANT = 4.0  # standard errors of that correlation
_CLIPPED = 3.0  # standard deviations, so that two wild rows side by side do not make the correlation
_FEW_REVERSALS = 0.05  # values count as sorted if the steps against their order are at most this share of the others
_NEARLY_EXACT = 1e-3  # a smaller share of the variance of y is left over


def warn_if_neighbours_err_together(solution: Solution, sample: Sample) -> None:
    """For a fit that takes its rows to be independent."""
    if solution.coef.ndim > 1 or not sample.observations.are_rows:
        return
    rows = np.flatnonzero(sample.counts())
    z = scores(sample.features.matrix, solution._model())[rows, 0]
    z = z if sample.offset is None else z + sample.offset[rows]
    y = (sample.y if sample.class_index is None else sample.class_index)[rows].astype(float)
    if _is_sorted(y) or _is_sorted(z):  # the user has ordered the rows, or the model misses a bend in a sorted column
        return
    residuals = y - _means(solution, z, y)
    if not residuals.var() > _NEARLY_EXACT * y.var():
        return
    residuals = ((residuals - residuals.mean()) / residuals.std()).clip(-_CLIPPED, _CLIPPED)
    pairs = np.flatnonzero(z[1:] != z[:-1])  # a frequency table that was written out has runs of equal rows
    if len(pairs) <= _SIGNIFICANT**2:
        return
    correlation = _correlation(residuals, pairs)
    # Scores that drift together with the residuals can fit them by chance, which also leaves less of their correlation.
    joint = correlation * max(correlation, _correlation(z - z.mean(), pairs))
    if joint > _STRONG**2 and correlation > _SIGNIFICANT / np.sqrt(len(pairs)):
        warn(
            f"The residuals of neighbouring rows have a correlation of {correlation:.2f}. If the rows are in order of "
            "time or place, they hold less evidence than their number suggests, and chance patterns can pass for "
            "effects: pass blocks as groups, such as groups=np.arange(len(y)) * 20 // len(y). If they were merely "
            "sorted by y, shuffle them."
        )


def _correlation(centred: Array, rows: Array) -> float:
    """The correlation between these rows and the rows after them."""
    before, after = centred[rows], centred[rows + 1]
    return float(2 * before @ after / (before @ before + after @ after or 1))


def _is_sorted(values: Array) -> bool:
    """Nearly so is enough, as when two sorted files have been joined."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(min(rises, falls) <= _FEW_REVERSALS * max(rises, falls))


def _means(solution: Solution, z: Array, y: Array) -> Array:
    link = solution.loss._link
    if solution.classes is None:
        return link.mean(z)
    if link.probabilities is not None:
        return link.probabilities(z)[:, 1]
    return np.polyval(np.polyfit(z / z.std(), y, 1), z / z.std()).clip(0, 1)  # a margin is no probability
