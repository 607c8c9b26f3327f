"""From the smooth model to a card: chooses the bands, fits their log-odds, and rounds those to points."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._fit.observations import effective_size
from ..._utils.types import Array
from ..._utils.warnings import warn
from ...estimators._inputs import read_class_labels
from .._input.requests import Request
from .._input.training import Training
from .._model.model import AdditiveModel, printed_names
from .banding import Limits
from .card import Card
from .points import base_points, fit_log_odds, round_variable
from .selection import Candidate, choose_bands
from .smooth import has_order


class CardLimits(NamedTuple):
    min_share: float
    max_bands: int
    max_variables: int


def make_card(
    smooth: AdditiveModel, training: Training, requests: list[Request], limits: CardLimits, scale: tuple[float, float]
) -> Card:
    table, classes, (origin, factor) = training.table, np.asarray(smooth.solution.classes), scale
    weights = np.ones(table.n_rows) if training.weights is None else training.weights
    is_bad = read_class_labels(training.task.y, table.n_rows) == classes[1]
    bad_weights = weights * is_bad

    candidates, log_odds = _candidates(smooth, training, requests)
    size = effective_size(weights, training.observations.counts, (is_bad - expit(log_odds)) ** 2)
    observations = weights * size / weights.sum()
    curvatures = observations * np.maximum(expit(log_odds) * expit(-log_odds), 1e-6)
    of_bands = Limits(limits.min_share * weights.sum(), limits.max_bands)
    bandings = choose_bands(candidates, log_odds, curvatures, of_bands, limits.max_variables)
    names = printed_names(table.names, table.n_columns)
    solution, values = fit_log_odds(candidates, bandings, names, log_odds, observations)

    variables, totals = [], np.zeros(table.n_rows)
    for position, banding in bandings.items():
        candidate, points = candidates[position], -factor * values[position]
        variable = round_variable(position, candidate, banding, points, bad_weights)
        if np.ptp(variable.points) or candidate.is_fixed:
            variables.append(variable)
            totals += np.rint(points)[banding.rows[candidate.pieces]]
    if not variables:
        warn(
            "The card has no variables, so every row gets the same points. No column says enough on so few rows, "
            "with this min_share and pdo."
        )
    base = base_points(totals, bad_weights, weights, origin, factor)
    sums = float(weights.sum()), float(bad_weights.sum())
    return Card(
        table.names, table.n_columns, classes, variables, base, scale, sums, solution, training.observations.kind
    )


def _candidates(smooth: AdditiveModel, training: Training, requests: list[Request]) -> tuple[list[Candidate], Array]:
    """Return one for each column, and the smooth model's log-odds for each row."""
    table = training.table
    candidates, log_odds = [], np.full(table.n_rows, smooth.baseline)
    for position, (term, location) in enumerate(zip(smooth.terms, smooth.locations(table))):
        pieces, is_fixed = location.pieces.astype(np.uint16), "cuts" in requests[position].named_in
        candidates.append(Candidate(term, pieces, has_order(table, position, term), is_fixed))
        log_odds += term.evaluate(location)
    return candidates, log_odds
