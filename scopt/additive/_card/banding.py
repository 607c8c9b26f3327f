"""Merges one variable's fine bands or levels into the few rows of a card.

Each piece of the term has a target and a weight. The rows minimise

    sum over the pieces of weight * (target - its row's mean target)^2 / 2  +  BAND_COST * the number of rows

among those that are large enough and few enough. The targets are first given the term's shape, and means over runs of
pieces keep it. Dynamic programming then finds the best runs (Fisher, On Grouping for Maximum Homogeneity, 1958).
"""

from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from .._model.terms import Term
from .._search.turns import nearest_in_shape

BAND_COST = 0.1  # in log-likelihood
_MOST_CELLS = 100  # levels beyond this many are first pooled with those of about the same target


class Limits(NamedTuple):
    least_count: float
    most_rows: int  # special codes aside


class Banding(NamedTuple):
    rows: Array  # for each piece of the term
    n_runs: int  # the first so many rows hold the ordinary pieces, in their order if they have one

    @property
    def n_rows(self) -> int:
        return int(self.rows.max()) + 1


def choose_banding(
    term: Term, targets: Array, weights: Array, limits: Limits, has_order: bool, is_fixed: bool
) -> Banding:
    """Each special code gets a row. Missing values, and levels that are too rare for an effect of their own, are
    treated as any level is. Beside ordered pieces, they get a row if they can fill one, and else join that with the
    nearest target. What training never had joins the nearest of all the rows.
    """
    n_pieces, counts = term.n_pieces, term.counts
    rows, others = np.full(len(counts), -1), np.array([term.missing_piece, term.missing_piece + 1])
    if has_order:
        alone = others[(counts[others] >= limits.least_count) & (counts[others] > 0)][: limits.most_rows - 1]
        if counts[:n_pieces].sum() < limits.least_count and not is_fixed:  # the ordinary rows need them to fill a band
            alone = alone[:0]
        rows[:n_pieces] = np.arange(n_pieces)
        if not is_fixed:
            shaped, seen = np.zeros(n_pieces), np.flatnonzero(weights[:n_pieces] > 0)
            shaped[seen] = nearest_in_shape(targets[seen], weights[seen], term.direction, term.turn is not None)
            most = limits.most_rows - len(alone)
            rows[:n_pieces] = _best_runs(shaped, weights[:n_pieces], counts[:n_pieces], limits.least_count, most)
    else:
        alone, members = others[:0], np.append(np.arange(n_pieces), others[counts[others] > 0])
        members = members[np.argsort(targets[members].round(9), kind="stable")]
        rows[members] = _best_runs(targets[members], weights[members], counts[members], *limits)
    n_runs = max(int(rows.max()) + 1, 1)

    codes = np.arange(n_pieces, term.missing_piece)
    apart = np.append(alone, codes[counts[codes] > 0])
    for pieces in (others[(rows[others] < 0) & (counts[others] > 0)], np.flatnonzero((rows < 0) & (counts == 0))):
        is_placed = rows >= 0
        totals = np.bincount(rows[is_placed], weights[is_placed], n_runs)
        sums = np.bincount(rows[is_placed], (weights * targets)[is_placed], n_runs)
        means = np.divide(sums, totals, out=np.full(len(totals), np.inf), where=totals > 0)
        rows[pieces] = abs(means - targets[pieces, None]).argmin(axis=1)
        rows[apart] = n_runs + np.arange(len(apart))
    return Banding(rows, n_runs)


def _best_runs(targets: Array, weights: Array, counts: Array, least_count: float, most: int) -> Array:
    """Return the number of each piece's run."""
    if not counts.any():
        return np.zeros(len(counts), int)
    cells = np.arange(len(counts))
    if len(cells) > _MOST_CELLS:
        cells = np.unique(
            (_MOST_CELLS * (counts.cumsum() - counts / 2) / counts.sum()).astype(int), return_inverse=True
        )[1]
    totals = np.cumsum(
        [np.append(0, np.bincount(cells, values)) for values in (weights * targets, weights, counts)], axis=1
    )
    sums, sizes, filled = totals[:, None, :] - totals[:, :, None]  # of the cells from i up to j
    is_allowed = (filled >= least_count * (1 - 1e-12)) & (filled > 0) & (sizes > 0)
    is_allowed[0, -1] = True
    gains = np.where(is_allowed, sums**2 / (2 * np.where(sizes > 0, sizes, 1)) - BAND_COST, -np.inf)

    best, starts = [gains[0]], []  # for each number of runs, and each place where they end
    for _ in range(min(most, len(gains) - 1) - 1):
        totals = (best[-1][:, None] + gains).round(7)  # rounding keeps the units from breaking a tie
        starts.append(totals.argmax(axis=0))
        best.append(totals.max(axis=0))
    edges = [len(gains) - 1]
    for by_end in reversed(starts[: int(np.argmax([gain[-1] for gain in best]))]):
        edges.insert(0, by_end[edges[0]])
    return np.searchsorted(edges, cells, "right")
