"""One variable's part of the model: where a value falls, and what effect it has there.

A term has nodes: the knots of a curve, or its bands or levels. Its pieces are the intervals between the knots, or the
nodes themselves. After these ordinary pieces come one for each special code, one for missing values, and last the
neutral one, for levels that the term does not know.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.types import Array
from ..._utils.warnings import warn
from .._input.columns import Column, Numbers, as_levels, level_name, matching_name
from .._input.screening import parse_number, warn_if_respelt
from .._input.shapes import Shape
from .._input.special import Code, separate_codes
from .exact import in_direction, interpolate

_FARTHEST = 1e150  # in pieces, beyond the last knot; so that no product overflows
_MOST_COMPARED = 40  # cuts; with more, a binary search is faster
MISSING, OTHER = "(missing)", "(other)"  # the names of two pieces
UNDECIDED = -1  # the turning point, until the data has chosen it


class Location(NamedTuple):
    """Where some rows fall."""

    pieces: Array
    fractions: Array | None  # of the way along the piece, for a curve


@dataclass(frozen=True, kw_only=True, eq=False)
class Term:
    kind: Literal["curve", "bands", "levels"]
    direction: int = 0
    bend: int | None = None
    turn: int | None = None  # the node at which the direction reverses
    knots: Array = field(default_factory=lambda: np.empty(0))  # for bands: the least value, the cuts, the greatest
    levels: list[str] = field(default_factory=list)
    is_boolean: bool = False
    is_discrete: bool = False  # every training value has a node of its own
    takes_strays: bool = False  # text that is no number counts as missing, as it did in training
    was_text: bool = False  # in training its numbers were held as text
    rare_levels: list[str] = field(default_factory=list)
    special: tuple[Code, ...] = ()
    values: tuple[float, ...] = ()  # of discrete bands; a model of an earlier release has its cuts on them instead
    own_knots: tuple[float, ...] = ()  # those of its own basis, if its pairs have added others to `knots`
    are_codes: bool = False  # each of its own knots has an effect that is unrelated to its neighbours'

    # Of the training rows, by piece: their weight, and its sum with their fractions.
    counts: Array = field(default_factory=lambda: np.empty(0))
    fraction_sums: Array = field(default_factory=lambda: np.empty(0))

    effects: Array = field(default_factory=lambda: np.empty(0))  # by node; their mean over the training rows is 0
    special_effects: tuple[float, ...] = ()
    missing_effect: float = 0.0
    neutral_effect: float = 0.0  # differs from 0 only in a display that is measured from a reference

    @property
    def shape(self) -> Shape:
        return Shape(self.direction, self.bend, self.turn is not None)

    @property
    def n_pieces(self) -> int:
        """The number of ordinary pieces."""
        return len(self.levels) if self.kind == "levels" else len(self.knots) - 1

    @property
    def missing_piece(self) -> int:
        return self.n_pieces + len(self.special)

    @property
    def other_effects(self) -> Array:
        """Those of the pieces after the ordinary ones."""
        return np.array([*self.special_effects, self.missing_effect, self.neutral_effect])

    @property
    def all_effects(self) -> Array:
        """Those of the nodes, and then of the other pieces."""
        return np.append(self.effects, self.other_effects)

    def all_counts(self) -> Array:
        """The training weight that goes with each of `all_effects`."""
        return np.append(self.node_counts(), self.counts[self.n_pieces :])

    def with_effects(self, values: Array) -> "Term":
        """Return the term with these as `all_effects`."""
        n_nodes = self.n_pieces + (self.kind == "curve")
        *special, missing, neutral = (values[n_nodes:] + 0.0).tolist()
        effects = in_direction(values[:n_nodes] + 0.0, self.direction, self.turn)
        return replace(
            self, effects=effects, special_effects=tuple(special), missing_effect=missing, neutral_effect=neutral
        )

    def interpolation(self, location: Location) -> Any:
        """The sparse weights on `all_effects` that give the term's value at each of these places."""
        pieces, fractions = location
        rows, size = np.arange(len(pieces)), self.missing_piece + 2
        if fractions is None:
            return sparse.csr_array((np.ones(len(rows)), (rows, pieces)), (len(rows), size))
        is_ordinary = pieces < self.n_pieces  # a curve has one node more than it has pieces
        weights = np.append(is_ordinary * (1 - fractions), np.where(is_ordinary, fractions, 1.0))
        return sparse.csr_array((weights, (np.tile(rows, 2), np.append(pieces, pieces + 1))), (len(rows), size + 1))

    def nodes_of(self, pieces: Array) -> Array:
        """The place among `all_effects` at which each piece starts. A curve has one node more than it has pieces."""
        return pieces + (pieces >= self.n_pieces) if self.kind == "curve" else pieces

    def other_names(self) -> list[str]:
        """Of the pieces after the ordinary ones."""
        return [*map(level_name, self.special), MISSING, OTHER]

    def node_values(self) -> Array:
        """The value at each node of a discrete term."""
        if self.kind == "curve":
            return self.knots
        return np.array(self.values) if self.values else self.knots[1:]

    def node_counts(self) -> Array:
        """A row between two knots is shared between them."""
        counts = self.counts[: self.n_pieces]
        if self.kind != "curve":
            return counts
        upper_shares = self.fraction_sums[: self.n_pieces]
        return np.append(counts - upper_shares, 0) + np.append(0, upper_shares)

    def find(self, column: Column, place: str) -> Location:
        return self.locate(*separate_codes(column, self.special, place), place)

    def locate(self, column: Column, code_positions: Array | None, place: str) -> Location:
        """Return each row's piece, and for a curve its fraction of the way along that.

        The column and the positions are the result of `separate_codes`.
        """
        fractions = None
        if self.kind == "levels":
            pieces = self._locate_levels(column, place)
        else:
            pieces, fractions = self._locate_numbers(column, place)
        if code_positions is not None:
            is_code = code_positions >= 0
            pieces[is_code] = self.n_pieces + code_positions[is_code].astype(np.intp)
        return Location(pieces, fractions)

    def _locate_numbers(self, column: Column, place: str) -> tuple[Array, Array | None]:
        values, cuts = self._numbers(column, place), self.knots[1:-1]
        if self.kind == "bands" and isinstance(column, Numbers):  # a value on a cut belongs below it, in float32 too
            cuts = column.rounded(cuts)
        missing, pieces = np.isnan(values), _count_below(cuts, values)
        fractions = None
        if self.kind == "curve":
            with np.errstate(over="ignore"):
                fractions = values - self.knots.take(pieces)
                fractions /= np.diff(self.knots).take(pieces)
            # Flat beyond the range; but a flat end would undo a bend, so lines and bent curves carry on straight.
            fractions.clip(*((0, 1) if self.bend is None else (-_FARTHEST, _FARTHEST)), out=fractions)
            fractions[missing] = 0
        pieces[missing] = self.missing_piece
        return pieces, fractions

    def _locate_levels(self, column: Column, place: str) -> Array:
        levels, neutral = as_levels(column), self.missing_piece + 1
        known = {matching_name(name): piece for piece, name in enumerate(self.levels)}
        known.update({name: piece for piece, name in enumerate(self.levels)})
        pieces = [known.get(name, known.get(matching_name(name), neutral)) for name in levels.names]
        rare = set(self.rare_levels)
        if unseen := [code for code, name in enumerate(levels.names) if pieces[code] == neutral and name not in rare]:
            used = np.intersect1d(unseen, levels.codes)
            warn_if_respelt((levels.names[code] for code in used), self.levels, place)
            if isinstance(column, Numbers) and self.levels and np.isnan(list(map(parse_number, self.levels))).all():
                warn(
                    f"{place} holds numbers, but was fitted as levels such as {self.levels[0]!r}, so it has no effect."
                )
        return np.array([*pieces, self.missing_piece])[levels.codes]

    def _numbers(self, column: Column, place: str) -> Array:
        if isinstance(column, Numbers):
            return column.values
        words = {"false": 0.0, "true": 1.0} if self.is_boolean else {}
        parsed = np.array([*(words.get(name.lower(), parse_number(name)) for name in column.names), np.nan])
        values = parsed[column.codes]
        if not self.takes_strays and (strays := np.isnan(values) & (column.codes >= 0)).any():
            raise ValueError(f"{place} has {column.names[column.codes[strays.argmax()]]!r}, but was fitted as numbers")
        return values

    def evaluate(self, location: Location) -> Array:
        pieces, fractions = location
        starts = np.append(self.effects[: self.n_pieces], self.other_effects).take(pieces)
        if fractions is None:
            return starts
        ends = np.append(self.effects[1:], self.other_effects).take(pieces)
        directions = self.direction if self.turn is None else np.where(pieces < self.turn, 1, -1) * self.direction
        return interpolate(starts, ends, fractions, directions)

    def node_names(self) -> list[str]:
        if self.kind == "levels":
            return self.levels
        if self.is_boolean:
            return [str(bool(value)) for value in self.node_values()]
        if self.kind == "bands" and not self.is_discrete:
            return self.piece_names()
        return _spelt(self.node_values())

    def piece_names(self) -> list[str]:
        """Of a curve or of bands."""
        return list(map(_interval_name, pairwise(self.edge_names())))

    def interval_name(self, first: int, stop: int) -> str:
        """Of a run of pieces."""
        edges = self.edge_names()
        return _interval_name((edges[first], edges[stop]))

    def edge_names(self) -> list[str]:
        """The outermost pieces are open, so their outer edges have no name."""
        cuts = _spelt(self.knots)[1:-1]
        if self.kind == "bands":
            cuts = list(map(_exactly, self.knots[1:-1].tolist(), cuts))
        return ["", *cuts, ""]


def _interval_name(edges: tuple[str, str]) -> str:
    lower, upper = edges
    if lower and upper:
        return f"({lower}, {upper}]"
    if lower or upper:
        return f"> {lower}" if lower else f"<= {upper}"
    return "any value"


def _spelt(numbers: Array) -> list[str]:
    """Print them with as many digits as tell them apart, and large whole numbers in full."""
    for digits in range(6, 18):
        texts = [f"{number:.{digits}g}" for number in numbers]
        if len(set(texts)) == len(set(numbers.tolist())):
            break
    return [
        f"{number:.0f}" if 1e6 <= abs(number) < 1e15 and not number % 1 else text
        for number, text in zip(numbers, texts)
    ]


def _exactly(cut: float, fallback: str) -> str:
    """A printed cut must be the real one. Only a cut that is no short decimal gets the fallback."""
    text = f"{cut:.15g}"
    return text if float(text) == cut else fallback


def _count_below(cuts: Array, values: Array) -> Array:
    if len(cuts) > _MOST_COMPARED or len(values) < 1000:
        return np.searchsorted(cuts, values)
    values, counts = np.ascontiguousarray(values), np.zeros(len(values), np.uint8)
    for cut in cuts:
        counts += (values > cut).view(np.uint8)
    return counts.astype(np.intp)
