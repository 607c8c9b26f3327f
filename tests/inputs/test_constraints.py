"""How constraints are read, and what is said when they cannot be."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from scopt import Solver
from scopt.inputs.constraint_text import spell_name
from scopt.inputs.constraints import read_constraints

INF = np.inf
NAMES = ["low", "mid", "high", "log dose", "intercept", "a`b", "Age.L", "größe"]
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 8)), columns=NAMES)
Y = FRAME["low"] - FRAME["high"] + np.cos(np.arange(30))


def solve(constraints, X=FRAME, **options):
    return Solver("squared", constraints=constraints, **{"lam": 0, "fit_intercept": True} | options).solve(X, Y)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("low <= mid <= high", [({0: 1, 1: -1}, -INF, 0), ({1: 1, 2: -1}, -INF, 0)]),
        ("0 <= low + mid \u2264 1e1", [({0: 1, 1: 1}, 0, INF), ({0: 1, 1: 1}, -INF, 10)]),
        ("2low + .5 * mid - high*3 == 1", [({0: 2, 1: 0.5, 2: -3}, 1, 1)]),
        ("(low + mid) / 2 - 1 >= -2(high - 1)", [({0: 0.5, 1: 0.5, 2: 2}, 3, INF)]),
        ("low - -low + `low` = 1/4", [({0: 3}, 0.25, 0.25)]),
        ("`log dose` + `intercept` >= intercept", [({3: 1, 4: 1, 8: -1}, 0, INF)]),
        ("`a``b` = Age.L - größe", [({5: 1, 6: -1, 7: 1}, 0, 0)]),
    ],
)
def test_what_a_string_means(text, expected):
    A, lower, upper, _ = read_constraints(text, NAMES, 8, True)
    rows = [{column: factor for column, factor in enumerate(row) if factor} for row in A.toarray()]
    assert list(zip(rows, lower, upper)) == expected


@given(st.text(min_size=1))
def test_any_name_can_be_written(name):
    assert read_constraints(f"2 * {spell_name(name)} >= 1", [name], 1, True).A.toarray().tolist() == [[2, 0]]


@given(st.lists(st.sampled_from([*"()+-*/=<>`.,", " ", "<=", "low", "2", "0", "1e400", "e"]), max_size=9))
def test_any_text_is_read_or_refused_by_name(pieces):
    try:
        constraints = read_constraints("".join(pieces), NAMES, 8, True)
    except ValueError as error:
        assert str(error).startswith("constraints ")
    else:
        assert np.isfinite(constraints.A.data).all()


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ("", "ends where it needs a name or a number"),
        ("low + mid", "ends where it needs <=, >= or ="),
        ("low < mid", "The comparisons are <=, >= and ="),
        ("low => mid", "The comparisons are"),
        ("low * mid <= 1", "is not linear"),
        ("1 / low <= 1", "is not linear"),
        ("abs(low) <= 1", "must be linear"),
        ("low / 0 <= 1", "divides by 0"),
        ("low <= 1e999", "too large"),
        ("low >= 1e200", "square overflows"),
        ("2019 <= 2020", "compares two numbers.*backticks"),
        ("log dose >= 0", "'dose' at position 4.*backticks"),
        ("`log dose >= 0", "not closed"),
        ("low >= 0, mid >= 0", "as a list"),
        ("low >= 0 and mid >= 0", "as a list"),
        ("(" * 5000 + "low" + ")" * 5000 + " >= 0", "nests more than"),
        ("print('hello') >= 0", "must be linear"),
        ("low - low >= 1", "never holds"),
        ("hihg >= 0", "names 'hihg' in 'hihg >= 0'.*did you mean 'high'"),
        ("log_dose >= 0", "did you mean '`log dose`'"),
        ("x0 >= 0", "not a column of X"),
        (LinearConstraint(np.ones(9), 0, 1), r"shape \(1, 9\), but X has 8 columns"),
        (LinearConstraint(np.full(8, np.nan), 0, 1), "not all real and finite"),
        (LinearConstraint(np.ones(8), np.nan, 1), "NaN"),
        (LinearConstraint(np.ones(8), 2, 1), "no value lies between in row 0"),
    ],
    ids=lambda value: str(value)[:24] if isinstance(value, str) else "matrix",
)
def test_bad_constraints(constraints, message):
    with pytest.raises(ValueError, match=f"^constraints .*{message}"):
        solve(constraints)


def test_what_is_refused_by_name():
    for wrong in ({"type": "ineq"}, Bounds(0, 1), np.eye(2), [["low >= 0"]], 3):
        with pytest.raises(TypeError, match="constraints must be a string"):
            Solver(constraints=wrong)
    for options in ({"algorithm": "sdca"}, {"algorithm": "pegasos"}, {"algorithm": "coordinate"}, {"loss": "softmax"}):
        with pytest.raises(ValueError, match="constraints"):
            Solver(constraints="x0 >= x1", **options)
    with pytest.raises(ValueError, match="fit_intercept is False"):
        solve("intercept >= 0", fit_intercept=False)
    with pytest.raises(ValueError, match="its columns are x0 to x7"):
        solve("x8 >= 0", FRAME.to_numpy())
    with pytest.raises(ValueError, match="2 columns of that name"):
        solve("low >= 0", FRAME.rename(columns={"mid": "low"}))
    with pytest.raises(ValueError, match="touch 4,097 coefficients, but may touch at most 4,096"):
        solve(LinearConstraint(np.ones(4097), 0, 1), sparse.eye_array(30, 4097))


def test_a_conflict_names_only_those_that_take_part():
    others = ["`log dose` <= 3", "größe + Age.L = 1", "low <= 100"]
    with pytest.raises(ValueError, match="each other") as caught:
        solve([*others, "low <= mid <= high", "low >= high + 1"])
    assert str(caught.value).endswith("hold: 'low <= mid'; 'mid <= high'; 'low >= high + 1'")
    with pytest.raises(ValueError, match="signs or bounds") as caught:
        solve([*others, "low + mid = -1"], signs={"low": 1, "high": 1}, bounds=({"mid": -0.5}, None))
    assert str(caught.value).endswith("hold: 'low + mid = -1'; the sign +1 of low; the bounds (-0.5, inf) of mid")
    with pytest.raises(ValueError, match=r"hold: 'low \+ mid .* >= 2'; 'sum_to=1'$"):
        solve(LinearConstraint(np.ones(8), 2, INF), sum_to=1)
    with pytest.raises(ValueError, match=r"constraints (contradict|leave no room)"):
        solve(["low + mid = 1", "low + mid = 1.000000001"])


def test_every_form_gives_one_answer_and_is_left_unchanged():
    expected = solve("low <= mid <= high").coef
    A = np.array([[-1, 1, 0, 0, 0, 0, 0, 0], [0, -1, 1, 0, 0, 0, 0, 0]])
    unsorted = sparse.csr_array(([1.0, 0.0, -1.0, 1.0, -1.0], [1, 5, 0, 2, 1], [0, 3, 5]), (2, 8))
    for constraints, X in [
        (LinearConstraint(A, 0), FRAME),
        (LinearConstraint(unsorted, 0), pl.from_pandas(FRAME)),
        (("low <= mid", LinearConstraint(sparse.coo_matrix(A[1:]), 0), LinearConstraint(A, -INF, INF)), FRAME),
        (np.array(["x0 <= x1", "x1 <= x2"]), FRAME.to_numpy(np.float32)),
        ("x0 <= `1` <= x2", pd.DataFrame(FRAME.to_numpy())),
    ]:
        np.testing.assert_allclose(solve(constraints, X).coef, expected, atol=1e-5)
    assert unsorted.indices.tolist() == [1, 5, 0, 2, 1] and unsorted.data.tolist() == [1, 0, -1, 1, -1]
    for idle in ([], "low - low <= 0", LinearConstraint(A, -INF, INF)):
        np.testing.assert_array_equal(solve(idle).coef, solve(None).coef)
    assert not solve("low - low <= 0").constraint_table()["binds"][0]
