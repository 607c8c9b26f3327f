"""Errors and bands for additive models, from `infer` and from the bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from scopt import AdviceWarning
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.inference import infer
from scopt.plot import plot_effects
from scopt.resampling import bootstrap

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "curve": np.where(RNG.random(600) < 0.1, np.nan, RNG.normal(size=600)),
        "coded": np.where(RNG.random(600) < 0.1, -9, RNG.random(600)),
        "banded": RNG.normal(size=600),
        "count": RNG.integers(4, size=600),
        "level": RNG.choice(["a", "b", "c", "rare"], 600, p=[0.4, 0.3, 0.295, 0.005]),
        "flag": RNG.random(600) < 0.3,
    }
)
Y = X["curve"].fillna(1) + (X["coded"] > 0.5) + X["count"] / 2 + (X["level"] == "a") + RNG.normal(size=600)
OPTIONS = {
    "shapes": {"curve": "increasing", "coded": "convex"},
    "bands": ["banded"],
    "special": {"coded": [-9]},
    "lam": 0.01,
    "min_count": 10,
}


def resample(model, *data, **options):
    return bootstrap(model, *data, n_resamples=60, **options)


@pytest.mark.parametrize("method", [infer, resample])
def test_every_kind_of_term(method, tmp_path):
    model = AdditiveRegressor(**OPTIONS).fit(X, Y)
    model.save(tmp_path / "model.npz", dual_coef=False)
    result = pickle.loads(pickle.dumps(method(AdditiveRegressor.load(tmp_path / "model.npz"), X, Y)))
    table, rows, solution = result.table(), result._additive, model.solutions_[0]
    assert list(table.drop(columns=["std_error", "effect_low", "effect_high"])) == list(model.table())
    np.testing.assert_allclose(rows.table_rows().rows @ solution.coef, table["effect"], atol=1e-12)
    new = X.assign(coded=X["coded"] * 3, level=X["level"].replace("b", "unseen"))
    with pytest.warns(AdviceWarning, match="'coded' of X is far beyond"):
        scores = rows.score_rows(new, None).rows @ solution.coef + solution.intercept
    np.testing.assert_allclose(scores, model.predict(new))
    lower, upper = result.predict_interval(X)
    assert np.mean((lower <= model.predict(X)) & (model.predict(X) <= upper)) > 0.99 and np.median(upper - lower) < 2
    is_rare = table["band"] == "(other)"
    assert table["std_error"][~is_rare].between(0.01, 0.5).all()
    assert is_rare.sum() == 1 and not (table["std_error"][is_rare] < 0.3).any()
    if method is infer:
        seen, unseen = np.diff(result.predict_interval(X[:1].loc[[0, 0]].assign(level=["a", "unseen"])), axis=0)[0]
        assert unseen > 1.2 * seen

    axes = plot_effects(result)
    band = axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() < axes[0].lines[1].get_ydata().min() and all(ax.collections for ax in axes)
    assert ("95% credible" if method is infer else "95% of the resamples") in axes[0].get_ylabel()
    assert len(plot_effects(model, intervals=result, level=0.5, variables="flag")[0].collections) == 1


def test_the_errors_of_unpenalised_levels_are_those_of_least_squares():
    frame = X[["level"]].replace("rare", "c")
    result = infer(AdditiveRegressor(lam=0).fit(frame, Y), frame, Y)
    peer = smf.ols("y ~ level - 1", frame.assign(y=Y)).fit()
    shares = frame["level"].value_counts(normalize=True).sort_index().to_numpy()
    table = result.table().set_index("band").loc[["a", "b", "c"]]
    np.testing.assert_allclose(table["std_error"], peer.t_test(np.eye(3) - shares).sd, rtol=1e-5)
    np.testing.assert_allclose(result.predict_interval(frame).T, peer.get_prediction().conf_int(), rtol=1e-5)
    assert result.kind == "confidence"


@pytest.mark.filterwarnings("ignore:The data pushes against")
def test_a_classifier_and_the_test_of_its_shapes():
    labels = np.where(Y > 2, "bad", "good")
    right, wrong = (
        AdditiveClassifier(shapes={"curve": shape}, special=[-9], positive_class="bad", lam=0.01).fit(X, labels)
        for shape in ("increasing", "decreasing")
    )
    result = infer(right, X, labels)
    lower, upper = result.predict_interval(X[:50])
    assert (lower <= right.predict_proba(X[:50])[:, 0]).all() and (right.predict_proba(X[:50])[:, 0] <= upper).all()
    assert result.constraints_p_value > 0.1 and infer(wrong, X, labels).constraints_p_value < 1e-4
    mixed = AdditiveClassifier(shapes={"curve": "decreasing", "count": "increasing"}, special=[-9], lam=0.01)
    tests = infer(mixed.fit(X, Y > 2), X, Y > 2).constraint_table().set_index("constraint")["p_value"]
    assert tests["curve: decreasing"] < 1e-4 and tests["count: increasing"] > 0.1
    with pytest.raises(ValueError, match="intervals belongs to another model"):
        plot_effects(wrong, intervals=result)


@pytest.mark.parametrize("method", [infer, resample])
def test_other_rows_are_refused(method):
    model = AdditiveRegressor(**OPTIONS).fit(X, Y, offset=X["count"])
    with pytest.raises(ValueError, match="must be those that the additive model was fitted on"):
        method(model, X[:300], Y[:300], offset=0)
    with pytest.raises(ValueError, match="fitted with an offset"):
        method(model, X, Y)


def test_a_learnt_size_widens_the_bands_by_how_far_it_moves_the_effects():
    """The extra variance of an effect is its squared slope in the log of the penalty, times the variance of that."""
    rng = np.random.default_rng(0)
    codes = np.arange(120) % 12
    frame, y = pd.DataFrame({"level": pd.Categorical(codes)}), rng.normal(0, 0.4, 12)[codes] + rng.normal(size=120)
    tuned = AdditiveRegressor().fit(frame, y)
    fixed, nudged = (
        AdditiveRegressor(lam=tuned.lam_ * change, penalty_factor=tuned.penalty_factor_).fit(frame, y)
        for change in (1, np.exp(1e-4))
    )
    slopes = (nudged.table()["effect"] - fixed.table()["effect"]) / 1e-4
    wide, narrow = (infer(model, frame, y).table()["std_error"] for model in (tuned, fixed))
    variances = (wide**2 - narrow**2) / slopes**2
    assert 2 < variances.min() < 4 and variances.max() == pytest.approx(variances.min(), rel=1e-2)
