"""A pair's part of the model: a lattice of values, interpolated bilinearly, which has the shapes of both variables.

That lattice makes the predictions. _explain/centring.py splits it for tables and plots.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._utils.types import Array
from .exact import in_direction, interpolate, interpolate_in_integers
from .sides import Side
from .terms import Location, Term


@dataclass(frozen=True, eq=False)
class Pair:
    sides: tuple[Side, Side]
    counts: Array  # the training weight at each node; a row between nodes is shared among them
    values: Array  # with a row for each node of the first side

    @property
    def positions(self) -> tuple[int, int]:
        return self.sides[0].position, self.sides[1].position

    def with_values(self, values: Array, terms: Sequence[Term]) -> "Pair":
        """Rounding must not undo a direction. Mending one axis keeps the other, as it takes only maxima and minima."""
        lattice = values.reshape(self.counts.shape).copy()
        for side, along in zip(self.sides, (lattice, lattice.T)):
            term = terms[side.position]
            along[: side.n_ordinary] = in_direction(along[: side.n_ordinary], term.direction, side.turn(term))
        return replace(self, values=lattice)

    def locate(self, terms: Sequence[Term], locations: Any) -> list[Location]:
        """`locations` has those of the two terms, by their position."""
        return [side.locate(terms[side.position], locations[side.position]) for side in self.sides]

    def evaluate(self, terms: Sequence[Term], locations: Any) -> Array:
        """The lattice's values, in arithmetic that keeps its directions."""
        (rows, down), (columns, across) = self.locate(terms, locations)
        if down is None and across is None:
            return self.values[rows, columns]
        steps = np.arange(2)[:, None]
        padded = np.pad(self.values, (0, 1), "edge")  # a row at the last node has the fraction 0
        corners = padded[(rows + steps * (down is not None))[:, None], columns + steps * (across is not None)]
        down, across = (np.zeros(len(rows)) if fractions is None else fractions for fractions in (down, across))
        first_has_direction, second_has_direction = (terms[position].direction for position in self.positions)
        if first_has_direction and second_has_direction:
            return interpolate_in_integers(corners, down, across, abs(self.values).max())
        if second_has_direction:
            corners, down, across = corners.swapaxes(0, 1), across, down
        lower, upper = interpolate(corners[0], corners[1], down, np.sign(corners[1] - corners[0]))
        return (1 - across) * lower + across * upper

    def interaction(self, terms: Sequence[Term], locations: Any) -> Array:
        """The pair's effect on each row, if its values are those for display."""
        nodes, weights = corner_weights(self.counts.shape[1], *self.locate(terms, locations))
        return (self.values.ravel()[nodes] * weights).sum(axis=0)


def evaluate_all(
    terms: Sequence[Term], pairs: Sequence[Pair], locations: Iterable[Location], of_pair: Callable[..., Array]
) -> Iterator[Array]:
    """Yield the rows' values of each term, and then of each pair. Only the locations that pairs need are kept."""
    paired, kept = {position for pair in pairs for position in pair.positions}, {}
    for position, (term, location) in enumerate(zip(terms, locations)):
        if position in paired:
            kept[position] = location
        yield term.evaluate(location)
    for pair in pairs:
        yield of_pair(pair, terms, kept)


def corner_weights(n_columns: int, first: Location, second: Location) -> tuple[Array, Array]:
    """Return the nodes of the flattened lattice that each row lies between, and its weights on them."""
    nodes, weights = [first.pieces.astype(np.intp) * n_columns + second.pieces], [np.ones(len(first.pieces))]
    for fractions, stride in ((first.fractions, n_columns), (second.fractions, 1)):
        if fractions is not None:
            nodes += [corner + stride * (fractions != 0) for corner in nodes]
            weights = [weight * (1 - fractions) for weight in weights] + [weight * fractions for weight in weights]
    return np.array(nodes), np.array(weights)
