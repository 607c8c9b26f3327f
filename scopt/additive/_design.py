"""A table as the columns of a sign-constrained problem, and that problem's answer as each term's effects."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._utils.types import Array
from ..inputs.features import Features
from ..inputs.outliers import find_wild_values
from ..matrix.interpolated.interpolation import Interpolation
from ..matrix.interpolated.variables import Variable
from ..matrix.rows import Matrix, interpolated
from ..path._wild_cells import LEAST_SHRINKAGE, WildColumn
from ..solution import Solution
from ._columns import Table
from ._display import for_display
from ._encoding import encode, stored_basis, term_basis, term_variable
from ._evidence import Evidence
from ._pairs import Pair
from ._planning import Request
from ._shapes import Basis
from ._terms import Term

_NARROW = 1000  # columns


class Component(NamedTuple):
    """The columns of one term or pair."""

    variable: Variable
    basis: Basis
    unit_factors: Array  # of the penalty, before the term's own factor
    mean_square: float  # of a row's entries
    is_transposed: bool = False  # the variable holds a lattice with its first side's nodes running fastest


class Fitted(NamedTuple):
    terms: list[Term]
    pairs: list[Pair]
    baseline: float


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

    def __init__(
        self, table: Table, requests: list[Request], evidence: Evidence, min_count: int, finds_wild: bool = False
    ) -> None:
        weights, self.evidence, self.min_count, self.row_labels = (
            evidence.weights,
            evidence,
            min_count,
            table.row_labels,
        )
        self.shares = np.broadcast_to(1 / table.n_rows, table.n_rows) if weights is None else weights / weights.sum()
        self.names = table.names or [f"x{position}" for position in range(table.n_columns)]
        self.wild: list[WildColumn] = []
        self.terms: list[Term] = []
        self.pairs: list[Pair] = []
        self.components: list[Component] = []
        self.own_effects: list[Array] = []
        self.factors = np.ones(table.n_columns)
        for position, request in enumerate(requests):
            term, has_own_effect, location, numbers = encode(table, position, request, evidence, min_count)
            if finds_wild and location.fractions is not None and numbers is not None:
                wild = find_wild_values(numbers, evidence.counts, LEAST_SHRINKAGE * table.n_columns)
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
        names = [*self.names, *(pair_name(self.names, pair.positions) for pair in self.pairs)]
        labels = tuple(f"{name} {label}" for name, own in zip(names, self.components) for label in own.basis.labels)
        matrix = as_matrix([own.variable for own in self.components])
        squares = matrix.n_rows * sum(own.mean_square for own in self.components)
        return Features(matrix, squares, labels, self.row_labels, True)

    @property
    def signs(self) -> Array:
        return np.concatenate([own.basis.signs for own in self.components])

    @property
    def penalty_factor(self) -> Array:
        return np.concatenate([factor * own.unit_factors for factor, own in zip(self.factors, self.components)])

    @property
    def algorithm(self) -> str:
        """A narrow basis on few rows is cheap for any method, and Newton's is the most exact."""
        return "newton" if max(len(self.signs), len(self.shares)) <= _NARROW else "auto"

    def node_values(self, coef: Array) -> list[Array]:
        """Each component's values at its nodes."""
        stops = np.cumsum([len(own.basis.labels) for own in self.components])
        return [own.basis.values @ part for own, part in zip(self.components, np.split(coef, stops[:-1]))]

    def fitted(self, solution: Solution) -> Fitted:
        """Each term's effects are about their mean, and the baseline takes up those means."""
        values = self.node_values(solution.coef)
        terms = [term.with_effects(own - own[-1]) for term, own in zip(self.terms, values)]
        pairs = [pair.with_values(own, terms) for pair, own in zip(self.pairs, values[len(terms) :])]
        return Fitted(terms, pairs, float(solution.intercept + sum(own[-1] for own in values[: len(terms)])))

    def spreads(self, fitted: Fitted) -> Array:
        """The standard deviations, over the rows, of the effects as they are displayed."""
        terms, pairs = for_display(fitted.terms, fitted.pairs)
        values = [term.all_effects[:, None] for term in terms]
        variables = [own.variable._replace(basis=column) for own, column in zip(self.components, values)]
        for pair, own in zip(pairs, self.components[len(terms) :]):
            variables.append(
                own.variable._replace(basis=(pair.values.T if own.is_transposed else pair.values).reshape(-1, 1))
            )
        return np.sqrt(Interpolation(variables).moments(self.shares)[1])


def pair_name(names: Sequence[object], positions: tuple[int, int]) -> str:
    """It differs from the name of every column."""
    name = f"{names[positions[0]]} x {names[positions[1]]}"
    while name in names:
        name = f"({name})"
    return name
