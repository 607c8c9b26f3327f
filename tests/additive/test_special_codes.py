import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit

from scopt import AdviceWarning
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.plot import plot_effects

RNG = np.random.default_rng(0)
MONTHS, NO_RECORD = RNG.integers(0, 80, 6000).astype(float), RNG.random(6000) < 0.2
BAD = RNG.random(6000) < np.where(NO_RECORD, 0.05, expit(0.5 - MONTHS / 30))


def with_code(code, rows=NO_RECORD):
    return pd.DataFrame({"months": [code if is_code else value for value, is_code in zip(MONTHS, rows)]})


@pytest.mark.parametrize("options", [{}, {"bands": True, "knots": 20}, {"shapes": "decreasing convex"}], ids=str)
@pytest.mark.parametrize("code", [-999, 40.5, "never", np.inf, -np.inf])
def test_a_code_has_its_own_effect_outside_the_shape(code, options, tmp_path):
    model = AdditiveClassifier(special={"months": [code]}, **{"shapes": "decreasing"} | options).fit(
        with_code(code), BAD
    )
    model.save(tmp_path / "model")
    for same in (model, AdditiveClassifier.load(tmp_path / "model")):
        np.testing.assert_allclose(
            same.predict_proba([{"months": code}, {"months": 0}])[:, 1], [0.05, 0.61], atol=0.045
        )
        assert (np.diff(same.decision_function(pd.DataFrame({"months": np.arange(-5.0, 90)}))) <= 0).all()
    row = model.table().iloc[-1]
    assert (row.band, row["count"]) == (str(code), NO_RECORD.sum())
    assert row.effect == model.contributions({"months": code}).months[0]
    assert model.contributions(with_code(code)).months.mean() == pytest.approx(0, abs=1e-12)
    assert plot_effects(model)[0].get_legend().get_texts()[0].get_text().startswith(f"{code} (1,")


def test_the_model_that_predicts_is_the_one_that_was_certified():
    grades = pd.Categorical.from_codes(RNG.integers(0, 4, 6000), ["low", "refused", "mid", "high"], ordered=True)
    X = with_code(-9).assign(grade=grades)
    X.loc[:50, "months"], X.loc[51:53, "months"], X.loc[54:55, "months"] = -8, np.nan, -7
    y = 1.0 * BAD + grades.codes + 5 * (grades == "refused")
    model = AdditiveRegressor(shapes="increasing", special=[-9, -8, -7, -6, "refused"], lam=1e-3, tol=1e-12).fit(X, y)
    np.testing.assert_allclose(y - model.predict(X), model.solutions_[0].dual_coef * y.std(), atol=1e-6)
    effects = model.table().set_index(["variable", "band"]).effect
    assert effects["months"].index[-4:].tolist() == ["-9", "-8", "-7", "(missing)"]
    assert effects["grade", "refused"] > effects["grade", "high"] > effects["grade", "mid"]
    unseen = model.contributions([{"months": months, "grade": "low"} for months in (-6, None)])
    np.testing.assert_allclose(unseen.months, 0, atol=1e-15)


@pytest.mark.parametrize("convert", [lambda X: X.astype(np.float32), lambda X: pl.from_pandas(X.astype(str))])
def test_a_code_is_found_in_float32_and_in_text(convert):
    X = with_code(-9.9)
    plain, other = (AdditiveClassifier(special=-9.9, lam=0.01).fit(each, BAD) for each in (X, convert(X)))
    np.testing.assert_allclose(other.decision_function(convert(X)), plain.decision_function(X), atol=1e-6)


@pytest.mark.parametrize("code", [-999, 9999, -9, 5000])
def test_an_undeclared_code_gets_a_warning(code):
    with pytest.warns(AdviceWarning, match=rf"column 'months' of X often holds {code},.*special=\[{code}\]"):
        AdditiveClassifier(lam=1).fit(with_code(code), BAD)


def test_a_common_zero_or_a_cap_is_no_code():
    amounts = RNG.lognormal(8, 1, 6000)
    AdditiveClassifier(lam=1).fit(np.c_[amounts * NO_RECORD, amounts.clip(max=9999), MONTHS.clip(max=50)], BAD)


def test_a_word_in_most_rows_leaves_the_numbers_in_order():
    X = with_code("never", ~NO_RECORD)
    with pytest.warns(AdviceWarning, match="such as 'never', count as missing; list those in special"):
        assert len(AdditiveClassifier(shapes="decreasing", lam=1).fit(X, BAD).table()) == 11


@pytest.mark.parametrize("special", [[None], [np.nan], [True], {"month": [1]}, [[1]], " ", range(1000)])
def test_bad_codes_are_named(special):
    with pytest.raises(ValueError, match="special"):
        AdditiveClassifier(special=special).fit(with_code(1), BAD)


def test_an_infinity_must_be_declared():
    with pytest.raises(ValueError, match=r"infinite value.*list it in special"):
        AdditiveClassifier(special=[-np.inf]).fit(with_code(np.inf), BAD)
