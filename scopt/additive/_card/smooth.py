"""The finely banded model that a scorecard is made to imitate, and the directions that `shapes="auto"` takes from
it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...inputs.numbers import as_floats, is_mapping
from ...path._folds import Search
from ...solver import Solver
from .._input.columns import Levels, Table
from .._input.interactions import Interactions
from .._input.knots import read_knots
from .._input.options import ModelOptions
from .._input.penalty_factors import read_factors
from .._input.requests import Request, read_requests
from .._input.shapes import Shape
from .._input.training import Training
from .._model.model import AdditiveModel
from .._model.terms import Term
from .._search.tuning import fit
from .._search.turns import nearest_in_shape

_FINE_BANDS = 32


def fit_smooth_model(
    training: Training, requests: list[Request], automatic: list[int], search: Search, random_state: Any
) -> AdditiveModel:
    """The `automatic` columns are first fitted as free ones, and then with the direction that is nearest."""
    options = ModelOptions(
        requests=requests,
        interactions=Interactions(),
        factors=read_factors(None, training.table, Interactions()),
        solver=Solver("logistic", random_state=random_state),
        search=search,
    )
    design, solution, _ = fit(training, options)
    terms = design.model(solution).terms
    shapes = {k: _nearest_direction(terms[k]) for k in automatic if has_order(training.table, k, terms[k])}
    if shapes:
        requests = [request._replace(shape=shapes.get(k, request.shape)) for k, request in enumerate(requests)]
        design, solution, _ = fit(training, replace(options, requests=requests))
    return design.model(solution)


def read_card_requests(table: Table, shapes: Any, cuts: Any, special: Any) -> tuple[list[Request], list[int]]:
    """Return the requests, in which a shape of "auto" is free for now, and the columns that have that shape."""
    automatic: list[int] = []
    if isinstance(shapes, str) and shapes == "auto":
        shapes, automatic = None, list(range(table.n_columns))
    elif is_mapping(shapes):
        keys = [key for key, shape in shapes.items() if isinstance(shape, str) and shape == "auto"]
        shapes, automatic = (
            dict(shapes.items()) | dict.fromkeys(keys, "free"),
            [table.finder.find(key, "shapes") for key in keys],
        )
    requests = [request._replace(is_auto=True) for request in read_requests(table, shapes, _FINE_BANDS, True, special)]
    for position, request in enumerate(requests):
        if request.shape.bend is not None:
            raise ValueError(
                f"shapes makes {table.place(position)} {request.shape}, but a scorecard has bands; they can be "
                "increasing, decreasing, a peak, a valley or auto"
            )
    if not (cuts is None or is_mapping(cuts)):
        raise TypeError(f"cuts must map columns to lists of cuts, as in {{'age': [25, 40]}}, not be {cuts!r}")
    for key, given in () if cuts is None else cuts.items():
        position = table.finder.find(key, "cuts")
        values = as_floats(given, f"cuts for {table.place(position)}")
        if np.ndim(given) != 1 or np.isnan(values).any() or not (values[1:] > values[:-1]).all():
            raise ValueError(f"cuts for {table.place(position)} must be a list of numbers that rise, not {given!r}")
        named_in = (*requests[position].named_in, "cuts")
        knots = read_knots(values[np.isfinite(values)], f"cuts for {table.place(position)}")  # the ends are open anyway
        requests[position] = requests[position]._replace(knots=knots, is_auto=False, named_in=named_in)
    return requests, automatic


def has_order(table: Table, position: int, term: Term) -> bool:
    return term.kind != "levels" or (isinstance(column := table.read(position), Levels) and column.is_ordered)


def _nearest_direction(term: Term) -> Shape:
    counts = term.node_counts()
    effects, counts = term.effects[counts > 0], counts[counts > 0]
    errors = [counts @ (nearest_in_shape(effects, counts, sign, False) - effects) ** 2 for sign in (1, -1)]
    return Shape(1 if errors[0] <= errors[1] else -1)
