"""What `plot_effects` can draw of a model: a panel for each variable and pair, by its position."""

from typing import Any

import numpy as np

from .._unwrap import unwrap
from ..additive._card.card import Card
from ..additive._explain.centring import centred, read_reference
from ..additive._explain.effect_rows import at_table_rows
from ..additive._explain.summary import importances
from ..additive._model.model import AdditiveModel, printed_names
from ..inputs.names import Columns
from ..solution import Solution
from ..solution._summary import positive_class
from ._common import Uncertainty, escape, twin_behind
from ._effect_panels import Ends, draw_points, draw_term
from ._pair_panels import draw_pair

_MOST_PANELS = 24
_OPEN_END = 1.5  # times the largest finite value of a panel


def panels_of(
    model: Any, intervals: Any, level: float, reference: Any, ratios: bool | None
) -> "EffectPanels | CardPanels":
    fitted = unwrap(model)
    if fitted.card is not None:
        for name, value in {"intervals": intervals, "reference": reference, "ratios": ratios or None}.items():
            if value is not None:
                raise ValueError(f"{name} is not for a Scorecard, whose points are drawn as they are")
        return CardPanels(fitted.card)
    if fitted.additive is None:
        raise TypeError(f"model must be a fitted additive model, not this {type(model).__name__}")
    if intervals is None and isinstance(model, Uncertainty):
        intervals = model
    return EffectPanels(fitted.additive, intervals, level, reference, ratios)


def _title(name: Any, shape: Any) -> str:
    return f"{name}: {shape}".removesuffix(": free")


def _most_important(importances: Any) -> list[int]:
    return np.sort(np.argsort(np.negative(importances), kind="stable")[:_MOST_PANELS]).tolist()


def _as_list(variables: Any) -> Any:
    return [variables] if np.isscalar(variables) else variables


class EffectPanels:
    """The positions are those of the terms, and then of the pairs."""

    def __init__(self, model: AdditiveModel, intervals: Any, level: float, reference: Any, ratios: bool | None) -> None:
        self.model, self.intervals, self.level = model, intervals, level
        anchors, solution = read_reference(model, reference), model.solution
        shown = centred(model, anchors)
        self.terms, self.pairs, self.rows = shown.terms, shown.pairs, model.table_rows()
        if "exposure" in model.experience:
            exposures = model.split_column(model.experience["exposure"])
            self.rows = [rows._replace(counts=exposure) for rows, exposure in zip(self.rows, exposures)]
        self.has_ratios = bool(anchors and model.ratio_name) if ratios is None else model.check_ratios(ratios)
        self.names = list(map(str, printed_names(model.names, len(self.terms))))
        self.titles = [_title(name, term.shape) for name, term in zip(self.names, self.terms)]
        self.titles += map(str, model.labels[len(self.terms) :])
        self.label = escape(_effect_label(solution, self.has_ratios))
        if intervals is not None:
            _check_intervals(intervals, solution)
            self.label += f"\n({intervals._describe_intervals(level)})"
            self.node_rows = intervals._additive.node_rows(anchors)

    def choose(self, variables: Any) -> list[int]:
        if variables is None:
            return _most_important(importances(self.model))
        return list(map(self._find, _as_list(variables)))

    def _find(self, key: Any) -> int:
        n_terms, finder = len(self.terms), self.model.finder
        if isinstance(key, str) and key in self.titles[n_terms:]:
            return self.titles.index(key, n_terms)
        if not finder.is_pair(key):
            return finder.find(key, "variables")
        wanted = {finder.find(column, "variables") for column in key}
        for position, pair in enumerate(self.pairs, n_terms):
            if set(pair.positions) == wanted:
                return position
        raise ValueError(f"variables names the pair {key!r}, but the model's pairs are {self.model.interactions}")

    def need_room(self, shown: list[int]) -> bool:
        return max(shown) >= len(self.terms)

    def draw(self, ax: Any, position: int) -> bool:
        """Return whether the vertical axis is the effect."""
        ends = None
        if self.intervals is not None:
            at_nodes = self.node_rows[position]
            both = at_nodes, at_table_rows(at_nodes, self.rows[position])
            ends = Ends(*(self.intervals._combinations(effects, self.level)[1] for effects in both))
            # Matplotlib would leave out an interval with an open end, so it is drawn well beyond all the others.
            values = at_nodes.rows @ self.model.solution.coef
            reach = _OPEN_END * max(abs(part[np.isfinite(part)]).max(initial=0) for part in (*ends, values))
            ends = Ends(*(part.clip(-reach, reach) for part in ends))
        if position < len(self.terms):
            draw_term(ax, twin_behind(ax), self.terms[position], self.rows[position], ends)
            return True
        pair = self.pairs[position - len(self.terms)]
        return draw_pair(ax, pair, self.terms, self.names, None if ends is None else ends.at_rows, self.has_ratios)


class CardPanels:
    label, has_ratios = "points", False

    def __init__(self, card: Card) -> None:
        self.card = card
        self.titles = [
            _title(name if self.card.names else f"x{name}", f"risk {shape}".replace("risk free", "free"))
            for name, shape in card.shapes.items()
        ]

    def choose(self, variables: Any) -> list[int]:
        if variables is None:
            return _most_important(
                [variable.counts @ variable.points.astype(float) ** 2 for variable in self.card.variables]
            )
        finder, kept = (
            Columns(self.card.names, self.card.n_columns),
            [variable.position for variable in self.card.variables],
        )
        columns = [finder.find(key, "variables") for key in _as_list(variables)]
        for column in set(columns) - set(kept):
            raise ValueError(f"variables names column {finder.label(column)}, which is not on the card")
        return list(map(kept.index, columns))

    def need_room(self, shown: list[int]) -> bool:
        return True

    def draw(self, ax: Any, position: int) -> bool:
        draw_points(ax, twin_behind(ax), self.card.variables[position])
        return True


def _check_intervals(intervals: Any, solution: Solution) -> None:
    if not isinstance(intervals, Uncertainty) or intervals._additive is None:
        raise TypeError("intervals must be the result of infer or bootstrap on an additive model")
    if not np.array_equal(intervals._additive.model.solution.coef, solution.coef):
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
