"""solve_many, against a loop over solve and over SciPy's nnls."""

import pickle
import tracemalloc
from collections.abc import Sequence
from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import check_certificate
from scipy import optimize, sparse

from scopt import AdviceWarning, ConvergenceWarning, Solution, Solver
from scopt.estimators import SignConstrainedRegressor

RNG = np.random.default_rng(0)
X = RNG.random((100, 8)) + np.arange(8)
TRUTH = RNG.normal(size=(8, 12)).clip(0)
Y = X @ TRUTH + RNG.normal(size=(100, 12))
NNLS = Solver("squared", signs=1, lam=0)


@pytest.mark.parametrize("noise", [0, 1e-11, 1e-6, 1])
@pytest.mark.filterwarnings("ignore:.*so nearly perfect")
def test_agrees_with_nnls(noise):
    targets = X @ TRUTH + noise * (Y - X @ TRUTH)
    solutions = NNLS.solve_many(X, targets)
    np.testing.assert_allclose(solutions.coefs, [optimize.nnls(X, y)[0] for y in targets.T], atol=1e-9)
    assert solutions.converged.all() or noise == 1e-11
    assert not noise or (solutions.gaps[solutions.converged] <= max(1e-6 * noise**2, 1e-20)).all()


@pytest.mark.parametrize("layout", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize(
    "options",
    [
        {"lam": 0, "fit_intercept": True},
        {"lam": 0.1, "l1": 0.05, "fit_intercept": True, "standardize": True, "penalty_factor": {0: 0}},
        {"lam": 0, "l1": 0.05, "standardize": True},
        {"lam": 0.1, "bounds": (0.1, 1), "fit_intercept": True},
        {"lam": 0.01, "sum_to": 1},
        {"lam": 10, "algorithm": "sdca"},
        {"loss": "absolute", "lam": 0.1, "fit_intercept": True},
    ],
    ids=str,
)
def test_each_is_the_fit_of_its_own_target(options, layout):
    rows, weights = X.astype(np.float32).astype(float), np.arange(100) % 4
    solver, targets = replace(NNLS, **options), np.column_stack([Y, Y[:, 0] * 1e4, Y[:, 1] + 1e3])
    solutions = solver.solve_many(layout(rows), targets, sample_weight=weights)
    assert isinstance(solutions, Sequence) and len(solutions) == 14 and solutions.converged.all()
    for number, (solution, y) in enumerate(zip(pickle.loads(pickle.dumps(solutions)), targets.T)):
        alone = solver.solve(rows, y, sample_weight=weights)
        assert solution.primal == pytest.approx(alone.primal, rel=2e-6) and solution.gap == solutions.gaps[number]
        np.testing.assert_allclose(solution.multipliers, alone.multipliers, rtol=0.05, atol=0.02)
        posed = {"signs": 1, "bounds": solver.bounds, "fit_intercept": solver.fit_intercept}
        check_certificate(solution, rows, y, weights=weights, **posed, rel=1e-8)
        np.testing.assert_allclose(solutions.predict(rows)[:, number], solution.predict(rows), rtol=1e-9)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_frames_keep_their_names(kind, tmp_path):
    frame = pd.DataFrame(X).add_prefix("x")
    solutions = replace(NNLS, signs={"x0": 1}).solve_many(frame, kind({"u": Y[:, 0], "v": Y[:, 1]}))
    assert solutions.target_names == ("u", "v") and solutions[-1].feature_names == tuple(frame)
    np.testing.assert_allclose(solutions.predict(frame.iloc[:, ::-1]), X @ solutions.coefs.T)
    solutions[1].save(tmp_path / "model")
    np.testing.assert_array_equal(Solution.load(tmp_path / "model").coef, solutions.coefs[1])
    assert len(solutions[:1]) == 1 and "targets=2" in repr(solutions)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, pd.DataFrame])
def test_labels(layout):
    labels = np.column_stack([Y[:, :3] > Y[:, :3].mean(axis=0), np.zeros(100, bool)])
    solver = Solver("logistic", lam=0.01, fit_intercept=True, n_threads=2)
    solutions = solver.solve_many(X, layout(labels))
    predicted = solutions.predict(X)
    assert predicted.dtype == bool and not predicted[:, 3].any()
    np.testing.assert_array_equal(predicted[:, 1], solver.solve(X, labels[:, 1]).predict(X))


def test_sparse_counts():
    counts = sparse.csr_array(RNG.poisson(0.5, (100, 3)))
    for loss in ("poisson", "squared"):
        solver = Solver(loss, lam=0.1, fit_intercept=True)
        alone = solver.solve(X, counts.toarray()[:, 2])
        np.testing.assert_allclose(solver.solve_many(X, counts).predict(X)[:, 2], alone.predict(X))


def test_many_targets_need_little_memory_and_threads_change_nothing(capsys):
    targets = np.tile(Y, 4000).astype(np.float32)
    tracemalloc.start()
    solutions = replace(NNLS, verbose=True).solve_many(X, targets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * solutions.coefs.nbytes + 3e6 and "48000/48000" in capsys.readouterr().err
    np.testing.assert_array_equal(replace(NNLS, n_threads=2).solve_many(X, targets).coefs, solutions.coefs)


def test_dual_coef_is_never_built_from_changed_data():
    targets = Y.copy()
    solutions = NNLS.solve_many(X, targets)
    targets[:, 0] += 1
    with pytest.raises(RuntimeError, match="has changed"):
        solutions[0].dual_coef  # noqa: B018
    np.testing.assert_allclose(solutions[1].dual_coef, Y[:, 1] - solutions[1].predict(X), atol=1e-9)


def test_one_warning_for_all():
    with pytest.warns(ConvergenceWarning, match="12 of 12 targets.*target 0.*max_epochs=1") as caught:
        assert not Solver("absolute", lam=0.1, max_epochs=1).solve_many(X, Y).converged.any()
    assert len(caught) == 1
    with pytest.warns(AdviceWarning, match="default lam") as caught:
        Solver("squared", fit_intercept=True).solve_many(X / 100, Y)
    assert len(caught) == 1


def test_the_regressor_takes_many_targets():
    model = SignConstrainedRegressor(signs=1, lam=0).fit(X, Y)
    assert model.coef_.shape == (12, 8) and model.intercept_.shape == (12,) and model.score(X, Y) > 0.05
    np.testing.assert_allclose(
        model.predict(X)[:, 3], SignConstrainedRegressor(signs=1, lam=0).fit(X, Y[:, 3]).predict(X)
    )


@pytest.mark.parametrize(
    ("loss", "rows", "targets", "message"),
    [
        *[
            (loss, X, np.where(Y[5, 7] == Y, np.nan, Y), "Y has NaN .* row 5, column 7")
            for loss in ("squared", "huber")
        ],
        ("squared", X, Y * 1e200, "Y has a value whose square overflows"),
        ("squared", X, Y[:, 0], "for one target use solve"),
        ("squared", X, Y[1:], "X has 100 rows but Y has 99"),
        ("squared", X, Y.astype(str), "Y must hold numbers"),
        ("squared", da.from_array(X), Y, "solve_many would gather"),
        ("poisson", X, -Y, "Y must be at least 0 .* row 0, column 0"),
        ("hinge", X, Y, "Y must hold two labels"),
        ("softmax", X, Y, "one score"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_errors(loss, rows, targets, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Solver(loss, lam=1).solve_many(rows, targets)


@pytest.mark.parametrize("loss", ["squared", "huber"])
def test_a_pickle_holds_the_dual_coefficients_and_not_the_data(loss):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2000, 50))
    model = SignConstrainedRegressor(loss, signs=+1).fit(rows, rows[:, :2] + rng.normal(size=(2000, 2)))
    content, alphas = pickle.dumps(model), [solution.dual_coef for solution in model.solutions_]
    assert len(content) < 1.5 * 8 * 2000 * 2 and rows[0].tobytes() not in content
    rows[:] = 0
    np.testing.assert_array_equal([solution.dual_coef for solution in pickle.loads(content).solutions_], alphas)


def test_a_result_whose_data_has_changed_can_still_be_pickled():
    rows = X.copy()
    solutions = Solver("squared", lam=0.1).solve_many(rows, Y)
    rows *= 2
    loaded = pickle.loads(pickle.dumps(solutions))
    np.testing.assert_array_equal(loaded.coefs, solutions.coefs)
    with pytest.raises(RuntimeError, match="has changed"):
        loaded[0].dual_coef  # noqa: B018
