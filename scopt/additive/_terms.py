"""One variable's part of the model: where a value falls, and what effect it has there.

A term has nodes: the knots of a curve, or its bands or levels. Its pieces are the intervals between the knots, or the
nodes themselves, and then two more: one for missing values, and the neutral one for levels that it does not know.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ._columns import Column, Numbers, as_levels
from ._screening import parse_number, warn_if_respelt
from ._shapes import Shape

_FARTHEST = 1e150  # in pieces, beyond the last knot; so that no product overflows
_MOST_COMPARED = 40  # cuts; with more, a binary search is faster


@dataclass(kw_only=True, eq=False)
class Term:
    kind: Literal["curve", "bands", "levels"]
    direction: int = 0
    bend: int | None = None
    knots: Array = field(default_factory=lambda: np.empty(0))  # for bands: the least value, the cuts, the greatest
    levels: list[str] = field(default_factory=list)
    is_boolean: bool = False
    is_discrete: bool = False  # every training value lay on a knot
    takes_strays: bool = False  # text that is no number counts as missing, as it did in training
    rare_levels: list[str] = field(default_factory=list)

    # Of the training rows, by piece: their weight, and its sum with their fractions.
    counts: Array = field(default_factory=lambda: np.empty(0))
    fraction_sums: Array = field(default_factory=lambda: np.empty(0))

    effects: Array = field(default_factory=lambda: np.empty(0))  # by node; their mean over the training rows is 0
    missing_effect: float = 0.0

    @property
    def shape(self) -> Shape:
        return Shape(self.direction, self.bend)

    @property
    def n_pieces(self) -> int:
        """Without the last two."""
        return len(self.levels) if self.kind == "levels" else len(self.knots) - 1

    def node_counts(self) -> Array:
        """A row between two knots is shared between them."""
        counts = self.counts[:-2]
        if self.kind != "curve":
            return counts
        return np.append(counts - self.fraction_sums[:-2], 0) + np.append(0, self.fraction_sums[:-2])

    def locate(self, column: Column, place: str) -> tuple[Array, Array | None]:
        """Each row's piece, and for a curve its fraction of the way along that."""
        if self.kind == "levels":
            return self._locate_levels(column, place), None
        values = self._numbers(column, place)
        missing, pieces = np.isnan(values), _count_below(self.knots[1:-1], values)
        fractions = None
        if self.kind == "curve":
            with np.errstate(over="ignore"):
                fractions = values - self.knots.take(pieces)
                fractions /= np.diff(self.knots).take(pieces)
            # Flat beyond the range; but a flat end would undo a bend, so lines and bent curves carry on straight.
            fractions.clip(*((0, 1) if self.bend is None else (-_FARTHEST, _FARTHEST)), out=fractions)
            fractions[missing] = 0
        pieces[missing] = self.n_pieces
        return pieces, fractions

    def _locate_levels(self, column: Column, place: str) -> Array:
        levels, known = as_levels(column), {name: piece for piece, name in enumerate(self.levels)}
        pieces = np.array([*(known.get(name, self.n_pieces + 1) for name in levels.names), self.n_pieces])
        seen = set(self.rare_levels)
        if unseen := [code for code, name in enumerate(levels.names) if name not in known and name not in seen]:
            used = np.intersect1d(unseen, levels.codes)
            warn_if_respelt((levels.names[code] for code in used), self.levels, place)
            if isinstance(column, Numbers) and self.levels and np.isnan(list(map(parse_number, self.levels))).all():
                warn(
                    f"{place} holds numbers, but was fitted as levels such as {self.levels[0]!r}, so it has no effect."
                )
        return pieces[levels.codes]

    def _numbers(self, column: Column, place: str) -> Array:
        if isinstance(column, Numbers):
            return column.values
        words = {"false": 0.0, "true": 1.0} if self.is_boolean else {}
        parsed = np.array([*(words.get(name.lower(), parse_number(name)) for name in column.names), np.nan])
        values = parsed[column.codes]
        if not self.takes_strays and (strays := np.isnan(values) & (column.codes >= 0)).any():
            raise ValueError(f"{place} has {column.names[column.codes[strays.argmax()]]!r}, but was fitted as numbers")
        return values

    def evaluate(self, column: Column, place: str) -> Array:
        pieces, fractions = self.locate(column, place)
        starts = np.append(self.effects[: self.n_pieces], [self.missing_effect, 0.0]).take(pieces)
        if fractions is None:
            return starts
        ends = np.append(self.effects[1:], [self.missing_effect, 0.0]).take(pieces)
        effects = starts + fractions * (ends - starts)
        if self.direction:  # rounding must not carry a value past the knot that it approaches
            past = self.direction * (effects - ends) * np.where(fractions > 1, -1, 1) > 0
            effects[past] = ends[past]
        return effects

    def node_names(self) -> list[str]:
        if self.kind == "levels":
            return self.levels
        if self.is_boolean:
            return [str(bool(knot)) for knot in self.knots[self.kind == "bands" :]]
        return (
            self.piece_names()
            if self.kind == "bands" and not self.is_discrete
            else self._spelt()[self.kind == "bands" :]
        )

    def piece_names(self) -> list[str]:
        """Of a curve or of bands."""
        cuts = self._spelt()[1:-1]
        between = [f"({lower}, {upper}]" for lower, upper in pairwise(cuts)]
        return [f"<= {cuts[0]}", *between, f"> {cuts[-1]}"] if cuts else ["any value"]

    def _spelt(self) -> list[str]:
        """The knots, to as many digits as tell them apart."""
        for digits in range(6, 18):
            texts = [f"{knot:.{digits}g}" for knot in self.knots]
            if len(set(texts)) == len(set(self.knots.tolist())):
                break
        return [
            f"{knot:.0f}" if 1e6 <= abs(knot) < 1e15 and not knot % 1 else text for knot, text in zip(self.knots, texts)
        ]


def _count_below(cuts: Array, values: Array) -> Array:
    if len(cuts) > _MOST_COMPARED or len(values) < 1000:
        return np.searchsorted(cuts, values)
    values, counts = np.ascontiguousarray(values), np.zeros(len(values), np.uint8)
    for cut in cuts:
        counts += (values > cut).view(np.uint8)
    return counts.astype(np.intp)
