"""An additive model in a line for each variable and pair: its shape, whether that binds, and how much it matters."""

from collections.abc import Sequence

import numpy as np

from ..._utils.types import Array
from ..._utils.warnings import warn
from .._input.columns import Table
from .._model.model import AdditiveModel
from .._model.pairs import Pair
from .._model.terms import Term
from .centring import centred

_MANY_POOLED = 0.1  # of the rows
_FLAT = 1e-9  # of a term's largest effect


def importances(model: AdditiveModel) -> Array:
    """The standard deviation of each component's effect over the training rows."""
    if model.importances is not None:
        return model.importances
    # A model of an earlier release has only its counts, which put each row of a curve at its nearest knots.
    counts = [term.all_counts() for term in model.terms] + [pair.counts.ravel() for pair in model.pairs]
    return np.sqrt(
        [np.average(values**2, weights=weights) for values, weights in zip(centred(model).node_values(), counts)]
    )


def summary_cells(model: AdditiveModel) -> list[list[str]]:
    """A header, and the rows, the most important first."""
    shown, labels, spreads = centred(model), model.labels, importances(model)
    terms, pairs = shown.terms, shown.pairs
    parts = [(str(term.shape), describe_binding(term)) for term in terms]
    parts += [("pair", _binding_of_pair(pair, terms)) for pair in pairs]
    rows = [
        [str(labels[k]), *parts[k], f"{spreads[k]:.3g}", f"{model.factors[k]:.3g}"]
        for k in np.argsort(-spreads, kind="stable")
    ]
    return [["variable", "shape", "binds", "importance", "penalty_factor"], *rows]


def summary_notes(model: AdditiveModel) -> list[str]:
    """Sentences on what was decided for the user about the rows."""
    notes = [
        f"{label}: min_count pools rare levels with {share:.1%} of the rows, and gives them no effect."
        for label, share in zip(model.labels, map(_pooled_share, model.terms))
        if share
    ]
    if model.weight_kind not in (None, "counts"):
        notes.append(f"Each distinct row is one observation, with weight_kind={model.weight_kind!r}.")
    return notes


def _pooled_share(term: Term) -> float:
    return float(term.counts[-1] / term.counts.sum()) if term.kind == "levels" else 0.0


def warn_of_pooling(model: AdditiveModel, table: Table) -> None:
    """A column that keeps no more than one level has had a warning of its own."""
    for position, term in enumerate(model.terms):
        if (share := _pooled_share(term)) > _MANY_POOLED and np.count_nonzero(term.counts[:-1]) > 1:
            warn(
                f"{len(term.rare_levels):,} rare levels of {table.place(position)}, with {share:.0%} of the rows, are "
                "pooled and get no effect. Columns that are related to them can take up that effect. To keep every "
                "level, pass min_count=1."
            )


def describe_binding(term: Term) -> str:
    """A direction binds where the effect is flat, and a bend where it is straight. Nodes without rows do not count."""
    if not (term.direction or term.bend):
        return ""
    seen, least = np.flatnonzero(term.node_counts() > 0), _FLAT * abs(term.effects).max(initial=0)
    steps, parts = np.diff(term.effects[seen]), []
    if term.direction and (count := np.count_nonzero(abs(steps) <= least)):
        parts.append(f"flat on {count} of {len(steps)} steps")
    if term.bend and len(steps) > 1:
        widths = np.diff(term.knots[seen])
        bends = np.diff(steps / widths) * np.minimum(widths[:-1], widths[1:])
        if count := np.count_nonzero(abs(bends) <= least):
            parts.append(f"straight at {count} of {len(bends)} knots")
    return ", ".join(parts) or "no"


def _binding_of_pair(pair: Pair, terms: Sequence[Term]) -> str:
    """Count where the whole model is flat along a direction, at some value of the partner and the mean of the
    others."""
    flats = []
    for side, along in zip(pair.sides, (pair.values, pair.values.T)):
        if (term := terms[side.position]).direction:
            nodes = np.arange(side.n_ordinary)
            alone = term.effects[
                side.kept_knots(term) if term.kind == "curve" else np.searchsorted(side.nodes[: term.n_pieces], nodes)
            ]
            whole = alone[:, None] + along[: side.n_ordinary, :-1]
            flats.append(abs(np.diff(whole, axis=0)).ravel() <= _FLAT * abs(whole).max(initial=0))
    if not flats:
        return ""
    is_flat = np.concatenate(flats)
    return f"flat on {is_flat.sum()} of {len(is_flat)} steps" if is_flat.any() else "no"
