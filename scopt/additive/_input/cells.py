"""A table as the search for equal rows sees it."""

from typing import NamedTuple

import numpy as np

from ..._fit.twins import number_values
from ..._utils.types import Array
from .columns import Levels, Table


class TableCells(NamedTuple):
    table: Table

    def _column(self, position: int) -> Array:
        column = self.table.read(position)
        return column.codes if isinstance(column, Levels) else column.values

    def keys(self) -> Array:
        """Each column is compared only among the rows that are still equal to another, so few need to be read."""
        keys, rows = np.zeros(self.table.n_rows, np.int64), np.arange(self.table.n_rows)
        for position in range(self.table.n_columns):
            numbers = number_values(keys[rows], self._column(position)[rows])
            keys[rows] = position * len(keys) + numbers
            if not len(rows := rows[np.bincount(numbers)[numbers] > 1]):
                break
        return keys

    def values(self, rows: Array) -> Array:
        columns = [self._column(position)[rows] for position in range(self.table.n_columns)]
        return np.nan_to_num(np.column_stack(columns), nan=np.finfo(float).min)
