"""A fitted model's terms as rows of a table."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._utils.checks import check_number, check_real
from ..solution._summary import import_pandas
from ._columns import level_name
from ._pairs import Pair
from ._terms import MISSING, OTHER, Term

BASE = "(base)"


class Band(NamedTuple):
    band: str
    count: float  # type: ignore[assignment]
    effect: float  # the mean over its training rows
    lower: float = np.nan
    upper: float = np.nan
    effect_at_lower: float = np.nan  # of a curve
    effect_at_upper: float = np.nan


def ordinary_bands(term: Term) -> list[Band]:
    counts, effects, knots = term.counts[: term.n_pieces], term.effects, term.knots
    if term.kind == "levels":
        return list(map(Band, term.levels, counts, effects))
    if term.kind == "bands":
        edges = np.r_[-np.inf, knots[1:-1], np.inf]
        return list(map(Band, term.node_names(), counts, effects, edges, edges[1:]))
    if term.is_discrete:
        return list(map(Band, term.node_names(), term.node_counts(), effects, knots, knots, effects, effects))
    fractions = np.divide(term.fraction_sums[: term.n_pieces], counts, out=np.full(len(counts), 0.5), where=counts > 0)
    means = effects[:-1] + fractions * np.diff(effects)
    return list(map(Band, term.piece_names(), counts, means, knots, knots[1:], effects, effects[1:]))


def special_bands(term: Term) -> list[Band]:
    """The special codes, missing values and rare levels, as far as training had them."""
    names = [*map(level_name, term.special), MISSING, OTHER]
    bands = map(Band, names, term.counts[term.n_pieces :], term.other_effects)
    return [band for band in bands if band.count]


def as_table(names: Sequence[Hashable], terms: Sequence[Term], pairs: Sequence[Pair]) -> Any:
    """A pair has a row for each real node of its lattice."""
    rows = [(name, *band) for name, term in zip(names, terms) for band in ordinary_bands(term) + special_bands(term)]
    second_bands: list[str | None] = [None] * len(rows)
    for name, pair in zip(names[len(terms) :], pairs):
        first_names, second_names = (side.names(terms[side.position]) for side in pair.sides)
        for first, counts, effects in zip(first_names, pair.counts, pair.values):
            rows += [(name, *Band(first, *numbers)) for numbers in zip(counts[:-1], effects)]
            second_bands += second_names
    table = import_pandas("table").DataFrame(rows, columns=["variable", *Band._fields])
    if pairs:
        table.insert(2, "second_band", second_bands)
    if all(term.kind != "curve" for term in terms):
        table = table.drop(columns=["effect_at_lower", "effect_at_upper"])
    return with_whole_counts(table)


def with_whole_counts(table: Any) -> Any:
    if np.allclose(table["count"], table["count"].round(), rtol=1e-12, atol=1e-12):
        table["count"] = table["count"].round().astype(int)
    return table


def points_scale(base_score: Any, base_odds: Any, pdo: Any) -> tuple[float, float]:
    """points = origin + factor * the log-odds of the good class."""
    factor = check_number("pdo", pdo) / math.log(2)
    if not math.isfinite(base_score := check_real("base_score", base_score)):
        raise ValueError(f"base_score must be finite, not {base_score}")
    return base_score - factor * math.log(check_number("base_odds", base_odds)), factor


def as_scorecard(table: Any, base_points: float, points_per_effect: float, n_rows: float) -> Any:
    """With curves, every row gets the points at both of its ends, so that one rule reads them all."""
    for name in {"effect_at_lower", "effect_at_upper"} & set(table.columns):
        table[name] = table[name].fillna(table["effect"])
    effects = [name for name in table.columns if name.startswith("effect")]
    table[effects] = table[effects] * points_per_effect + 0.0
    table = table.rename(columns={name: name.replace("effect", "points") for name in effects})
    pandas = import_pandas("scorecard")
    base = pandas.DataFrame({"variable": [BASE], "band": "", "count": n_rows, "points": base_points})
    base = base.assign(**{name: base_points for name in table.columns if name.startswith("points_at")})
    return pandas.concat([base.astype({"count": table["count"].dtype}), table], ignore_index=True)
