"""The fitted additive model. Its components are its terms, one for each column, and then its pairs."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._utils.checks import check_flag, ignoring_underflow
from ..._utils.types import Array
from ...estimators._inputs import warn_if_named_differently
from ...inputs.features import check_feature_count
from ...inputs.names import Columns
from ...inputs.targets import read_offset
from ...solution import Solution
from .._input.columns import Table
from .._input.knots import Knots
from .pairs import Pair, evaluate_all
from .sides import Side
from .table_rows import TableRows, rows_of_pair, rows_of_term
from .terms import Location, Term


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdditiveModel:
    names: tuple[Hashable, ...] | None  # of the columns
    terms: tuple[Term, ...]
    pairs: tuple[Pair, ...]
    baseline: float
    solution: Solution  # on the basis
    factors: Array  # of the penalty, for each component
    importances: Array | None = None  # the standard deviation of each component's effect; an old model has none
    experience: Mapping[str, Array] = field(default_factory=dict)  # more columns of the table
    weight_kind: str | None = None  # an old model does not say

    @property
    def estimator_name(self) -> str:
        return "AdditiveRegressor" if self.solution.classes is None else "AdditiveClassifier"

    @property
    def variables(self) -> Sequence[Hashable]:
        """The keys by which a user names the columns."""
        return self.names or range(len(self.terms))

    @property
    def finder(self) -> Columns:
        return Columns(self.names, len(self.terms))

    @property
    def labels(self) -> list[Hashable]:
        """Of the components."""
        names = printed_names(self.names, len(self.terms))
        return [*self.variables, *(pair_name(names, pair.positions) for pair in self.pairs)]

    @property
    def interactions(self) -> list[tuple[Hashable, Hashable]]:
        return [(self.variables[pair.positions[0]], self.variables[pair.positions[1]]) for pair in self.pairs]

    @property
    def knots(self) -> dict[Hashable, Any]:
        """As the option `knots` takes them."""
        numeric = {key: _knots_of(term) for key, term in zip(self.variables, self.terms) if term.kind != "levels"}
        lattices = (
            tuple(_knots_of_side(side, self.terms[side.position]) for side in pair.sides) for pair in self.pairs
        )
        return numeric | dict(zip(self.interactions, lattices))

    @property
    def ratio_name(self) -> str | None:
        """What the exponential of an effect is called, if it has a meaning."""
        link = self.solution.loss._link
        if link.is_log:
            return "relativity"
        return "odds_ratio" if link.is_proportion or link.probabilities is not None else None

    def check_ratios(self, ratios: Any) -> bool:
        if check_flag("ratios", ratios) and self.ratio_name is None:
            raise ValueError(f"ratios needs a log or a logit link, which loss={self.solution.loss.name!r} has not")
        return bool(ratios)

    def node_values(self) -> list[Array]:
        """Each component's values at its nodes."""
        return [term.all_effects for term in self.terms] + [pair.values.ravel() for pair in self.pairs]

    def table_rows(self) -> list[TableRows]:
        """Of each component."""
        return [*map(rows_of_term, self.terms), *(rows_of_pair(pair, self.terms) for pair in self.pairs)]

    def split_column(self, column: Array) -> list[Array]:
        """Divide a column of the table among the components."""
        return np.split(column, np.cumsum([len(rows.nodes) for rows in self.table_rows()])[:-1])

    def read(self, X: Any) -> Table:
        """Find the model's columns in new rows."""
        table = Table(X, self.estimator_name, self.variables, self.names is not None)
        check_columns(table, self.names, len(self.terms), self.estimator_name)
        return table

    def locations(self, table: Table) -> Iterator[Location]:
        return (term.find(table.read(position), table.place(position)) for position, term in enumerate(self.terms))

    @ignoring_underflow
    def scores(self, X: Any, offset: Any) -> Array:
        """They point toward any positive class."""
        table = self.read(X)
        self.solution._check_offset(X if table.row_labels is not None else None, offset)
        scores = np.full(table.n_rows, self.baseline)
        for values in evaluate_all(self.terms, self.pairs, self.locations(table), Pair.evaluate):
            scores += values
        return scores if offset is None else scores + read_offset(offset, table.n_rows)


def _knots_of(term: Term) -> Knots:
    """A curve lists its ends too, and bands only their cuts. Bands turn in the one that holds the value `turn`."""
    knots, is_curve = list(term.own_knots) or term.knots.tolist(), term.kind == "curve"
    turn = None if term.turn is None else float(term.knots[term.turn + (not is_curve)])
    return Knots(knots if is_curve else knots[1:-1], turn=turn, are_codes=term.are_codes)


def _knots_of_side(side: Side, term: Term) -> list[float] | int:
    """A side of levels has a count in their place."""
    if term.kind == "levels":
        return max(side.n_ordinary - 1, 1)
    knots = term.knots[side.kept_knots(term)].tolist()
    return knots if term.kind == "curve" else knots[1:-1]


def check_columns(table: Table, fitted_names: Sequence[Hashable] | None, count: int, who: str) -> None:
    check_feature_count(table.n_columns, count, who)
    has_names = fitted_names is not None and all(isinstance(name, str) for name in fitted_names)
    warn_if_named_differently(table.names, has_names, who)


def printed_names(names: Sequence[Hashable] | None, count: int) -> Sequence[Hashable]:
    return names or [f"x{position}" for position in range(count)]


def pair_name(names: Sequence[object], positions: tuple[int, int]) -> str:
    """It differs from the name of every column."""
    name = f"{names[positions[0]]} x {names[positions[1]]}"
    while name in names:
        name = f"({name})"
    return name
