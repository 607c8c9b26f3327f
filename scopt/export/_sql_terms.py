"""An additive model's terms and pairs, and a scorecard's variables, as CASE expressions. They follow `Term.locate`."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._utils.types import Array
from ..additive._card.card import Card
from ..additive._input.columns import level_name
from ..additive._input.screening import parse_number
from ..additive._model.model import AdditiveModel
from ..additive._model.pairs import Pair
from ..additive._model.sides import Side
from ..additive._model.terms import Term
from ._dialects import Dialect

_PRINTED_DIGITS = 15  # a whole number with more gets an exponent
_BOOLEAN_SPELLINGS = {"True": ("true", "1"), "False": ("false", "0")}

# Writes a value as SQL. It is a number, or for a pair a row of its lattice, which is a function of the other column.
_Write: TypeAlias = Callable[[Any], str]


class TermWriter:
    """Writes any function of one column that has a term's pieces. Its values are SQL."""

    def __init__(self, dialect: Dialect, term: Term, column: str) -> None:
        self.dialect, self.term, self.text = dialect, term, f"CAST({column} AS TEXT)"
        self.floating = dialect.if_floating(column)
        if term.is_boolean:
            self.number = dialect.boolean_as_double(column)
        elif term.was_text or term.takes_strays:
            self.number = dialect.parsed(self.text)
        else:
            self.number = dialect.number_as_double(column)

    def of_term(self) -> str:
        term, values, write = self.term, self.term.all_effects, self.dialect.number
        if term.kind != "curve":
            return self.steps(list(map(write, values)))
        return self.curve(term.knots, values, list(map(write, values[len(term.knots) :])), write)

    def of_side(self, side: Side, values: Array, write: _Write) -> str:
        """The `values` are at the side's nodes."""
        term, at_nodes = self.term, list(map(write, values))
        by_piece = [at_nodes[node] for node in side.nodes]
        if term.kind != "curve":
            return self.steps(by_piece)
        return self.curve(term.knots[side.kept_knots(term)], values, by_piece[term.n_pieces :], write)

    def steps(self, by_piece: Sequence[str]) -> str:
        term = self.term
        if term.kind == "levels":
            return self._levels(by_piece)
        last = term.n_pieces - 1
        cases = [
            (self._at_most(cut), by_piece[k])
            for k, cut in enumerate(term.knots[1:-1])
            if by_piece[k] != by_piece[k + 1]
        ]
        return _case(self._other_cases(by_piece[term.n_pieces :]) + cases, by_piece[last])

    def curve(self, knots: Array, values: Array, others: Sequence[str], write: _Write) -> str:
        """The first of the `values` are at the knots."""
        number, x, at_knots = self.dialect.number, self.number, list(map(write, values[: len(knots)]))

        def line(k: int) -> str:
            if at_knots[k] == at_knots[k + 1]:
                return at_knots[k]
            fraction = f"(({x} - {number(knots[k])}) / {number(knots[k + 1] - knots[k])})"
            return f"{at_knots[k]} + {write(values[k + 1] - values[k])} * {fraction}"

        cases = [(f"{x} <= {number(end)}", line(k)) for k, end in enumerate(knots[1:])]
        if self.term.bend is not None:  # it carries on straight at both ends
            return _case(self._other_cases(others) + cases[:-1], cases[-1][1])
        return _case(
            [*self._other_cases(others), (f"{x} <= {number(knots[0])}", at_knots[0]), *cases], at_knots[len(cases)]
        )

    def _other_cases(self, values: Sequence[str]) -> list[tuple[str, str]]:
        """The special codes and the missing values of a numeric column."""
        cases = []
        for code, value in zip(self.term.special, values):
            if isinstance(code, str):
                cases.append((f"{self.text} = {self.dialect.text(code)}", value))
            elif not self.term.is_boolean:
                cases.append((f"{self.number} IN ({self._with_float32(code)})", value))
                if self.term.was_text and np.isinf(code):
                    cases.append((f"{self.text} = {self.dialect.text(level_name(code))}", value))
        return [*cases, (self.dialect.is_missing(self.number), values[-2])]

    def _with_float32(self, value: float) -> str:
        return ", ".join(map(self.dialect.number, dict.fromkeys((value, _in_float32(value)))))

    def _at_most(self, cut: float) -> str:
        """A value on a cut belongs below it, even where a 32-bit column has rounded it up."""
        test, rounded = f"{self.number} <= {self.dialect.number(cut)}", _in_float32(cut)
        return f"{test} OR {self.number} = {self.dialect.number(rounded)}" if rounded > cut else test

    def _levels(self, by_piece: Sequence[str]) -> str:
        names = [*self.term.levels, *map(level_name, self.term.special)]
        spelt = {other: value for name, value in zip(names, by_piece) for other in _other_spellings(name)}
        spelt |= dict.fromkeys(self.term.rare_levels, by_piece[-1]) | dict(zip(names, by_piece))
        by_value: dict[str, list[str]] = {}
        for name, value in spelt.items():
            if value != by_piece[-1]:
                by_value.setdefault(value, []).append(self.dialect.text(name))
        cases = [(f"{self.text} IN ({', '.join(texts)})", value) for value, texts in by_value.items()]
        as_numbers = [  # the engines do not print these as Python does
            (f"{self.floating} IN ({self._with_float32(float(name))})", value)
            for name, value in zip(names, by_piece)
            if level_name(parse_number(name)) == name != "nan" and not _other_spellings(name)
        ]
        return _case([(self.dialect.is_blank(self.text), by_piece[-2]), *as_numbers, *cases], by_piece[-1])


def _other_spellings(name: str) -> Sequence[str]:
    """How an engine may print a level that is a whole number or a boolean."""
    if name.lstrip("-").isdigit() and len(name) <= _PRINTED_DIGITS and level_name(parse_number(name)) == name:
        return (f"{name}.0",)
    return _BOOLEAN_SPELLINGS.get(name, ())


def _in_float32(value: float) -> float:
    with np.errstate(over="ignore", under="ignore"):
        rounded = float(np.float32(value))
    return rounded if np.isfinite(rounded) else value


def _case(cases: Sequence[tuple[str, str]], otherwise: str) -> str:
    if all(value == otherwise for _, value in cases):
        return otherwise
    lines = [f"WHEN {test} THEN {value}" for test, value in cases]
    return "\n  ".join(["CASE", *lines, f"ELSE {otherwise} END"])


def _pair(pair: Pair, writers: Sequence[TermWriter]) -> str:
    """A function of the outer variable, whose value at each node is a function of the inner one.

    A curve outside holds each inner function twice, for its value and for its rise, so steps go outside if any can.
    """
    (outer, inner), values = pair.sides, pair.values
    if writers[outer.position].term.kind == "curve" and writers[inner.position].term.kind != "curve":
        outer, inner, values = inner, outer, values.T
    write = writers[0].dialect.number

    def of_inner(row: Array) -> str:
        return writers[inner.position].of_side(inner, row, write)

    return writers[outer.position].of_side(outer, values, of_inner)


def additive_terms(model: AdditiveModel, dialect: Dialect, columns: Sequence[str]) -> list[str]:
    writers = [TermWriter(dialect, term, column) for term, column in zip(model.terms, columns)]
    pairs = [_pair(pair, writers) for pair in model.pairs]
    return [dialect.number(model.baseline), *(writer.of_term() for writer in writers), *pairs]


def card_terms(card: Card, dialect: Dialect, columns: Sequence[str]) -> list[str]:
    """Without the base points."""
    writers = (TermWriter(dialect, variable.term, columns[variable.position]) for variable in card.variables)
    return [
        writer.steps(list(map(str, variable.points[variable.rows])))
        for writer, variable in zip(writers, card.variables)
    ]
