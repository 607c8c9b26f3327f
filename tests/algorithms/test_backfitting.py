"""Additive models whose Hessian is split, against Newton's method on the whole of it."""

import numpy as np
import pandas as pd
import pytest

from scopt import ConvergenceWarning
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.algorithms.auto import additive_routes
from scopt.algorithms.backfitting import driver


def postcodes(n_rows, n_levels):
    """One factor is nested in another, some levels are too rare to count, and some are missing."""
    rng = np.random.default_rng(0)
    codes, x = rng.integers(n_levels, size=n_rows), rng.normal(size=n_rows)
    X = pd.DataFrame({"x": x, "postcode": pd.Categorical(codes), "region": pd.Categorical(codes % 7)})
    X.loc[:40, "postcode"] = None
    return X, np.tanh(x) + rng.normal(0, 0.5, n_levels)[codes] + codes % 7 / 7 + rng.normal(0, 0.5, n_rows)


@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic", "squared_hinge"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_it_reaches_the_optimum_of_newtons_method(loss, is_wide, monkeypatch):
    X, y = postcodes(3500, 500)
    weights = np.resize([1.0, 0.0, 2.0, 3.0], len(y))
    if is_wide:
        X = X[["x"]].assign(**{f"x{k}": X.x + np.roll(y, k) for k in range(1, 8)})
        for name, value in {
            "_ALWAYS_WHOLE": 0,
            "_FEW_VARIABLES": 0,
            "_WHOLE_CUBE_PER_ENTRY": 0,
            "_GROUP_SIZE": 40,
        }.items():
            monkeypatch.setattr(additive_routes, name, value)
    kind, y = (
        (AdditiveRegressor, np.exp(y / 2).round()) if loss in ("squared", "poisson") else (AdditiveClassifier, y > 0.5)
    )
    model = kind(loss, shapes={"x": "increasing"}, lam=3e-4, weight_kind="counts")
    ours = model.fit(X, y, weights).solutions_[0]
    monkeypatch.setattr(additive_routes, "backfitting_groups", lambda problem, hessian: None)
    other = model.fit(X, y, weights).solutions_[0]
    assert ours.algorithm == "backfitting" and "backfitting" not in other.algorithm
    assert ours.converged and ours.primal == pytest.approx(other.primal, rel=2e-6) and ours.n_epochs < 80


def test_the_sweeps_do_not_grow_with_the_levels_and_obey_the_budget():
    for n_levels in (500, 5000):
        X, y = postcodes(8 * n_levels, n_levels)
        model = AdditiveRegressor().fit(X, y)
        assert sum(solution.n_epochs for solution in model.path_.solutions) < 120 and model.score(X, y) > 0.7
        assert model.solutions_[0].tol == 1e-6 and model.solutions_[0].converged
    with pytest.warns(ConvergenceWarning):
        assert AdditiveRegressor(lam=1e-6, max_epochs=2).fit(X, y).n_iter_ == 2


@pytest.mark.parametrize(
    ("n_rows", "lam", "name"), [(2000, None, "backfitting"), (500, None, "newton"), (2000, 0.01, "newton")]
)
def test_a_solution_names_backfitting_exactly_if_it_ran(n_rows, lam, name, monkeypatch):
    run, calls = driver.run, []
    monkeypatch.setattr(driver, "run", lambda *given: calls.append(run(*given)))
    X = np.random.default_rng(0).normal(size=(n_rows, 4))
    model = AdditiveRegressor(lam=lam).fit(X[:, :3], np.sin(X[:, 0]) + X[:, 3])
    assert model.solutions_[0].algorithm == name and bool(calls) == (name == "backfitting")
