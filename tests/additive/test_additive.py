import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from scopt import AdviceWarning, losses
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.plot import plot_effects, plot_path

RNG = np.random.default_rng(0)
GRADES = pd.CategoricalDtype(["low", "mid", "never seen", "high"], ordered=True)
FRAME = pd.DataFrame(
    {
        "income": np.where(RNG.random(600) < 0.1, np.nan, RNG.lognormal(3, 1, 600)),
        "age": RNG.integers(18, 80, 600),
        "home": RNG.choice(["own", "rent", None], 600),
        "grade": pd.Series(RNG.choice(["low", "mid", "high"], 600)).astype(GRADES),
        "insured": RNG.random(600) < 0.3,
    }
)
FRAME.loc[:1, "home"] = "boat"
Z = (2 - np.log(FRAME.income.fillna(3)) + (FRAME.home == "rent") + ((FRAME.age - 50) / 25) ** 2).to_numpy(float)
Y, LABELS = Z + RNG.normal(size=600), np.where(Z + RNG.logistic(size=600) > 0, "bad", "good")
SHAPES = {"income": "decreasing", "age": "convex", "grade": "increasing", "insured": "decreasing"}
CONDITIONS = {"increasing": (1, 1), "decreasing": (1, -1), "convex": (2, 1), "concave": (2, -1)}  # a difference's sign
ALL_SHAPES = [
    *CONDITIONS,
    *(f"{way} {bend}" for way in ("increasing", "decreasing") for bend in ("convex", "concave", "linear")),
    "linear",
]


@pytest.fixture(scope="module")
def classifier():
    return AdditiveClassifier(shapes=SHAPES, positive_class="bad", bands=["income"]).fit(FRAME, LABELS)


@parametrize_with_checks([AdditiveClassifier(cv=2), AdditiveRegressor(), AdditiveRegressor("poisson", lam=0.01)])
@pytest.mark.filterwarnings("ignore::scopt.AdviceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("shape", [*ALL_SHAPES, "free"])
@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_without_a_penalty_it_is_the_best_curve_of_that_shape(shape, loss):
    rng, knots = np.random.default_rng(1), np.array([0, 1, 1.5, 3, 3.2, 5, 6])
    x, weights = np.r_[0, 6, rng.uniform(0, 6, 98)], rng.uniform(0.5, 2, 100)
    y = (
        np.sin(1.2 * x) * (1 if "convex" in shape else -1)
        + x * (-0.1 if "de" in shape else 0.1)
        + rng.normal(0, 0.2, 100)
    )
    values = cp.Variable(7)
    slopes = cp.multiply(cp.diff(values), 1 / np.diff(knots))
    rules = [
        sign * (slopes if order == 1 else cp.diff(slopes)) >= 0
        for word, (order, sign) in CONDITIONS.items()
        if word in shape
    ]
    power, hats = 2 if loss == "squared" else 1, np.column_stack([np.interp(x, knots, unit) for unit in np.eye(7)])
    problem = cp.Problem(
        cp.Minimize(weights @ cp.abs(hats @ values - y) ** power), rules + [cp.diff(slopes) == 0] * ("linear" in shape)
    )
    model = AdditiveRegressor(loss, shapes=shape, knots={0: knots[1:-1]}, lam=0).fit(x[:, None], y, weights)
    assert weights @ abs(model.predict(x[:, None]) - y) ** power == pytest.approx(problem.solve("CLARABEL"), rel=3e-6)


@given(st.sampled_from(ALL_SHAPES), st.integers(0, 999), st.integers(1, 30), st.booleans())
def test_a_shape_holds_far_beyond_the_training_range(shape, seed, knots, bands):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(size=(60, 1)).round(rng.integers(3))
    y = np.sin(x[:, 0] * rng.normal()) + rng.normal(0, 0.1, 60)
    model = AdditiveRegressor(shapes=shape, knots=knots, bands=bands, lam=1e-3).fit(x, y)
    curve = model.predict(np.linspace(-30, 60, 3001)[:, None])
    close = model.predict(np.sort(np.r_[x, np.nextafter(x, 99), np.nextafter(x, -99), [[-1e308], [1e308]]], axis=0))
    for word, (order, sign) in CONDITIONS.items():
        if word in shape:
            assert (sign * np.diff(curve, order) >= (0 if order == 1 else -1e-12)).all()
            assert order == 2 or (sign * np.diff(close) >= 0).all()
    assert "linear" not in shape or abs(np.diff(curve, 2)).max() < 1e-12


@pytest.mark.parametrize("loss", ["squared", "huber", "absolute", losses.Quantile(0.9)], ids=str)
@settings(max_examples=3)
@given(unit=st.floats(-6, 6))
def test_units_do_not_matter(loss, unit):
    other = FRAME.assign(income=FRAME.income * 10**unit, age=FRAME.age * 86400.0 + 1.7e9)
    plain = AdditiveRegressor(loss, shapes=SHAPES, lam=0.01, tol=1e-10).fit(FRAME, Y)
    scaled = AdditiveRegressor(loss, shapes=SHAPES, lam=0.01, tol=1e-10).fit(other, Y / 10**unit)
    np.testing.assert_allclose(scaled.predict(other) * 10**unit, plain.predict(FRAME), atol=0.01)


def test_a_quantile_is_covered():
    model = AdditiveRegressor(losses.Quantile(0.9), shapes=SHAPES).fit(FRAME, Y)
    assert np.mean(model.predict(FRAME) >= Y) == pytest.approx(0.9, abs=0.03)


def test_counts_with_an_exposure_balance():
    rng = np.random.default_rng(2)
    exposure = rng.uniform(0.1, 5, 600)
    counts = rng.poisson(exposure * np.exp(Z / 3))
    model = AdditiveRegressor("poisson", shapes=SHAPES).fit(FRAME, counts, offset=np.log(exposure))
    assert model.predict(FRAME, offset=np.log(exposure)).sum() == pytest.approx(counts.sum(), rel=1e-3)
    assert np.corrcoef(np.log(model.predict(FRAME, offset=0)), Z)[0, 1] > 0.9
    with pytest.warns(AdviceWarning, match="offset"):
        model.predict(FRAME)


@pytest.mark.parametrize("loss", ["logistic", "hinge", "smooth_hinge", "squared_hinge"])
def test_the_model_that_predicts_is_the_one_that_was_certified(loss):
    model = AdditiveClassifier(loss, shapes=SHAPES, positive_class="bad", lam=0, knots=3).fit(FRAME[2:], LABELS[2:])
    margins = model.decision_function(FRAME[2:]) * np.where(LABELS[2:] == "good", 1, -1)
    solution = model.solutions_[0]
    values = solution.loss._kernel(2).sum_values(np.ones(598), np.full(598, 1 / 598), margins[:, None])
    assert solution.converged and values == pytest.approx(solution.primal, rel=1e-12)


def test_columns_that_never_vary_cost_nothing():
    constant = FRAME.assign(region="north", version=3, empty=np.nan, unknown=None)
    plain, model = (AdditiveRegressor(shapes=SHAPES, knots={"age": [5, 40]}).fit(X, Y) for X in (FRAME, constant))
    np.testing.assert_allclose(model.predict(constant.assign(empty="text")), plain.predict(FRAME), atol=1e-6)
    assert max(solution.n_epochs for solution in model.path_.solutions) <= 2


def test_the_table_matches_the_rows(classifier):
    table, effects = classifier.table().set_index(["variable", "band"]), classifier.contributions(FRAME)
    assert (table.groupby("variable")["count"].sum() == 600).all() and abs(effects.mean()).max() < 1e-12
    for name in ("income", "age"):
        for number, band in enumerate(table.loc[name].dropna(subset="lower").itertuples()):
            rows = FRAME[name].between(band.lower, band.upper, "right" if number else "both")
            assert rows.sum() == band.count and effects[name][rows].mean() == pytest.approx(band.effect)
    assert table.loc["home"].index.tolist() == ["own", "rent", "(missing)", "(other)"]
    assert table.loc["insured"].index.tolist() == ["False", "True"]
    assert (
        table.loc["grade"].index.tolist() == list(GRADES.categories) and table.effect["grade"].is_monotonic_increasing
    )
    assert table.effect["income", "(missing)"] > 0.5 and table.effect["home", "rent"] > 0.2


def test_contributions_and_reasons_speak_of_the_positive_class(classifier):
    rows = FRAME[100:150]
    effects, reasons = classifier.contributions(rows), classifier.reasons(rows, 5)
    np.testing.assert_allclose(effects.sum(axis=1) + classifier.baseline_, -classifier.decision_function(rows))
    assert reasons.notna().sum(axis=1).equals((effects > 0).sum(axis=1))
    assert reasons["reason 1"].dropna().tolist() == effects.idxmax(axis=1)[effects.max(axis=1) > 0].tolist()


def test_what_training_hardly_saw_is_neutral(classifier):
    rows = FRAME[:3].assign(home=["boat", "tent", "own"], age=np.nan, grade=["top", None, "top"], insured=None)
    effects = classifier.contributions(rows)
    assert not effects[["age", "grade", "insured"]].any(axis=None) and effects.home.astype(bool).tolist() == [0, 0, 1]


@pytest.mark.parametrize("good_class", [None, "bad"])
def test_points_follow_the_odds(classifier, good_class):
    scale = {"base_score": 500, "base_odds": 20, "pdo": 40, "good_class": good_class}
    bad, good = classifier.predict_proba(FRAME).T
    odds = bad / good if good_class else good / bad
    np.testing.assert_allclose(classifier.points(FRAME, **scale), 500 + 40 * np.log2(odds / 20))
    card = classifier.scorecard(**scale)
    points = card.set_index(["variable", "band"]).points
    row = {"income": None, "age": 18, "home": "rent", "grade": "mid", "insured": True}
    by_hand = sum(
        points[key]
        for key in [("(base)", ""), ("income", "(missing)"), ("home", "rent"), ("grade", "mid"), ("insured", "True")]
    )
    assert by_hand + card.points_at_lower[card.variable == "age"].iloc[0] == pytest.approx(
        classifier.points(row, **scale)[0]
    )


def test_points_say_which_class_they_guessed():
    with pytest.warns(AdviceWarning, match="High points stand for 'bad'"):
        AdditiveClassifier(lam=0.1).fit(FRAME, LABELS).scorecard()
    with pytest.raises(ValueError, match="logistic"):
        AdditiveClassifier("hinge", lam=0.1).fit(FRAME, LABELS).scorecard()


def test_searches_scorers_groups_and_pickles():
    model = AdditiveClassifier(shapes=SHAPES, positive_class="bad", scoring="roc_auc", cv=3, n_jobs=2)
    search = GridSearchCV(model, {"knots": [2, 5]}, cv=2, scoring="roc_auc").fit(FRAME, LABELS)
    best = pickle.loads(pickle.dumps(search.best_estimator_.fit(FRAME, LABELS, groups=FRAME.age)))
    assert search.best_score_ > 0.7 and best.path_.scores.mean(axis=0).max() > 0.7 and plot_path(best).lines


def test_threads_change_nothing():
    X = np.random.default_rng(0).normal(size=(40_000, 8))
    one, two = (AdditiveRegressor("huber", lam=1e-3, n_threads=n).fit(X, X[:, 0] ** 2 + X[:, 1]) for n in (1, 2))
    np.testing.assert_allclose(one.predict(X), two.predict(X), atol=0.02)


def test_effects_are_drawn_one_panel_each(classifier):
    axes = plot_effects(classifier)
    titles = ["income: decreasing", "age: convex", "home", "grade: increasing", "insured: decreasing"]
    assert [ax.get_title() for ax in axes] == titles and "'bad'" in axes[0].get_ylabel()
    ages, effects = plot_effects(classifier, variables=["age"])[0].lines[1].get_data()
    np.testing.assert_allclose(classifier.contributions(FRAME[: len(ages)].assign(age=ages)).age, effects)
    with pytest.raises(ValueError, match="did you mean 'age'"):
        plot_effects(classifier, variables=["Age"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shapes": {"Income": "decreasing"}}, "shapes.*did you mean 'income'"),
        ({"shapes": {"age": "up"}}, "shapes gives 'up' for column 'age'"),
        ({"shapes": {"age": "convex concave"}}, "contradict"),
        ({"shapes": {"home": "increasing"}}, "'home'.*ordered categorical"),
        ({"shapes": {"grade": "convex"}}, "'grade'.*levels"),
        ({"shapes": ["increasing"]}, "shapes must map"),
        ({"shapes": {"age": "convex"}, "bands": ["age"]}, "bands names column 'age'"),
        ({"bands": "age"}, "bands must"),
        ({"knots": 0}, "knots"),
        ({"knots": [1, 2]}, "knots must"),
        ({"knots": {"age": [40, 30]}}, "knots for column 'age'"),
        ({"knots": {"home": 3}}, "knots names column 'home'"),
        ({"min_count": 0}, "min_count"),
        ({"lam": -1}, "lam"),
        ({"loss": "logistic"}, "AdditiveClassifier"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AdditiveRegressor(**options).fit(FRAME, Y)


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_one_outlier_does_not_spoil_the_choice_of_lam(loss):
    x, z, noise = np.random.default_rng(0).normal(size=(3, 600))
    y = x + z + noise if loss == "squared" else np.random.default_rng(1).poisson(np.exp((x + z) / 2))
    clean, spoilt = (np.column_stack([np.r_[first, x[1:]], z]) for first in (x[0], 9999))
    assert (
        AdditiveRegressor(loss).fit(spoilt, y).score(clean, y)
        > AdditiveRegressor(loss).fit(clean, y).score(clean, y) - 0.07
    )


@pytest.mark.parametrize("bands", [False, True])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_very_common_value_leaves_knots_for_the_rest(side, bands):
    x = np.r_[np.zeros(930), np.random.default_rng(0).lognormal(1, 1, 70)][:, None]
    assert (
        AdditiveRegressor(bands=bands, lam=1e-4).fit(side * x, np.log1p(x[:, 0])).score(side * x, np.log1p(x[:, 0]))
        > 0.95
    )


@pytest.mark.parametrize("bands", [False, True])
def test_nothing_is_invented_where_there_were_no_rows(bands):
    x = np.linspace(0, 1, 200)
    X = pd.DataFrame({"x": x, "grade": pd.Categorical(np.resize(["b", "c"], 200), list("abcde"), True)})
    model = AdditiveRegressor(shapes="increasing", knots={"x": [-3, 0.3, 0.6, 2, 5]}, bands=bands)
    shuffled = X.sample(frac=1, random_state=0)
    model.fit(shuffled, shuffled.x + (shuffled.grade == "c"))
    beyond, ends = pd.DataFrame({"x": [-9, 9], "grade": ["a", "e"]}), pd.DataFrame({"x": [0, 1], "grade": ["b", "c"]})
    np.testing.assert_allclose(model.predict(beyond), model.predict(ends), atol=1e-14)


def test_weights_that_are_not_counts_do_not_make_a_level_common():
    model = AdditiveRegressor(lam=0.01).fit(FRAME, Y, np.full(600, 10.5))
    assert "boat" not in model.table().band.tolist()


def test_points_include_the_offset(classifier):
    doubled_odds = classifier.points(FRAME, pdo=30, offset=np.log(2))
    np.testing.assert_allclose(doubled_odds, classifier.points(FRAME, pdo=30) - 30)


def test_a_line_is_penalised_by_its_spread_and_not_by_its_range():
    """The prior is on what the line adds to the score, so this is ridge regression on the standardised column."""
    x = np.random.default_rng(0).lognormal(size=(300, 1))
    model = AdditiveRegressor(shapes="linear", lam=1, tol=1e-12).fit(x, 2 * x[:, 0])
    assert np.diff(model.predict([[1], [2]])) == pytest.approx(2 / (1 + 1))


def test_a_smooth_bump_is_shrunk_less_than_a_jagged_one():
    x = np.linspace(-1, 1, 2000)[:, None]

    def share_kept(y):
        return AdditiveRegressor(lam=0.1).fit(x, y).predict(x).std() / y.std()

    assert share_kept(np.cos(np.pi * x[:, 0])) > 0.6 and share_kept(np.cos(5 * np.pi * x[:, 0])) < 0.1
