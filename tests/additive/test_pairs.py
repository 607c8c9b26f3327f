"""Pairs of columns: their shapes, their choice, and what is shown of them."""

import pickle
import tracemalloc
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from scopt import losses
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.additive._explain.summary import summary_cells
from scopt.additive._model.exact import in_direction, interpolate_in_integers
from scopt.additive._search import stage_choice
from scopt.inference import infer
from scopt.plot import plot_effects
from scopt.resampling import bootstrap


def table(seed, n_rows=500):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "x": rng.lognormal(size=n_rows),
            "z": rng.normal(size=n_rows),
            "level": rng.choice(["a", "b", "c", None], n_rows),
            "grade": pd.Categorical(rng.choice(list("pqrstuvw"), n_rows), list("opqrstuvw"), True),
            "flag": rng.random(n_rows) < 0.4,
        }
    )
    signal = np.log(X.x) * (X.z + (X.level == "a") - X.flag) + np.sin(X.grade.cat.codes) * X.z
    for name in ("x", "z"):
        X[name] = X[name].mask(rng.random(n_rows) < 0.08).mask(rng.random(n_rows) < 0.08, -999)
    return X, signal.to_numpy(float) + rng.normal(0, 0.3, n_rows)


X, Y = table(0)
PAIRS = [("x", "z"), ("level", "x"), ("z", "grade"), ("flag", "level")]


@pytest.fixture(scope="module")
def model():
    return AdditiveRegressor(shapes={"x": "increasing"}, special=-999, interactions=PAIRS).fit(X, Y)


def assert_has_shape(curves, shape, is_even):
    """Each row of `curves` is a sweep."""
    steps = np.diff(curves) * (-1 if "decreasing" in shape or shape == "valley" else 1)
    if "creasing" in shape:
        assert (steps >= 0).all()
    if shape in ("peak", "valley"):  # all the sweeps turn at one place
        assert np.flatnonzero((steps > 0).any(axis=0)).max(initial=-1) <= np.flatnonzero((steps < 0).any(axis=0)).min(
            initial=10**9
        )
    bends = np.diff(curves, 2) * (-1 if "concave" in shape else 1)
    if is_even and ("con" in shape or "linear" in shape):
        assert (bends >= -1e-10).all() and ("con" in shape or (bends <= 1e-10).all())


DIRECTIONS = st.sampled_from(["increasing", "decreasing", "peak", "valley", "free"])
BENDS = st.sampled_from(["convex", "increasing concave", "decreasing convex", "linear", "linear increasing"])


@settings(max_examples=25)
@given(
    st.integers(0, 99),
    st.tuples(DIRECTIONS, DIRECTIONS, DIRECTIONS) | st.tuples(BENDS, st.just("free"), st.just("free")),
    st.booleans(),
)
def test_every_shape_holds_for_the_whole_model_to_the_last_bit(seed, shapes, bands):
    (X, y), rng = table(seed, 250), np.random.default_rng(seed)
    shapes = dict(zip(["x", "z", "grade"], shapes))
    pairs = [("x", "z"), ("level", "x"), ("grade", "x"), ("z", "grade")]
    options = {"bands": ["z"] if bands else False, "special": -999, "lam": 1e-5}
    model = AdditiveRegressor(shapes=shapes, interactions=pairs, **options).fit(X, y)
    assert model.solutions_[0].converged
    others = X[:25].assign(level=rng.choice(["a", "b", None, "unseen"], 25))
    others.loc[:3, ["x", "z"]] = [[-50, 50], [500, -50], [np.nan, -999], [-999, np.nan]]
    for name, shape in shapes.items():
        sweeps = [(X.grade.cat.categories, False)]
        if name != "grade":
            knots = model._model.terms[list(X).index(name)].knots
            close = np.r_[knots, np.nextafter(knots, 99), np.nextafter(knots, -99), knots + 1e-13, -1e300, 1e300]
            sweeps = [(np.linspace(-30, 60, 181), True), (np.sort(np.r_[close, rng.normal(0, 2, 100)]), False)]
        for values, is_even in sweeps:
            rows = others.iloc[np.arange(25).repeat(len(values))].assign(**{name: np.tile(values, 25)})
            assert_has_shape(model.predict(rows).reshape(25, -1), shape, is_even)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("turn", [None, 3])
def test_a_step_that_rounding_turned_the_wrong_way_is_flattened(direction, turn):
    exact = direction * np.array([0, 1, 1, 2, 3, 3.0] if turn is None else [0, 1, 1, 2, 1, 1.0])
    rounded = exact + direction * np.array([0, 0, -1, 0, 0, -1 if turn is None else 1]) * 1e-15
    assert in_direction(rounded, direction, turn).tolist() == exact.tolist()


@given(st.integers(0, 99))
def test_interpolation_in_integers_is_the_floor_of_the_exact_value(seed):
    rng = np.random.default_rng(seed)
    corners = rng.integers(-(2**43), 2**43, (2, 2, 20)).astype(float)
    first, second = rng.integers(2**48 + 1, size=(2, 20)) / 2**48
    first[0], second[1] = 1, 1

    def floored(start, end, fraction):
        return int(start) + (int(end) - int(start)) * Fraction(fraction) // 1

    exact = [
        floored(*(floored(*own, f) for own in c.T), g) for c, f, g in zip(corners.transpose(2, 0, 1), first, second)
    ]
    assert interpolate_in_integers(corners, first, second, 2.0**43).tolist() == exact


@pytest.mark.parametrize("shape", ["free", "increasing", "decreasing", "convex"])
def test_without_a_penalty_it_is_the_best_lattice_of_that_shape(shape):
    rng, knots = np.random.default_rng(1), np.array([0, 1, 2.5, 4])
    x, z = np.c_[[0, 0], [4, 4], rng.uniform(0, 4, (2, 300))]
    y = np.sin(x * z / 2) + rng.normal(0, 0.1, 302)
    hats_x, hats_z = (np.column_stack([np.interp(own, knots, unit) for unit in np.eye(4)]) for own in (x, z))
    lattice = cp.Variable((4, 4))
    slopes = np.diag(1 / np.diff(knots)) @ cp.diff(lattice)
    rules = {"free": [], "increasing": [slopes >= 0], "decreasing": [slopes <= 0], "convex": [cp.diff(slopes) >= 0]}
    error = cp.sum_squares(cp.sum(cp.multiply(hats_x @ lattice, hats_z), axis=1) - y)
    best = cp.Problem(cp.Minimize(error), rules[shape]).solve("CLARABEL")
    model = AdditiveRegressor(shapes={0: shape}, knots={0: knots[1:3], 1: knots[1:3]}, interactions=[(0, 1)], lam=0)
    assert np.sum((model.fit(np.c_[x, z], y).predict(np.c_[x, z]) - y) ** 2) == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("truth", [np.minimum, np.maximum, lambda a, b: np.tanh(3 * (a + b - 1))])
def test_two_directions_allow_complements_substitutes_and_thresholds(truth):
    X = np.random.default_rng(0).random((600, 2))
    model = AdditiveRegressor(shapes="increasing", interactions=1).fit(X, truth(*X.T))
    assert model.score(X, truth(*X.T)) > 0.99


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
def test_the_model_that_predicts_is_the_one_that_was_certified(loss):
    shapes = {"x": "increasing", "z": "decreasing"}
    model = AdditiveClassifier(loss, shapes=shapes, special=-999, interactions=PAIRS, lam=0.01).fit(X, Y > 0)
    solution, margins = model.solutions_[0], model.decision_function(X) * np.where(Y > 0, 1, -1)
    mean_loss = np.mean(np.logaddexp(0, -margins) if loss == "logistic" else np.maximum(1 - margins, 0))
    penalty = 0.01 / 2 * solution.penalty_factor @ solution.coef**2
    assert solution.converged and mean_loss + penalty == pytest.approx(solution.primal, rel=1e-10)


def planted(seed, size=1.0, n_rows=600):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 6))
    return X, np.tanh(X[:, 0]) + X[:, 1] ** 2 / 2 + size * X[:, 2] * X[:, 4] + rng.normal(0, 0.5, n_rows)


@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic", losses.Quantile(0.7)], ids=str)
def test_auto_finds_a_pair_that_has_no_effect_alone(loss):
    X, y = planted(0)
    y = {"poisson": np.random.default_rng(0).poisson(np.exp(np.tanh(y))), "logistic": y > 0.5}.get(loss, y)
    model = (AdditiveClassifier if loss == "logistic" else AdditiveRegressor)(loss, interactions="auto").fit(X, y)
    assert model.interactions_[0] == (2, 4) and len(model.interactions_) <= 6
    assert "x2 x x4" in model.importance().index[:2]


def test_auto_goes_down_to_none_and_is_then_the_plain_model():
    models = [AdditiveRegressor(interactions="auto").fit(*planted(seed, 0)) for seed in range(4)]
    assert not any(model.interactions_ for model in models)
    X, y = planted(0, 0)
    np.testing.assert_allclose(models[0].predict(X), AdditiveRegressor().fit(X, y).predict(X), atol=1e-9)


@pytest.mark.parametrize("error", [0.9, 1.1])
def test_pairs_must_gain_more_than_a_standard_error(error, monkeypatch):
    monkeypatch.setattr(stage_choice, "_gain", lambda *_: (1.0, error))
    model = AdditiveRegressor(interactions="auto", lam=0.01, cv=2).fit(*planted(0, n_rows=300))
    assert bool(model.interactions_) == (error < 1)


@pytest.mark.parametrize("size", [1, 10])
def test_the_standard_error_of_a_gain_counts_each_group_once(size, monkeypatch):
    gain, calls = stage_choice._gain, []
    monkeypatch.setattr(stage_choice, "_gain", lambda *given: calls.append(given) or gain(*given))
    groups = np.arange(300) // size
    AdditiveRegressor(interactions="auto", lam=0.01).fit(*planted(0, n_rows=300), groups=groups if size > 1 else None)
    context, before, after = calls[0]
    rows = np.concatenate([fold.split.test.rows for fold in context.folds.each])
    means = pd.Series(before - after).groupby(groups[rows]).mean()
    assert gain(context, before, after) == pytest.approx((means.mean(), means.sem(ddof=0)))


def test_the_stages_are_judged_with_the_offset(monkeypatch):
    (X, y), gain, gains = planted(0, n_rows=300), stage_choice._gain, []
    monkeypatch.setattr(stage_choice, "_gain", lambda *given: gains[-1].append(gain(*given)) or gains[-1][-1])
    for offset in (np.zeros(300), 30 * np.sin(np.arange(300))):
        gains.append([])
        assert AdditiveRegressor(interactions="auto", lam=0.01, cv=2).fit(X, y + offset, offset=offset).interactions_
    np.testing.assert_allclose(*gains, rtol=1e-6)


def test_a_wide_table_pairs_the_columns_with_the_largest_effects():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(600, 60)).astype(float)
    y = X[:, 17] + X[:, 55] + 2 * X[:, 17] * X[:, 55] + rng.normal(0, 0.3, 600)
    assert AdditiveRegressor(interactions=1, lam=0.01).fit(X, y).interactions_ == [(17, 55)]


def test_a_copy_of_a_column_does_not_bring_its_pairs_again():
    X, y = planted(1)
    pairs = AdditiveRegressor(interactions=2, lam=1e-3).fit(np.c_[X, X[:, 4]], y + X[:, 0] * X[:, 1] / 3).interactions_
    assert pairs[0] in [(2, 4), (2, 6)] and pairs[1] == (0, 1)


@pytest.mark.parametrize("interactions", [None, 3, "auto"])
def test_held_out_rows_have_no_say_in_the_model_that_scores_them(interactions):
    (X, y), seen = planted(2, n_rows=300), []

    def scoring(model, held_out, _):
        seen[-1].append((model.interactions_, model.penalty_factor_[1] * model.lam_, model.predict(held_out)))
        return -abs(len(seen[-1]) - 5.0)  # the middle of the first grid

    for shift in (0, 0.3 * X[200:, 3] * X[200:, 5] + X[200:, 1]):
        seen.append([])
        model = AdditiveRegressor(
            interactions=interactions, scoring=scoring, cv=[(range(200), range(200, 300))], tol=1e-12
        )
        model.fit(X, np.r_[y[:200], y[200:] + shift])
    (pairs, strength, predicted), (other_pairs, other_strength, other_predicted) = seen[0][4], seen[1][4]
    assert pairs == other_pairs and bool(pairs) == bool(interactions)
    assert strength == pytest.approx(other_strength, rel=0.02)  # the search starts from the spread of all of y
    np.testing.assert_allclose(predicted, other_predicted, atol=0.01)


def test_groups_keep_their_own_noise_from_passing_for_pairs_or_detail():
    rng = np.random.default_rng(0)
    groups = np.arange(80).repeat(10)
    X, y = rng.normal(size=(80, 4))[groups], rng.normal(size=80)[groups] + rng.normal(0, 0.1, 800)
    assert AdditiveRegressor(interactions="auto").fit(X, y).predict(X).std() > 0.7
    careful = AdditiveRegressor(interactions="auto").fit(X, y, groups=groups)
    assert not careful.interactions_ and careful.predict(X).std() < 0.3


@pytest.mark.parametrize("count", [0, 1, 7, 99])
def test_a_count_is_met_as_far_as_there_are_pairs_that_keep_the_shapes(count):
    X, y = planted(0, n_rows=100)
    model = AdditiveRegressor(shapes={0: "convex", 1: "increasing"}, knots=2, interactions=count, lam=0.1).fit(X, y)
    assert len(set(model.interactions_)) == min(count, 14) and (0, 1) not in model.interactions_


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_a_count_is_met_even_if_nothing_is_left_to_explain(loss):
    X = planted(0, n_rows=50)[0]
    np.testing.assert_allclose(AdditiveRegressor(loss, interactions=1, cv=2).fit(X, np.ones(50)).predict(X), 1)


def test_the_choice_of_no_pairs_can_be_given_back_with_its_knots():
    x = np.random.default_rng(0).lognormal(size=(10_000, 1))
    rows = [len(AdditiveRegressor(interactions=own, lam=0.01).fit(x, x[:, 0]).table()) for own in ("auto", [], None)]
    assert rows[0] == rows[1] > rows[2]


@pytest.mark.parametrize(("slope", "binds"), [(1, "no"), (-1, "flat on 5 of 10 steps")])
def test_a_pair_binds_only_where_the_whole_model_is_flat(slope, binds):
    x, flag = np.linspace(0, 1, 600), np.arange(600) % 2
    model = AdditiveRegressor(shapes={0: "increasing"}, interactions=[(0, 1)], lam=1e-5)
    cells = summary_cells(model.fit(np.c_[x, flag], x * np.where(flag, 3, slope))._model)
    assert [row[2] for row in cells if row[1] == "pair"] == [binds]


def test_what_was_chosen_can_be_given_back(model):
    again = clone(model).set_params(
        lam=model.lam_, penalty_factor=model.penalty_factor_, interactions=model.interactions_, knots=model.knots_
    )
    np.testing.assert_allclose(again.fit(X, Y).predict(X), model.predict(X), atol=1e-4)


def test_contributions_add_up_and_each_averages_zero(model):
    effects = model.contributions(X)
    assert list(effects)[5:] == ["x x z", "level x x", "z x grade", "flag x level"]
    np.testing.assert_allclose(effects.sum(axis=1) + model.baseline_, model.predict(X), atol=1e-10)
    assert abs(effects.mean()).max() < 1e-12 and "x x z" in set(model.reasons(X)["reason 1"])
    pd.testing.assert_series_equal(
        model.importance(), effects.std(ddof=0).sort_values(ascending=False), check_names=False, check_index_type=False
    )
    unseen = model.contributions(X.assign(level="new"))
    assert abs(unseen[["level", "level x x", "flag x level"]]).max(axis=None) < 1e-15


def test_a_variable_shows_its_mean_effect_over_its_partners():
    model = AdditiveRegressor(special=-999, interactions=[("level", "x")], lam=1e-3).fit(X, Y)
    means = np.array([model.predict(X.assign(level=level)).mean() for level in "abc"])
    np.testing.assert_allclose(
        np.diff(model.table().query("variable == 'level'").effect[:3]), np.diff(means), atol=1e-10
    )


def test_the_table_lists_every_cell(model):
    table = model.table()
    assert table.query("variable == 'x'").effect[:10].is_monotonic_increasing
    np.testing.assert_allclose(table.groupby("variable")["count"].sum(), 500)
    cells = table.query("variable == 'flag x level'").set_index(["band", "second_band"]).effect
    keys = list(zip(X.flag.astype(str), X.level.fillna("(missing)")))
    np.testing.assert_allclose(cells[keys], model.contributions(X)["flag x level"], atol=1e-14)
    assert {"-999", "(missing)"} < set(table.query("variable == 'x x z'").second_band)


def test_files_and_pickles_keep_pairs_and_turns(tmp_path):
    options = {"interactions": PAIRS, "penalty_factor": {("z", "x"): 2, "flag": 0}, "lam": 0.01}
    model = AdditiveRegressor(shapes={"x": "increasing", "z": "valley"}, special=-999, **options).fit(X, Y)
    model.save(tmp_path / "model", dual_coef=False)
    for same in (AdditiveRegressor.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(same.predict(X), model.predict(X))
        pd.testing.assert_frame_equal(same.table(), model.table())
        assert same.get_params() == model.get_params() and same.penalty_factor_ == model.penalty_factor_
        assert same.importance().equals(model.importance()) and len(infer(same, X, Y).table()) == len(model.table())


def test_intervals_cover_pairs():
    """The truth is bilinear, so a lattice can hold it, and the columns are independent and centred."""
    covers_cells, covers_means = [], []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        rows = pd.DataFrame({"x": rng.uniform(-1, 1, 400), "z": rng.uniform(-1, 1, 400)})
        truth = 2 * rows.x + rows.x * rows.z
        y = truth + rng.normal(0, 0.5, 400)
        model = AdditiveRegressor(shapes={"x": "increasing"}, interactions=[("x", "z")], knots=4, cv=2).fit(rows, y)
        result = infer(model, rows, y)
        cells = result.table().query("variable == 'x x z'")
        effects = (cells.band.astype(float) - rows.x.mean()) * (cells.second_band.astype(float) - rows.z.mean())
        covers_cells.append(effects.between(cells.effect_low, cells.effect_high).mean())
        covers_means.append(truth.between(*result.predict_interval(rows)).mean())
        assert (cells.effect_low > 0).any() and (cells.effect_high < 0).any()  # so they are not merely wide
    assert np.mean(covers_cells) > 0.92 and 0.92 < np.mean(covers_means) < 0.999


def test_intervals_are_about_the_effects_of_the_table(model):
    for result in (infer(model, X, Y), bootstrap(model, X, Y, n_resamples=8)):
        rows = result._additive
        np.testing.assert_allclose(rows.table_rows().rows @ result.solution.coef, model.table().effect, atol=1e-4)
        scores = rows.score_rows(X, None).rows @ result.solution.coef + result.solution.intercept
        np.testing.assert_allclose(scores, model.predict(X), atol=1e-4)
        assert (result.table().query("variable == 'x x z'").std_error > 0).all()
    assert plot_effects(infer(model, X, Y), variables=[("x", "level")])[0].collections


def test_a_pair_is_drawn_as_a_heat_map_or_as_curves(model):
    heat, curves = plot_effects(model, variables=[("z", "x"), "level x x"])
    cells = model.table().query("variable == 'x x z'").effect
    np.testing.assert_allclose(heat.images[0].get_array().ravel(), cells)
    assert [text.get_text() for text in curves.get_legend().get_texts()] == ["a", "b", "c", "(missing)"]
    assert len(plot_effects(model)) == 9
    with pytest.raises(ValueError, match="the model's pairs are"):
        plot_effects(model, variables=[("x", "flag")])


@pytest.mark.parametrize("column", [3, "one level", None])
def test_a_column_that_never_varies_can_be_paired(column):
    rows = X.assign(same=column)
    model = AdditiveRegressor(special=-999, interactions=[("same", "x"), ("level", "same")]).fit(rows, Y)
    assert model.importance()[["same x x", "level x same"]].max() < 1e-12 and len(plot_effects(model)) == 8


def test_a_pair_takes_a_few_bytes_a_row():
    X, y = planted(0, n_rows=50_000)
    peaks = []
    for pairs in ([(0, 1), (2, 3)], [(0, 1), (2, 3), (0, 2), (0, 3), (1, 2), (1, 3)]):
        tracemalloc.start()
        AdditiveRegressor(interactions=pairs, knots=3, lam=0.01).fit(X, y)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 4 * 8 * len(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interactions": "all"}, "interactions must be 'auto', a count"),
        ({"interactions": True}, "interactions must be"),
        ({"interactions": 0.5}, "interactions must be"),
        ({"interactions": -1}, "interactions"),
        ({"interactions": 101}, "at most 100"),
        ({"interactions": ("x", "z")}, "list of pairs.*it holds 'x'"),
        ({"interactions": [("x", "z", "flag")]}, "list of pairs"),
        ({"interactions": [("x", "Level")]}, "interactions.*did you mean 'level'"),
        ({"interactions": [("x", "x")]}, "column 'x' of X with itself"),
        ({"interactions": [("x", "z"), ("z", "x")]}, "twice"),
        (
            {"interactions": [("x", "z")], "shapes": {"x": "convex", "z": "increasing"}},
            "'x', which is convex, with 'z'",
        ),
        ({"interactions": [("x", "z")], "shapes": {"x": "peak", "z": "linear"}}, "'x', which is peak, with 'z'"),
        ({"interactions": "auto", "penalty_factor": {("x", "z"): 1}}, "interactions does not list"),
    ],
)
def test_bad_pairs_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        AdditiveRegressor(special=-999, **options).fit(X, Y)
