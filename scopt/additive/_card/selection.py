"""Chooses a card's variables and bands so that its log-odds come as near as they can to those of the smooth model.

The distance is the log-likelihood that the card loses, to second order: sum_i h_i (card_i - smooth_i)^2 / 2, where h_i
is a row's weight times p (1 - p). The labels' noise is not in it, so no choice here can overfit them more than the
smooth model did. Each variable is banded in turn on what the others leave over, and those that are not worth their rows
go.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._utils.types import Array
from ...matrix.by_rows.products import correlations, gram
from ...matrix.interpolated.variables import Variable
from .._basis.design import as_matrix
from .._model.terms import Term
from .banding import BAND_COST, Banding, Limits, choose_banding

_VARIABLE_COST = 0.9  # in log-likelihood, beyond that of its rows
_SWEEPS = 2
PRIOR_PRECISION = 0.01  # of a row's log-odds; it only settles what the data leaves open


class Candidate(NamedTuple):
    term: Term
    pieces: Array  # of the training rows
    has_order: bool
    is_fixed: bool  # the user gave its cuts, so it keeps them and stays


def choose_bands(
    candidates: Sequence[Candidate], smooth: Array, curvatures: Array, limits: Limits, most_variables: int
) -> dict[int, Banding]:
    """Return the bandings of the variables that stay, by position."""
    weights = [np.bincount(candidate.pieces, curvatures, len(candidate.term.counts)) for candidate in candidates]

    def band(position: int, targets: Array) -> Banding:
        term, _, has_order, is_fixed = candidates[position]
        return choose_banding(term, targets, weights[position], limits, has_order, is_fixed)

    bandings = {position: band(position, candidate.term.all_effects) for position, candidate in enumerate(candidates)}
    bandings, values = _drop_the_weakest(candidates, bandings, smooth, curvatures, most_variables)
    residuals = smooth - sum(values[position][candidates[position].pieces] for position in bandings)
    residuals -= np.average(residuals, weights=curvatures)
    for position in list(bandings) * _SWEEPS:
        pieces, weight = candidates[position].pieces, weights[position]
        residuals += values[position][pieces]
        targets = _means(pieces, residuals, curvatures, weight)
        targets[weight == 0] = np.average(targets, weights=weight)  # what training never had is neutral
        bandings[position] = banding = band(position, targets)
        totals = np.bincount(banding.rows, weight)
        values[position] = _means(banding.rows, targets, weight, totals)[banding.rows]
        residuals -= values[position][pieces]
    return _drop_the_weakest(candidates, bandings, smooth, curvatures, most_variables)[0]


def _means(groups: Array, values: Array, weights: Array, totals: Array) -> Array:
    return np.divide(
        np.bincount(groups, weights * values, len(totals)), totals, out=np.zeros(len(totals)), where=totals > 0
    )


def _drop_the_weakest(
    candidates: Sequence[Candidate], bandings: dict[int, Banding], smooth: Array, curvatures: Array, most: int
) -> tuple[dict[int, Banding], dict[int, Array]]:
    """Backward elimination. Return what stays, and its values on the pieces.

    With w the least-squares fit and C the inverse of its Hessian, dropping a variable loses w_j' C_jj^-1 w_j / 2 once
    the others have made up for it as far as they can. So of two columns that say the same, one goes.
    """
    bandings = {k: banding for k, banding in bandings.items() if banding.n_rows > 1 or candidates[k].is_fixed}
    if not bandings:
        return {}, {}
    X = as_matrix(
        [
            Variable(banding.rows[candidates[k].pieces].astype(np.uint16), (), np.eye(banding.n_rows))
            for k, banding in bandings.items()
        ]
    )
    ridge = np.diag(np.append(np.full(X.n_features, PRIOR_PRECISION), 0))
    inverse = linalg.inv(gram(X, curvatures) + ridge)
    coef = inverse @ correlations(X, curvatures, smooth[:, None])[:, 0]
    stops = np.cumsum([banding.n_rows for banding in bandings.values()])
    blocks = {k: slice(stop - banding.n_rows, stop) for (k, banding), stop in zip(bandings.items(), stops)}

    def worth(position: int) -> float:
        block = blocks[position]
        n_filled = np.count_nonzero(np.bincount(bandings[position].rows, candidates[position].term.counts))
        loss = coef[block] @ np.linalg.solve(inverse[block, block], coef[block]) / 2
        return round(float(loss) - _VARIABLE_COST - BAND_COST * (n_filled - 1), 6)

    while worths := {position: worth(position) for position in blocks if not candidates[position].is_fixed}:
        weakest = min(reversed(worths), key=worths.__getitem__)  # of equals, the first column stays
        if worths[weakest] > 0 and len(blocks) <= most:
            break
        block = blocks.pop(weakest)
        gain = np.linalg.solve(inverse[block, block], inverse[block]).T
        coef, inverse = coef - gain @ coef[block], inverse - gain @ inverse[block]
    return {k: bandings[k] for k in blocks}, {k: coef[block][bandings[k].rows] for k, block in blocks.items()}
