"""Linear constraints in estimators, paths, tuning, many targets, the bootstrap, summaries and files."""

import io
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint
from sklearn.base import clone

from scopt import AdviceWarning, Solution, Solver, estimators
from scopt.path import cross_validate_path, solve_path
from scopt.resampling import bootstrap

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(150, 6)), columns=["low", "mid", "high", "a", "b", "<i>"])
Y = X @ [1, 0.5, 2, 0.2, 1.5, -1] - 1 + RNG.normal(size=150)
TEXTS = ["low <= mid <= high", "a + b = 1", "intercept >= 0", "`<i>` <= 5"]
SOLVER = Solver("squared", lam=0.01, fit_intercept=True, constraints=TEXTS, tol=1e-10)


def check_obeyed(coefs, intercepts):
    coefs = np.atleast_2d(coefs)
    assert (np.diff(coefs[:, :3]) >= -1e-12).all() and np.min(intercepts) >= 0
    np.testing.assert_allclose(coefs[:, 3] + coefs[:, 4], 1, rtol=1e-12)


@pytest.mark.parametrize("name", ["Regressor", "RegressorCV", "Classifier", "ClassifierCV"])
def test_estimators(name):
    y = Y if name.startswith("Regressor") else Y > 0
    model = clone(getattr(estimators, f"SignConstrained{name}")(constraints=TEXTS)).fit(X, y)
    check_obeyed(model.coef_, model.intercept_)
    check_obeyed(*(getattr(bootstrap(model, X, y, n_resamples=5), part) for part in ("coefs", "intercepts")))
    assert len(pickle.loads(pickle.dumps(model)).solutions_[0].constraint_table()) == 5


def test_each_class_against_the_rest_obeys_them():
    model = estimators.SignConstrainedClassifier(constraints=TEXTS, lam=0.1).fit(X, np.digitize(Y, [-2, 1]))
    check_obeyed(model.coef_, model.intercept_)


@pytest.mark.parametrize("loss", ["squared", "huber", "absolute"])
def test_paths_equal_single_fits(loss):
    solver = replace(SOLVER, loss=loss, tol=1e-8)
    for path in (solve_path(solver, X, Y, lams=6), cross_validate_path(solver, X, Y, l1s=5, cv=3)):
        for solution in path.solutions:
            check_obeyed(solution.coef, solution.intercept)
            alone = replace(solver, lam=solution.lam, l1=solution.l1).solve(X, Y)
            assert solution.converged and solution.primal == pytest.approx(alone.primal, rel=1e-7)


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize(("constraints", "least_norm"), [("low <= mid <= high", 0), (TEXTS, 1)])
def test_a_path_of_l1_starts_where_the_norm_is_least(loss, constraints, least_norm):
    solver = replace(SOLVER, loss=loss, constraints=constraints, tol=1e-7)
    first = solve_path(solver, X, Y, l1s=4).solutions[0]
    assert abs(first.coef).sum() == pytest.approx(least_norm, abs=1e-3)
    assert abs(replace(solver, l1=0.95 * first.l1).solve(X, Y).coef).sum() > least_norm + 1e-3


def test_many_targets():
    targets = np.column_stack([Y + RNG.normal(size=150) for _ in range(40)])
    for solver in (SOLVER, replace(SOLVER, constraints=LinearConstraint(np.ones(6), 1, 1))):
        solutions, alone = solver.solve_many(X, targets), solver.solve(X, targets[:, 7])
        np.testing.assert_allclose(solutions.coefs[7], alone.coef, atol=1e-6)
        pd.testing.assert_frame_equal(solutions[7].constraint_table(), alone.constraint_table(), atol=1e-6)


@pytest.mark.filterwarnings("ignore:The bootstrap's intervals")
def test_a_resample_that_lacks_a_rare_dummy_still_obeys_them():
    dummies = np.eye(150)[:, :40]
    order = LinearConstraint(np.diff(np.eye(40), axis=0), 0)
    result = bootstrap(replace(SOLVER, constraints=order), dummies, Y, n_resamples=20)
    assert np.diff(result.coefs).min() >= -1e-12


def test_the_default_lam_warns_if_it_decides_the_answer():
    with pytest.warns(AdviceWarning, match="toward the smallest that the constraints allow"):
        Solver("squared", constraints="a + b = 1").solve(X / 100, Y / 100)


def test_the_table_and_the_summaries():
    solution = replace(SOLVER, constraints=[*TEXTS, LinearConstraint([0, -2, 0, 0, 0, 1], -9, 9)]).solve(X, Y)
    table, w = solution.constraint_table(), solution.coef
    assert table["constraint"].tolist() == ["low <= mid", "mid <= high", *TEXTS[1:], "-9 <= -2 mid + `<i>` <= 9"]
    np.testing.assert_allclose(table["value"], [0, w[1] - w[2], 1, 0, w[5], w[5] - 2 * w[1]], atol=1e-12)
    assert table["binds"].tolist() == (table["multiplier"] > 0).tolist() == [True, False, True, True, False, False]
    assert set(solution.table()["constraint"]) == {"tied"}
    solution.summary(file=(printed := io.StringIO()))
    assert "Binding linear constraints: 3 of 6." in printed.getvalue()
    assert ["low", "<=", "mid", "0", "yes"] in [line.split()[:5] for line in printed.getvalue().splitlines()]
    solution.summary(max_rows=3, file=(printed := io.StringIO()))
    assert "intercept >= 0" in printed.getvalue() and "mid <= high" not in printed.getvalue()
    assert "`&lt;i&gt;` &lt;= 5" in solution._repr_html_() and "<i>" not in solution._repr_html_()
    assert Solver("squared", lam=0).solve(X, Y).constraint_table().columns.equals(table.columns)


def test_a_short_summary_shows_the_coefficients_that_are_not_zero():
    donors = np.random.default_rng(1).normal(size=(200, 60))
    y = donors[:, -3:] @ [0.5, 0.3, 0.2] - donors[:, :-3].sum(axis=1) / 50
    solution = Solver("squared", signs=1, lam=0).solve(donors, y)
    solution.summary(file=(printed := io.StringIO()))
    assert np.count_nonzero(solution.multipliers) > 40
    for name in ("x57", "x58", "x59"):
        assert name in printed.getvalue() and name in solution._repr_html_()


def version_3_fit():
    return replace(SOLVER, sum_to=2, constraints=[*TEXTS, LinearConstraint(np.arange(6), -9, 9)]).solve(X, Y)


def test_files(tmp_path):
    fresh = version_3_fit()
    fresh.save(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(Solution.load(tmp_path / "model.npz").constraint_table(), fresh.constraint_table())
    old = Solution.load(Path(__file__).parents[1] / "fixtures" / "version_3_constraints.npz")
    pd.testing.assert_frame_equal(old.constraint_table(), fresh.constraint_table(), atol=1e-6)
    assert old.dual_coef is None

    with np.load(tmp_path / "model.npz") as archive:
        arrays = dict(archive)
    np.savez(tmp_path / "bad.npz", **arrays | {"constraint_columns": arrays["constraint_columns"] + 99})
    with pytest.raises(ValueError, match="damaged"):
        Solution.load(tmp_path / "bad.npz")
