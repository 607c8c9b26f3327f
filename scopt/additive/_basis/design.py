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
from .encoding import encode, stored_basis, term_basis, term_variable
from .row_counts import RowCounts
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


class Design:
    """Its `components` are those of the terms, and then those of the pairs. Each has one of the `factors`.

    With `finds_wild`, it also lists the `wild` cells, which cross-validation must not score.
    """

    def __init__(self, training: Training, options: ModelOptions, finds_wild: bool) -> None:
        table, weights = training.table, training.weights
        self.training, self.row_counts = training, RowCounts(training, resolve_loss(options.solver.loss))
        self.shares = np.broadcast_to(1 / table.n_rows, table.n_rows) if weights is None else weights / weights.sum()
        self.wild: list[WildColumn] = []
        self.terms: list[Term] = []
        self.pairs: list[Pair] = []
        self.components: list[Component] = []
        self.own_effects: list[Array] = []
        self.factors = np.ones(table.n_columns)
        for position, request in enumerate(options.requests):
            term, has_own_effect, location, numbers = encode(
                table, position, request, self.row_counts, options.min_count
            )
            if finds_wild and location.fractions is not None and numbers is not None:
                wild = find_wild_values(numbers, self.row_counts.observations, LEAST_SHRINKAGE * table.n_columns)
                if len(wild):  # only a line or a bent curve must follow such a cell
                    place, is_harmless = table.place(position), term.bend is None
                    self.wild.append(WildColumn(place, wild, float(numbers[wild[0]]), is_harmless=is_harmless))
            basis = term_basis(term, has_own_effect)
            variable = term_variable(term, location, stored_basis(term, basis))
            self.terms.append(term)
            self.own_effects.append(has_own_effect)
            self.components.append(make_component(variable, basis, self.shares))

    def with_turns(self, turns: Mapping[int, int]) -> "Design":
        """Return the design with the turning points of these terms decided."""
        other = copy(self)
        other.terms, other.components = list(self.terms), list(self.components)
        for position, turn in turns.items():
            term = other.terms[position] = replace(self.terms[position], turn=turn)
            basis = term_basis(term, self.own_effects[position])
            variable = self.components[position].variable._replace(basis=stored_basis(term, basis))
            other.components[position] = make_component(variable, basis, self.shares)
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
        )
