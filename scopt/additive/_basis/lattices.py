"""Makes the columns of any pair of a design's variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...matrix.interpolated.interpolation import Interpolation
from ...matrix.interpolated.variables import Variable
from .._input.interactions import Positions
from .._input.options import ModelOptions
from .._input.training import Training
from .._model.model import AdditiveModel
from .._model.pairs import Pair, corner_weights
from .._model.sides import Side
from .._model.terms import Location
from .design import Component, Design
from .encoding import as_variable, location_of
from .pair_basis import SideFunctions, pair_basis, side_functions
from .side_plan import plan_side

# A side has more pieces where there are more observations to fill its cells: (from so many, so many pieces).
_PIECES_BY_SIZE = (0, 5), (20_000, 7), (100_000, 10)


class PlacedSide(NamedTuple):
    side: Side
    functions: SideFunctions
    variable: Variable  # with the `free` functions as its basis


class Lattices:
    """Sides and pairs are made when they are first asked for. They depend on X alone, so all the folds share them.

    A fitted model's `sides` are used as they are.
    """

    def __init__(self, design: Design, sides: Sequence[Side] = ()) -> None:
        self.design, self._given = design, {side.position: side for side in sides}
        self._sides: dict[int, PlacedSide] = {}
        self._pairs: dict[Positions, tuple[Pair, Component]] = {}
        size = design.row_counts.observations.sum()
        self.n_pieces = max(pieces for least, pieces in _PIECES_BY_SIZE if size >= least)

    def side(self, position: int) -> PlacedSide:
        if position not in self._sides:
            design, term = self.design, self.design.terms[position]
            side = self._given.get(position) or plan_side(term, position, self.n_pieces, design.own_effects[position])
            functions = side_functions(side, term)
            location = side.locate(term, location_of(term, design.components[position].variable))
            self._sides[position] = PlacedSide(side, functions, as_variable(location, functions.free))
        return self._sides[position]

    def pair(self, positions: Positions) -> tuple[Pair, Component]:
        """The pair has no values yet."""
        if positions not in self._pairs:
            first, second = map(self.side, positions)
            shape, weights = (first.side.size, second.side.size), self.design.row_counts.weights
            nodes, shares = corner_weights(shape[1], _location(first.variable), _location(second.variable))
            shares = shares if weights is None else shares * weights
            counts = np.bincount(nodes.ravel(), shares.ravel(), shape[0] * shape[1]).reshape(shape)
            basis = pair_basis(first.functions, second.functions, counts)
            variable = lattice_variable(first.variable, second.variable, basis.values)
            mean_square = float(Interpolation([variable]).moments(self.design.shares)[1].sum())
            component = Component(
                variable, basis, np.ones(len(basis.signs)), mean_square, _is_transposed(first.variable, second.variable)
            )
            self._pairs[positions] = Pair((first.side, second.side), counts, np.zeros(shape)), component
        return self._pairs[positions]

    def design_with(self, pairs: Sequence[Positions], factors: Array) -> Design:
        return self.design.with_pairs(list(map(self.pair, pairs)), factors)


def design_of_model(model: AdditiveModel, training: Training, options: ModelOptions) -> Design:
    """Build a fitted model's design again, from the rows and the options that it was fitted with."""
    design = Design(training, options, finds_wild=False)
    for position, (new, old) in enumerate(zip(design.terms, model.terms)):
        is_same = new.kind == old.kind and new.levels == old.levels and np.array_equal(new.knots, old.knots)
        if not (is_same and new.counts.shape == old.counts.shape and np.allclose(new.counts, old.counts)):
            raise ValueError(
                "X and sample_weight must be those that the additive model was fitted on, but "
                f"{training.table.place(position)} now gives other knots, levels or counts. Pass the training rows, or "
                "fit the model again"
            )
    design = design.with_turns({k: term.turn for k, term in enumerate(model.terms) if term.turn is not None})
    lattices = Lattices(design, [side for pair in model.pairs for side in pair.sides])
    return lattices.design_with([pair.positions for pair in model.pairs], model.factors)


def _location(variable: Variable) -> Location:
    return Location(variable.nodes, variable.fractions[0] if variable.fractions else None)


def _is_transposed(first: Variable, second: Variable) -> bool:
    """A single fraction must lead to the next row of the basis."""
    return bool(first.fractions and not second.fractions)


def lattice_variable(first: Variable, second: Variable, basis: Array) -> Variable:
    """The `basis` has a row for each node of the lattice, with the second side's running fastest.

    It shares the sides' fractions, so a pair takes two more bytes a row.
    """
    if _is_transposed(first, second):
        basis = basis.reshape(len(first.basis), len(second.basis), -1).swapaxes(0, 1).reshape(basis.shape)
        first, second = second, first
    stride = len(second.basis)
    return Variable(first.nodes * stride + second.nodes, second.fractions + first.fractions, basis, stride)
