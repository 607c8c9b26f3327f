"""Exposure, observed and expected, summed over the training rows in each row of a model's table."""

import numpy as np

from .._fit.sample import Sample
from .._utils.types import Array
from ..matrix.by_rows.products import scores
from ..solution import Solution
from ._design import Design
from ._encoding import location_of
from ._pairs import corner_weights


def experience(design: Design, solution: Solution, sample: Sample) -> dict[str, Array]:
    """There is none without an offset, or if the loss predicts no mean. Only a log link makes an offset an exposure."""
    link = solution.loss._link
    if sample.offset is None or (sample.class_index is not None and link.probabilities is None):
        return {}
    z = scores(sample.features.matrix, solution._model())[:, 0] + sample.offset
    columns = {"exposure": link.mean(sample.offset)} if link.is_log else {}
    columns["observed"] = sample.y if sample.class_index is None else sample.class_index
    columns["expected"] = link.mean(z) if link.probabilities is None else link.probabilities(z)[:, 1]
    return dict(zip(columns, _sum_by_band(design, [own * sample.weights_or_ones() for own in columns.values()])))


def _sum_by_band(design: Design, columns: list[Array]) -> Array:
    terms, variables, parts = design.terms, [own.variable for own in design.components], []
    for term, variable in zip(terms, variables):
        has_rows = term.counts[term.n_pieces :] > 0
        if term.kind == "curve" and not term.is_discrete:
            places, n_ordinary = location_of(term, variable).pieces, term.n_pieces
        else:  # each row that has any weight lies on a node
            places = variable.nodes + (variable.fractions[0] == 1 if variable.fractions else 0)
            n_ordinary = len(term.node_counts())
        is_listed = np.append(np.ones(n_ordinary, bool), has_rows)
        parts.append([np.bincount(places, own, len(is_listed))[is_listed] for own in columns])
    for pair in design.pairs:
        locations = {position: location_of(terms[position], variables[position]) for position in pair.positions}
        nodes, weights = corner_weights(pair.counts.shape[1], *pair.locate(terms, locations))
        sums = (np.bincount(nodes.ravel(), (weights * own).ravel(), pair.counts.size) for own in columns)
        parts.append([own.reshape(pair.counts.shape)[:-1, :-1].ravel() for own in sums])
    return np.hstack(parts)
