"""Which class the signs push toward."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from benchmarks.workloads import read_frame
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict

from scopt import AdviceWarning, Solution, Solver
from scopt.additive import AdditiveClassifier
from scopt.estimators import SignConstrainedClassifier, SignConstrainedClassifierCV
from scopt.path import cross_validate_path, solve_path
from scopt.plot import plot_coefficients, plot_path

RNG = np.random.default_rng(0)
X = RNG.normal(size=(300, 4))
RISKY = X.sum(axis=1) + RNG.normal(size=300) > 0
LABELS = np.where(RISKY, "bad", "good")
ORDERED = pd.Categorical(np.where(RISKY, "low", "high"), ["low", "high"], ordered=True)


def test_risk_signs_without_an_intercept():
    frame, signs = read_frame("modeldata", "credit_data").dropna(), {"Seniority": -1, "Income": -1, "Amount": 1}
    with pytest.warns(AdviceWarning, match="positive_class='bad'"):
        Solver("logistic", signs=signs).solve(frame[list(signs)], frame.Status)


def test_signs_meant_for_risk_on_credit_data():
    frame = read_frame("modeldata", "credit_data").dropna()
    signs = {"Seniority": -1, "Income": -1, "Assets": -1, "Amount": 1, "Expenses": 1, "Time": 1}
    options = {"signs": signs, "fit_intercept": True}
    with pytest.warns(AdviceWarning, match="positive_class='bad'"):
        assert not Solver("logistic", **options).solve(frame[list(signs)], frame.Status).coef.any()
    solution = Solver("logistic", positive_class="bad", **options).solve(frame[list(signs)], frame.Status)
    assert solution.classes.tolist() == ["good", "bad"]
    assert roc_auc_score(frame.Status == "bad", solution.predict_proba(frame)[:, 1]) > 0.75


def test_it_is_the_fit_to_booleans(tmp_path, capsys):
    solver = Solver("logistic", signs=1, fit_intercept=True, positive_class="bad")
    solution, plain = solver.solve(X, LABELS), Solver("logistic", signs=1, fit_intercept=True).solve(X, RISKY)
    solution.save(tmp_path / "model")
    for same in (solution, Solution.load(tmp_path / "model")):
        np.testing.assert_array_equal(same.predict_proba(X), plain.predict_proba(X))
        np.testing.assert_array_equal(same.predict(X) == "bad", plain.predict(X))
    solution.summary()
    assert "positive class, which a sign of +1 pushes toward, is 'bad'" in capsys.readouterr().out
    assert "'bad'" in plot_coefficients(solution).get_xlabel()
    assert "'bad'" in plot_path(solve_path(solver, X, LABELS, lams=2)).get_ylabel()
    plt.close("all")


def test_a_warm_start_may_have_the_other_positive_class():
    start = Solver("logistic", fit_intercept=True).solve(X, LABELS)
    assert Solver("logistic", fit_intercept=True, positive_class="bad").solve(X, LABELS, warm_start=start).n_epochs == 0


def test_the_estimator_keeps_the_meaning_of_scikit_learn():
    model = SignConstrainedClassifier(signs=1, positive_class="bad").fit(X, LABELS)
    assert model.classes_.tolist() == ["bad", "good"] and (model.coef_ < 0).all()
    np.testing.assert_allclose(model.predict_proba(X)[:, 0], model.solutions_[0].predict_proba(X)[:, 1])
    assert model.score(X, LABELS) > 0.8


@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "roc_auc", "neg_brier_score", "recall"])
@pytest.mark.filterwarnings("ignore:The best lam")
def test_cross_validation(scoring):
    named = cross_validate_path(Solver("logistic", signs=1, positive_class="bad"), X, LABELS, lams=2, scoring=scoring)
    plain = cross_validate_path(Solver("logistic", signs=1), X, RISKY, lams=2, scoring=scoring)
    np.testing.assert_allclose(named.scores, plain.scores)


@pytest.mark.parametrize(
    "fit",
    [
        lambda y: Solver(signs=1).solve(X, y),
        lambda y: SignConstrainedClassifier(signs=1).fit(X, y),
        lambda y: cross_validate_path(Solver("logistic", signs=1), X, y, lams=[0.01]),
    ],
)
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (LABELS, "pushes against nearly all the signs"),
        (pd.Series(ORDERED), "rank 'high' above"),
        (pd.Series(pd.arrays.ArrowExtensionArray(pa.array(ORDERED))), "rank 'high' above"),
        (pl.Series(np.where(RISKY, "low", "high"), dtype=pl.Enum(["low", "high"])), "rank 'high' above"),
    ],
)
def test_one_warning_names_the_option(y, message, fit):
    with pytest.warns(AdviceWarning, match=f"{message}.*positive_class=") as caught:
        fit(y)
    assert len(caught) == 1


def test_sound_fits_get_no_warning(recwarn):
    rng = np.random.default_rng(0)
    for n, d in [(10, 1), (10, 5), (40, 3)] * 100:  # labels that are pure chance, on correlated columns
        Solver("logistic", signs=1, lam=0.1).solve(rng.normal(size=(n, d)) + rng.normal(size=(n, 1)), np.arange(n) % 2)
    Solver(signs=1, positive_class="bad").solve(X, LABELS)
    Solver(signs=[1, 1, -1, -1]).solve(X, LABELS)
    Solver(signs=1).solve(X, pd.Categorical(RISKY * 1, [0, 1], ordered=True))
    SignConstrainedClassifier(signs=1).fit(X, np.digitize(X.sum(axis=1), [-1, 1]))
    assert not recwarn.list


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda: Solver(positive_class="Bad").solve(X, LABELS), r"not one of the classes of y, \['bad', 'good'\]"),
        (lambda: Solver("squared", positive_class=1), "needs a loss for two classes"),
        (lambda: Solver(positive_class=["bad"]), "one label"),
        (lambda: SignConstrainedClassifier(positive_class=1).fit(X, np.arange(300) % 3), "is for two classes"),
    ],
)
def test_errors(fit, message):
    with pytest.raises((TypeError, ValueError), match=f"positive_class.*{message}"):
        fit()


@pytest.mark.parametrize("make", [SignConstrainedClassifier, SignConstrainedClassifierCV, AdditiveClassifier])
def test_labels_that_scikit_learn_recodes(make):
    direction = {"shapes": "increasing"} if make is AdditiveClassifier else {"signs": 1}

    def probabilities(y, **options):
        return cross_val_predict(make(**direction, **options), X, y, cv=2, method="predict_proba")

    with pytest.warns(AdviceWarning, match="pushes against nearly all.*cross_val_predict"):
        probabilities(np.where(RISKY, 1, 2), positive_class=1)
    with pytest.raises(ValueError, match=r"'bad' is not one of the classes.*recode y.*booleans"):
        probabilities(LABELS, positive_class="bad")
    assert roc_auc_score(RISKY, probabilities(LABELS == "bad")[:, 1]) > 0.85


def test_the_opposed_signs_of_a_table_of_counts_are_noticed():
    cells, counts = np.array([[0, 0], [0, 1], [1, 0], [1, 1]] * 2), [90, 50, 50, 10, 10, 50, 50, 90]
    with pytest.warns(AdviceWarning, match="pushes against nearly all"):
        Solver("logistic", signs=1, fit_intercept=True).solve(cells, [1] * 4 + [0] * 4, sample_weight=counts)
