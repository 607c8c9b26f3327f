"""One variable of an additive model, drawn over its training rows."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
from ..additive._card.variable import CardVariable
from ..additive._report import Band, ordinary_bands, special_bands
from ..additive._terms import MISSING, Term
from ._common import escape, label_places

_MOST_LEVELS = 15
_SHADE = "0.88"
_BAND = {"alpha": 0.25, "linewidth": 0}
_CODE_COLOURS = ("C2", "C3", "C4", "C5", "C6", "C8", "C9")


class Ends(NamedTuple):
    """The lower and the upper ends of a term's intervals."""

    at_nodes: Array
    in_bands: Array  # the ordinary bands, and then the special ones


def draw_term(ax: Any, behind: Any, term: Term, ends: Ends | None) -> None:
    """The rows go on the axes `behind`."""
    behind.set_yticks([])
    ax.axhline(0, color="black", linewidth=0.6)
    if term.kind == "levels" or (term.is_discrete and len(term.effects) <= 2) or term.knots[0] == term.knots[-1]:
        _draw_levels(ax, behind, term, ends)
    else:
        edges = (_draw_curve if term.kind == "curve" else _draw_bands)(ax, behind, term, ends)
        _draw_special(ax, term, ends, *edges)
    behind.set_ylim(0, 2.5 * behind.get_ylim()[1])


def draw_points(ax: Any, behind: Any, variable: CardVariable) -> None:
    """One variable of a scorecard."""
    places = np.arange(len(variable.points))
    behind.bar(places, variable.counts, color=_SHADE)
    behind.set(yticks=[], ylim=(0, 2.5 * behind.get_ylim()[1]))
    ax.axhline(0, color="black", linewidth=0.6)
    ax.plot(places, variable.points, "o", color="C0")
    label_places(ax.xaxis, variable.names(), most=len(places), longest=20 if variable.term.kind == "levels" else 40)


def _draw_levels(ax: Any, behind: Any, term: Term, ends: Ends | None) -> None:
    bands: list[Band] = ordinary_bands(term)
    shown, count = np.arange(len(bands)), len(bands)
    if count > _MOST_LEVELS:
        ax.set_xlabel(f"the {_MOST_LEVELS} most common of {count} levels", fontsize="small")
        shown = np.sort(np.argsort([-band.count for band in bands], kind="stable")[:_MOST_LEVELS])
    bands += special_bands(term)
    shown = np.append(shown, np.arange(count, len(bands)))
    bands = [bands[k] for k in shown]
    places = np.arange(len(bands))
    behind.bar(places, [band.count for band in bands], color=_SHADE)
    ax.plot(places, [band.effect for band in bands], "o", color="C0")
    if ends is not None:
        ax.vlines(places, *ends.in_bands[:, shown], color="C0", linewidth=1.2)
    label_places(ax.xaxis, [band.band for band in bands], most=len(bands) or 1)


def _draw_curve(ax: Any, behind: Any, term: Term, ends: Ends | None) -> tuple[float, float]:
    """Return the ends of the range that is shown."""
    knots = term.knots
    left, right = knots[0], knots[-1]
    if len(knots) > 4 and not term.is_discrete:  # a long tail would squeeze all the other pieces into a corner
        span = knots[-2] - knots[1]
        left, right = max(left, knots[1] - span), min(right, knots[-2] + span)
    if term.is_discrete:
        behind.bar(knots, term.node_counts(), 0.8 * np.diff(knots).min(), color=_SHADE)
    else:
        widths = np.maximum(np.diff(knots), (right - left) / 30)  # most of a piece's rows may be one value
        behind.bar(knots[1:] - widths, term.counts[: term.n_pieces] / widths, widths, align="edge", color=_SHADE)
        ax.set_xlim(left - (right - left) / 20, right + (right - left) / 20)
    shown = knots.clip(left, right)  # or the hidden tail would set the scale of every panel
    ax.plot(shown, np.interp(shown, knots, term.effects), color="C0", marker=".", markevery=shown == knots)
    if ends is not None:
        ax.fill_between(
            shown, *(np.interp(shown, knots, end[: len(knots)]) for end in ends.at_nodes), color="C0", **_BAND
        )
    ax.locator_params(axis="x", nbins=5)
    return left, right


def _draw_bands(ax: Any, behind: Any, term: Term, ends: Ends | None) -> tuple[float, float]:
    """All the bands get the same width, since one of them may be a single value. Return the ends of their range."""
    count = term.n_pieces
    edges = np.arange(count + 1) - (0.5 if term.is_discrete else 0)
    behind.bar(edges[:-1] + 0.5, term.counts[:count], 0.94, color=_SHADE)
    ax.plot(edges, np.append(term.effects[0], term.effects), color="C0", drawstyle="steps-pre")
    if ends is not None:
        ax.fill_between(edges, *ends.at_nodes[:, [0, *range(count)]], step="pre", color="C0", **_BAND)
    label_places(ax.xaxis, term.node_names() if term.is_discrete else term.edge_names(), most=11)
    return edges[0], edges[-1]


def _draw_special(ax: Any, term: Term, ends: Ends | None, left: float, right: float) -> None:
    bands = special_bands(term)
    for number, band in enumerate(bands):
        name, colour = (
            ("missing", "C1") if band.band == MISSING else (band.band, _CODE_COLOURS[number % len(_CODE_COLOURS)])
        )
        ax.axhline(band.effect, color=colour, linestyle="--", linewidth=1, label=escape(f"{name} ({band.count:,.6g})"))
        if ends is not None:  # a bar at the edge, since a whole strip would hide the curve
            edge = right + (number + 1) * (right - left) / 25 / len(bands)
            ax.vlines(edge, *ends.in_bands[:, number - len(bands)], color=colour, linewidth=1.2)
    if bands:
        ax.legend(fontsize="small", frameon=False)
