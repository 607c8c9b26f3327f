"""One variable of an additive model, drawn over its training rows."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from ..additive._card.variable import CardVariable
from ..additive._model.table_rows import TableRows
from ..additive._model.terms import MISSING, Term
from ._common import escape, label_places

_MOST_LEVELS = 15
_SHADE = "0.88"
_BAND = {"alpha": 0.25, "linewidth": 0}
_CODE_COLOURS = ("C2", "C3", "C4", "C5", "C6", "C8", "C9")


class Ends(NamedTuple):
    """The lower and the upper ends of a term's intervals."""

    at_nodes: Array
    at_rows: Array  # of the model's table


def draw_term(ax: Any, behind: Any, term: Term, rows: TableRows, ends: Ends | None) -> None:
    """The counts of its `rows` go on the axes `behind`."""
    behind.set_yticks([])
    ax.axhline(0, color="black", linewidth=0.6)
    if term.kind == "levels" or (term.is_discrete and len(term.effects) <= 2) or term.knots[0] == term.knots[-1]:
        _draw_levels(ax, behind, term, rows, ends)
    else:
        counts = rows.counts[rows.nodes < len(term.effects)]
        edges = (_draw_curve if term.kind == "curve" else _draw_bands)(ax, behind, term, counts, ends)
        _draw_special(ax, term, rows, ends, *edges)
    behind.set_ylim(0, 2.5 * behind.get_ylim()[1])


def draw_points(ax: Any, behind: Any, variable: CardVariable) -> None:
    """One variable of a scorecard."""
    places = np.arange(len(variable.points))
    behind.bar(places, variable.counts, color=_SHADE)
    behind.set(yticks=[], ylim=(0, 2.5 * behind.get_ylim()[1]))
    ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(places, variable.points, "o", color="C0")
    label_places(ax.xaxis, variable.names(), most=len(places), longest=20 if variable.term.kind == "levels" else 40)


def _draw_levels(ax: Any, behind: Any, term: Term, rows: TableRows, ends: Ends | None) -> None:
    is_ordinary = rows.nodes < len(term.effects)
    shown = np.flatnonzero(is_ordinary)
    if len(shown) > _MOST_LEVELS:
        ax.set_xlabel(f"the {_MOST_LEVELS} most common of {len(shown)} levels", fontsize="small")
        shown = shown[np.sort(np.argsort(-rows.counts[shown], kind="stable")[:_MOST_LEVELS])]
    shown = np.append(shown, np.flatnonzero(~is_ordinary))
    places = np.arange(len(shown))
    behind.bar(places, rows.counts[shown], color=_SHADE)
    ax.plot(places, rows.read(term.all_effects)[shown], "o", color="C0")
    if ends is not None:
        ax.vlines(places, *ends.at_rows[:, shown], color="C0", linewidth=1.2)
    label_places(ax.xaxis, [rows.bands[row] for row in shown], most=len(shown) or 1)


def _draw_curve(ax: Any, behind: Any, term: Term, counts: Array, ends: Ends | None) -> tuple[float, float]:
    """Return the ends of the range that is shown."""
    knots = term.knots
    left, right = knots[0], knots[-1]
    if len(knots) > 4 and not term.is_discrete:  # a long tail would squeeze all the other pieces into a corner
        span = knots[-2] - knots[1]
        left, right = max(left, knots[1] - span), min(right, knots[-2] + span)
    if term.is_discrete:
        behind.bar(knots, counts, 0.8 * np.diff(knots).min(), color=_SHADE)
    else:
        widths = np.maximum(np.diff(knots), (right - left) / 30)  # most of a piece's rows may be one value
        behind.bar(knots[1:] - widths, counts / widths, widths, align="edge", color=_SHADE)
        ax.set_xlim(left - (right - left) / 20, right + (right - left) / 20)
    shown = knots.clip(left, right)  # or the hidden tail would set the scale of every panel
    ax.plot(shown, np.interp(shown, knots, term.effects), color="C0", marker=".", markevery=shown == knots)
    if ends is not None:
        ax.fill_between(
            shown, *(np.interp(shown, knots, end[: len(knots)]) for end in ends.at_nodes), color="C0", **_BAND
        )
    ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])  # a step of 2.5 makes labels too long to fit
    return left, right


def _draw_bands(ax: Any, behind: Any, term: Term, counts: Array, ends: Ends | None) -> tuple[float, float]:
    """All the bands get the same width, since one of them may be a single value. Return the ends of their range."""
    count = term.n_pieces
    edges = np.arange(count + 1) - (0.5 if term.is_discrete else 0)
    behind.bar(edges[:-1] + 0.5, counts, 0.94, color=_SHADE)
    ax.plot(edges, np.append(term.effects[0], term.effects), color="C0", drawstyle="steps-pre")
    if ends is not None:
        ax.fill_between(edges, *ends.at_nodes[:, [0, *range(count)]], step="pre", color="C0", **_BAND)
    label_places(ax.xaxis, term.node_names() if term.is_discrete else term.edge_names(), most=11)
    return edges[0], edges[-1]


def _draw_special(ax: Any, term: Term, rows: TableRows, ends: Ends | None, left: float, right: float) -> None:
    special, effects = np.flatnonzero(rows.nodes >= len(term.effects)), rows.read(term.all_effects)
    for number, row in enumerate(special):
        name, colour = rows.bands[row], _CODE_COLOURS[number % len(_CODE_COLOURS)]
        if name == MISSING:
            name, colour = "missing", "C1"
        label = escape(f"{name} ({rows.counts[row]:,.6g})")
        ax.axhline(effects[row], color=colour, linestyle="--", linewidth=1, label=label)
        if ends is not None:  # a bar at the edge, since a whole strip would hide the curve
            edge = right + (number + 1) * (right - left) / 25 / len(special)
            ax.vlines(edge, *ends.at_rows[:, row], color=colour, linewidth=1.2)
    if len(special):
        ax.legend(fontsize="small", frameon=False)
