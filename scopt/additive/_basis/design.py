"""A table as the columns of a sign-constrained problem, and that problem's answer as each term's effects."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._utils.types import Array
from ...inputs.features import Features
from ...inputs.outliers import find_wild_values
from ...losses._definitions import resolve_loss
from ...matrix.interpolated.interpolation import Interpolation
from ...matrix.interpolated.variables import Variable
from ...matrix.rows import Matrix, interpolated
from ...path._wild_cells import LEAST_SHRINKAGE, WildColumn
from ...solution import Solution
from .._input.options import ModelOptions
from .._input.training import Training
from .._model.model import AdditiveModel, pair_name, printed_names
from .._model.pairs import Pair
from .._model.terms import Term
from .encoding import Grid, coarsened, encode, stored_basis, term_basis
from .row_counts import RowCounts
from .side_plan import side_at
from .term_basis import Basis


class Component(NamedTuple):
    """The columns of one term or pair."""

    variable: Variable
    basis: Basis
    unit_factors: Array  # of the penalty, before the term's own factor
    mean_square: float  # of a row's entries
    is_transposed: bool = False  # the variable holds a lattice with its first side's nodes running fastest


def as_matrix(variables: Sequence[Variable]) -> Matrix:
    return interpolated(Interpolation(list(variables)))


def make_component(variable: Variable, basis: Basis, shares: Array) -> Component:
    """`shares` are the rows' weights, which sum to 1."""
    means, squares = Interpolation([variable]).moments(shares)
    variances = squares - means**2
    by_spread = (basis.spreads > 0) & (variances > 1e-13 * squares)
    factors = np.divide(variances, basis.spreads**2, out=np.ones(len(variances)), where=by_spread)
    return Component(variable, basis, factors, float(squares.sum()))


class Choice(NamedTuple):
    """Which of its grid's knots a term has."""

    kept: tuple[int, ...]
    are_codes: bool = False


class Design:
    """Its `components` are those of the terms, and then those of the pairs. Each has one of the `factors`.

    With `finds_wild`, it also lists the `wild` cells, which cross-validation must not score.
    """

    def __init__(self, training: Training, options: ModelOptions, finds_wild: bool) -> None:
        table, weights = training.table, training.weights
        self.training, self.row_counts = training, RowCounts(training, resolve_loss(options.solver.loss))
        self.shares = np.broadcast_to(1 / table.n_rows, table.n_rows) if weights is None else weights / weights.sum()
        self.wild: list[WildColumn] = []
        self.grids: list[Grid] = []
        for position in range(table.n_columns):
            grid, numbers = encode(table, position, options, self.row_counts)
            self.grids.append(grid)
            if finds_wild and grid.term.kind == "curve" and numbers is not None:
                wild = find_wild_values(numbers, self.row_counts.observations, LEAST_SHRINKAGE * table.n_columns)
                if len(wild):  # only a line or a bent curve must follow such a cell
                    place, is_harmless = table.place(position), grid.term.bend is None
                    self.wild.append(WildColumn(place, wild, float(numbers[wild[0]]), is_harmless=is_harmless))
        self.choices = [Choice(tuple(grid.start.tolist()), grid.term.are_codes) for grid in self.grids]
        parts = list(map(self._make_term, self.grids, self.choices))
        self.terms, self.components = [term for term, _ in parts], [component for _, component in parts]
        self.pairs: list[Pair] = []
        self.factors = np.ones(table.n_columns)

    def _make_term(self, grid: Grid, choice: Choice) -> tuple[Term, Component]:
        term, variable = coarsened(grid, np.array(choice.kept))
        term = replace(term, are_codes=choice.are_codes)
        basis = term_basis(term, grid.has_own_effect)
        return term, make_component(variable._replace(basis=stored_basis(basis)), basis, self.shares)

    def _copy(self) -> "Design":
        other = copy(self)
        other.grids, other.choices = list(self.grids), list(self.choices)
        other.terms, other.components = list(self.terms), list(self.components)
        return other

    def with_choices(self, choices: Mapping[int, Choice]) -> "Design":
        other = self._copy()
        for position, choice in choices.items():
            other.choices[position] = choice
            other.terms[position], other.components[position] = self._make_term(self.grids[position], choice)
        return other

    def with_turns(self, turns: Mapping[int, int]) -> "Design":
        """Return the design in which these terms turn at these nodes of their grids. A curve keeps that knot."""
        other = self._copy()
        for position, turn in turns.items():
            grid = self.grids[position]
            start = np.union1d(grid.start, turn) if grid.term.kind == "curve" else grid.start
            other.grids[position] = grid._replace(term=replace(grid.term, turn=turn), start=start)
        return other.with_choices({position: Choice(tuple(other.grids[position].start.tolist())) for position in turns})

    def with_nodes(self, edges: Mapping[int, Array]) -> "Design":
        """Give these terms more of their grids' knots as nodes, but the same basis. A pair's side needs that."""
        other = self._copy()
        for position, kept in edges.items():
            before, component = self.terms[position], self.components[position]
            term, variable = coarsened(self.grids[position], kept)
            side = side_at(term, position, np.searchsorted(kept, self.choices[position].kept))
            basis = component.basis._replace(values=side.expand(term, component.basis.values))
            other.terms[position] = replace(term, own_knots=tuple(before.knots.tolist()), are_codes=before.are_codes)
            variable = variable._replace(basis=stored_basis(basis))
            other.components[position] = component._replace(variable=variable, basis=basis)
        return other

    def with_pairs(self, pairs: Sequence[tuple[Pair, Component]], factors: Array) -> "Design":
        other = copy(self)
        other.pairs, other.factors = [pair for pair, _ in pairs], factors
        other.components = self.components[: len(self.terms)] + [component for _, component in pairs]
        return other

    def features(self) -> Features:
        columns = printed_names(self.training.table.names, len(self.terms))
        names = [*columns, *(pair_name(columns, pair.positions) for pair in self.pairs)]
        labels = tuple(f"{name} {label}" for name, part in zip(names, self.components) for label in part.basis.labels)
        matrix = as_matrix([component.variable for component in self.components])
        squares = matrix.n_rows * sum(component.mean_square for component in self.components)
        return Features(matrix, squares, labels, is_private=True)

    @property
    def signs(self) -> Array:
        return np.concatenate([component.basis.signs for component in self.components])

    @property
    def penalty_factor(self) -> Array:
        return np.concatenate([factor * part.unit_factors for factor, part in zip(self.factors, self.components)])

    def node_values(self, coef: Array) -> list[Array]:
        """Each component's values at its nodes."""
        stops = np.cumsum([len(component.basis.labels) for component in self.components])
        return [component.basis.values @ part for component, part in zip(self.components, np.split(coef, stops[:-1]))]

    def model(self, solution: Solution) -> AdditiveModel:
        """Each term's effects are about their mean, which is at its neutral node. The baseline takes up those means."""
        values, n_terms = self.node_values(solution.coef), len(self.terms)
        terms = tuple(term.with_effects(at_nodes - at_nodes[-1]) for term, at_nodes in zip(self.terms, values))
        return AdditiveModel(
            names=self.training.table.names,
            terms=terms,
            pairs=tuple(pair.with_values(lattice, terms) for pair, lattice in zip(self.pairs, values[n_terms:])),
            baseline=float(solution.intercept + sum(at_nodes[-1] for at_nodes in values[:n_terms])),
            solution=solution,
            factors=self.factors,
            weight_kind=self.training.observations.kind,
        )
