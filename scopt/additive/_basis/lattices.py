"""Makes the columns of any pair of a design's variables."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._utils.types import Array
from ...matrix.interpolated.interpolation import Interpolation
from ...matrix.interpolated.variables import Variable
from .._input.interactions import Positions
from .._input.knots import SideKnots
from .._input.options import ModelOptions
from .._input.training import Training
from .._model.model import AdditiveModel
from .._model.pairs import Pair, corner_weights
from .._model.sides import Side
from .._model.terms import Location
from .design import Component, Design
from .encoding import as_variable, location_of
from .pair_basis import SideFunctions, pair_basis, side_functions
from .planning import knot_indices
from .side_plan import MOST_LEVELS, bisected, counted_edges, has_order, side_at

Edges: TypeAlias = tuple[int, ...]  # those of its grid's pieces that a side keeps

_MOST_SIDE_PIECES = 48  # that the data may choose
_MOST_LISTED_PIECES = 32  # that a side takes from a column's list, so that two such sides still make a quick lattice
COARSEST_SIDE_PIECES = 5  # that the data may choose; fewer fit worse than their evidence suggests
_MOST_NODES = 4096  # of a lattice; its basis is dense, so its memory grows with the square of that
# Unless the data chooses, a side has more pieces where more observations fill its cells: (from so many, so many).
_PIECES_BY_SIZE = (0, 5), (20_000, 7), (100_000, 10)


class Lattice(NamedTuple):
    """A pair of columns, and the resolution of each."""

    positions: Positions
    edges: tuple[Edges, Edges]


class PlacedSide(NamedTuple):
    side: Side  # on the column's grid
    functions: SideFunctions
    variable: Variable  # with the `free` functions as its basis


class Lattices:
    """Sides and pairs are made when they are first asked for. They depend on X alone, so all the folds share them."""

    def __init__(self, design: Design, options: ModelOptions) -> None:
        self.design, self.options = design, options
        self._edges: dict[tuple[int, Edges, int], Edges] = {}
        self._ladders: dict[int, list[Edges]] = {}
        self._joined: dict[tuple[int, tuple[Edges, ...]], Variable] = {}
        self._sides: dict[tuple[int, Edges], PlacedSide] = {}
        self._components: dict[Lattice, tuple[Array, Component]] = {}

    def given_edges(self, position: int, given: SideKnots = None) -> Edges:
        """The edges of a side that the data does not choose."""
        grid = self.design.grids[position]
        if isinstance(given, np.ndarray):
            turns = [grid.term.turn] if grid.term.kind == "curve" and grid.term.turn is not None else []
            return tuple(sorted({*knot_indices(grid.term, given).tolist(), *turns}))
        if given is None and not has_order(grid.term):
            given = MOST_LEVELS - 1
        elif given is None and self.takes_listed_knots(position):
            given = _MOST_LISTED_PIECES
        elif given is None:
            n_observations = self.design.row_counts.observations.sum()
            given = max(pieces for least, pieces in _PIECES_BY_SIZE if n_observations >= least)
        return self.counted_edges(position, tuple(grid.start.tolist()), given)

    def takes_listed_knots(self, position: int) -> bool:
        """In a tuned fit, the knots that the user lists for a column also serve its pairs."""
        return self.options.solver.lam is None and not isinstance(self.options.requests[position].knots, int)

    def counted_edges(self, position: int, among: Edges, n_pieces: int) -> Edges:
        key = position, among, n_pieces
        if key not in self._edges:
            self._edges[key] = tuple(
                counted_edges(self.design.grids[position].term, np.array(among), n_pieces).tolist()
            )
        return self._edges[key]

    def ladder(self, position: int) -> list[Edges]:
        """Ever finer sides: some of the knots that the column starts with, all of them, and their pieces halved."""
        if position not in self._ladders:
            grid = self.design.grids[position]
            finer = bisected(grid.term, grid.start)
            start, *others = (tuple(edges.tolist()) for edges in (grid.start, finer, bisected(grid.term, finer)))
            ladder = [self.counted_edges(position, start, COARSEST_SIDE_PIECES)]
            ladder += [self.counted_edges(position, edges, _MOST_SIDE_PIECES) for edges in (start, *others)]
            self._ladders[position] = ladder
        return self._ladders[position]

    def side_by_side(self, position: int, sides: tuple[Edges, ...]) -> Variable:
        """A variable on the nodes of all these sides, whose basis has the `free` functions of each in turn."""
        if (position, sides) not in self._joined:
            term, finest = self.design.grids[position].term, self.side(position, tuple(sorted(set().union(*sides))))
            placed = (self.side(position, edges) for edges in sides)
            columns = np.hstack([part.side.expand(term, part.functions.free) for part in placed])
            self._joined[position, sides] = finest.variable._replace(basis=columns[finest.side.first_nodes(term)])
        return self._joined[position, sides]

    def given_lattice(self, positions: Positions) -> Lattice:
        first, second = map(self.given_edges, positions, self.options.pair_knots.get(positions, (None, None)))
        return Lattice(positions, (first, second))

    def side(self, position: int, edges: Edges) -> PlacedSide:
        if (position, edges) not in self._sides:
            term, variable, has_own_effect, *_ = self.design.grids[position]
            side = side_at(term, position, np.array(edges), has_own_effect)
            functions, location = side_functions(side, term), side.locate(term, location_of(term, variable))
            self._sides[position, edges] = PlacedSide(side, functions, as_variable(location, functions.free))
        return self._sides[position, edges]

    def component(self, lattice: Lattice) -> Component:
        if lattice not in self._components:
            self._components[lattice] = self._make_pair(*map(self.side, *lattice))
        return self._components[lattice][1]

    def _make_pair(self, first: PlacedSide, second: PlacedSide) -> tuple[Array, Component]:
        """Return the training weight at each node, and the pair's columns."""
        shape, weights = (first.side.size, second.side.size), self.design.row_counts.weights
        if shape[0] * shape[1] > _MOST_NODES and self.options.pair_knots:
            raise ValueError(
                f"knots asks for a pair of {shape[0]} by {shape[1]} nodes, and it may have at most {_MOST_NODES:,}"
            )
        nodes, shares = corner_weights(shape[1], _location(first.variable), _location(second.variable))
        shares = shares if weights is None else shares * weights
        counts = np.bincount(nodes.ravel(), shares.ravel(), shape[0] * shape[1]).reshape(shape)
        basis = pair_basis(first.functions, second.functions, counts)
        variable = lattice_variable(first.variable, second.variable, basis.values)
        mean_square = float(Interpolation([variable]).moments(self.design.shares)[1].sum())
        transposed = is_transposed(first.variable, second.variable)
        return counts, Component(variable, basis, np.ones(len(basis.signs)), mean_square, transposed)

    def complete(self, design: Design, lattices: Sequence[Lattice], factors: Array) -> Design:
        """Add these pairs to a design of the same grids. Each term gets a node wherever one of its sides has one."""
        edges = {k: np.array(design.choices[k].kept) for lattice in lattices for k in lattice.positions}
        for lattice in lattices:
            for position, of_side in zip(*lattice):
                edges[position] = np.union1d(edges[position], of_side)
        design = design.with_nodes({k: kept for k, kept in edges.items() if len(kept) > len(design.choices[k].kept)})
        pairs = []
        for lattice in lattices:
            component = self.component(lattice)
            first, second = (
                side_at(design.terms[k], k, np.searchsorted(edges[k], of_side), design.grids[k].has_own_effect)
                for k, of_side in zip(*lattice)
            )
            counts = self._components[lattice][0]
            pairs.append((Pair((first, second), counts, np.zeros(counts.shape)), component))
        return design.with_pairs(pairs, factors)


def design_of_model(model: AdditiveModel, training: Training, options: ModelOptions) -> Design:
    """Build a fitted model's design again from its training rows. The `options` must list its knots and its pairs."""
    design = Design(training, options, finds_wild=False)
    for position, (new, old) in enumerate(zip((grid.term for grid in design.grids), model.terms)):
        is_same = new.kind == old.kind and new.levels == old.levels and np.array_equal(new.knots, old.knots)
        if not (is_same and new.counts.shape == old.counts.shape and np.allclose(new.counts, old.counts)):
            raise ValueError(
                "X and sample_weight must be those that the additive model was fitted on, but "
                f"{training.table.place(position)} now gives other knots, levels or counts. Pass the training rows, or "
                "fit the model again"
            )
    of_levels = {k: term.turn for k, term in enumerate(model.terms) if term.turn is not None and term.kind == "levels"}
    lattices = Lattices(design := design.with_turns(of_levels), options)
    return lattices.complete(design, [lattices.given_lattice(pair.positions) for pair in model.pairs], model.factors)


def _location(variable: Variable) -> Location:
    return Location(variable.nodes, variable.fractions[0] if variable.fractions else None)


def is_transposed(first: Variable, second: Variable) -> bool:
    """A single fraction must lead to the next row of the basis."""
    return bool(first.fractions and not second.fractions)


def lattice_variable(first: Variable, second: Variable, basis: Array) -> Variable:
    """The `basis` has a row for each node of the lattice, with the second side's running fastest.

    It shares the sides' fractions, so a pair takes two more bytes a row.
    """
    if is_transposed(first, second):
        basis = basis.reshape(len(first.basis), len(second.basis), -1).swapaxes(0, 1).reshape(basis.shape)
        first, second = second, first
    stride = len(second.basis)
    return Variable(first.nodes * stride + second.nodes, second.fractions + first.fractions, basis, stride)
