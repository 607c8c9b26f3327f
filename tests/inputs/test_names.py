"""The ways to give signs and bounds, and columns found by name."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import make_data
from scipy.optimize import Bounds
from sklearn.feature_selection import RFE

from scopt import AdviceWarning, Solver, losses
from scopt.estimators import SignConstrainedClassifier

NAMES = ["turbidity", "oxygen", "flow"]
X, CLASS, _ = make_data(losses.Softmax(), d=3, n_classes=4)
FRAME, LABELS, Y = pd.DataFrame(X, columns=NAMES), np.array(list("abcd"))[CLASS], CLASS < 2


def signs_of(solution):
    lower, upper = solution.bounds
    return ((lower == 0) * 1 - (upper == 0)).tolist()


@pytest.mark.parametrize("frame", [FRAME, pl.DataFrame(X, schema=NAMES)], ids=["pandas", "polars"])
@pytest.mark.parametrize(
    "signs", [[1, -1, 0], {"oxygen": -1, "turbidity": 1}, {0: 1, 1: -1}, pd.Series({"oxygen": -1, "turbidity": 1})]
)
def test_ways_to_give_signs(signs, frame):
    solution = Solver(signs=signs).solve(frame, Y)
    assert signs_of(solution) == [1, -1, 0] and solution.feature_names == tuple(NAMES)


def test_integer_labels_are_names_not_positions():
    frame = pd.DataFrame(X, columns=[2, 0, 1])
    solution = Solver(signs={0: 1}).solve(frame, Y)
    assert signs_of(solution) == [0, 1, 0]
    np.testing.assert_array_equal(solution.decision_function(frame[[0, 1, 2]]), solution.decision_function(X))


@pytest.mark.parametrize(
    "signs",
    [
        [[0, 0, 0], [1, 0, -1], [0, 0, 0], [0, 0, 0]],
        {"b": {"flow": -1, "turbidity": 1}},
        {"b": [1, 0, -1]},
        pd.DataFrame({"flow": [-1], "turbidity": [1]}, index=["b"]),
    ],
)
def test_ways_to_give_signs_per_class(signs):
    assert signs_of(Solver("softmax", signs=signs).solve(FRAME, LABELS)) == [[0] * 3, [1, 0, -1], [0] * 3, [0] * 3]


@pytest.mark.parametrize("signs", [-1, [-1] * 3, [[-1] * 3], dict.fromkeys(NAMES, -1)])
def test_one_row_of_signs_serves_all_classes(signs):
    assert signs_of(Solver("softmax", signs=signs).solve(FRAME, LABELS)) == [[-1] * 3] * 4


def test_named_bounds():
    solution = Solver(bounds=({"flow": 2}, None)).solve(FRAME, Y)
    assert solution.coef[2] == 2 and solution.bounds[0].tolist() == [-np.inf, -np.inf, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signs": {"turbidty": 1}}, "'turbidty'.*did you mean 'turbidity'"),
        ({"signs": pd.Series([1, 0, -1])}, "never by position"),
        ({"signs": {3: 1}}, "column index 3"),
        ({"signs": {0: 1, "turbidity": -1}}, "twice"),
        ({"signs": [1, 2, 0]}, r"signs must be -1, 0 or \+1, but is 2 for feature 'oxygen'"),
        ({"signs": [1, np.nan, 0]}, "signs must be"),
        ({"signs": [1, 0]}, "signs must have one value per feature"),
        ({"signs": "+"}, "signs must hold numbers"),
        ({"signs": {True: {"flow": 1}}}, "given per class"),
        ({"signs": {"flow": 1}, "bounds": (None, {"flow": -1})}, "bounds contradicts signs for feature 'flow'"),
        ({"bounds": (1, 0)}, "lower bound above"),
        ({"bounds": (np.nan, 0)}, "bounds has NaN"),
        ({"bounds": (np.inf, None)}, "overflows"),
        ({"loss": "softmax", "signs": np.ones((3, 4))}, "transposed"),
        ({"loss": "softmax", "signs": {"e": {"flow": 1}}}, "unknown class 'e'"),
    ],
)
def test_bad_constraints(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Solver(**options).solve(FRAME, LABELS if "loss" in options else Y)


def test_names_need_a_frame():
    with pytest.raises(ValueError, match="X has no column names"):
        Solver(signs={"flow": 1}).solve(X, Y)


def test_prediction_and_warm_starts_align_by_name():
    solution = Solver().solve(FRAME, Y)
    shuffled = FRAME[NAMES[::-1]]
    for frame in (shuffled.assign(site="a"), pl.DataFrame(shuffled.to_dict("list"))):
        np.testing.assert_array_equal(solution.decision_function(frame), solution.decision_function(X))
    assert Solver().solve(shuffled, Y, warm_start=solution).n_epochs == 0
    with pytest.raises(ValueError, match="'flow', which is not a column"):
        solution.predict(FRAME.drop(columns="flow"))
    with pytest.raises(ValueError, match="X has 2 features"):
        solution.predict(X[:, :2])


def test_default_labels_are_found_in_any_order():
    frame = pd.DataFrame(X)
    solution = Solver().solve(frame, Y)
    np.testing.assert_array_equal(solution.decision_function(frame[[2, 0, 1]]), solution.decision_function(X))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_a_frame_of_signs_without_class_labels(kind):
    assert signs_of(Solver("softmax", signs=kind({"flow": [1]})).solve(FRAME, LABELS)) == [[0, 0, 1]] * 4
    signs = kind({"flow": [1, None, None, -1]})
    assert [row[2] for row in signs_of(Solver("softmax", signs=signs).solve(FRAME, LABELS))] == [1, 0, 0, -1]


@pytest.mark.parametrize(
    "bounds",
    [
        Bounds([0, -np.inf, -1], [np.inf, 2, 1]),
        ([0, None, -1], [None, 2, 1]),
        ({"turbidity": 0, "flow": -1, "oxygen": None}, np.array([None, 2, 1])),
    ],
)
def test_ways_to_give_bounds(bounds):
    assert np.array(Solver(bounds=bounds).solve(FRAME, Y).bounds).tolist() == [[0, -np.inf, -1], [np.inf, 2, 1]]


def test_scalar_scipy_bounds():
    assert np.array(Solver(bounds=Bounds(0, 1)).solve(X, Y).bounds).tolist() == [[0] * 3, [1] * 3]


def test_a_list_of_two_tuples_may_be_meant_as_pairs():
    with pytest.warns(AdviceWarning, match=r"read as \(lower, upper\)"):
        assert Solver(bounds=[(0, 5), (1, 10)]).solve(X[:, :2], Y).bounds[0].tolist() == [0, 5]
    Solver(bounds=((0, 5), (1, 10))).solve(X[:, :2], Y)
    with pytest.raises(ValueError, match=r"zip\(\*pairs\)"):
        Solver(bounds=[(0, 1)] * 3)


def test_the_error_for_names_cautions_against_indices():
    with pytest.raises(ValueError, match=r"Indices work too, but not .* RFE or feature bagging"):
        RFE(SignConstrainedClassifier(signs={"flow": 1})).fit(FRAME.to_numpy(), Y)
