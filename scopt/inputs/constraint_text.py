"""Parses a constraint such as "low <= mid <= high" or "2 a + `b c` / 3 = 1". The text is never evaluated.

constraint = sum comparison sum {comparison sum}
sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = {"+" | "-"} (number [name | "(" sum ")"] | name | "(" sum ")")
"""

import math
import re
from typing import NamedTuple, NoReturn

PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{PLAIN_NAME.pattern}|`(?:[^`]|``)+`)"
    r"|(?P<comparison><=|>=|==|=(?![<>])|\u2264|\u2265)"
    r"|(?P<symbol>[-+*/()\u2212])"
    r"|(?P<other>\S)"
)
_SPELLINGS = {"==": "=", "\u2264": "<=", "\u2265": ">=", "\u2212": "-"}
_DEEPEST = 50  # nested parentheses
_LONGEST_QUOTED = 200  # characters of the text in an error message
_USE_BACKTICKS = "Write a name in backticks if it starts with a digit or holds spaces or symbols"


class Name(NamedTuple):
    text: str
    is_quoted: bool

    @property
    def is_intercept(self) -> bool:
        return self.text == "intercept" and not self.is_quoted


class Comparison(NamedTuple):
    """lower <= the sum of factor * name <= upper."""

    text: str
    factors: dict[Name, float]
    lower: float
    upper: float


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Sum(NamedTuple):
    factors: dict[Name, float]
    constant: float = 0.0


def parse_constraint(text: str) -> list[Comparison]:
    """Return one comparison for each link of a chain."""
    return _Parser(text).comparisons()


def quote_text(text: str) -> str:
    return repr(text if len(text) <= _LONGEST_QUOTED else text[:_LONGEST_QUOTED] + "...")


def spell_name(name: str) -> str:
    """The name of a column as a constraint must write it."""
    if PLAIN_NAME.fullmatch(name) and name != "intercept":
        return name
    return "`" + name.replace("`", "``") + "`"


def _weighted_sum(*terms: tuple[float, _Sum]) -> _Sum:
    factors: dict[Name, float] = {}
    for weight, term in terms:
        for name, factor in term.factors.items():
            factors[name] = factors.get(name, 0.0) + weight * factor
    return _Sum(factors, sum(weight * term.constant for weight, term in terms))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0
        self.tokens = [
            _Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        ]
        self.tokens.append(_Token("end", "", len(text)))

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(f"constraints has {quote_text(self.text)}, which {cause}")

    def fail_at_next(self, expected: str) -> NoReturn:
        kind, text, start = self.next
        if kind == "end":
            self.fail(f"ends where it needs {expected}")
        if text in ("<", ">", "!", "="):
            advice = "The comparisons are <=, >= and ="
        elif text in (",", ";", "&", "and"):
            advice = "Give several constraints as a list"
        elif text == "`":
            advice = "That backtick is not closed"
        else:
            advice = f"A constraint must be linear. {_USE_BACKTICKS}"
        self.fail(f"has {text!r} at position {start}, where it needs {expected}. {advice}")

    def comparisons(self) -> list[Comparison]:
        start, left, found = 0, self.sum(0), []
        while self.next.kind == "comparison":
            operator, next_start = self.take().text, self.next.start
            right = self.sum(0)
            if self.next.kind not in ("comparison", "end"):
                break
            found.append(self.compare(self.text[start : self.next.start].strip(), left, operator, right))
            start, left = next_start, right
        if self.next.kind != "end" or not found:
            self.fail_at_next("<=, >= or =")
        return found

    def compare(self, text: str, left: _Sum, operator: str, right: _Sum) -> Comparison:
        if not left.factors:
            left, operator, right = right, {"<=": ">=", ">=": "<=", "=": "="}[operator], left
        if not left.factors:
            self.fail(f"compares two numbers. {_USE_BACKTICKS}")
        factors, constant = _weighted_sum((1.0, left), (-1.0, right))
        if not all(map(math.isfinite, [constant, *factors.values()])):
            self.fail("has a number that is too large")
        limit = 0.0 - constant
        return Comparison(
            text, factors, -math.inf if operator == "<=" else limit, math.inf if operator == ">=" else limit
        )

    def sum(self, depth: int) -> _Sum:
        terms = [(1.0, self.product(depth))]
        while self.next.text in ("+", "-"):
            terms.append((1.0, self.product(depth)))  # the sign is read with the first factor
        return _weighted_sum(*terms)

    def product(self, depth: int) -> _Sum:
        result = self.factor(depth)
        while self.next.text in ("*", "/"):
            divides, other = self.take().text == "/", self.factor(depth)
            if other.factors and (divides or result.factors):
                self.fail("is not linear: a name can be multiplied or divided only by a number")
            if divides and other.constant == 0:
                self.fail("divides by 0")
            if other.factors:
                result, other = other, result
            result = _weighted_sum((1 / other.constant if divides else other.constant, result))
        return result

    def factor(self, depth: int) -> _Sum:
        scale = 1.0
        while self.next.text in ("+", "-"):
            scale *= -1.0 if self.take().text == "-" else 1.0
        if self.next.kind == "number":
            scale *= float(self.take().text)
            if self.next.text == "and" or not (self.next.kind == "name" or self.next.text == "("):
                return _Sum({}, scale)
        if self.next.kind == "name":
            text = self.take().text
            is_quoted = text.startswith("`")
            return _Sum({Name(text[1:-1].replace("``", "`") if is_quoted else text, is_quoted): scale})
        if self.next.text != "(":
            self.fail_at_next("a name or a number")
        if depth == _DEEPEST:
            self.fail(f"nests more than {_DEEPEST} parentheses")
        self.take()
        inner = self.sum(depth + 1)
        if self.next.text != ")":
            self.fail_at_next("')'")
        self.take()
        return _weighted_sum((scale, inner))
