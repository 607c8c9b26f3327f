"""What a model keeps of its training rows: the spread of each effect, and sums for each row of its table."""

from dataclasses import replace

import numpy as np

from ..._fit.sample import Sample
from ..._utils.types import Array
from ...matrix.by_rows.products import scores
from ...matrix.interpolated.interpolation import Interpolation
from ...solution import Solution
from ...solver import Solver
from .._basis.design import Design
from .._basis.encoding import location_of
from .._model.model import AdditiveModel
from .._model.pairs import corner_weights
from .._model.table_rows import lists_pieces
from .._search.posing import pose
from .centring import centred


def with_training_sums(model: AdditiveModel, design: Design, solver: Solver) -> AdditiveModel:
    """Only a fit with an offset gets sums in its table."""
    by_row = {} if design.training.offset is None else _outcomes(model.solution, pose(design, solver).sample)
    experience = {name: _sum_by_table_row(model, design, values) for name, values in by_row.items()}
    return replace(model, importances=_spreads(centred(model), design), experience=experience)


def _spreads(shown: AdditiveModel, design: Design) -> Array:
    values = [term.all_effects for term in shown.terms]
    for pair, component in zip(shown.pairs, design.components[len(values) :]):
        values.append(pair.values.T if component.is_transposed else pair.values)
    variables = [part.variable._replace(basis=basis.reshape(-1, 1)) for part, basis in zip(design.components, values)]
    return np.sqrt(Interpolation(variables).moments(design.shares)[1])


def _outcomes(solution: Solution, sample: Sample) -> dict[str, Array]:
    """Each row's weighted exposure, observed value and expected value.

    There are none if the loss predicts no mean. Only a log link makes an offset an exposure.
    """
    link = solution.loss._link
    if sample.offset is None or (sample.class_index is not None and link.probabilities is None):
        return {}
    z = scores(sample.features.matrix, solution._model())[:, 0] + sample.offset
    columns = {"exposure": link.mean(sample.offset)} if link.is_log else {}
    columns["observed"] = sample.y if sample.class_index is None else sample.class_index
    columns["expected"] = link.mean(z) if link.probabilities is None else link.probabilities(z)[:, 1]
    return {name: values * sample.weights_or_ones() for name, values in columns.items()}


def _sum_by_table_row(model: AdditiveModel, design: Design, values: Array) -> Array:
    terms, variables, by_node = model.terms, [component.variable for component in design.components], []
    for term, variable in zip(terms, variables):
        if lists_pieces(term):
            nodes = term.nodes_of(location_of(term, variable).pieces)
        else:  # each row that has any weight lies on a node
            nodes = variable.nodes + (variable.fractions[0] == 1 if variable.fractions else 0)
        by_node.append(np.bincount(nodes, values, len(term.all_effects)))
    for pair in model.pairs:
        locations = {position: location_of(terms[position], variables[position]) for position in pair.positions}
        corners, weights = corner_weights(pair.counts.shape[1], *pair.locate(terms, locations))
        by_node.append(np.bincount(corners.ravel(), (weights * values).ravel(), pair.counts.size))
    return np.concatenate([sums[rows.nodes] for sums, rows in zip(by_node, model.table_rows())])
