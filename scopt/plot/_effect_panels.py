"""One variable of an additive model, drawn over its training rows."""

from typing import Any

import numpy as np

from ..additive._report import MISSING, Band, ordinary_bands, special_bands
from ..additive._terms import Term
from ._common import escape

_MOST_LEVELS, _LONGEST_LABEL = 15, 14
_SHADE = "0.88"
_CODE_COLOURS = ("C2", "C3", "C4", "C5", "C6", "C8", "C9")


def draw_term(ax: Any, behind: Any, term: Term) -> None:
    """The rows go on the axes `behind`."""
    behind.set_yticks([])
    ax.axhline(0, color="black", linewidth=0.6)
    if term.kind == "levels" or term.is_boolean or term.knots[0] == term.knots[-1]:
        _draw_levels(ax, behind, term)
    else:
        _draw_numbers(ax, behind, term)
    behind.set_ylim(0, 2.5 * behind.get_ylim()[1])


def _draw_levels(ax: Any, behind: Any, term: Term) -> None:
    bands: list[Band] = ordinary_bands(term)
    if len(bands) > _MOST_LEVELS:
        ax.set_xlabel(f"the {_MOST_LEVELS} most common of {len(bands)} levels", fontsize="small")
        bands = [bands[k] for k in np.sort(np.argsort([-band.count for band in bands], kind="stable")[:_MOST_LEVELS])]
    bands += special_bands(term)
    places = np.arange(len(bands))
    behind.bar(places, [band.count for band in bands], color=_SHADE)
    ax.plot(places, [band.effect for band in bands], "o", color="C0")
    labels = [
        band.band if len(band.band) <= _LONGEST_LABEL else band.band[: _LONGEST_LABEL - 1] + "…" for band in bands
    ]
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if sum(map(len, labels)) > 24 else {}
    ax.set_xticks(places, list(map(escape, labels)), fontsize="small", **slant)


def _draw_numbers(ax: Any, behind: Any, term: Term) -> None:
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
    else:
        ax.plot(knots, np.append(term.effects[0], term.effects), color="C0", drawstyle="steps-pre")
        if term.is_discrete:
            ax.plot(term.node_values(), term.effects, ".", color="C0")
    ax.locator_params(axis="x", nbins=5)
    bands = special_bands(term)
    for number, band in enumerate(bands):
        name, colour = (
            ("missing", "C1") if band.band == MISSING else (band.band, _CODE_COLOURS[number % len(_CODE_COLOURS)])
        )
        ax.axhline(band.effect, color=colour, linestyle="--", linewidth=1, label=escape(f"{name} ({band.count:,.6g})"))
    if bands:
        ax.legend(fontsize="small", frameon=False)
