"""The model's terms as they are shown: each measured from an anchor, and each pair without its variables' own effects.

A variable's anchor is a reference value that the user gives, or else its neutral node, which holds the mean over its
training rows. With L a pair's lattice and a and b the anchors of its sides,

    L(x, z) = L(a, b) + [L(x, b) - L(a, b)] + [L(a, z) - L(a, b)] + the rest

The brackets join the two variables' own effects, which keep their shapes. The rest is shown as the pair's effect. It is
0 wherever either variable is at its anchor, and has no shape of its own.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from ...inputs.numbers import is_mapping
from .._input.columns import as_levels, read_cell
from .._model.model import AdditiveModel
from .._model.pairs import Pair, evaluate_all
from .._model.terms import Location, Term

Anchors: TypeAlias = Mapping[int, Location]  # of one row, for each column that has a reference


def read_reference(model: AdditiveModel, reference: Any) -> Anchors:
    if reference is None:
        return {}
    if not is_mapping(reference):
        raise TypeError(f"reference must map columns to base values, as in {{'spend': 0}}, not be {reference!r}")
    anchors, finder = {}, model.finder
    for key, value in reference.items():
        position = finder.find(key, "reference")
        term, place = model.terms[position], f"reference for column {finder.label(position)}"
        column = read_cell(value, place)
        anchors[position] = location = replace(term, takes_strays=False).find(column, place)
        if location.pieces[0] > term.missing_piece and as_levels(column).names[0] not in term.rare_levels:
            listed = ", ".join(map(repr, term.levels[:10])) + ", ..." * (len(term.levels) > 10)
            raise ValueError(f"{place} is {value!r}, but its levels are {listed}")
    return anchors


def split_values(model: AdditiveModel, values: Sequence[Any], anchors: Anchors) -> list[Any]:
    """Map each term's and pair's values at its nodes to those that are shown.

    The map is linear, so the values may be vectors, or sparse matrices with a row for each node. Those of a term must
    be 0 at its neutral node.
    """
    terms, shown = model.terms, list(values)
    weights = {position: terms[position].interpolation(location) for position, location in anchors.items()}
    for position, anchor in weights.items():
        shown[position] = _measured_from(anchor) @ values[position]
    for position, pair in enumerate(model.pairs, len(terms)):
        expansions = [side.expansion(terms[side.position]) for side in pair.sides]
        a, b = (
            weights[side.position] @ expansion if side.position in weights else expansion[[-1]]
            for side, expansion in zip(pair.sides, expansions)
        )
        from_a, from_b = _measured_from(a), _measured_from(b)
        for side, expansion, factors in zip(pair.sides, expansions, ((from_a, b), (a, from_b))):
            shown[side.position] = shown[side.position] + expansion @ (_kron(*factors) @ values[position])
        shown[position] = _kron(from_a, from_b) @ values[position]
    return shown


def _measured_from(anchor: Any) -> Any:
    """The matrix that takes from each value the mean with the `anchor`'s one row of weights."""
    size = anchor.shape[1]
    return sparse.csr_array(sparse.identity(size)) - anchor[np.zeros(size, int)]


def _kron(first: Any, second: Any) -> Any:
    return sparse.csr_array(sparse.kron(first, second, format="csr"))


def centred(model: AdditiveModel, anchors: Anchors | None = None) -> AdditiveModel:
    """The model with the effects that are shown. Its pairs have no shapes, so it is not for prediction."""
    if not (model.pairs or anchors):
        return model
    shown = split_values(model, model.node_values(), anchors or {})
    lattices = zip(model.pairs, shown[len(model.terms) :])
    return replace(
        model,
        terms=tuple(map(Term.with_effects, model.terms, shown)),
        pairs=tuple(replace(pair, values=values.reshape(pair.values.shape)) for pair, values in lattices),
    )


def score_at(model: AdditiveModel, anchors: Anchors) -> float:
    """The score of the one row that lies on every anchor."""
    locations = [
        anchors.get(position)
        or Location(np.array([term.missing_piece + 1]), np.zeros(1) if term.kind == "curve" else None)
        for position, term in enumerate(model.terms)
    ]
    effects = evaluate_all(model.terms, model.pairs, locations, Pair.evaluate)
    return model.baseline + sum(float(effect[0]) for effect in effects)
