"""One variable of a finished card, and its rows of the table."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from ..._utils.types import Array
from .._model.terms import Term

COLUMNS = "variable", "band", "count", "share", "bad_rate", "woe", "points", "lower", "upper", "levels"


@dataclass(frozen=True, eq=False)
class CardVariable:
    position: int  # of the column
    term: Term  # finds a value's piece
    rows: Array  # of the card, for each piece
    points: Array  # this and the next are by row
    bads: Array  # the training weight of the positive class
    binding: str  # where its shape bound the smooth model, in words

    @property
    def counts(self) -> Array:
        return np.bincount(self.rows, self.term.counts)

    def points_at(self, pieces: Array) -> Array:
        return self.points[self.rows[pieces]]

    def _piece_names(self) -> list[str]:
        term = self.term
        ordinary = term.node_names() if term.kind == "levels" or term.is_discrete else term.piece_names()
        return [*ordinary, *term.other_names()]

    def _names_by_row(self, is_named: Array) -> list[tuple[str, ...]]:
        listed: list[list[str]] = [[] for _ in self.points]
        for name, row in compress(zip(self._piece_names(), self.rows), is_named):
            listed[row].append(name)
        return list(map(tuple, listed))

    def listed(self) -> list[tuple[str, ...]]:
        """What each row holds by name: levels, special codes, missing values, and for levels all the others."""
        is_named = np.full(len(self.rows), self.term.kind == "levels")
        is_named[self.term.n_pieces : -1] = True
        return self._names_by_row(is_named)

    def _is_in_name(self) -> Array:
        """Special codes, missing values and other levels are part of a row's name only if training had some."""
        return (np.arange(len(self.rows)) < self.term.n_pieces) | (self.term.counts > 0)

    def names(self) -> list[str]:
        return [", ".join(names) for names in self._names_by_row(self._is_in_name())]

    def names_by_piece(self) -> Array:
        """The name of each piece's row, or its own if that does not mention it."""
        return np.where(
            self._is_in_name(), np.array(self.names(), object)[self.rows], np.array(self._piece_names(), object)
        )

    def table_rows(self, name: Any) -> list[tuple[Any, ...]]:
        """The weight of evidence is log(share of the good / share of the bad). If either is 0, both get half a row."""
        counts, bads = self.counts, self.bads
        goods = np.maximum(counts - bads, 0)
        half = np.where(np.minimum(goods, bads) <= 1e-12 * counts, 0.5, 0.0)
        woe = np.log((goods + half) / (bads + half) * bads.sum() / goods.sum())
        rates = np.divide(bads, counts, out=np.full(len(counts), np.nan), where=counts > 0)
        edges = np.full((2, len(counts)), np.nan)
        if self.term.kind == "bands":
            cuts = self.term.knots[1:-1]
            edges[:, : len(cuts) + 1] = np.append(-np.inf, cuts), np.append(cuts, np.inf)
        numbers = counts, counts / counts.sum(), rates, np.where(counts > 0, woe, np.nan), self.points, *edges
        return [(name, *row) for row in zip(self.names(), *numbers, self.listed())]
