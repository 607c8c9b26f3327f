"""Sandwich and jackknife estimates of the gradient's covariance, and how far each error can be trusted.

A *unit* is a group, or without groups one observation. All is in the coordinates in which the information is the
identity. There a unit has a gradient s, and a part H of the information, whose eigenvalues are its leverages. The
sandwich sums s s'. Leaving the unit out moves the estimate by (I - H)^-1 s, and the jackknife sums the squares of that.

Either variance is a quadratic form in the noise. If the model's own variance holds, its mean and its variance are
known, and give Satterthwaite's degrees of freedom (Bell and McCaffrey, Survey Methodology 28, 2002).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..matrix.by_rows.products import correlations, gram, scores
from ..matrix.rows import Matrix

_NUMBERS_AT_ONCE = 2**20
_ALONE = 1 - 1e-7  # with such a leverage, no other unit says anything about that direction
_MOST_EXACT_WORK, _MOST_EXACT_NUMBERS = 1e9, 2**24  # beyond these, the units' residuals count as uncorrelated


class Rows(NamedTuple):
    """The first three arrays have an entry for each row, and include its weight."""

    gradients: Array
    curvatures: Array
    copies: Array
    groups: Array | None
    X: Matrix


class Sandwich(NamedTuple):
    noise: Array  # without any factor for small samples
    n_units: float
    lone: Array  # as columns, the directions that one unit decides alone
    degrees: Array  # for each entry of the model
    ratios: Array  # of the expected estimate of each entry's variance to the true one

    def with_known_part(self, factor: float, entries: Array, known: Array) -> "Sandwich":
        """Return the degrees and the ratios of `factor * noise + known`. The known part, a prior's, adds no doubt."""
        variances, estimated = np.square(entries).sum(axis=1), factor * self.ratios
        ratios = estimated + ((entries @ known) * entries).sum(axis=1) / np.where(variances > 0, variances, 1.0)
        degrees = self.degrees * (ratios / estimated.clip(1e-100)) ** 2
        return self._replace(degrees=degrees.clip(1, max(self.n_units - 1, 1)), ratios=ratios)


class _Units(NamedTuple):
    """Some units. The `axes` of each are orthogonal rows R with R' R = H."""

    axes: Array
    leverages: Array
    gradients: Array
    copies: Array


def estimate(rows: Rows, root: Array, entries: Array, is_jackknife: bool) -> Sandwich:
    """`root` leads to those coordinates from the columns of X. Each row of `entries` is an entry of the model there."""
    size, is_counted = root.shape[1], rows.copies > 0
    n_distinct = len(np.unique(rows.groups[is_counted])) if rows.groups is not None else np.count_nonzero(is_counted)
    work = len(entries) * size**2
    is_exact = work <= _MOST_EXACT_NUMBERS and n_distinct * work <= _MOST_EXACT_WORK
    noise, lone, n_units = np.zeros((size, size)), [np.empty((0, size))], 0.0
    mean, squares = np.zeros((2, len(entries)))
    overlaps = np.zeros((len(entries), size, size) if is_exact else (len(entries), 0, 0))
    for axes, leverages, gradients, copies in _units(rows, root, len(entries) if is_exact else 1):
        is_alone = leverages > _ALONE
        lone.append(axes[is_alone])
        stretches = np.ones(leverages.shape)
        if is_jackknife:  # (I - H)^-1 = I + R' diag(stretches) R, and a direction that the unit decides is left out
            stretches = np.where(is_alone, 0.0, 1 / (1 - leverages.clip(max=_ALONE)))
            along = (stretches - is_alone) * np.einsum("ukp,up->uk", axes, gradients)
            gradients = gradients + np.einsum("ukp,uk->up", axes, along)
        noise += (gradients.T * copies) @ gradients
        n_units += copies.sum()

        # An entry's variance is the sum over the units of (loadings . residuals)^2.
        loadings = stretches[:, :, None] * (axes.reshape(-1, size) @ entries.T).reshape(*leverages.shape, -1)
        own, fitted = (np.einsum("ukj,ukj,uk->uj", loadings, loadings, each) for each in (leverages**0, leverages))
        mean += copies @ (own - fitted)
        if is_exact:
            squares += copies @ (own * (own - 2 * fitted))
            pulls = np.einsum("ukj,ukp->jup", loadings, axes, optimize=True) * np.sqrt(copies)[:, None]
            overlaps += pulls.transpose(0, 2, 1) @ pulls
        else:
            squares += copies @ (own - fitted) ** 2
    squares += np.einsum("jpq,jpq->j", overlaps, overlaps)
    degrees = np.divide(mean**2, squares, out=np.full(len(mean), np.inf), where=squares > 0) - (not is_exact)
    variances = np.square(entries).sum(axis=1)
    ratios = np.divide(mean, variances, out=np.ones(len(mean)), where=variances > 0).clip(0)
    return Sandwich(noise, n_units, np.vstack(lone).T, degrees.clip(1, max(n_units - 1, 1)), ratios)


def _units(rows: Rows, root: Array, numbers_per_axis: int) -> Iterator[_Units]:
    """Yield them in batches, each of units with equally many rows."""
    counted, size = np.flatnonzero(rows.copies > 0), root.shape[1]
    if not size:
        return
    root, sizes = np.ascontiguousarray(root), np.ones(len(counted), np.intp)
    if rows.groups is not None:
        counted = counted[np.argsort(rows.groups[counted], kind="stable")]
        sizes = np.unique(rows.groups[counted], return_counts=True)[1]
    starts = np.cumsum(sizes) - sizes
    for count in np.unique(sizes).tolist():
        members = counted[starts[sizes == count, None] + np.arange(count)]
        if count > size:
            yield from (_large_group(rows, root, group) for group in members)
            continue
        step = _NUMBERS_AT_ONCE // (size * max(count, numbers_per_axis)) + 1
        for first in range(0, len(members), step):
            yield _small_units(rows, root, members[first : first + step])


def _small_units(rows: Rows, root: Array, members: Array) -> _Units:
    z = scores(rows.X.take(members.ravel()), root).reshape(*members.shape, -1)
    copies = rows.copies[members[:, 0]] if rows.groups is None else np.ones(len(members))
    gradients = np.einsum("ukp,uk->up", z, rows.gradients[members] / copies[:, None])
    z *= np.sqrt(rows.curvatures[members] / copies[:, None])[:, :, None]
    if members.shape[1] == 1:
        return _Units(z, np.square(z).sum(axis=2), gradients, copies)
    leverages, rotations = np.linalg.eigh(z @ z.transpose(0, 2, 1))
    return _Units(rotations.transpose(0, 2, 1) @ z, leverages, gradients, copies)


def _large_group(rows: Rows, root: Array, members: Array) -> _Units:
    X = rows.X.take(members)
    leverages, vectors = np.linalg.eigh(root.T @ gram(X, rows.curvatures[members]) @ root)
    gradient = correlations(X, np.ones(len(members)), rows.gradients[members, None]).T @ root
    return _Units((vectors * np.sqrt(leverages.clip(0))).T[None], leverages[None], gradient, np.ones(1))
