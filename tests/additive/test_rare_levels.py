"""What `min_count` pools, and how the user learns of it."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from scopt import AdviceWarning
from scopt.additive import AdditiveRegressor

RNG = np.random.default_rng(0)
LEVELS = np.repeat(np.arange(300), RNG.integers(2, 9, 300))
EFFECTS = RNG.normal(size=300)[LEVELS]
FRAME = pd.DataFrame({"g": pd.Categorical(LEVELS), "x": EFFECTS + RNG.normal(size=len(LEVELS))})
Y = 2 * EFFECTS + 0.5 * FRAME.x + RNG.normal(size=len(LEVELS))


def summary(model, capsys):
    model.summary()
    return capsys.readouterr().out


def slope(model):
    return np.diff(model.predict(FRAME.iloc[[0, 0]].assign(x=[0.0, 1.0]))).item()


@pytest.mark.parametrize("options", [{"lam": 0}, {"lam": 1e-9, "penalty_factor": {"g": 0}}], ids=str)
def test_an_unpenalised_factor_is_a_set_of_fixed_effects(options, capsys):
    model = AdditiveRegressor(shapes={"x": "linear"}, **options).fit(FRAME, Y)
    assert slope(model) == pytest.approx(smf.ols("y ~ g + x", FRAME.assign(y=Y)).fit().params["x"], abs=2e-3)
    assert "min_count" not in summary(model, capsys)


@pytest.mark.parametrize("options", [{"lam": 0, "min_count": 5}, {"lam": 0.01}], ids=str)
def test_pooling_many_rows_gets_a_warning_and_a_line_in_the_summary(options, capsys):
    with pytest.warns(AdviceWarning, match="rare levels of column 'g' of X, with 23% of the rows"):
        model = AdditiveRegressor(shapes={"x": "linear"}, **options).fit(FRAME, Y)
    assert "g: min_count pools rare levels with 2" in summary(model, capsys) and slope(model) > 0.9


def test_pooling_a_few_rows_gets_only_the_line(capsys):
    model = AdditiveRegressor(lam=0.01, min_count=3).fit(FRAME, Y)
    assert "min_count pools" in summary(model, capsys)
