"""Where a numeric column is cut. `values` are sorted, and `totals` are their running weights, or None."""

import math

import numpy as np

from ..._utils.types import Array

_GAP_OVER_REST = 2  # a gap is wide if it is so many times the rest of its piece, and over the interquartile range
_MOST_GAP_ROUNDS = 3
_LONG_TAIL = 2  # an outermost piece is long if it is so many times as wide as its neighbour
_TAIL_SHARE = 1 / 3  # of its weight, that a new knot leaves beyond it
_MOST_HALVINGS = 12

# As shares of the way from one value to the next. They are not round, so that rounding never decides between two cuts.
_CUT_TARGET, _CUT_MARGIN = 0.4871, 0.2137


def in_order(values: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """Return the values that count, sorted, and the running totals of their weights."""
    if weights is None:
        values = np.sort(values)
        return values[: np.searchsorted(values, np.nan)], None
    counted = (weights > 0) & ~np.isnan(values)
    values = values[counted]
    order = np.argsort(values)
    return values[order], np.cumsum(weights[counted][order])


def quantiles(values: Array, totals: Array | None, count: int) -> Array:
    """The inner knots of so many pieces. Each is one of the values, so that units do not matter, and a weight of 2
    acts as the row twice."""
    reached = np.arange(1, count) / count * (1 - 1e-12)
    places = (reached * len(values)).astype(int) if totals is None else np.searchsorted(totals, reached * totals[-1])
    knots = values[places]
    if (np.diff(np.r_[values[0], knots, values[-1]]) > 0).all():
        return knots
    # A very common value would swallow the knots, so it counts for no more than one piece's share.
    ends = np.flatnonzero(np.append(values[1:] > values[:-1], True))
    weights = np.diff(ends + 1.0 if totals is None else totals[ends], prepend=0)
    capped = np.cumsum(np.minimum(weights, weights.sum() / count))
    return np.unique(values[ends[np.searchsorted(capped, reached * capped[-1])]])


def with_knots_at_gaps(knots: Array, distinct: Array) -> Array:
    """Give each wide gap between the `distinct` values a piece of its own.

    A piece that is mostly empty is nearly flat over its ordinary rows, as the last one is when it ends at a wild value.
    """
    gaps = np.diff(distinct)
    spread = distinct[3 * (len(distinct) - 1) // 4] - distinct[len(distinct) // 4]
    wide = np.flatnonzero(gaps > spread * (1 + 1e-4))  # the margin keeps rounding from breaking a tie
    for _ in range(_MOST_GAP_ROUNDS):
        pieces = np.searchsorted(knots, distinct[wide], "right") - 1
        rest = np.diff(knots)[pieces] - gaps[wide]
        ends = wide[gaps[wide] > _GAP_OVER_REST * (1 + 1e-4) * rest]
        knots = np.unique(np.concatenate([knots, distinct[ends], distinct[ends + 1]]))
    return knots


def is_long(end: float, inner: float, before: float) -> bool:
    """Whether the outermost piece, from `inner` to `end`, is long beside that from `before` to `inner`."""
    return bool(abs(end - inner) > _LONG_TAIL * (1 + 1e-4) * abs(inner - before))


def with_knots_in_tails(knots: Array, values: Array, totals: Array | None, least_weight: float) -> Array:
    """Cut a long outermost piece again and again, for as long as `least_weight` lies beyond the cut."""
    totals = np.arange(1.0, len(values) + 1) if totals is None else totals
    for sign in (1, -1):
        while len(knots) > 2:
            end, inner, before = knots[::sign][-1:-4:-1]
            within = totals[np.searchsorted(values, inner, "right") - 1]
            beyond = (totals[-1] - within if sign > 0 else within) * _TAIL_SHARE
            place = np.searchsorted(totals, (totals[-1] - beyond if sign > 0 else beyond) * (1 - 1e-12))
            if not is_long(end, inner, before) or beyond < least_weight or values[place] in (inner, end):
                break
            knots = np.union1d(knots, values[place])
    return knots


def tail_quantiles(values: Array, totals: Array | None, first_share: float, least_weight: float) -> Array:
    """The values beyond which lie this share of the weight, half of it, a quarter and so on, at both ends."""
    totals = np.arange(1.0, len(values) + 1) if totals is None else totals
    beyond = totals[-1] * first_share / 2.0 ** np.arange(_MOST_HALVINGS)
    beyond = beyond[beyond >= least_weight]
    return np.unique(values[np.searchsorted(totals, np.append(beyond, totals[-1] - beyond) * (1 - 1e-12))])


def cuts_after(lower_values: Array, distinct: Array) -> Array:
    """A cut between each of these values and the next distinct one."""
    upper_values = distinct[np.searchsorted(distinct, lower_values, "right")]
    return np.array(list(map(_short_decimal_between, lower_values.tolist(), upper_values.tolist())), float)


def _short_decimal_between(low: float, high: float) -> float:
    """Return a short decimal well away from both values, so that neither changes sides if it is rounded to float32."""
    gap = high - low
    first_digits = -math.floor(math.log10(gap)) - 1
    for digits in range(first_digits, first_digits + 4):
        cut = round(low + _CUT_TARGET * gap, digits) + 0.0
        if low + _CUT_MARGIN * gap < cut < high - _CUT_MARGIN * gap:
            return cut
    return low  # they are neighbouring floats
