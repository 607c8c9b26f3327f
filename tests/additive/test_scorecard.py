"""The scorecard: its limits, its arithmetic, and what it leaves off."""

import pickle
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from scopt import AdviceWarning
from scopt.additive import AdditiveClassifier, Scorecard
from scopt.additive._card.banding import BAND_COST, _best_runs
from scopt.inference import infer
from scopt.plot import plot_effects


def loans(seed, n_rows=3000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "income": rng.lognormal(3, 0.6, n_rows),
            "months": rng.integers(0, 80, n_rows).astype(float),
            "age": rng.uniform(18, 80, n_rows),
            "job": rng.choice(list("abcdefghij"), n_rows),
            "grade": pd.Categorical(rng.choice(list("pqr"), n_rows), list("opqr"), True),
            "owner": rng.random(n_rows) < 0.4,
        }
    )
    z = 2.2 - np.log(X.income) + (X.months > 30) + abs(X.age - 45) / 15 + X.job.isin(["a", "c", "e"]) - X.owner
    z = z.to_numpy(float) + X.grade.cat.codes.to_numpy() / 2 - 2
    no_income, no_record = rng.random((2, n_rows)) < [[0.1], [0.02]]
    X = X.assign(income=X.income.mask(no_income), months=X.months.mask(no_record, -9).mask(rng.random(n_rows) < 0.01))
    return X, np.where(z + no_income - 2 * no_record + rng.logistic(size=n_rows) > 0, "bad", "good")


X, Y = loans(0)
OPTIONS = {"special": {"months": [-9, -8]}, "positive_class": "bad"}
SHAPES = {"income": "decreasing", "months": "increasing", "age": "valley", "grade": "increasing"}
ODD = X[:4].assign(
    income=[None, 0, 1e9, 20], months=[-8, None, -9, 500], job=["z", None, "a", "b"], age=None, grade=list("opzr")
)


@pytest.fixture(scope="module")
def card():
    return Scorecard(shapes=SHAPES, base_score=500, base_odds=10, pdo=40, **OPTIONS).fit(X, Y)


@parametrize_with_checks([Scorecard(cv=2)])
@pytest.mark.filterwarnings("ignore::scopt.AdviceWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def row_by_hand(rows, value):
    """The rule that the table's docstring gives."""
    name = "(missing)" if pd.isna(value) else f"{value:g}" if isinstance(value, float) else str(value)
    number = np.nan if isinstance(value, str) or pd.isna(value) else float(value)
    for test in (lambda r: name in r.levels, lambda r: r.lower < number <= r.upper, lambda r: "(other)" in r.levels):
        if found := [row for row in rows if test(row)]:
            (row,) = found
            return row
    raise AssertionError(value)


def test_points_are_the_sum_of_the_tables_rows_and_give_the_probabilities(card):
    table, rows = card.table(), pd.concat([X[:200].astype(object), ODD.astype(object)])
    by_hand = np.full(len(rows), table.points[0])
    for name, own in table[1:].groupby("variable"):
        listed = list(own.itertuples())
        by_hand += [row_by_hand(listed, value).points for value in rows[name]]
    points = card.points(rows)
    assert points.dtype.kind == table.points.dtype.kind == "i" and points.tolist() == by_hand.tolist()
    assert (card.contributions(rows).sum(axis=1) + card.base_points_).tolist() == points.tolist()
    bad, good = card.predict_proba(rows).T
    np.testing.assert_allclose(good / bad, 10 * 2 ** ((points - 500) / 40))
    assert card.predict_proba(X)[:, 0].mean() == pytest.approx(np.mean(Y == "bad"), abs=0.003)


def test_the_table_counts_the_training_rows(card):
    for name, own in card.table()[1:].groupby("variable"):
        listed = list(own.itertuples())
        found = np.array([row_by_hand(listed, value).Index for value in X[name]])
        for row in (row for row in listed if row.count):
            good, bad = (np.mean(found[label == Y] == row.Index) for label in ("good", "bad"))
            expected = np.sum(found == row.Index), np.mean(found == row.Index), np.mean(Y[found == row.Index] == "bad")
            assert (row.count, row.share, row.bad_rate, row.woe) == pytest.approx((*expected, np.log(good / bad)))


@pytest.mark.filterwarnings("ignore:The card has no variables")
@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([0, 0.05, 0.2]), st.integers(2, 6), st.sampled_from([2, 20, 200]))
def test_bands_are_few_and_large_and_their_points_keep_the_shapes(seed, min_share, max_bands, pdo):
    shapes = SHAPES | {"months": "decreasing"}  # against the data
    card = Scorecard(shapes=shapes, min_share=min_share, max_bands=max_bands, pdo=pdo, cv=2, **OPTIONS)
    table = card.fit(*loans(seed, 500)).table()[1:]
    for name, rows in table[~table.band.isin(["-9", "-8"])].groupby("variable"):
        assert len(rows) <= max_bands and rows.share.min() >= min_share - 1e-12
        steps = np.diff(rows.points[rows.band != "(missing)"])
        assert steps.all()
        rises = {"decreasing": steps > 0, "increasing": steps < 0, "valley": np.diff(np.sign(steps)) <= 0}
        assert name not in shapes or rises[shapes[name]].all()


@given(st.integers(0, 999), st.integers(1, 4), st.integers(0, 12))
def test_the_runs_are_the_best_that_are_allowed(seed, most, least):
    rng = np.random.default_rng(seed)
    targets, weights, counts = rng.normal(size=7), rng.random(7), rng.integers(2, 6, 7).astype(float)

    def cost(runs):
        means = np.bincount(runs, weights * targets) / np.bincount(runs, weights)
        is_allowed = np.bincount(runs, counts).min() >= least and len(means) <= most
        return weights @ (targets - means[runs]) ** 2 / 2 + BAND_COST * len(means) if is_allowed else np.inf

    every = (np.searchsorted(cuts, np.arange(7), "right") for k in range(4) for cuts in combinations(range(1, 7), k))
    assert cost(_best_runs(targets, weights, counts, least, most)) == pytest.approx(min(map(cost, every)), abs=1e-6)


def test_it_finds_the_step_the_groups_and_the_code(card):
    rows = card.table().set_index("variable")
    months, job = rows.loc["months"].set_index("band"), rows.loc["job"]
    assert abs(months.upper.iloc[np.diff(months.points[months.upper.notna()]).argmin()] - 30.5) <= 3
    assert months.points["-9"] > 40 and "-8" not in months.index and "-8" in sum(months.levels, ())
    assert {level for own in job.levels[job.points < -15] for level in own} == {"a", "c", "e"}
    assert "(missing)" in rows.loc["income"].band.tolist() and "(missing)" not in months.index
    held_out, labels = loans(1)
    smooth = AdditiveClassifier(shapes=SHAPES, **OPTIONS).fit(X, Y)
    scores = [roc_auc_score(labels, model.decision_function(held_out)) for model in (card, smooth)]
    assert scores[0] > scores[1] - 0.01


def test_points_are_rounded_to_the_nearest():
    coarse, fine = (
        Scorecard(pdo=pdo, cv=2, positive_class="bad").fit(X[["grade", "owner"]], Y).table().points[1:]
        for pdo in (40, 40_000)
    )
    np.testing.assert_allclose(coarse, fine / 1000, atol=0.501)


def test_auto_takes_each_direction_from_the_data():
    card = Scorecard(shapes="auto", **OPTIONS).fit(X.drop(columns="age"), Y)
    expected = {"income": "decreasing", "months": "increasing", "job": "free", "grade": "increasing"}
    assert card.shapes_ == expected | {"owner": "decreasing"}
    assert Scorecard(shapes={"income": "auto"}).fit(X[["income"]], Y).shapes_ == {"income": "increasing"}  # of "good"


def test_noise_and_copies_are_dropped_and_then_not_needed():
    rng = np.random.default_rng(5)
    noise = {f"noise {k}": rng.normal(size=len(X)) for k in range(4)} | {"colour": rng.choice(list("rgbyw"), len(X))}
    card = Scorecard(**OPTIONS).fit(wide := X.assign(copy=2 * X.age, same=1, **noise), Y)
    assert len({"age", "copy"} & set(card.shapes_)) == 1 and len(set(card.shapes_) - set(X) - {"copy"}) <= 1
    needed = wide[list(card.shapes_)[::-1]]
    assert (
        card.points(needed).tolist() == card.points(wide).tolist() and card.points(needed.iloc[0].to_dict()).size == 1
    )
    with pytest.warns(AdviceWarning, match="The card has no variables"):
        empty = Scorecard(positive_class="bad").fit(wide[["same"]], Y)
    with pytest.raises(ValueError, match="no variables to draw"):
        plot_effects(empty)
    assert len(empty.table()) == 1 and empty.reasons(wide[:2]).shape == (2, 0)


def test_a_column_that_is_nearly_all_missing_or_one_code():
    is_rare = (np.arange(len(Y)) % 15 == 0) & (Y == "bad")
    rows = X[["income"]].assign(blank=X.age.where(is_rare), coded=X.age.where(is_rare, -9))
    card = Scorecard(special=[-9], positive_class="bad").fit(rows, Y)
    assert "blank" not in card.shapes_ and card.table()["count"].min() > 0
    assert abs(card.contributions({"income": 9, "coded": None}).coded.item()) < 10


def test_cuts_can_be_fixed_and_variables_limited():
    cuts = {"age": [-np.inf, 10, 19, 40.5, np.inf]}
    table = Scorecard(cuts=cuts, max_variables=2, **OPTIONS).fit(X, Y).table().set_index("variable")
    assert table.upper["age"].tolist() == [10, 19, 40.5, np.inf] and set(table.index) == {"(base)", "age", "income"}


def test_reasons_give_the_band_and_the_points_lost(card):
    rows, table = pd.concat([X[:50], ODD]), card.table()
    lost = table.query("count > 0").groupby("variable").points.max()[list(X)] - card.contributions(rows)
    reasons = card.reasons(rows, n=6)
    np.testing.assert_array_equal(reasons.filter(like="points lost"), -np.sort(-lost.clip(lower=0)))
    assert reasons["reason 1"].tolist() == lost.idxmax(axis=1).tolist()
    assert reasons["reason 6"].isna().tolist() == (reasons["points lost 6"] == 0).tolist()
    first = reasons.iloc[0]
    assert (
        first["band 1"]
        == row_by_hand(list(table[table.variable == first["reason 1"]].itertuples()), X[first["reason 1"]][0]).band
    )
    assert "(missing)" in reasons.iloc[-1].tolist()  # the age, which training always had


def test_the_same_rows_in_another_form_give_the_same_card():
    rows, labels, counts = X[:600], Y[:600], np.resize([1, 2, 0], 600)
    plain = Scorecard(cv=np.arange(600).repeat(counts) % 2, **OPTIONS).fit(
        rows.loc[rows.index.repeat(counts)], labels.repeat(counts)
    )
    other = rows.assign(income=(rows.income * 1000 + 5).astype(np.float32))
    weighted = Scorecard(cv=np.arange(600) % 2, **OPTIONS).fit(other, labels, counts)
    assert weighted.points(other[counts > 0]).tolist() == plain.points(rows[counts > 0]).tolist()


def test_it_is_saved_whole(card, tmp_path):
    card.save(tmp_path / "card")
    for same in (Scorecard.load(tmp_path / "card"), pickle.loads(pickle.dumps(card))):
        pd.testing.assert_frame_equal(same.table(), card.table())
        assert same.get_params() == card.get_params() and same.predict(ODD).tolist() == card.predict(ODD).tolist()
        assert same.solutions_[0].converged and same.solutions_[0].dual_coef is None
    with pytest.raises(ValueError, match=r"holds a scopt\.Scorecard"):
        AdditiveClassifier.load(tmp_path / "card")


def test_a_file_of_version_1_opens_whole():
    fixtures = Path(__file__).parents[1] / "fixtures"
    with np.load(fixtures / "additive_rows.npz") as rows:
        card = Scorecard.load(fixtures / "scorecard_version_1.npz")
        assert card.points(rows["values"]).tolist() == rows["scorecard_1_points"].tolist()
        assert card.table()["count"][0] == 200 and card.shapes_ == {0: "increasing", 1: "free"}


def test_a_file_of_version_2_opens_whole():
    fixtures = Path(__file__).parents[1] / "fixtures"
    with np.load(fixtures / "additive_rows.npz") as rows:
        card = Scorecard.load(fixtures / "scorecard_version_2.npz")
        assert card.points(rows["values"][:4]).tolist() == [426, 498, 572, 606] and card.weight_kind_ == "sampling"


def test_its_points_are_drawn(card):
    (ax,) = plot_effects(card, variables="income")
    assert ax.lines[1].get_ydata().tolist() == card.table().query("variable == 'income'").points.tolist()
    assert ax.get_title() == "income: risk decreasing" and len(plot_effects(card)) == 6
    with pytest.raises(ValueError, match="reference is not for a Scorecard"):
        plot_effects(card, reference={"job": "a"})
    with pytest.raises(TypeError, match="Scorecard has no intervals"):
        infer(card, X, Y)


def test_it_says_which_class_it_guessed():
    card = Scorecard().fit(X[["owner"]], Y)
    with pytest.warns(AdviceWarning, match="High points stand for 'bad'"):
        card.points(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shapes": {"age": "convex"}}, "'age'.*a scorecard has bands"),
        ({"shapes": {"Age": "auto"}}, "shapes.*did you mean 'age'"),
        ({"cuts": [30]}, "cuts must map"),
        ({"cuts": {"age": 3}}, "cuts for column 'age'"),
        ({"cuts": {"age": [40, 30]}}, "cuts for column 'age'"),
        ({"cuts": {"job": [1]}}, "cuts names column 'job'"),
        ({"cuts": {"age": [30], "income": [9]}, "max_variables": 1}, "max_variables is 1"),
        ({"min_share": 5}, "min_share"),
        ({"max_bands": 1}, "max_bands"),
        ({"max_variables": 0}, "max_variables"),
        ({"pdo": 0}, "pdo"),
        ({"pdo": 1e30}, "pdo"),
        ({"base_odds": -1}, "base_odds"),
        ({"base_score": np.nan}, "base_score"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Scorecard(**OPTIONS | options).fit(X[:100], Y[:100])


def test_the_scale_of_fractional_weights_does_not_matter():
    weights = np.random.default_rng(0).uniform(0.5, 1.5, 1000)
    small, large = (Scorecard(cv=2, **OPTIONS).fit(X[:1000], Y[:1000], weights * scale) for scale in (1e-3, 1e3))
    assert len(small.shapes_) > 2
    np.testing.assert_array_equal(small.points(X), large.points(X))
