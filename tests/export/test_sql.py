"""SQL against Python, on the real engines."""

import sqlite3
from functools import cache

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from scopt import AdviceWarning, Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor, Scorecard
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressor
from scopt.export import to_sql

NAME = """ré"gion`'); DROP TABLE scored; --"""
LEVELS = ["O'Neil", 'say "x"', "a;b --c", "São", "back\\", "\\'); SELECT 1; --", "100%", "two\nlines"]


def table(seed, n_rows):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "x": rng.lognormal(size=n_rows),
            "select": rng.normal(size=n_rows),
            "tenths": (rng.integers(1, 10, n_rows) / 10).astype(np.float32),
            NAME: rng.choice([*LEVELS, None, " "], n_rows),
            "flag": rng.random(n_rows) < 0.4,
            "count": rng.integers(5, size=n_rows),
            "price": [f"${value:,.2f}" for value in rng.uniform(0, 3000, n_rows)],
        }
    )
    y = np.log(X.x) * X["select"] + 2 * X.tenths + X[NAME].str.len().fillna(3) / 5 + X.flag - X["count"] / 2
    y += X.price.str.len() + rng.normal(size=n_rows)
    for name, codes in {"x": [np.nan, -999, np.inf], "select": [np.nan], "price": ["never", "n/a", None]}.items():
        for code in codes:
            X[name] = X[name].mask(is_code := rng.random(n_rows) < 0.06, code)
            y += is_code * rng.normal(0, 2)
    return X, y.to_numpy(float) - y.mean()


X, Y = table(0, 700)
NEW = table(1, 60)[0]
NEW.loc[:3, ["x", "select", NAME, "count", "price"]] = [
    [-5.0, 40.0, "unseen", 9, "abc"],
    [1e6, -40.0, "", -1, "1,5"],
    [-8.0, np.nan, "são", 2, " 12.5\xa0\t"],
    [0.0, 0.0, "\t\xa0", 0, "-1e2"],
]
SPECIAL = {"x": [-999, np.inf, -8], "price": ["never"], "tenths": [0.7], NAME: ["100%"]}


@cache
def fitted(kind):
    pairs = [("x", "select"), (NAME, "x"), ("select", "flag"), ("tenths", NAME), ("price", "count")]
    options = {
        "special": SPECIAL,
        "knots": {"tenths": [0.2, 0.3, 0.6]},
        "bands": ["tenths"],
        "interactions": pairs,
        "lam": 0.01,
    }
    with pytest.warns(AdviceWarning):  # of the numbers that are text
        if kind == "card":
            return Scorecard(special=SPECIAL, cuts={"tenths": [0.2, 0.3, 0.6]}, cv=2).fit(X, Y > 0)
        if kind == "regressor":
            return AdditiveRegressor(shapes={"x": "increasing", "select": "peak"}, **options).fit(X, Y)
        return AdditiveClassifier(shapes={"select": "convex"}, positive_class=False, **options).fit(X, Y > 0)


@pytest.mark.filterwarnings("ignore:.*spell them alike")
@pytest.mark.parametrize(
    ("kind", "method"), [("regressor", "predict"), ("classifier", "decision_function"), ("card", "points")]
)
def test_additive_models_and_cards(engine, kind, method):
    model = fitted(kind)
    values = engine.evaluate(to_sql(model, dialect=engine.dialect), NEW)
    np.testing.assert_allclose(values, getattr(model, method)(NEW), rtol=0, atol=1e-9)
    assert type(values[0]) is (int if kind == "card" else float)


@pytest.mark.parametrize("shape", ["linear", "linear increasing", "increasing concave", "increasing"])
def test_only_lines_and_bends_carry_on_beyond_the_training_range(engine, shape):
    rows, far = pd.DataFrame({"x": np.linspace(0, 1, 50)}), pd.DataFrame({"x": [-10.0, 0.5, 10.0]})
    model = AdditiveRegressor(shapes=shape, lam=1e-9).fit(rows, 2 * rows.x)
    values = engine.evaluate(to_sql(model, dialect=engine.dialect), far)
    np.testing.assert_allclose(values, [0, 1, 2] if shape == "increasing" else [-20, 1, 20], atol=0.01)
    np.testing.assert_allclose(values, model.predict(far), rtol=0, atol=1e-9)


def test_levels_that_the_table_holds_as_numbers_or_booleans(engine):
    rows = pd.DataFrame({"code": X["count"].astype(float), "flag": X.flag, "whole": X["count"] % 2})
    rows = rows.assign(fraction=X["count"] * 0.1, large=X["count"] * 1e15, small=X.tenths)
    model = AdditiveRegressor(lam=0.01).fit(rows.astype("category"), Y)
    values = engine.evaluate(to_sql(model, dialect=engine.dialect), rows[:30])
    np.testing.assert_allclose(values, model.predict(rows[:30].astype("category")), rtol=0, atol=1e-9)


NUMBERS = X[["tenths", "flag", "count"]].assign(**{NAME: Y * 1e7 + np.arange(700) % 5 * 1e7, "shift": np.sin(Y)})
CLASSES = np.array(["a", "b", "c"])[np.digitize(Y, [-1, 1])]


def test_linear_models(engine):
    rows, shift = NUMBERS.drop(columns="shift"), NUMBERS["shift"]

    def check(model, expected, **options):
        values = engine.evaluate(to_sql(model, dialect=engine.dialect, **options), NUMBERS[:20])
        np.testing.assert_allclose(values, expected[:20], rtol=0, atol=1e-9)

    solution = Solver("squared", signs={"count": 1}, fit_intercept=True).solve(rows, Y)
    check(solution, solution.predict(rows))
    solution = Solver("squared", fit_intercept=True).solve(rows.to_numpy(float), Y)
    check(solution, solution.predict(rows.to_numpy(float)), columns=rows.columns)
    model = SignConstrainedClassifier(positive_class=False, standardize=True).fit(rows, Y > 0, offset=shift)
    check(model, model.decision_function(rows, offset=shift), offset="shift")
    check(model, model.decision_function(rows, offset=2), offset=2)
    for loss in ("logistic", "softmax"):
        model = SignConstrainedClassifier(loss, standardize=True).fit(rows, CLASSES)
        check(model, model.decision_function(rows)[:, 2], output="c")
    check(model.fit(rows, Y > 0), model.decision_function(rows))
    model = SignConstrainedRegressor(standardize=True).fit(rows, np.c_[Y, shift])
    check(model, model.predict(rows)[:, 1], output=1)


def test_a_wide_model_stays_within_the_limit_on_nesting(engine):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(3, 1200))).add_prefix("x").astype(np.float32)
    solution = Solver("squared").solve(rows, [1, 2, 3])
    values = engine.evaluate(to_sql(solution, dialect=engine.dialect), rows[:1])
    np.testing.assert_allclose(values, solution.predict(rows[:1]), rtol=0, atol=1e-9)


def test_a_factor_with_thousands_of_levels(engine):
    codes = np.arange(3000).repeat(2)
    rows = pd.DataFrame({"postcode": pd.Categorical([f"p{code}" for code in codes])})
    model = AdditiveRegressor(shapes={"postcode": "free"}, min_count=1, lam=1e-4).fit(rows, np.sin(codes))
    values = engine.evaluate(to_sql(model, dialect=engine.dialect), rows[::1000])
    np.testing.assert_allclose(values, model.predict(rows[::1000]), rtol=0, atol=1e-9)


def test_sqlite_does_not_read_an_absent_column_as_text():
    with pytest.raises(sqlite3.OperationalError, match="no such column"):
        sqlite3.connect(":memory:").execute("SELECT " + to_sql(Solver("squared").solve([[1]], [1]), dialect="sqlite"))


def test_what_cannot_be_written_is_refused_by_name():
    rows = NUMBERS[["tenths", "count"]]
    solution, softmax = Solver("squared").solve(rows, Y, offset=Y / 2), Solver("softmax").solve(rows, CLASSES)
    for model, options, message in [
        (solution, {"dialect": "oracle"}, "dialect must be one of"),
        (solution, {"columns": ["a"]}, "columns must be a list of 2"),
        (solution, {"columns": "ab"}, "columns must be a list of 2"),
        (solution, {"columns": ["a", "A"]}, "cannot tell the column 'A' from 'a'"),
        (solution, {"columns": ["a" * 63, "a" * 64], "dialect": "postgresql"}, "cannot tell the column"),
        (solution, {"columns": ["a", ""]}, "cannot name a column ''"),
        (solution, {"offset": Y}, "offset must be the name of a column"),
        (solution, {"output": 0}, "output is for a model with"),
        (softmax, {}, r"output must name one of \['a', 'b', 'c'\]"),
        (make_pipeline(SignConstrainedRegressor()).fit(rows, Y), {}, "not in a pipeline"),
        (AdditiveRegressor(), {}, "a fitted estimator"),
        (AdditiveRegressor(lam=1).fit(np.resize(np.array(["a\0b", "c"], object), (700, 1)), Y), {}, "NUL"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            to_sql(model, **{"dialect": "sqlite"} | options)
    with pytest.warns(AdviceWarning, match="fitted with an offset"):
        to_sql(solution, dialect="duckdb")
