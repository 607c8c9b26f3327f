"""What `plot_effects` can draw of a model: a panel for each variable and pair, by its position."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._utils.types import Array
from ..additive import Scorecard
from ..additive._display import for_display
from ..additive._terms import Term
from ..inputs.names import Columns
from ..solution import Solution
from ..solution._summary import positive_class
from ._common import Uncertainty, escape, innermost, twin_behind
from ._effect_panels import Ends, draw_points, draw_term
from ._pair_panels import draw_pair

_MOST_PANELS = 24


def panels_of(
    model: Any, intervals: Any, level: float, reference: Any, ratios: bool | None
) -> "EffectPanels | CardPanels":
    if isinstance(model, Uncertainty) and model._additive is not None:
        model, intervals = model._additive.model, model if intervals is None else intervals
    inner = innermost(model)
    if isinstance(inner, Scorecard) and hasattr(inner, "_card"):
        for name, value in {"intervals": intervals, "reference": reference, "ratios": ratios or None}.items():
            if value is not None:
                raise ValueError(f"{name} is not for a Scorecard, whose points are drawn as they are")
        return CardPanels(inner)
    if not hasattr(inner, "_terms"):
        raise TypeError(f"model must be a fitted additive model, not this {type(model).__name__}")
    return EffectPanels(inner, intervals, level, reference, ratios)


def _title(name: Any, shape: Any) -> str:
    return f"{name}: {shape}".removesuffix(": free")


def _most_important(importances: Any) -> list[int]:
    return np.sort(np.argsort(np.negative(importances), kind="stable")[:_MOST_PANELS]).tolist()


def _as_list(variables: Any) -> Any:
    return [variables] if np.isscalar(variables) else variables


class EffectPanels:
    """The positions are those of the terms, and then of the pairs."""

    def __init__(self, model: Any, intervals: Any, level: float, reference: Any, ratios: bool | None) -> None:
        self.model, self.intervals, self.level = model, intervals, level
        anchors, solution = model._anchors(reference), model.solutions_[0]
        self.terms, self.pairs = for_display(model._terms, model._pairs, anchors)
        if "exposure" in (model._experience or {}):
            self.terms = _counted_by(self.terms, model._experience["exposure"])
        self.has_ratios = bool(anchors and model._ratio_name) if ratios is None else model._check_ratios(ratios)
        self.names = [str(name) for name in model._names or (f"x{position}" for position in range(len(self.terms)))]
        self.titles = [_title(name, term.shape) for name, term in zip(self.names, self.terms)]
        self.titles += model._labels[len(self.terms) :]
        self.label = escape(_effect_label(solution, self.has_ratios))
        if intervals is not None:
            _check_intervals(intervals, solution)
            self.label += f"\n({intervals._describe_intervals(level)})"
            self.node_rows = intervals._additive.node_rows(anchors)

    def choose(self, variables: Any) -> list[int]:
        if variables is None:
            return _most_important(self.model._importances())
        return list(map(self._find, _as_list(variables)))

    def _find(self, key: Any) -> int:
        n_terms = len(self.terms)
        finder = Columns(self.model._names, n_terms)
        if isinstance(key, str) and key in self.titles[n_terms:]:
            return self.titles.index(key, n_terms)
        if not finder.is_pair(key):
            return finder.find(key, "variables")
        wanted = {finder.find(own, "variables") for own in key}
        for position, pair in enumerate(self.pairs, n_terms):
            if set(pair.positions) == wanted:
                return position
        raise ValueError(f"variables names the pair {key!r}, but the model's pairs are {self.model.interactions_}")

    def need_room(self, shown: list[int]) -> bool:
        return max(shown) >= len(self.terms)

    def draw(self, ax: Any, position: int) -> bool:
        """Return whether the vertical axis is the effect."""
        ends = None
        if self.intervals is not None:
            at_nodes = self.node_rows[position]
            both = at_nodes, self.intervals._additive.band_rows(position, at_nodes)
            ends = Ends(*(self.intervals._combinations(own, self.level)[1] for own in both))
        if position < len(self.terms):
            draw_term(ax, twin_behind(ax), self.terms[position], ends)
            return True
        pair = self.pairs[position - len(self.terms)]
        return draw_pair(ax, pair, self.terms, self.names, None if ends is None else ends.at_nodes, self.has_ratios)


class CardPanels:
    label, has_ratios = "points", False

    def __init__(self, model: Scorecard) -> None:
        self.card = model._card
        self.titles = [
            _title(name if self.card.names else f"x{name}", f"risk {shape}".replace("risk free", "free"))
            for name, shape in model.shapes_.items()
        ]

    def choose(self, variables: Any) -> list[int]:
        if variables is None:
            return _most_important([own.counts @ own.points.astype(float) ** 2 for own in self.card.variables])
        finder, kept = Columns(self.card.names, self.card.n_columns), [own.position for own in self.card.variables]
        columns = [finder.find(key, "variables") for key in _as_list(variables)]
        for column in set(columns) - set(kept):
            raise ValueError(f"variables names column {finder.label(column)}, which is not on the card")
        return list(map(kept.index, columns))

    def need_room(self, shown: list[int]) -> bool:
        return True

    def draw(self, ax: Any, position: int) -> bool:
        draw_points(ax, twin_behind(ax), self.card.variables[position])
        return True


def _counted_by(terms: list[Term], by_table_row: Array) -> list[Term]:
    """Return the terms with these sums in place of their counts of rows."""
    counted, first = [], 0
    for term in terms:
        is_by_node, n_pieces = term.kind == "curve" and term.is_discrete, term.n_pieces
        is_listed = np.append(np.ones(n_pieces + is_by_node, bool), term.counts[n_pieces:] > 0)
        counts, fraction_sums = np.zeros(len(is_listed)), np.zeros(len(term.counts))
        counts[is_listed], first = by_table_row[first : first + is_listed.sum()], first + is_listed.sum()
        if is_by_node:  # the last node's rows are at the end of the last piece
            fraction_sums[n_pieces - 1] = counts[n_pieces]
            counts = np.delete(counts, n_pieces) + fraction_sums
        counted.append(replace(term, counts=counts, fraction_sums=fraction_sums))
    return counted


def _check_intervals(intervals: Any, solution: Solution) -> None:
    if not isinstance(intervals, Uncertainty) or intervals._additive is None:
        raise TypeError("intervals must be the result of infer or bootstrap on an additive model")
    if not np.array_equal(intervals._additive.model.solutions_[0].coef, solution.coef):
        raise ValueError("intervals belongs to another model than this one")


def _effect_label(solution: Solution, has_ratios: bool) -> str:
    link, positive = solution.loss._link, positive_class(solution)
    if has_ratios:
        return "relativity" if link.is_log else "odds ratio" + f" of {positive}" * bool(positive)
    if positive:
        return f"effect toward {positive}"
    if link.is_proportion:
        return "effect on the log-odds"
    return "effect on the log of the mean" if link.is_log else "effect on the prediction"
