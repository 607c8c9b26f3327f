"""Categoricals, Arrow dictionaries, masks, intervals and labels mean what their user meant."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scopt import AdviceWarning, Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressorCV
from scopt.resampling import bootstrap

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 2))
Y = X @ [1, -1] + RNG.normal(size=120)
GRADES = np.array(["low", "mid", "high"])[np.digitize(X[:, 0], [-0.5, 0.5])]


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.DataFrame.to_arrow])
def test_a_polars_categorical_has_no_order_and_no_foreign_levels(convert, tmp_path):
    unrelated = pl.Series(["a secret", "low"], dtype=pl.Categorical)
    frame = convert(pl.DataFrame({"grade": pl.Series(GRADES, dtype=pl.Categorical)}))
    AdditiveRegressor().fit(frame, Y).save(tmp_path / "model")
    assert unrelated[0].encode() not in np.load(tmp_path / "model")["header"].tobytes()
    with pytest.raises(ValueError, match="no order"):
        AdditiveRegressor(shapes="increasing").fit(frame, Y)
    Solver(signs=[1, -1]).solve(X, pl.Series(np.where(Y > 0, "low", "a secret"), dtype=pl.Categorical))


WRAPPERS = [
    lambda array: array,
    lambda array: pa.chunked_array([array[:50], array[50:]]),
    lambda array: pa.table({"column": array}),
    lambda array: pd.Series(pd.arrays.ArrowExtensionArray(array)),
]


@pytest.mark.parametrize("wrap", WRAPPERS)
@pytest.mark.parametrize("argument", ["y", "sample_weight", "groups", "offset"])
def test_a_null_in_an_arrow_dictionary_is_missing(argument, wrap):
    def fit(values):
        arguments = {"y": Y} | {argument: values}
        return SignConstrainedRegressorCV(lams=2).fit(X, **arguments).coef_

    values = [1, 2, 3, 4] * 30
    np.testing.assert_array_equal(fit(wrap(pa.array(values).dictionary_encode())), fit(values))
    with pytest.raises(ValueError, match=f"{argument} has NaN .* at row 119"):
        fit(wrap(pa.array([*values[:-1], None]).dictionary_encode()))


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize("wrap", WRAPPERS)
def test_labels_in_an_arrow_dictionary(wrap):
    labels = pl.Series(GRADES, dtype=pl.Enum(["low", "mid", "high"]))
    model = SignConstrainedClassifier().fit(X, wrap(labels.to_arrow()))
    assert (model.predict(X) == SignConstrainedClassifier().fit(X, GRADES).predict(X)).all()
    with pytest.raises(ValueError, match=r"y has NaN .* at row 3"):
        Solver("softmax").solve(X, wrap(labels.scatter(3, None).to_arrow()))


def test_dictionaries_from_enums_and_from_cut_keep_their_order():
    frame = pd.DataFrame({"band": pd.cut(X[:, 0], [-9, -0.5, 0.5, 1.5])})
    enum = pl.DataFrame({"band": pl.Series(GRADES, dtype=pl.Enum(["low", "mid", "high"]))})
    for plain, arrow in [(frame, pa.table(frame)), (enum, enum.to_arrow())]:
        one, other = (AdditiveRegressor(shapes="increasing", lam=0.1).fit(each, Y) for each in (plain, arrow))
        pd.testing.assert_frame_equal(one.table(), other.table())
        np.testing.assert_array_equal(one.predict(arrow), one.predict(plain))


@pytest.mark.parametrize("dtype", [float, np.float32, int, object])
def test_a_masked_cell_is_missing(dtype):
    values, mask = (10 * X).round().astype(dtype), RNG.random(X.shape) < 0.2
    masked, holes = np.ma.array(values, mask=mask), np.where(mask, np.nan, values.astype(float))
    expected = AdditiveRegressor(lam=0.1).fit(holes, Y).predict(holes)
    for rows in (masked, list(masked)):
        np.testing.assert_allclose(AdditiveRegressor(lam=0.1).fit(rows, Y).predict(rows), expected)


def test_a_stored_index_gets_a_warning():
    table = pa.table(pd.DataFrame({"x": X[:, 0]}, index=np.arange(120) // 2))
    with pytest.warns(AdviceWarning, match="__index_level_0__"):
        AdditiveRegressor().fit(table, Y)


@given(st.integers(0, 999), st.sampled_from([0.1, 0.01, 0.3, 7, 1e5]), st.sampled_from([3, 10, 60]))
def test_cuts_lie_between_the_values_and_are_printed_exactly(seed, step, knots):
    x = (np.random.default_rng(seed).integers(-20, 20, (120, 1)) * step).round(2)
    model = AdditiveRegressor(bands=True, knots=knots, lam=0.1).fit(x, Y)
    table = model.table()
    np.testing.assert_array_equal(model.predict(x.astype(np.float32)), model.predict(x))
    pd.testing.assert_frame_equal(
        AdditiveRegressor(bands=True, knots=knots, lam=0.1).fit(x.astype(np.float32), Y).table(), table
    )
    assert not np.isin(table.upper, x).any() and all(len(f"{cut:.15g}".strip("-0.")) <= 5 for cut in table.upper[:-1])
    if knots < 60:
        assert [float(band.split()[-1].rstrip("]")) for band in table.band[:-1]] == table.upper[:-1].tolist()
    else:
        assert table.band.astype(float).tolist() == np.unique(x).tolist()


def test_a_value_on_a_given_cut_stays_below_it_in_float32():
    x = (np.arange(120) % 10 / 10)[:, None]
    model = AdditiveRegressor(bands=True, knots={0: [0.1, 0.3]}, lam=0.1).fit(x, Y)
    np.testing.assert_array_equal(model.predict(x.astype(np.float32)), model.predict(x))


def test_intervals_are_matched_by_their_ends():
    ages = RNG.integers(1, 90, 120)
    frame = pd.DataFrame({"age": pd.cut(ages, [0, 30, 60, 90])})
    model = AdditiveRegressor(lam=0.01).fit(frame, ages)
    floats = pd.DataFrame({"age": pd.cut(ages, [0.0, 30.0, 60.0, 90.0])})
    for same in (floats, frame.to_dict("records"), floats.to_dict("records"), floats.astype(str)):
        np.testing.assert_array_equal(model.predict(same), model.predict(frame))


@pytest.mark.parametrize("n_rows", [2, 120])
def test_columns_labelled_false_and_true_are_no_row_mask(n_rows):
    frame = pd.DataFrame(X, columns=[False, True])
    swapped, solution = frame.iloc[:n_rows, ::-1], Solver("squared").solve(frame, Y)
    for model in (solution, AdditiveRegressor().fit(frame, Y)):
        np.testing.assert_allclose(model.predict(swapped), model.predict(frame)[:n_rows])
    np.testing.assert_allclose(solution.predict(dd.from_pandas(swapped, 2)).compute(), solution.predict(swapped))


TYPO = np.array(["Good ", *np.where(Y[1:] > 0, "good", "bad")])


@pytest.mark.parametrize("model", [SignConstrainedClassifier(), SignConstrainedClassifier("softmax")])
def test_labels_that_differ_in_case_or_spacing(model):
    with pytest.warns(
        AdviceWarning, match=r"differ only in case or spacing: 'good' \(\d+ rows\), 'Good ' \(1 row\)"
    ) as caught:
        model.fit(X, TYPO)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "fit",
    [
        lambda: Solver("logistic").solve(X, TYPO),
        lambda: Solver("logistic").solve(da.from_array(X, (50, 2)), TYPO),
        lambda: AdditiveClassifier().fit(X, TYPO),
        lambda: bootstrap(Solver("hinge"), X, TYPO),
        lambda: SignConstrainedClassifier().fit(X[:1], TYPO[:1]),
        lambda: Solver().solve(X[:1], TYPO[:1]),
    ],
)
def test_errors_about_the_number_of_classes_list_them(fit):
    with pytest.raises(ValueError, match=r"'Good ' \(1 row\)"):
        fit()
