"""Every number that a page prints, against scikit-learn, SciPy or a sum by hand."""

import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from sklearn import metrics

from scopt import Solver, losses
from scopt.additive import AdditiveClassifier, AdditiveRegressor, Scorecard
from scopt.estimators import SignConstrainedClassifier
from scopt.export import to_html

RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=600), "job": RNG.choice(list("abc"), 600), "flag": RNG.random(600) < 0.4})
Z = (X.x + (X.job == "a") * (0.5 + X.flag) - 0.7).to_numpy()
NUMBERS = X[["x", "flag"]].astype(float)
LABELS, WEIGHTS = np.where(Z + RNG.logistic(size=600) > 0, "bad", "good"), RNG.integers(4, size=600)
IS_BAD, EXPOSURE = LABELS == "bad", RNG.uniform(0.5, 2, 600)
CLAIMS, AMOUNTS = RNG.poisson(EXPOSURE * np.exp(Z / 2)), np.exp(Z / 2) * RNG.gamma(4, 1 / 4, 600)


def read_tables(page):
    """Each table as a frame, with its numbers parsed."""

    def parse(cell):
        try:
            return float(cell.replace(",", "") or "nan")
        except ValueError:
            return unescape(cell)

    tables = []
    for table in re.findall("<table>.*?</table>", page, re.S):
        header, *rows = (re.findall("<t[hd][^>]*>(.*?)</t", row) for row in re.findall("<tr>(.*?)</tr>", table))
        tables.append(pd.DataFrame([list(map(parse, row)) for row in rows], columns=header))
    return tables


def as_dict(table):
    return dict(table.to_numpy())


def assert_printed(printed, expected, atol=1e-9):
    """A page has four digits."""
    np.testing.assert_allclose(np.asarray(printed, float), np.asarray(expected, float), rtol=6e-4, atol=atol)


def assert_groups(table, predicted, observed, weights):
    """The rows are taken in the order of the prediction, as many for each group as the table says."""
    order = np.flatnonzero(weights)[np.argsort(predicted[weights > 0], kind="stable")]
    assert table["rows"].sum() == len(order) and table["group"].tolist() == list(range(1, len(table) + 1))
    assert len(table) > 5 and table["weight"].max() < 0.25 * weights.sum()
    for line, rows in zip(table.to_numpy(), np.split(order, table["rows"].cumsum().astype(int))):
        means = [np.average(values[rows], weights=weights[rows]) for values in (predicted, observed)]
        assert_printed(line[2:], [weights[rows].sum(), *means])


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (Scorecard(cv=2, positive_class="bad"), X),
        (AdditiveClassifier(lam=0.01, positive_class="bad"), X),
        (SignConstrainedClassifier(positive_class="bad"), NUMBERS),
        (SignConstrainedClassifier("hinge", positive_class="bad"), NUMBERS),
    ],
    ids=["card", "additive", "linear", "hinge"],
)
def test_the_performance_of_a_classifier(model, rows):
    measures, groups, *_ = read_tables(to_html(model.fit(rows, LABELS), rows, LABELS, sample_weight=WEIGHTS))
    risk, weighted = -model.decision_function(rows), {"sample_weight": WEIGHTS}
    auc = metrics.roc_auc_score(IS_BAD, risk, **weighted)
    expected = {
        "rows": np.count_nonzero(WEIGHTS),
        "share of 'bad'": WEIGHTS @ IS_BAD / WEIGHTS.sum(),
        "AUC": auc,
        "Gini": 2 * auc - 1,
        "KS": ks_2samp(*(risk[chosen].repeat(WEIGHTS[chosen]) for chosen in (IS_BAD, ~IS_BAD))).statistic,
        "accuracy": metrics.accuracy_score(LABELS, model.predict(rows), **weighted),
    }
    if hasattr(model, "predict_proba"):
        risk = model.predict_proba(rows)[:, 0]
        expected["log loss"] = metrics.log_loss(IS_BAD, risk, **weighted)
        expected["Brier score"] = metrics.brier_score_loss(IS_BAD, risk, **weighted)
    assert as_dict(measures) == pytest.approx(expected, rel=6e-4)
    assert_groups(groups, risk, IS_BAD, WEIGHTS)


@pytest.mark.parametrize(
    ("loss", "y", "name", "metric"),
    [
        ("squared", AMOUNTS, "mean deviance", metrics.mean_squared_error),
        ("absolute", AMOUNTS, "mean absolute loss", metrics.mean_absolute_error),
        (losses.Quantile(0.5), AMOUNTS, "mean quantile loss", metrics.mean_pinball_loss),
        ("poisson", CLAIMS, "mean deviance", metrics.mean_poisson_deviance),
        ("gamma", AMOUNTS, "mean deviance", metrics.mean_gamma_deviance),
    ],
    ids=["squared", "absolute", "quantile", "poisson", "gamma"],
)
def test_the_performance_of_a_regression(loss, y, name, metric):
    exposure = EXPOSURE if loss == "poisson" else np.ones(600)
    offset = np.log(exposure)
    solution = Solver(loss, fit_intercept=True).solve(NUMBERS, y, offset=offset)
    measures, groups, *_ = read_tables(to_html(solution, NUMBERS, y, sample_weight=WEIGHTS, offset=offset))
    predicted = solution.predict(NUMBERS, offset=offset)
    expected = {
        "rows": np.count_nonzero(WEIGHTS),
        "mean observed": np.average(y, weights=WEIGHTS),
        "mean predicted": np.average(predicted, weights=WEIGHTS),
        name: metric(y, predicted, sample_weight=WEIGHTS),
        "R²": metrics.r2_score(y, predicted, sample_weight=WEIGHTS),
    }
    assert as_dict(measures) == pytest.approx(expected, rel=6e-4)
    assert_groups(groups, predicted / exposure, y / exposure, WEIGHTS * exposure)


def test_the_coefficients_and_the_certificate_of_a_linear_model():
    rows = NUMBERS.assign(noise=np.sin(np.arange(600)))
    options = {"signs": {"flag": -1, "x": 1}, "constraints": "noise >= 0.25", "lam": 0.1, "fit_intercept": True}
    solution = Solver("squared", **options).solve(rows, Z)
    page = to_html(solution, rows, Z)
    *_, coefficients, constraints, certificate = read_tables(page)
    residuals = Z - rows @ solution.coef - solution.intercept
    slopes = 0.1 * solution.coef - residuals @ rows.to_numpy() / 600  # of the objective
    assert "1 of 2 signs and bounds bind" in page
    assert_printed(coefficients["coefficient"], [*solution.coef, solution.intercept])
    assert_printed(coefficients["multiplier"], [0, -slopes[1], 0, 0])
    assert_printed(constraints[["value", "lower", "upper", "multiplier"]], [[0.25, 0.25, np.inf, slopes[2]]])
    objective, facts = np.mean(residuals**2) / 2 + 0.05 * solution.coef @ solution.coef, as_dict(certificate)
    assert facts["objective"] == pytest.approx(objective, rel=1e-9)
    assert facts["objective"] - facts["lower bound (the dual)"] == pytest.approx(facts["duality gap"], abs=2e-10)
    assert (facts["lam"], facts["l1"], facts["tolerance"], facts["converged"]) == (0.1, 0, 1e-6, "yes")


def test_the_tables_of_an_additive_model():
    offset, factors = np.log(EXPOSURE), {"x": 2, "job": 1, "flag": 3, ("job", "flag"): 0.5}
    model = AdditiveRegressor(
        "poisson", shapes={"x": "increasing"}, interactions=[("job", "flag")], lam=0.01, penalty_factor=factors
    ).fit(X, CLAIMS, offset=offset)
    page = to_html(model, X, CLAIMS, offset=offset)
    _, _, summary, curve, levels, _, lattice, _ = read_tables(page)
    effects, summary = model.contributions(X), summary.set_index("variable")
    assert_printed(summary["importance"], effects.std(ddof=0)[summary.index], atol=1e-3)
    assert summary["penalty factor"][effects.columns].tolist() == list(factors.values())
    n_flat = np.count_nonzero(curve["effect at lower"] == curve["effect at upper"])
    assert summary["binds"]["x"] == (f"flat on {n_flat} of {len(curve)} steps" if n_flat else "no")
    predicted = model.predict(X, offset=offset)
    assert f"A score is {np.mean(np.log(predicted) - offset):.6g}," in page

    knots = np.quantile(X.x, np.arange(11) / 10, method="inverted_cdf")
    assert_printed(curve[["lower", "upper"]], np.c_[knots[:-1], knots[1:]])
    at_knots = model.contributions(X[:11].assign(x=knots))["x"]
    assert_printed(curve[["effect at lower", "effect at upper"]], np.c_[at_knots[:-1], at_knots[1:]])
    by_row = pd.DataFrame({"count": 1, "exposure": EXPOSURE, "observed": CLAIMS, "expected": predicted})
    for table, name, bands in ((curve, "x", np.searchsorted(knots[1:-1], X.x)), (levels, "job", X.job)):
        assert_printed(table[by_row.columns], by_row.groupby(bands).sum())
        means = effects[name].groupby(bands).mean()
        assert_printed(table[["effect", "relativity"]], np.c_[means, np.exp(means)])
    assert_printed(lattice.iloc[:, 1:], effects["job x flag"].groupby([X.job, X.flag]).mean().unstack(), atol=6e-4)


def test_the_table_of_a_scorecard():
    rows = X.assign(same=1)
    card = Scorecard(cuts={"x": [-1, 0, 1]}, positive_class="bad", base_score=500, base_odds=4, pdo=30, cv=2)
    page = to_html(card.fit(rows, LABELS), rows, LABELS)
    table, points = read_tables(page)[3][:4], card.contributions(rows)
    bands = np.searchsorted([-1, 0, 1], X.x)
    counts, bads = np.bincount(bands), np.bincount(bands, IS_BAD)
    woe = np.log((counts - bads) / (~IS_BAD).sum() / (bads / IS_BAD.sum()))
    expected = np.c_[counts, counts / 600, bads / counts, woe, points["x"].groupby(bands).mean()]
    assert_printed(table[["count", "share", "bad rate", "woe", "points"]], expected, atol=6e-4)
    assert f"starts from {(card.points(rows) - points.sum(axis=1))[0]} points" in page
    assert "are even at 440.0 points, and double with every 30 more" in page
    assert f"{4 - points.shape[1]} of the 4 columns are not on the card" in page
