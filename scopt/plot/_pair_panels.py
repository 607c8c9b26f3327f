"""One pair of an additive model, as a curve for each level of one side, or as a heat map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from .._utils.types import Array
from ..additive._model.pairs import Pair
from ..additive._model.sides import Side
from ..additive._model.terms import Term
from ._common import escape, label_as_ratios, label_places, shortened

_MOST_CURVES = 5


def draw_pair(
    ax: Axes, pair: Pair, terms: Sequence[Term], names: Sequence[str], ends: Array | None, has_ratios: bool
) -> bool:
    """Return whether the vertical axis is the effect. The nodes are evenly spaced, so that no long tail hides the rest.

    `ends` are those of the intervals at the real nodes.
    """
    values, sides = pair.values[:-1, :-1], list(pair.sides)
    ends = None if ends is None else ends.reshape(2, *values.shape)
    n_curves = [side.size - 1 if _is_stepped(terms[side.position]) else np.inf for side in sides]
    if n_curves[1] < n_curves[0]:  # the first side gets the curves, or the vertical axis
        values, sides, ends = values.T, sides[::-1], None if ends is None else ends.swapaxes(1, 2)
    first_names, second_names = (_node_names(side, terms[side.position]) for side in sides)
    first_title, second_title = (escape(shortened(names[side.position], 26)) for side in sides)
    has_curves = min(n_curves) <= _MOST_CURVES
    if has_curves:
        along = terms[sides[1].position]
        n_joined = 0 if along.kind == "levels" and not along.direction else sides[1].n_ordinary
        for number, name in enumerate(first_names):
            _draw_curve(ax, values[number], n_joined, f"C{number}", name, None if ends is None else ends[:, number])
        ax.axhline(0, color="black", linewidth=0.6)
        if first_names:
            ax.legend(title=first_title, fontsize="x-small", title_fontsize="x-small", framealpha=0.6)
    elif values.size:
        limit = abs(values).max() or 1.0
        image = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, origin="lower", aspect="auto")
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.05, 1)))
        if has_ratios:
            label_as_ratios(bar.ax.yaxis)
        bar.ax.tick_params(labelsize="x-small")
        label_places(ax.yaxis, first_names)
        ax.set_ylabel(first_title, fontsize="small")
    label_places(ax.xaxis, second_names)
    ax.set_xlabel(second_title, fontsize="small")
    return has_curves


def _node_names(side: Side, term: Term) -> list[str]:
    """Small knots get three digits, if that tells them apart."""
    names = side.names(term)
    if term.kind != "curve" or term.is_boolean:
        return names
    knots = term.knots[side.kept_knots(term)]
    short = [f"{knot:.3g}" if abs(knot) < 1000 else name for knot, name in zip(knots, names)]
    return short + names[len(short) :] if len(set(short)) == len(short) else names


def _is_stepped(term: Term) -> bool:
    return term.kind != "curve" or term.is_discrete


def _draw_curve(ax: Axes, values: Array, n_joined: int, colour: str, name: str, ends: Array | None) -> None:
    """Only the first `n_joined` nodes have an order."""
    places = np.arange(len(values))
    ax.plot(places, values, ".", color=colour, label=escape(shortened(name)))
    ax.plot(places[:n_joined], values[:n_joined], color=colour)
    if ends is not None:
        ax.fill_between(places[:n_joined], *ends[:, :n_joined], color=colour, alpha=0.2, linewidth=0)
        ax.vlines(places[n_joined:], *ends[:, n_joined:], color=colour, linewidth=1.2)
