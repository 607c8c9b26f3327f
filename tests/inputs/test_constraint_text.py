"""Texts that hold several constraints, or that could be read in two ways."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scopt import Solver
from scopt.inputs.constraints import read_constraints

NAMES = ["a", "b", "c", "a-b", "2c"]
POINT = dict(zip("abc", (0.7, -1.3, 2.9)))

numbers = st.sampled_from(["2", "0.5", "3e-1", "10"])
formulas = st.recursive(
    st.sampled_from("abc"),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " - "]), inner | numbers).map("".join),
        st.tuples(numbers, inner).map(lambda parts: "{} * ({})".format(*parts)),
        st.tuples(inner, numbers).map(lambda parts: "({}) / {}".format(*parts)),
        inner.map("-({})".format),
    ),
    max_leaves=6,
)
comparisons = st.tuples(formulas, st.sampled_from(["<=", ">=", "="]), formulas | numbers)


def rows_of(given, names=NAMES):
    A, lower, upper, _ = read_constraints(given, names, len(names), False)
    return np.c_[A.toarray(), lower, upper].tolist()


@settings(deadline=None, derandomize=True, max_examples=300)
@given(st.lists(comparisons, min_size=1, max_size=4), st.sampled_from(["\n", ";", " ;\n", "\r\n\n  "]))
def test_the_parser_agrees_with_pythons_own(parts, separator):
    A, lower, upper, _ = read_constraints(separator.join(map(" ".join, parts)), list(POINT), 3, False)
    assert len(lower) == len(parts)
    for value, least, most, (left, operator, right) in zip(A @ [*POINT.values(), 0], lower, upper, parts):
        assert (least > -np.inf, most < np.inf) == (operator != "<=", operator != ">=")
        difference = eval(left, {}, POINT) - eval(right, {}, POINT)
        assert value - (least if operator == ">=" else most) == pytest.approx(difference, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("a >= 0\nb <= 1", ["a >= 0", "b <= 1"]),
        ("a >= 0\n-b <= 1;", ["a >= 0", "-b <= 1"]),
        ("a +\n b <= 1\n c\n + a >= 0", ["a + b <= 1", "c + a >= 0"]),
        ("a <= b\n <= c", ["a <= b", "b <= c"]),
        ("a <= b\n - c", "a + c <= b"),
        ("0 <= (a\n + b) <= 1", "0 <= a + b <= 1"),
        ("0 <= 2a <= 1", "0 <= 2 * a <= 1"),
        ("a <= 2 b <= c", "a <= 2 * b <= c"),
        ("a <= b >= c", ["a <= b", "b >= c"]),
        ("a <= 0 <= b", ["a <= 0", "b >= 0"]),
        ("`a`-`b` <= 2*c", "a - b <= 2 c"),
    ],
)
def test_lines_and_chains(text, meaning):
    assert rows_of(text) == rows_of(meaning)


def test_a_name_may_hold_a_separator():
    assert rows_of("`a;\nb` >= 0", ["a;\nb"]) == [[1, 0, 0, np.inf]]


def test_a_line_that_may_go_on_is_refused():
    with pytest.raises(ValueError, match="may go on from the line above"):
        rows_of("0 <= a\n + b <= 1")


@pytest.mark.parametrize(
    "text",
    [
        *map("".join, itertools.product(["a >= 0", "a<=1", "a >= 0 ", "a = 0.5"], ["b <= 1", "b >= c", "(b + c) = 2"])),
        *("a >= 0-b <= 1", "a >= 0-b >= 1", "a >= c-b <= 1", "a >= 00 <= b", "a >= 10 <= b", "0 <= a <= 1b <= 1"),
    ],
)
def test_a_forgotten_comma_is_refused(text):
    with pytest.raises(ValueError, match="without a comma"):
        rows_of(text)


@pytest.mark.parametrize(("text", "name"), [("a-b >= 0", "a-b"), ("0 <= c + a-b", "a-b"), ("a <= 2c", "2c")])
def test_a_column_that_reads_as_a_formula_is_refused(text, name):
    X = pd.DataFrame(np.eye(5), columns=NAMES)
    with pytest.raises(ValueError, match=re.escape(f"Write `{name}` for the column")):
        Solver("squared", constraints=text).solve(X, np.arange(5.0))
