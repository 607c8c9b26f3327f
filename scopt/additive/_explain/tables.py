"""A fitted model's effects as data frames: by band, by row of X, and in points."""

import math
from typing import Any

import numpy as np

from ..._utils.checks import check_number, check_real, ignoring_underflow
from ..._utils.extras import import_pandas
from ..._utils.types import Array
from .._model.model import AdditiveModel
from .._model.pairs import Pair, evaluate_all
from .._model.table_rows import TableRows, lists_pieces
from .._model.terms import Term
from .centring import centred, read_reference

BASE = "(base)"
_END_COLUMNS = "lower", "upper", "effect_at_lower", "effect_at_upper"


@ignoring_underflow
def full_table(model: AdditiveModel, reference: Any) -> Any:
    """The effects, with their ratios and with any sums over the training rows."""
    table = effects_table(centred(model, read_reference(model, reference)))
    if model.ratio_name is not None:
        with np.errstate(over="ignore"):
            table[model.ratio_name] = np.exp(table["effect"])
    return table.assign(**model.experience)


def effects_table(shown: AdditiveModel) -> Any:
    """`shown` is a centred model."""
    lines: list[tuple[Any, ...]] = []
    for position, (label, rows, values) in enumerate(zip(shown.labels, shown.table_rows(), shown.node_values())):
        ends = _ends(shown.terms[position] if position < len(shown.terms) else None, rows)
        second_bands: list[Any] = rows.second_bands or [None] * len(rows.bands)
        lines += [(label, *line) for line in zip(rows.bands, second_bands, rows.counts, rows.read(values), *ends)]
    columns = ["variable", "band", "second_band", "count", "effect", *_END_COLUMNS]
    table = import_pandas("table").DataFrame(lines, columns=columns)
    if not shown.pairs:
        table = table.drop(columns="second_band")
    if all(term.kind != "curve" for term in shown.terms):
        table = table.drop(columns=["effect_at_lower", "effect_at_upper"])
    return with_whole_counts(table)


def _ends(term: Term | None, rows: TableRows) -> Array:
    """The `_END_COLUMNS`, which only the ordinary rows of a numeric term have."""
    ends = np.full((len(_END_COLUMNS), len(rows.nodes)), np.nan)
    if term is None or term.kind == "levels":
        return ends
    is_ordinary = rows.nodes < len(term.effects)
    nodes = rows.nodes[is_ordinary]
    if term.kind == "bands":
        ends[:2, is_ordinary] = np.r_[-np.inf, term.knots[1:-1], np.inf][[nodes, nodes + 1]]
    else:
        both = np.array([nodes, nodes + lists_pieces(term)])
        ends[:, is_ordinary] = np.vstack([term.knots[both], term.effects[both]])
    return ends


@ignoring_underflow
def contributions_table(model: AdditiveModel, X: Any, reference: Any, ratios: Any) -> Any:
    table, shown = model.read(X), centred(model, read_reference(model, reference))
    effects = evaluate_all(shown.terms, shown.pairs, model.locations(table), Pair.interaction)
    frame = import_pandas("contributions").DataFrame(dict(zip(model.labels, effects)), index=table.row_labels)
    return np.exp(frame) if model.check_ratios(ratios) else frame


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
