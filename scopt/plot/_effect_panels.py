"""One variable of an additive model, drawn over its training rows."""

from typing import Any, NamedTuple

import numpy as np

from .._utils.types import Array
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
    if term.kind == "levels" or term.is_boolean or term.knots[0] == term.knots[-1]:
        _draw_levels(ax, behind, term, ends)
    else:
        _draw_numbers(ax, behind, term, ends)
    behind.set_ylim(0, 2.5 * behind.get_ylim()[1])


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


def _draw_numbers(ax: Any, behind: Any, term: Term, ends: Ends | None) -> None:
    knots = term.knots
    left, right = knots[0], knots[-1]
    if len(knots) > 4 and not term.is_discrete:  # a long tail would squeeze all the other pieces into a corner
        span = knots[-2] - knots[1]
        left, right = max(left, knots[1] - span), min(right, knots[-2] + span)
    if term.is_discrete:
        nodes = term.node_values()
        behind.bar(nodes, term.node_counts(), 0.8 * np.diff(nodes).min(), color=_SHADE)
    else:
        widths = np.maximum(np.diff(knots), (right - left) / 30)  # a band may be one value
        behind.bar(knots[1:] - widths, term.counts[: term.n_pieces] / widths, widths, align="edge", color=_SHADE)
        ax.set_xlim(left - (right - left) / 20, right + (right - left) / 20)
    if term.kind == "curve":
        shown = knots.clip(left, right)  # or the hidden tail would set the scale of every panel
        ax.plot(shown, np.interp(shown, knots, term.effects), color="C0", marker=".", markevery=shown == knots)
        if ends is not None:
            ax.fill_between(
                shown, *(np.interp(shown, knots, end[: len(knots)]) for end in ends.at_nodes), color="C0", **_BAND
            )
    else:
        ax.plot(knots, np.append(term.effects[0], term.effects), color="C0", drawstyle="steps-pre")
        if ends is not None:
            ax.fill_between(knots, *ends.at_nodes[:, [0, *range(term.n_pieces)]], step="pre", color="C0", **_BAND)
        if term.is_discrete:
            ax.plot(term.node_values(), term.effects, ".", color="C0")
    ax.locator_params(axis="x", nbins=5)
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
