"""Parses a constraint such as "low <= mid <= high" or "2 a + `b c` / 3 = 1". The text is never evaluated.

text       = constraint {(";" | a new line) constraint}
constraint = sum comparison sum {comparison sum}
sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = {"+" | "-"} (number [name | "(" sum ")"] | name | "(" sum ")")
"""

import math
import re
from collections.abc import Container
from typing import NamedTuple, NoReturn

PLAIN_NAME = re.compile(r"[^\W\d][\w.]*")

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<name>{PLAIN_NAME.pattern}|`(?:[^`]|``)+`)"
    r"|(?P<comparison><=|>=|==|=(?![<>])|\u2264|\u2265)"
    r"|(?P<symbol>[-+*/();\u2212])"
    r"|(?P<other>\S)"
)
_LEADING_ZERO = re.compile("0[0-9]")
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
    stop: int


class _Sum(NamedTuple):
    factors: dict[Name, float]
    constant: float = 0.0


def parse_constraint(text: str) -> list[Comparison]:
    """Return one comparison for each link of each chain."""
    return [comparison for part in _separate(text) or [text] for comparison in _Parser(part).comparisons()]


def parse_formula(text: str) -> list[Comparison]:
    """As `parse_constraint`, where a text without any comparison is compared with 0."""
    if len(parts := _separate(text)) > 1:
        return [comparison for part in parts for comparison in parse_formula(part)]
    if any(token.kind == "comparison" for token in _tokens(text)):
        return parse_constraint(text)
    return [comparison._replace(text=text.strip()) for comparison in parse_constraint(f"{text} = 0")]


def hidden_name(text: str, names: Container[str], longest: int) -> str | None:
    """Return a name such as a-b that stands in the text without backticks, and so is read as a formula."""
    tokens = _tokens(text)
    for position, first in enumerate(tokens):
        has_name = first.kind == "name"
        for last in tokens[position + 1 : position + longest]:
            has_name = has_name or last.kind == "name"
            if has_name and text[first.start : last.stop] in names:
                return text[first.start : last.stop]
    return None


def _tokens(text: str) -> list[_Token]:
    matches = _TOKEN.finditer(text)
    return [_Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), *match.span()) for match in matches]


def _separate(text: str) -> list[str]:
    """Split at semicolons, and at the end of each line that completes a constraint unless the next line goes on."""
    lines: list[list[_Token]] = []
    for token in _tokens(text):
        gap = text[lines[-1][-1].stop : token.start] if lines else "\n"
        if ";" in (token.text, lines and lines[-1][-1].text) or len(f".{gap}.".splitlines()) > 1:
            lines.append([])
        lines[-1].append(token)
    parts: list[list[_Token]] = [[]]
    for line in lines:
        if line[0].text == ";":
            parts.append([])
        elif _is_complete(parts[-1]) and _starts_a_constraint(text, line):
            parts.append(line)
        else:
            parts[-1] += line
    return [text[part[0].start : part[-1].stop] for part in parts if part]


def _is_complete(tokens: list[_Token]) -> bool:
    texts = [token.text for token in tokens]
    if not any(token.kind == "comparison" for token in tokens) or texts.count("(") > texts.count(")"):
        return False
    return tokens[-1].kind in ("name", "number") or texts[-1] == ")"


def _starts_a_constraint(text: str, line: list[_Token]) -> bool:
    first = line[0]
    if first.text not in ("+", "-"):
        return first.kind in ("name", "number") or first.text == "("
    if not any(token.kind == "comparison" for token in line):
        return False
    if first.text == "+" or line[1].start > first.stop:
        raise ValueError(
            f"constraints has the line {quote_text(text[first.start : line[-1].stop])}, which may go on from the line "
            "above or be a constraint of its own. End that line with the sign, or with a semicolon"
        )
    return True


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
        self.tokens = [*_tokens(text), _Token("end", "", len(text), len(text))]

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(f"constraints has {quote_text(self.text)}, which {cause}")

    def fail_at_next(self, expected: str) -> NoReturn:
        kind, text, start, _ = self.next
        if kind == "end":
            self.fail(f"ends where it needs {expected}")
        if text in ("<", ">", "!", "="):
            advice = "The comparisons are <=, >= and ="
        elif text in (",", "&", "and"):
            advice = "Give several constraints as a list, or on separate lines"
        elif text == "`":
            advice = "That backtick is not closed"
        else:
            advice = f"A constraint must be linear. {_USE_BACKTICKS}"
        self.fail(f"has {text!r} at position {start}, where it needs {expected}. {advice}")

    def comparisons(self) -> list[Comparison]:
        start, left, found = 0, self.sum(0), []
        while self.next.kind == "comparison":
            operator, next_start = self.take().text, self.next.start
            first = self.position
            right = self.sum(0)
            if self.next.kind not in ("comparison", "end"):
                break
            if self.next.kind == "comparison":
                self.refuse_if_fused(left, self.tokens[first : self.position], {operator, self.next.text})
            found.append(self.compare(self.text[start : self.next.start].strip(), left, operator, right))
            start, left = next_start, right
        if self.next.kind != "end" or not found:
            self.fail_at_next("<=, >= or =")
        return found

    def refuse_if_fused(self, left: _Sum, middle: list[_Token], operators: set[str]) -> None:
        """Without a comma between them, Python joins "a >= 0" and "b <= 1" into the chain "a >= 0b <= 1"."""
        turns, has_name = len(operators) > 1, bool(left.factors)
        is_fused = has_name and turns and len(middle) == 1 and middle[0].kind == "number" and len(middle[0].text) > 1
        for token, after in zip(middle, [*middle[1:], self.next]):
            has_name, is_number = has_name or token.kind == "name", token.kind == "number"
            value, touches = float(token.text) if is_number else None, token.stop == after.start
            if is_number and (after.kind == "name" or after.text == "("):
                is_fused |= has_name and (touches or value in (0, 1))
            elif token.kind != "symbol" and after.text in ("+", "-"):
                is_fused |= has_name and touches and (turns or value == 0)
            is_fused |= is_number and _LEADING_ZERO.match(token.text) is not None
        if is_fused:
            self.fail(
                "looks like two constraints without a comma between them. If it is one chain, write products with *, "
                "or give each comparison on its own"
            )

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
