"""A finished scorecard, as one value."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from ..._utils.types import Array
from ..._utils.warnings import warn
from ...solution import Solution
from .._input.columns import Table, has_column_names
from .._model.model import check_columns
from .variable import CardVariable

_WHO = "Scorecard"


class Card(NamedTuple):
    """Pickles hold these, so the fields must keep their order."""

    names: tuple[Any, ...] | None
    n_columns: int
    classes: Array  # the good one, and the bad one
    variables: list[CardVariable]
    base_points: int
    scale: tuple[float, float]  # points = scale[0] + scale[1] * the log-odds of the good class
    totals: tuple[float, float]  # the training weight of all the rows, and of the bad ones
    solution: Solution
    weight_kind: str | None = None  # a card of an earlier release does not say

    @property
    def labels(self) -> list[Hashable]:
        return [self.names[variable.position] if self.names else variable.position for variable in self.variables]

    @property
    def shapes(self) -> dict[Hashable, str]:
        return {label: str(variable.term.shape) for label, variable in zip(self.labels, self.variables)}

    def find_pieces(self, X: Any) -> tuple[list[Array], Table]:
        """Return each row's piece, for each variable. Rows with names need only the columns that are on the card."""
        positions: Sequence[int] = [variable.position for variable in self.variables]
        if self.names is not None and positions and has_column_names(X, self.n_columns):
            table, positions = Table(X, _WHO, self.labels, True), range(len(positions))
            check_columns(table, self.names, len(positions), _WHO)
        else:
            table = Table(X, _WHO, self.names or range(self.n_columns), self.names is not None)
            check_columns(table, self.names, self.n_columns, _WHO)
        found = (variable.term.find(table.read(k), table.place(k)) for k, variable in zip(positions, self.variables))
        return [location.pieces for location in found], table

    def warn_if_class_was_guessed(self, positive_class: Any) -> None:
        if positive_class is None and isinstance(good := self.classes.tolist()[0], str):
            warn(
                f"High points stand for {good!r}, the label that sorts first. Pass positive_class= to name the bad one."
            )
