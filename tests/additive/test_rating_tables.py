"""Effects from a reference, relativities, and exposure, observed and expected."""

import io

import numpy as np
import pandas as pd
import pytest

from scopt import Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.inference import infer
from scopt.plot import plot_effects

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "spend": np.where(RNG.random(800) < 0.44, 0, RNG.lognormal(size=800)),
        "region": RNG.choice(["north", "south", "west", None], 800),
        "doors": RNG.integers(2, 6, 800),
        "flag": RNG.integers(2, size=800),
    }
)
EXPOSURE, WEIGHTS = RNG.uniform(0.2, 2, 800), RNG.integers(3, size=800)
CLAIMS = RNG.poisson(EXPOSURE * np.exp(np.tanh(X.spend) * (1 + (X.region == "south")) + X.flag / 2))
BASE = {"spend": 0.3, "region": "north", "doors": 4, "flag": 0}


@pytest.fixture(scope="module")
def model():
    options = {
        "shapes": {"spend": "increasing", "doors": "increasing"},
        "interactions": [("spend", "region"), ("flag", "region")],
    }
    return AdditiveRegressor("poisson", lam=0.01, **options).fit(X, CLAIMS, WEIGHTS, offset=np.log(EXPOSURE))


def test_each_effect_is_the_change_from_the_reference_row(model):
    ratios, base_rate = model.contributions(X, reference=BASE, ratios=True), model.predict(BASE, offset=0)[0]
    assert np.exp(model.baseline_at(BASE)) == pytest.approx(base_rate)
    for name in X:
        alone = X.assign(**{other: value for other, value in BASE.items() if other != name})
        np.testing.assert_allclose(ratios[name], model.predict(alone, offset=0) / base_rate)
    np.testing.assert_allclose(ratios.prod(axis=1) * base_rate, model.predict(X, offset=0))


@pytest.mark.parametrize("reference", [{"spend": 0}, {"region": None}, pd.Series({"region": "west", "spend": 1e9}), {}])
def test_a_partial_reference_still_adds_up(model, reference):
    rows = X.assign(region=X.region.replace("west", "unseen"))
    total = model.contributions(rows, reference=reference).sum(axis=1) + model.baseline_at(reference)
    np.testing.assert_allclose(total, np.log(model.predict(rows, offset=0)), atol=1e-12)


def test_the_table_has_relativities_and_the_experience(model, tmp_path):
    table = model.table(reference=BASE)
    sums = X.assign(exposure=EXPOSURE, observed=CLAIMS, expected=model.predict(X, offset=np.log(EXPOSURE)))
    sums = sums[["exposure", "observed", "expected"]].mul(WEIGHTS, axis=0)
    bands = pd.cut(X.spend, [-1, *table.query("variable == 'spend'").upper])
    region = X.region.fillna("~")
    for name, keys in {"region": region, "doors": X.doors, "spend": bands, "flag x region": [X.flag, region]}.items():
        np.testing.assert_allclose(table[table.variable == name][list(sums)], sums.groupby(keys, observed=False).sum())
    np.testing.assert_allclose(table.relativity, np.exp(table.effect))
    assert table.query("variable == 'region' and band == 'north'").relativity.item() == 1
    for dual_coef in (True, False):
        model.save(tmp_path / "model", dual_coef=dual_coef)
        loaded = AdditiveRegressor.load(tmp_path / "model").table(reference=BASE)
        pd.testing.assert_frame_equal(loaded, table if dual_coef else table.drop(columns=list(sums)))


def test_the_grey_bars_are_of_the_exposure(model):
    for name in ("region", "doors"):
        bars = plot_effects(model, variables=name)[0].figure.axes[1].patches
        np.testing.assert_allclose(
            [bar.get_height() for bar in bars], model.table().query("variable == @name").exposure
        )


def test_a_logit_link_gives_odds_ratios_and_the_identity_none():
    model = AdditiveClassifier(lam=0.01).fit(X, CLAIMS > 1, offset=np.log(EXPOSURE))
    odds = np.exp(model.decision_function([BASE, BASE | {"flag": 1}], offset=0))
    rows = model.table(reference=BASE).query("variable == 'flag'")
    assert rows.odds_ratio.tolist() == pytest.approx([1, odds[1] / odds[0]]) and "exposure" not in rows
    assert rows.observed.sum() == np.sum(CLAIMS > 1) == pytest.approx(rows.expected.sum(), rel=1e-3)
    plain = AdditiveRegressor(lam=0.01).fit(X, CLAIMS)
    assert list(plain.table())[-1] == "effect_at_upper"
    with pytest.raises(ValueError, match="ratios needs a log or a logit link"):
        plain.contributions(X, ratios=True)


def test_intervals_and_plots_take_the_reference(model):
    result = infer(model, X, CLAIMS, sample_weight=WEIGHTS, offset=np.log(EXPOSURE))
    rows = result.table(reference=BASE).query("variable == 'region'").set_index("band")
    assert rows.std_error["north"] == 0 < rows.std_error["south"] and (rows.effect_low <= rows.effect + 1e-6).all()
    (ax,) = plot_effects(result, variables="region", reference=BASE)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), rows.effect)
    assert ax.get_ylabel().startswith("relativity") and ax.yaxis.get_major_formatter()(np.log(2), 0) == "2"
    with pytest.raises(ValueError, match="reference is for additive models"):
        infer(Solver("squared"), X[["spend"]], CLAIMS).table(reference=BASE)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ({"region": "east"}, "reference for column 'region' is 'east', but its levels are 'north'"),
        ({"Spend": 0}, "reference.*did you mean 'spend'"),
        ({"spend": "none"}, "reference for column 'spend' has 'none'"),
        ({"spend": np.inf}, "reference for column 'spend'"),
        ({"spend": [1, 2]}, "reference for column 'spend'"),
        (0, "reference must map"),
    ],
)
def test_a_bad_reference_is_named(model, reference, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.table(reference=reference)


def test_the_card_of_a_curve_adds_up_along_its_pieces():
    model = AdditiveClassifier(lam=0.01).fit(X[["spend", "region"]], CLAIMS > 1)
    card = model.scorecard().set_index("variable")
    curve, levels = card.loc["spend"], card.loc["region"].set_index("band").points_at_lower
    points = np.interp(
        X.spend, np.c_[curve.lower, curve.upper].ravel(), curve.filter(like="points_at").to_numpy().ravel()
    )
    points += card.points_at_upper["(base)"] + levels[X.region.fillna("(missing)")].to_numpy()
    np.testing.assert_allclose(points, model.points(X))


def test_the_summary_names_variables_and_says_what_binds():
    shapes = {"spend": "increasing", "flag": "decreasing"}
    AdditiveRegressor(shapes=shapes, knots=2, lam=0.01).fit(X, CLAIMS).summary(file=(out := io.StringIO()))
    lines = {line.split()[0]: " ".join(line.split()) for line in out.getvalue().splitlines()}
    assert lines["spend"].startswith("spend increasing no") and "decreasing flat on 1 of 1 steps" in lines["flag"]
    assert "gap" in lines["squared"] and list(lines)[2] == "spend"


def test_every_band_has_a_width_and_a_flag_has_no_slope():
    long_name = "the money that was spent on advertising in the week before"
    model = AdditiveRegressor(bands=[long_name], lam=0.01).fit(X.rename(columns={"spend": long_name}), CLAIMS)
    spend, region, _, flag = plot_effects(model)
    assert set(np.diff(spend.lines[1].get_xdata())) == {1} and flag.lines[1].get_linestyle() == "None"
    spend.figure.canvas.draw()
    assert not spend.title.get_window_extent().overlaps(region.title.get_window_extent())
