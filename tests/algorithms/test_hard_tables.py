"""Default options on raw and awkward tables."""

import numpy as np
import pandas as pd
import pytest
from benchmarks import workloads
from reference import MULTICLASS, PAPER, check_certificate, make_data, optimum
from scipy import sparse
from sklearn import datasets

from scopt import ConvergenceWarning, Solver, losses

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
KINDS = ["scales", "years", "redundant", "separable", "rare", "wide"]


def awkward_table(kind, loss):
    rng = np.random.default_rng(1)
    n, d = {"rare": (1000, 5), "wide": (12, 300)}.get(kind, (80, 9))
    X, truth = rng.normal(size=(n, d)), rng.normal(size=d)
    z = X @ truth + (kind != "separable") * rng.normal(size=n)
    signs = np.sign(truth) * np.resize([1, 0, 1 if kind == "separable" else -1], d)
    if kind == "scales":
        X *= np.logspace(-6, 6, d)
    elif kind == "years":
        X[:, 0] = np.round(2000 + 8 * X[:, 0])
    elif kind == "redundant":
        X = np.column_stack([X, X[:, :2], np.full(n, 5.0), np.zeros(n), np.eye(3)[rng.integers(3, size=n)]])
        signs = np.r_[signs, signs[:2], 0, 1, 0, 0, 1]
    if loss.task == "regression" and kind != "rare":
        return X, z, signs
    return X, np.where(z >= (z.max() if kind == "rare" else np.median(z)), 1.0, -1.0), signs


def check_default_fit(loss, X, y, signs, fit_intercept, lam=None, algorithm="auto", against_clarabel=True):
    solution = Solver(loss, signs=signs, lam=lam, fit_intercept=fit_intercept, algorithm=algorithm).solve(X, y)
    assert solution.converged and solution.gap <= 1e-6 * solution.primal + 1e-13 * (loss in PAPER[3:])
    check_certificate(solution, X, y, signs=signs, fit_intercept=fit_intercept, rel=1e-7)
    if against_clarabel:
        best = optimum(loss, X, y, solution.lam, signs=signs, fit_intercept=fit_intercept)
        assert solution.dual <= best + 1e-13 + 1e-9 * best and solution.primal <= best + 1e-13 + 1.01e-6 * best


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("lam", [1e-10, None, 1e3])
@pytest.mark.parametrize("loss", PAPER, ids=repr)
@pytest.mark.parametrize("kind", KINDS)
def test_made_up_tables(kind, loss, lam, fit_intercept):
    check_default_fit(loss, *awkward_table(kind, loss), fit_intercept, lam)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("loss", [losses.Hinge(), losses.SmoothHinge(), losses.Logistic(), *MULTICLASS[:3]], ids=repr)
@pytest.mark.parametrize(("n", "d", "lam"), [(30, 5, 1e-6), (10, 40, 1e-8), (200, 8, 1e3)])
def test_newton_with_several_troubles_at_once(n, d, lam, loss, seed):
    """Covers singular Hessians, alphas near 1e-20, and a primal that settles long before the dual."""
    X, y, signs = make_data(loss, n, d, seed)
    X *= np.logspace(-6, 6, d)
    X[:, 0] = 2000 + np.arange(n) % 17
    check_default_fit(loss, X, y, signs, True, lam, "newton", against_clarabel=False)


def marginal_signs(X, y):
    return np.sign(X.T @ (y - y.mean())) * (np.arange(X.shape[1]) % 3 > 0)


def labelled(loss, target):
    return target if loss.task == "regression" else np.where(target >= np.median(target), 1.0, -1.0)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("loss", PAPER, ids=repr)
@pytest.mark.parametrize("name", ["breast_cancer", "diabetes", "water"])
def test_real_tables_unscaled(name, loss, fit_intercept, request):
    if name == "water":
        frame = pd.read_csv(request.getfixturevalue("data_folder") / "FecalWater.csv.xz").select_dtypes("number")
        frame = frame.fillna(frame.median())
        target, X = frame.pop("ecoli").to_numpy(), frame.to_numpy()
    elif name == "diabetes":
        X, target = datasets.load_diabetes(return_X_y=True, scaled=False)
    else:
        X, target = datasets.load_breast_cancer(return_X_y=True)
    y = labelled(loss, target.astype(float))
    check_default_fit(loss, X, y, marginal_signs(X, y), fit_intercept)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("loss", ["softmax", "max_hinge", "top_k_hinge"])
@pytest.mark.parametrize("load", [datasets.load_wine, datasets.load_digits])
def test_multiclass_tables_unscaled(load, loss, fit_intercept):
    X, y = load(return_X_y=True)
    signs = np.array([marginal_signs(X, y == label) for label in np.unique(y)])
    check_default_fit(loss, X, y, signs, fit_intercept, against_clarabel=False)


@pytest.mark.parametrize("algorithm", ["auto", "sdca", "newton"])
@pytest.mark.parametrize("loss", PAPER + MULTICLASS[:2], ids=repr)
def test_a_tolerance_beyond_float64_stops_promptly(loss, algorithm):
    X, y, signs = make_data(loss)
    with pytest.warns(ConvergenceWarning, match="float64"):
        solution = Solver(loss, signs=signs, tol=1e-30, algorithm=algorithm, max_epochs=10**7).solve(X, y)
    assert not solution.converged and solution.n_epochs < 10**5 and solution.gap < 1e-9


def test_columns_beyond_float64_stop_promptly():
    X, y, _ = make_data(losses.Hinge())
    with pytest.warns(ConvergenceWarning, match="float64"):
        solution = Solver("hinge", lam=1e-10).solve(X * 1e14, y)
    assert not solution.converged and solution.n_epochs < 1000


@pytest.mark.parametrize("loss", PAPER, ids=repr)
def test_a_perfect_fit_by_the_intercept_converges(loss):
    X, _, signs = make_data(loss)
    solution = Solver(loss, signs=signs, fit_intercept=True).solve(X, np.ones(60))
    assert solution.converged and solution.primal < 1e-14


def test_auto_records_a_change_over():
    X, y, signs = make_data(losses.Hinge(), n=30, d=20)
    X[:, 0] += 100
    assert Solver("hinge", signs=signs).solve(X, y).algorithm == "sdca+newton"
    assert Solver("hinge", signs=signs, lam=1e3).solve(X, y).algorithm == "sdca"


def test_newton_needs_a_hessian_only_for_a_sum_or_a_multiclass_kink_on_many_rows():
    X = sparse.eye_array(2, 100_000)
    assert Solver(algorithm="newton").solve(X, [0, 1]).converged
    with pytest.raises(ValueError, match=r"sum_to with at most 4096 .* 100000 features"):
        Solver(algorithm="newton", sum_to=1).solve(X, [0, 1])
    assert Solver("max_hinge", algorithm="newton").solve(X, [0, 1]).converged
    with pytest.raises(ValueError, match=r"a kink with at most 4096 .* x 2 classes"):
        Solver("max_hinge", algorithm="newton").solve(sparse.eye_array(3000), np.arange(3000) % 2)


@pytest.mark.parametrize(
    ("name", "known"),
    {
        "phishing": 0.159288,
        "w8a": 0.134764,
        "covtype": 0.606287,
        "covtype_raw": 0.606072,
        "imdb": 0.235643,
        "yeast": 0.310561,
        "dna": 0.093298,
        "news20": 1.29694,
    }.items(),
)
def test_known_optima(name, known, data_folder):
    X, y, signs = workloads.load(name)
    solution = Solver("softmax" if name in workloads.MULTICLASS else losses.SmoothHinge(0.01), signs=signs).solve(X, y)
    assert solution.converged and solution.primal == pytest.approx(known, rel=4e-6, abs=6e-7)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("positives", [2, 9000])
@pytest.mark.parametrize("loss", PAPER[:3], ids=repr)
def test_tall_tables_start_from_a_sample_that_may_lack_a_class(loss, positives, layout):
    X, z, signs = make_data(losses.Squared(), n=40_000, d=3)
    y = np.where(z >= np.sort(z)[-positives], 1.0, -1.0)
    check_default_fit(loss, layout(100 * X), y, signs, True, against_clarabel=False)


def test_sdca_on_many_short_rows_sorted_by_label():
    X, y, signs = make_data(losses.Hinge(), n=40_003, d=4)
    order = np.argsort(y)
    check_default_fit("hinge", X[order], y[order], signs, False, 1e-3, "sdca", against_clarabel=False)


@pytest.mark.parametrize("loss", ["absolute", "quantile", "huber", "squared"])
def test_the_intercept_absorbs_an_offset_of_y(loss):
    X, y, signs = make_data(losses.Squared(), n=500)
    solver = Solver(loss, signs=signs, fit_intercept=True)
    shifted = solver.solve(X, y + 1e8)
    assert shifted.gap <= 1e-6 * shifted.primal
    assert shifted.primal == pytest.approx(solver.solve(X, y).primal, rel=2e-6)


def test_rounding_in_an_imperfect_fit_is_not_called_convergence():
    X, y, _ = make_data(losses.Squared(), n=500)
    with pytest.warns(ConvergenceWarning, match="float64"):
        solution = Solver("absolute", fit_intercept=True, tol=1e-9).solve(X, y + 1e12)
    assert solution.primal == pytest.approx(Solver("absolute", fit_intercept=True).solve(X, y).primal, rel=1e-3)


def test_an_intercept_far_from_any_curvature():
    X, y, _ = make_data(losses.Logistic(), n=300)
    X[:, 0] += 2000
    assert Solver("logistic", bounds=(0.5, 2), fit_intercept=True, max_epochs=100).solve(X, y).converged


@pytest.mark.parametrize("loss", [losses.Hinge(), *MULTICLASS[:3]], ids=repr)
def test_a_class_of_tiny_weight(loss):
    X, y, _ = make_data(loss, n=300)
    weights = np.where(y == 1, 1e-7, 1)
    solution = Solver(loss, fit_intercept=True).solve(X, y, sample_weight=weights)
    check_certificate(solution, X, y, weights=weights, fit_intercept=True, rel=1e-7)


@pytest.mark.parametrize("loss", MULTICLASS[1:3], ids=repr)
def test_multiclass_faces_are_recognised_at_small_sigma(loss):
    X, y, _ = make_data(loss, n=2000, d=30)
    assert Solver(loss, fit_intercept=True, max_epochs=400).solve(X * np.logspace(-5, 5, 30), y).converged


@pytest.mark.parametrize("trouble", ["scales", "tiny lam", "years"])
def test_too_wide_for_newton(trouble):
    X, y, signs = make_data(losses.Hinge(), n=60, d=4200)
    if trouble == "scales":
        X *= np.logspace(-6, 6, 4200)
    X[:, 0] += 2000 * (trouble == "years")
    solution = Solver("hinge", signs=signs, lam=1e-10, max_epochs=3000).solve(X, y)
    assert solution.gap <= 1e-6 * solution.primal


def test_too_wide_for_newton_and_sparse_with_wild_scales():
    X = sparse.random(3000, 4200, 0.002, format="csr", random_state=0)
    y = X @ np.random.default_rng(0).normal(size=4200)
    assert Solver("squared", signs=1, fit_intercept=True).solve(X @ sparse.diags(np.logspace(-6, 6, 4200)), y).converged
