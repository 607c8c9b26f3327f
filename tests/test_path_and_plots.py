import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import check_certificate, make_data
from scipy import sparse
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold

from scopt import Solver, losses
from scopt.estimators import SignConstrainedClassifier
from scopt.path import cross_validate_path, solve_path
from scopt.plot import plot_coefficients, plot_gap, plot_path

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


def test_plots_draw_the_data_on_the_given_axes():
    solver = Solver(signs=SIGNS)
    solution, (_, axes) = solver.solve(X, Y), plt.subplots(1, 3)
    assert plot_gap(solution, x="seconds", ax=axes[0]) is axes[0]
    assert list(axes[0].lines[0].get_xdata()) == [record.seconds for record in solution.history]
    assert plot_coefficients(solution, ax=axes[1]) is axes[1]
    assert sorted(bar.get_width() for bar in axes[1].patches) == sorted(solution.coef)
    assert len(axes[1].collections[0].get_offsets()) == np.count_nonzero(solution.multipliers) > 0
    path = cross_validate_path(solver, X, Y, lams=5, cv=2, sample_weight=np.arange(80))
    assert plot_path(path, max_features=4, ax=axes[2]) is axes[2] and len(axes[2].lines) == 5
    assert len(plot_coefficients(solution, max_features=3).patches) == 3
    plt.close("all")


def test_the_default_grid_reaches_small_lams_despite_a_huge_column():
    assert solve_path(Solver(), X * np.r_[1e4, np.ones(11)], Y, lams=3).lams[-1] <= 1 / len(Y)


def test_a_fold_may_lack_a_class_that_has_signs():
    y = np.r_[2, Y[1:] > 0]
    path = cross_validate_path(Solver("softmax", signs={2: {0: 1}}), X, y, lams=2, cv=KFold(2))
    assert np.isfinite(path.scores).all()


def test_plots_take_any_name_and_refuse_other_objects():
    path = solve_path(Solver(), pd.DataFrame(X[:, :2], columns=["_c", "$_a_$"]), Y, lams=2)
    ax = plot_path(path)
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 2
    with pytest.raises(TypeError, match="solutions_"):
        plot_coefficients(SignConstrainedClassifier().fit(X, Y))
    plt.close("all")
