"""The data chooses the knots of each curve and of each pair."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from scopt import AdviceWarning
from scopt.additive import AdditiveClassifier, AdditiveRegressor, Scorecard
from scopt.additive._search import stage_choice
from scopt.additive._search._elimination import FIXED, OPTIONAL, eliminate_cuts, eliminate_knots
from scopt.inference import infer


def rush_hours(n_rows=20_000):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"hour": rng.integers(0, 24, n_rows), "work": rng.integers(0, 2, n_rows)})
    truth = (3 * X.hour.isin([8, 17, 18]) * X.work).to_numpy()
    return X, truth, truth + 0.5 * rng.normal(size=n_rows)


def detailed_table(seed=0, n_rows=4000):
    """A long tail, a sharp peak, a step, codes, and a pair with fine structure."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "tail": rng.lognormal(size=n_rows),
            "peak": rng.random(n_rows),
            "step": rng.random(n_rows),
            "code": rng.integers(0, 40, n_rows),
            "level": rng.choice(list("abc"), n_rows),
        }
    )
    truth = np.sqrt(X["tail"]) + 2 * np.exp(-abs(X.peak - 0.33) * 40) + (X.step > 0.437) + rng.normal(size=40)[X.code]
    return X, (truth + (X.level == "a") * (X.code % 7 == 0)).to_numpy() + 0.2 * rng.normal(size=n_rows)


def error(model, X, truth):
    return np.sqrt(np.mean((model.predict(X) - truth) ** 2))


def rows_by_variable(model):
    return model.table().variable.value_counts()


def repeated(model):
    chosen = {"lam": model.lam_, "penalty_factor": model.penalty_factor_, "interactions": model.interactions_}
    return clone(clone(model).set_params(knots=model.knots_, **chosen))


def test_a_pair_follows_single_hours():
    X, truth, y = rush_hours()
    model = AdditiveRegressor(interactions="auto").fit(X, y)
    assert error(model, X, truth) < 0.04
    assert set(model.knots_["hour", "work"][0]) >= {7, 8, 9, 16, 17, 18, 19}
    assert error(AdditiveRegressor(interactions="auto", knots=10).fit(X, y), X, truth) > 0.5


def test_listed_knots_serve_the_pairs_of_a_tuned_fit_only():
    X, truth, y = rush_hours()
    model = AdditiveRegressor(interactions=[("hour", "work")], knots={"hour": range(24)})
    assert error(model.fit(X, y), X, truth) < 0.04
    assert len(model.set_params(lam=1e-6).fit(X, y).knots_["hour", "work"][0]) == 8


@pytest.mark.parametrize("lam", [None, 1e-4])
def test_a_pair_takes_its_own_knots_in_either_order(lam):
    X, _, y = rush_hours(3000)
    knots = {("work", "hour"): (None, [7, 8, 9])}
    model = AdditiveRegressor(interactions=[("hour", "work")], knots=knots, lam=lam).fit(X, y)
    assert model.knots_["hour", "work"] == ([0, 7, 8, 9, 23], [0, 1])


def test_a_map_gets_a_fine_lattice_and_a_product_a_coarse_one():
    rng = np.random.default_rng(0)
    X = rng.random((8000, 4))
    y = np.sin(20 * X[:, 0]) * np.sin(20 * X[:, 1]) + 4 * X[:, 2] * X[:, 3] + 0.3 * rng.normal(size=8000)
    knots = AdditiveRegressor(interactions=[(0, 1), (2, 3)]).fit(X, y).knots_
    assert min(map(len, knots[0, 1])) > 20 and max(map(len, knots[2, 3])) <= 11


@pytest.mark.parametrize("n_rows", [200, 20_000])
@pytest.mark.parametrize("kind", [AdditiveRegressor, AdditiveClassifier])
def test_a_curve_without_fine_structure_keeps_about_ten_rows(kind, n_rows):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.normal(size=(n_rows, 3)), rng.integers(0, 60, n_rows)])
    y = X[:, 0] + X[:, 3] / 30 - 1 + rng.logistic(size=n_rows)
    assert rows_by_variable(kind().fit(X, y > 0 if kind is AdditiveClassifier else y)).between(10, 13).all()


@pytest.mark.parametrize("x", [np.linspace(0, 1, 5000), np.arange(5000.0) % 80])
def test_a_smooth_curve_without_noise_stays_short(x):
    assert len(AdditiveRegressor().fit(x[:, None], x**2).table()) <= 14


def test_a_lone_wild_y_earns_no_knot():
    rng = np.random.default_rng(0)
    x, y = rng.random((3000, 1)), rng.normal(size=3000)
    y[0] = 40
    assert len(AdditiveRegressor().fit(x, y).table()) == 10


def test_each_code_gets_its_own_effect():
    rng = np.random.default_rng(0)
    school, effects = rng.integers(0, 60, 3000), rng.normal(0, 0.3, 60)
    y = effects[school] + rng.normal(size=3000)
    model = AdditiveRegressor().fit(school[:, None], y)
    assert model.knots_[0].are_codes and error(model, school[:, None], effects[school]) < 0.15


def test_no_term_has_over_a_hundred_rows_unless_the_user_asks():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"code": rng.integers(0, 300, 9000).astype(float), "flag": rng.integers(0, 2, 9000)})
    y = rng.normal(size=300)[X.code.astype(int)] * (1 + X.flag) + 0.3 * rng.normal(size=9000)
    X.loc[:99, "code"] = np.nan
    with pytest.warns(AdviceWarning, match="'code'.* more detail than a term of 100 rows"):
        assert 90 <= rows_by_variable(AdditiveRegressor(interactions=1).fit(X, y))["code"] <= 100
    assert rows_by_variable(AdditiveRegressor(knots={"code": 300}).fit(X, y))["code"] == 301


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from(["increasing", "decreasing", "increasing concave"]), st.booleans())
def test_shapes_hold_exactly_on_chosen_knots(seed, shape, in_bands):
    X, y = detailed_table(seed, 1500)
    shapes = {"tail": shape, "step": "increasing", "code": "decreasing"}
    model = AdditiveRegressor(shapes=shapes, bands=in_bands, interactions=[("step", "code")]).fit(X, y)
    assert model.solutions_[0].converged and (in_bands or len(model.knots_["peak"]) > 11)
    for name, its_shape in shapes.items():
        sweep = X.iloc[[seed] * 500].assign(**{name: np.linspace(X[name].min(), X[name].max(), 500)})
        assert (np.diff(model.predict(sweep)) * (-1 if its_shape == "decreasing" else 1) >= 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"interactions": "auto", "shapes": {"tail": "increasing concave", "peak": "peak", "step": "increasing"}},
        {"interactions": 2, "bands": True, "shapes": {"peak": "peak"}},
    ],
)
def test_what_was_chosen_repeats_the_fit_even_from_a_file(options, tmp_path):
    X, y = detailed_table()
    model = AdditiveRegressor(tol=1e-10, **options).fit(X, y)
    model.save(tmp_path / "model")
    for source in (AdditiveRegressor.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        again = repeated(source).fit(X, y)
        np.testing.assert_allclose(again.predict(X), model.predict(X), atol=1e-4)
    again.save(tmp_path / "again")
    np.testing.assert_array_equal(AdditiveRegressor.load(tmp_path / "again").fit(X, y).predict(X), again.predict(X))
    assert infer(model, X, y).table().effect.tolist() == pytest.approx(model.table().effect.tolist())


@pytest.mark.parametrize("in_bands", [False, True])
def test_given_knots_keep_their_turning_point(in_bands):
    x = np.random.default_rng(0).random((1000, 1))
    model = AdditiveRegressor(shapes="peak", bands=in_bands).fit(x, -abs(x[:, 0] - 0.3))
    assert repeated(model).fit(x, -abs(x[:, 0] - 0.8)).knots_[0].turn == model.knots_[0].turn < 0.45


def test_a_long_tail_without_pairs_is_repeated_too():
    x = np.random.default_rng(0).lognormal(size=(10_000, 1))
    model = AdditiveRegressor().fit(x, np.sqrt(x[:, 0]))
    np.testing.assert_allclose(repeated(model).fit(x, np.sqrt(x[:, 0])).predict(x), model.predict(x), atol=1e-4)


def test_units_change_no_choice():
    X, y = detailed_table()
    other = X.assign(tail=X["tail"] * 1e3, peak=X.peak / 7 + 5)
    first, second = (AdditiveRegressor(interactions="auto").fit(*rows) for rows in ((X, y), (other, 100 * y)))
    np.testing.assert_allclose(second.predict(other) / 100, first.predict(X), atol=1e-3)


def test_held_out_rows_have_no_say_in_a_folds_knots_or_pairs(monkeypatch):
    (X, y), seen = detailed_table(), []
    original = stage_choice._held_out_losses
    monkeypatch.setattr(stage_choice, "_held_out_losses", lambda *given: seen.append(given[1][0]) or original(*given))
    cv, stages = [(np.arange(3000), np.arange(3000, 4000))], []
    for extra in (0, 5 * (X.step > 0.81) * (X.peak > 0.5) * (X.index >= 3000)):
        seen.clear()
        AdditiveRegressor(interactions="auto", cv=cv).fit(X, y + extra)
        stages.append([(stage.design.choices, stage.pairs) for stage in seen[:2]])
    assert stages[0] == stages[1] and stages[0][1][1]


@pytest.mark.parametrize("n_rows", [300, 3000])
def test_bands_cover_the_tails_of_a_skewed_column(n_rows):
    rng, points, covered = np.random.default_rng(0), np.exp([[-1.645], [1.645]]), []
    for _ in range(40):
        x = rng.lognormal(size=(n_rows, 1))
        y = np.log(x[:, 0]) + 0.3 * rng.normal(size=n_rows)
        low, high = infer(AdditiveRegressor(shapes="increasing").fit(x, y), x, y).predict_interval(points)
        covered.append((low <= np.log(points[:, 0])) & (np.log(points[:, 0]) <= high))
    assert (np.mean(covered, axis=0) >= 0.8).all()


def test_a_card_can_cut_between_the_quantiles_that_it_starts_from():
    rng = np.random.default_rng(0)
    x = rng.random((20_000, 1))
    y = rng.random(20_000) < np.where(x[:, 0] > 0.515, 0.6, 0.05)
    assert abs(Scorecard(shapes="increasing").fit(x, y).table().upper - 0.515).min() < 0.004


def test_the_sums_of_a_band_are_right_when_all_rows_lie_on_listed_knots():
    x, y = np.arange(4.0).repeat(5)[:, None], np.arange(20.0)
    table = AdditiveRegressor("poisson", knots={0: [1, 2]}, lam=0.1).fit(x, y, offset=0).table()
    assert table["count"].tolist() == [10, 5, 5] and table.observed.tolist() == [45, 60, 85]


@pytest.mark.parametrize(
    ("knots", "message"),
    [
        ("fine", "knots must be 'auto' or a count"),
        ({"hour": "fine"}, "knots for column 'hour'"),
        ({("hour", "day"): (5, 5)}, "which interactions does not list"),
        ({("hour", "work"): 5}, "for each of its two columns"),
        ({("hour", "work"): ([9, 8], None)}, "finite numbers that rise"),
        ({("hour", "work"): (None, [0.5])}, "holds levels"),
    ],
)
def test_bad_knots_are_named(knots, message):
    X, _, y = rush_hours(100)
    X = X.assign(work=X.work.astype("category"), day=X.hour % 7)
    with pytest.raises((TypeError, ValueError), match=message):
        AdditiveRegressor(interactions=[("hour", "work")], knots=knots).fit(X, y)


@given(st.integers(0, 999), st.integers(3, 25), st.booleans())
def test_each_removal_costs_what_least_squares_says(seed, n_knots, is_curve):
    rng = np.random.default_rng(seed)
    knots = np.sort(rng.random(n_knots))
    x = (knots[:-1] + np.diff(knots) * rng.random((5, n_knots - 1))).ravel()
    y = 3 * np.sin(9 * x) + rng.normal(size=len(x))

    def basis(kept):
        if is_curve:
            return np.column_stack([np.interp(x, knots[kept], unit) for unit in np.eye(len(kept))])
        return np.eye(len(kept) - 1)[np.searchsorted(knots[kept], x) - 1]

    def sum_of_squares(kept):
        return np.sum((y - basis(kept) @ np.linalg.lstsq(basis(kept), y, rcond=None)[0]) ** 2)

    kept, status = np.arange(n_knots), rng.choice([OPTIONAL, OPTIONAL, FIXED, -1], n_knots)
    status[[0, -1]] = FIXED
    gram, rhs = basis(kept).T @ basis(kept), y @ basis(kept)
    if is_curve:
        order, rises = eliminate_knots(knots, np.diag(gram), np.diag(gram, 1), rhs, status)
    else:
        order, rises = eliminate_cuts(np.diag(gram), rhs, status)
    assert sorted(order) == np.flatnonzero(status != FIXED).tolist() and (np.diff(status[order]) >= 0).all()
    sums = [sum_of_squares(np.setdiff1d(kept, order[:count])) for count in range(len(order) + 1)]
    np.testing.assert_allclose(rises, np.diff(sums), atol=1e-6)
