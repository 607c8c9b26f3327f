"""The finely banded model that a scorecard is made to imitate, and the directions that `shapes="auto"` takes from
it."""

from typing import Any

import numpy as np

from ...inputs.numbers import as_floats, is_mapping
from .._classifier import AdditiveClassifier
from .._columns import Levels, Table
from .._planning import Request, read_knots, read_requests
from .._requests import Interactions
from .._shapes import Shape
from .._terms import Term
from .._turns import nearest_in_shape

_FINE_BANDS = 32


class SmoothModel(AdditiveClassifier):
    """It is given its `requests` in place of the options that would make them."""

    requests: list[Request]
    _who = "Scorecard"

    def _read_options(self, table: Table) -> tuple[list[Request], Interactions]:
        return self.requests, Interactions()


def read_card_requests(table: Table, shapes: Any, cuts: Any, special: Any) -> tuple[list[Request], list[int]]:
    """Return the requests, in which a shape of "auto" is free for now, and the columns that have that shape."""
    automatic: list[int] = []
    if isinstance(shapes, str) and shapes == "auto":
        shapes, automatic = None, list(range(table.n_columns))
    elif is_mapping(shapes):
        keys = [key for key, own in shapes.items() if isinstance(own, str) and own == "auto"]
        shapes, automatic = (
            dict(shapes.items()) | dict.fromkeys(keys, "free"),
            [table.finder.find(key, "shapes") for key in keys],
        )
    requests = read_requests(table, shapes, _FINE_BANDS, True, special)
    for position, request in enumerate(requests):
        if request.shape.bend is not None:
            raise ValueError(
                f"shapes makes {table.place(position)} {request.shape}, but a scorecard has bands; they can be "
                "increasing, decreasing, a peak, a valley or auto"
            )
    if not (cuts is None or is_mapping(cuts)):
        raise TypeError(f"cuts must map columns to lists of cuts, as in {{'age': [25, 40]}}, not be {cuts!r}")
    for key, own in () if cuts is None else cuts.items():
        position = table.finder.find(key, "cuts")
        values = as_floats(own, f"cuts for {table.place(position)}")
        if np.ndim(own) != 1 or np.isnan(values).any() or not (values[1:] > values[:-1]).all():
            raise ValueError(f"cuts for {table.place(position)} must be a list of numbers that rise, not {own!r}")
        named_in = (*requests[position].named_in, "cuts")
        knots = read_knots(values[np.isfinite(values)], f"cuts for {table.place(position)}")  # the ends are open anyway
        requests[position] = requests[position]._replace(knots=knots, named_in=named_in)
    return requests, automatic


def has_order(table: Table, position: int, term: Term) -> bool:
    return term.kind != "levels" or (isinstance(column := table.read(position), Levels) and column.is_ordered)


def nearest_direction(term: Term) -> Shape:
    counts = term.node_counts()
    effects, counts = term.effects[counts > 0], counts[counts > 0]
    errors = [counts @ (nearest_in_shape(effects, counts, sign, False) - effects) ** 2 for sign in (1, -1)]
    return Shape(1 if errors[0] <= errors[1] else -1)
