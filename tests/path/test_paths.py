import pickle
import sys
from dataclasses import replace

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from benchmarks.workloads import read_frame
from reference import ALL, PAPER, check_certificate, make_data
from scipy import sparse
from sklearn.linear_model import LassoCV, Ridge
from sklearn.metrics import get_scorer, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut, cross_val_predict

from scopt import ConvergenceWarning, Solver, losses
from scopt.estimators import SignConstrainedClassifier
from scopt.path import cross_validate_path, solve_path
from scopt.plot import plot_path

X, Y, SIGNS = make_data(losses.Logistic(), n=80, d=12)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Hinge(), losses.Squared(), losses.Softmax()], ids=repr)
def test_every_point_is_certified_in_fewer_epochs(loss, algorithm, fit_intercept):
    X, y, signs = make_data(loss)
    options = {"signs": signs, "algorithm": algorithm, "fit_intercept": fit_intercept}
    path = solve_path(Solver(loss, **options), X, y, lams=np.geomspace(0.01, 1, 40))
    assert [solution.lam for solution in path.solutions] == sorted(path.lams, reverse=True)
    for solution in path.solutions:
        check_certificate(solution, X, y, signs=signs, fit_intercept=fit_intercept)
    cold = sum(Solver(loss, lam=lam, **options).solve(X, y).n_epochs for lam in path.lams)
    assert sum(solution.n_epochs for solution in path.solutions) < cold


def test_repeated_and_distant_lams():
    path = solve_path(Solver(), X, Y, lams=[1, 1, 1, 0.9, 1e-4])
    assert all(solution.converged for solution in path.solutions) and path.coefs.shape == (5, 12)


@pytest.mark.parametrize("lams", [0, [], [1, -1], [np.nan], 0.5])
def test_bad_lams(lams):
    with pytest.raises(ValueError, match="lams"):
        solve_path(Solver(), X, Y, lams=lams)


@pytest.mark.parametrize("layout", [sparse.coo_array, lambda X: pd.DataFrame(X).add_prefix("c")])
def test_cross_validation_agrees_with_a_grid_search(layout):
    lams, groups = [10, 0.1, 0.001], np.arange(80) % 8
    shared = {"cv": GroupKFold(4), "scoring": "neg_log_loss"}
    solver = Solver("logistic", signs=SIGNS, fit_intercept=True, tol=1e-10)
    ours = cross_validate_path(solver, layout(X), Y, lams=lams, groups=groups, n_jobs=2, **shared)
    search = GridSearchCV(SignConstrainedClassifier(signs=SIGNS, tol=1e-10), {"lam": lams}, **shared)
    search.fit(X, Y, groups=groups)
    np.testing.assert_allclose(ours.scores.mean(axis=0), search.cv_results_["mean_test_score"], atol=1e-3)
    assert ours.best_lam == search.best_params_["lam"]


def test_the_default_grid_reaches_small_lams_despite_a_huge_column():
    assert solve_path(Solver(), X * np.r_[1e4, np.ones(11)], Y, lams=3).lams[-1] <= 1 / len(Y)


@pytest.mark.filterwarnings("ignore:The best lam", "ignore:Accuracy cannot")
def test_a_fold_may_lack_a_class_that_has_signs():
    y = np.r_[2, Y[1:] > 0]
    path = cross_validate_path(Solver("softmax", signs={2: {0: 1}}), X, y, lams=2, cv=KFold(2))
    assert np.isfinite(path.scores).all()


@pytest.mark.parametrize("name", ["lams", "l1s"])
def test_a_huge_count_is_refused(name):
    with pytest.raises(ValueError, match=f"{name} asks for 1,000,000,000 fits.*at most 100,000"):
        solve_path(Solver(), X, Y, **{name: 10**9})


@pytest.mark.parametrize(
    ("loss", "y", "scoring"),
    [
        *[("softmax", np.r_[2, Y[1:] > 0], name) for name in ("neg_log_loss", "d2_log_loss_score", "top_k_accuracy")],
        ("logistic", np.arange(80) == 0, "neg_log_loss"),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.filterwarnings("ignore:The best lam")
def test_probabilities_are_scored_when_a_fold_lacks_a_class(loss, y, scoring):
    path = cross_validate_path(Solver(loss, fit_intercept=True), X, y, lams=3, cv=KFold(4), scoring=scoring)
    assert np.isfinite(path.scores).all()


def test_leave_one_out_with_the_default_score():
    target = X[:, 0] + Y
    path = cross_validate_path(Solver("squared", fit_intercept=True), X, target, lams=[0.1], cv=LeaveOneOut())
    predicted = cross_val_predict(Ridge(0.1 * 79), X, target, cv=LeaveOneOut())
    assert path.scores.mean() == pytest.approx(r2_score(target, predicted))


@pytest.mark.parametrize(
    ("loss", "scoring"),
    [
        *[("squared", name) for name in ("r2", "neg_mean_squared_error")],
        *[(loss, name) for loss in ("logistic", "softmax") for name in ("accuracy", "neg_log_loss")],
    ],
)
def test_the_fast_scores_are_those_of_scikit_learn(loss, scoring):
    rows, y, _ = make_data(next(each for each in ALL if each.name == loss), n=80)
    solver, options = Solver(loss, fit_intercept=True, standardize=True), {"lams": 4, "sample_weight": np.arange(80)}
    own, theirs = (cross_validate_path(solver, rows, y, scoring=s, **options) for s in (scoring, get_scorer(scoring)))
    np.testing.assert_allclose(own.scores, theirs.scores, rtol=1e-10)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(
    "options",
    [
        {"lam": 0},
        {"lam": 0.01, "standardize": True},
        {"lam": 0, "penalty_factor": {0: 0, 1: 3}},
        {"lam": 0.01, "algorithm": "sdca"},
    ],
    ids=str,
)
@pytest.mark.parametrize("loss", [*PAPER, losses.Huber(), losses.Softmax()], ids=repr)
def test_a_count_of_l1s_starts_where_the_first_coefficient_enters(loss, options, layout):
    rows, y, signs = make_data(loss, n=150)
    solver = Solver(loss, signs=signs, fit_intercept=True, **options)
    path = solve_path(solver, layout(rows), y, l1s=20)
    penalised = slice("penalty_factor" in options, None)
    assert not path.coefs[0][..., penalised].any() and (path.lams == options["lam"]).all()
    assert replace(solver, l1=0.99 * path.l1s[0], tol=1e-10).solve(rows, y).coef[..., penalised].any()
    assert path.l1s[-1] == pytest.approx(1e-4 * path.l1s[0])
    for solution in path.solutions:
        assert solution.converged and solution.gap <= 1e-6 * solution.primal
        check_certificate(solution, rows, y, signs=signs, fit_intercept=True)


@pytest.mark.parametrize("algorithm", ["auto", "coordinate"])
@pytest.mark.parametrize("loss", [losses.Squared(), losses.Logistic(), losses.SmoothHinge()], ids=repr)
def test_wide_sparse_lasso_paths(loss, algorithm):
    rng = np.random.default_rng(0)
    rows = sparse.random(300, 5000, 0.02, format="csr", random_state=0)
    y, signs = np.sign(rows @ rng.normal(size=5000) + 0.01), rng.integers(-1, 2, 5000)
    path = solve_path(Solver(loss, signs=signs, lam=0, fit_intercept=True, algorithm=algorithm), rows, y, l1s=15)
    assert path.solutions[5].algorithm == ("active_set" if algorithm == "auto" else "coordinate")
    for solution in path.solutions:
        assert solution.converged
        check_certificate(solution, rows, y, signs=signs, fit_intercept=True)


def test_l1s_and_lams_in_pairs():
    path = solve_path(Solver("logistic"), X, Y, l1s=[0.01, 0.1, 0], lams=[1, 2, 3])
    assert list(zip(path.l1s, path.lams)) == [(0.1, 2), (0.01, 1), (0, 3)] and "of l1" in repr(path)
    for solution in path.solutions:
        assert solution.primal == pytest.approx(Solver("logistic", lam=solution.lam, l1=solution.l1).solve(X, Y).primal)
    for lams in (3, [1, 2]):
        with pytest.raises(ValueError, match="one value for each of the 3 l1s"):
            solve_path(Solver(), X, Y, l1s=3, lams=lams)
    with pytest.raises(ValueError, match="l1 needs algorithm"):
        solve_path(Solver(algorithm="pegasos"), X, Y, l1s=3)


def test_cross_validated_l1_agrees_with_lasso_cv():
    target = X[:, 0] + Y
    solver = Solver("squared", signs=1, lam=0, fit_intercept=True)
    ours = cross_validate_path(solver, X, target, l1s=30, scoring="neg_mean_squared_error")
    theirs = LassoCV(alphas=ours.l1s, positive=True, tol=1e-10).fit(X, target)
    np.testing.assert_allclose(-ours.scores.T, theirs.mse_path_, rtol=1e-6)
    assert ours.best_l1 == theirs.alpha_ and plot_path(ours).get_xlabel() == "l1"
    plt.close("all")


@pytest.mark.parametrize("loss", [losses.Squared(), losses.Logistic()], ids=repr)
def test_dual_coef_does_not_depend_on_what_the_caller_does_later(loss):
    rows, y, signs = make_data(loss)
    own_rows, own_y = rows.copy(), y.copy()
    path = solve_path(Solver(loss, signs=signs, fit_intercept=True), own_rows, own_y, lams=20)
    own_rows[:], own_y[:] = 0, 0
    for solution in (*pickle.loads(pickle.dumps(path)).solutions[::2], *path.solutions):
        check_certificate(solution, rows, y, signs=signs, fit_intercept=True)


def test_a_nearly_perfect_path_does_not_trust_the_gram_matrix():
    target = X @ np.arange(12) + 1e-6 * Y
    for solution in solve_path(Solver("squared"), X, target, lams=np.geomspace(1e-8, 1e-20, 8)).solutions:
        residual = target - X @ solution.coef
        assert solution.primal == pytest.approx(
            np.mean(residual**2) / 2 + solution.lam / 2 * solution.coef @ solution.coef, rel=1e-7
        )


@pytest.mark.parametrize("loss", ["squared", "logistic", "hinge"])
def test_paths_on_dask(loss):
    solver = Solver(loss, signs=SIGNS, fit_intercept=True, lam=0.01)
    lazy, local = (solve_path(solver, rows, Y, l1s=5) for rows in (da.from_array(X, chunks=(40, -1)), X))
    assert [each.primal for each in lazy.solutions] == pytest.approx(
        [each.primal for each in local.solutions], rel=3e-6
    )


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_one_progress_bar(has_tqdm, capsys, monkeypatch):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    cross_validate_path(Solver("logistic", verbose=True), X, Y, lams=10, cv=3, n_jobs=2)
    shown = capsys.readouterr().err
    assert "epoch" not in shown and ("40/40" in shown and shown.count("\n") == 1 if has_tqdm else "40 of 40" in shown)


def test_a_path_that_falls_short_warns_once():
    with pytest.warns(ConvergenceWarning, match=r"At lam=.*max_epochs=1.* more of the 10 fits") as caught:
        solve_path(Solver("hinge", max_epochs=1), X, Y, lams=10)
    assert len(caught) == 1


def test_coordinate_descent_tightens_its_own_tolerance():
    frame = read_frame("datasets", "swiss")
    solver = Solver("huber", lam=0, fit_intercept=True, algorithm="coordinate")
    path = solve_path(solver, frame.drop(columns="Fertility"), frame.Fertility, l1s=50)
    assert all(solution.converged for solution in path.solutions)


def test_the_first_l1_where_the_null_intercept_is_not_unique():
    frame = read_frame("datasets", "mtcars")
    weights = np.array(list("01100223111303022032000001231321"), float)
    solver = Solver(losses.SmoothHinge(0.3), lam=1e-3, fit_intercept=True)
    path = solve_path(solver, frame.drop(columns="am"), frame.am, l1s=3, sample_weight=weights)
    assert path.l1s[0] == pytest.approx(69.74, abs=0.01) and not path.coefs[0].any()
