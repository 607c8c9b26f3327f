"""No L2 penalty, penalty factors and standardising, against Clarabel."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from benchmarks import workloads
from hypothesis import given
from hypothesis import strategies as st
from reference import ALL, PAPER, check_brackets, check_certificate, make_data, optimum, scales
from scipy import optimize, sparse

from scopt import AdviceWarning, ConvergenceWarning, Solver, losses
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressor

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
FACTORS, UNITS = np.array([0, 2, 0.5, 0, 1, 1]), np.array([1e-4, 1, 30, 1e5, 1, 0.1])
WEIGHTS = np.resize([1.0, 3.0, 0.5, 2.0, 0.0], 150)
PENALTIES = {
    "none": {"lam": 0},
    "lasso": {"lam": 0, "l1": 0.02},
    "factors": {"lam": 0.05, "penalty_factor": FACTORS},
    "lasso with controls": {"lam": 0, "l1": 0.02, "penalty_factor": FACTORS},
    "standardised": {"lam": 0.05, "l1": 0.01, "standardize": True, "penalty_factor": FACTORS},
}


def check(loss, X, y, solution, penalty, **posed):
    check_certificate(solution, X, y, **posed, rel=1e-8)
    options = {name: value for name, value in penalty.items() if name != "lam"}
    best = optimum(loss, X, y, penalty["lam"], **posed, **options)
    assert solution.dual <= best * (1 + 1e-9) + 1e-13
    assert not solution.converged or solution.primal <= best * (1 + 1.01e-6) + 1e-13


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_every_algorithm_reaches_the_optimum_or_refuses(loss, penalty, fit_intercept):
    X, y, signs = make_data(loss, n=150)
    X, options = X * (UNITS if penalty == "standardised" else 1), PENALTIES[penalty]
    best = optimum(loss, X, y, signs=signs, weights=WEIGHTS, fit_intercept=fit_intercept, **options)
    able = {"auto", "newton"} | ({"sdca"} if options["lam"] else set())
    able |= {"coordinate"} if loss.task != "multiclass" and loss._kernel(0).gamma else set()
    for algorithm in ("auto", "newton", "sdca", "coordinate", "pegasos"):

        def fit(rows, algorithm=algorithm):
            solver = Solver(loss, signs=signs, fit_intercept=fit_intercept, algorithm=algorithm, **options)
            return solver.solve(rows, y, sample_weight=WEIGHTS)

        if algorithm not in able:
            with pytest.raises(ValueError, match=f"needs algorithm='auto'.*, not '{algorithm}'"):
                fit(X)
            continue
        for solution in map(fit, (X, sparse.csr_array(X))):
            assert solution.converged
            check_certificate(solution, X, y, signs=signs, weights=WEIGHTS, fit_intercept=fit_intercept)
            check_brackets(solution, best)


@given(
    loss=st.sampled_from(ALL),
    penalty=st.sampled_from(list(PENALTIES.values())),
    algorithm=st.sampled_from(["auto", "newton", "sdca"]),
    n=st.integers(5, 40),
    epochs=st.integers(0, 25),
    fit_intercept=st.booleans(),
    upper=st.sampled_from([np.inf, 0.5]),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::scopt.ConvergenceWarning", "ignore::scopt.AdviceWarning")
def test_the_dual_never_exceeds_the_optimum(loss, penalty, algorithm, n, epochs, fit_intercept, upper, seed):
    X, y, signs = make_data(loss, n, 6, seed)
    X[:, 5] = X[:, 0] - X[:, 3]
    posed = {"signs": signs, "fit_intercept": fit_intercept, "bounds": (-np.inf, upper)}
    solver = Solver(loss, algorithm=algorithm if penalty["lam"] else "auto", max_epochs=epochs, **posed, **penalty)
    if loss.task != "binary" or np.ptp(y):
        check(loss, X, y, solver.solve(X, y), penalty, **posed)


@pytest.mark.filterwarnings("ignore:The classes are separable")
@pytest.mark.parametrize("penalty", ["none", "lasso", "factors", "standardised"])
@pytest.mark.parametrize(
    ("table", "loss"),
    [
        *[(table, loss) for table in ("mlc_churn", "lending_club", "cells") for loss in PAPER[:3]],
        *[(table, loss) for table in ("ames", "CPS1988") for loss in [*PAPER[3:], losses.Huber()]],
    ],
    ids=str,
)
def test_raw_real_tables(table, loss, penalty):
    X, y, signs = workloads.load_table(table)
    rows = np.random.default_rng(0).permutation(len(y))[:700]
    X, y, signs = X[rows, :80], y[rows] / (1e3 if table == "ames" else 1), signs[:80]
    options = PENALTIES[penalty] | (
        {"penalty_factor": np.resize(FACTORS, len(signs))} if penalty in ("factors", "standardised") else {}
    )
    solution = Solver(loss, signs=signs, fit_intercept=True, **options).solve(X, y)
    assert solution.converged
    check(loss, X, y, solution, options, signs=signs, fit_intercept=True)


def test_least_squares_on_cigarettes():
    frame = workloads.read_frame("AER", "CigarettesB")
    X, options = frame[["price", "income"]], {"signs": {"price": -1, "income": 1}}
    assert SignConstrainedRegressor(lam=0, **options).fit(X, frame.packs).coef_[0] == pytest.approx(-1.338, abs=1e-3)
    for own in (options, {}):
        with pytest.warns(AdviceWarning, match="default lam.*standardize=True"):
            SignConstrainedRegressor(**own).fit(X, frame.packs)


def test_one_large_column_does_not_hide_that_the_others_are_crushed():
    frame = workloads.read_frame("AER", "HousePrices")
    with pytest.warns(AdviceWarning, match="default lam"):
        SignConstrainedRegressor("huber").fit(pd.get_dummies(frame.drop(columns="price"), drop_first=True), frame.price)


@pytest.mark.parametrize("order", range(12))
def test_a_class_that_a_column_rules_out(order):
    frame = workloads.read_frame("MASS", "fgl").sample(frac=1, random_state=order)
    assert Solver("top_k_hinge", lam=0, fit_intercept=True).solve(frame.drop(columns="type"), frame.type).converged


def test_classes_do_not_drift_together():
    frame = workloads.read_frame("datasets", "iris")
    solver = Solver("softmax", lam=0, l1=0.01, standardize=True, fit_intercept=True, penalty_factor={"Sepal.Length": 0})
    assert abs(solver.solve(frame.drop(columns="Species"), frame.Species).coef).max() < 20


def test_nearly_equal_columns_get_no_false_certificate():
    rng = np.random.default_rng(0)
    start, duration = 1.7e12 + 3e10 * rng.random(5000), 10 * rng.random(5000)
    with pytest.warns(ConvergenceWarning):
        Solver("squared", lam=0).solve(np.c_[start, start + duration], duration / 10 + rng.normal(size=5000))


def test_huber_on_prices_in_dollars():
    frame = workloads.read_frame("modeldata", "ames")
    X, y = frame[["Gr_Liv_Area", "Year_Built", "Garage_Area"]], frame.Sale_Price
    X = (X - X.mean()) / X.std()
    with pytest.warns(AdviceWarning, match="default lam"):
        assert SignConstrainedRegressor("huber").fit(X, y).score(X, y) < 0.1
    assert SignConstrainedRegressor("huber", standardize=True).fit(X, y).score(X, y) > 0.68


@pytest.mark.parametrize("unit", [1e-2, 1e-9])
@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_tiny_columns_get_the_advice_on_lam(loss, unit):
    X, y, _ = make_data(loss, n=300)
    with pytest.warns(AdviceWarning, match="default lam"):
        Solver(loss, fit_intercept=True).solve(unit * X, y)


@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_sound_fits_and_fits_that_gain_nothing_get_no_advice(loss, recwarn):
    X, y, signs = make_data(loss, n=300)
    rare = np.arange(300) % 25 == 0
    for target in (y, y[::-1], rare if loss.task == "binary" else y):
        Solver(loss, fit_intercept=True).solve(X, target)
    Solver(loss, lam=1 / 300, signs=signs).solve(X / 100, y)
    Solver(loss).solve(X[:50] / 100, y[:50])
    assert not recwarn.list


@pytest.mark.parametrize(("n", "d"), [(60, 8), (30, 200), (40, 5000)])
def test_non_negative_least_squares(n, d):
    rng = np.random.default_rng(0)
    X, y = rng.random((n, d)), rng.normal(size=n) + 1
    X[:, 1] = X[:, 0]
    solution = Solver("squared", signs=1, lam=0).solve(X, y)
    assert solution.primal == pytest.approx(optimize.nnls(X, y)[1] ** 2 / 2 / n, rel=1e-6)
    check_certificate(solution, X, y, signs=1)


@pytest.mark.parametrize("d", [100, 900, 5000])
@pytest.mark.parametrize("l1", [0, 0.05])
@pytest.mark.parametrize("loss", [*PAPER, losses.Softmax()], ids=repr)
def test_more_columns_than_rows(loss, l1, d):
    X, y, signs = make_data(loss, 30, d)
    solver = Solver(loss, signs=signs, lam=0, l1=l1, fit_intercept=True)
    if l1 == 0 and loss.name in ("logistic", "softmax"):
        with pytest.warns(ConvergenceWarning, match="separable"):
            solution = solver.solve(X, y)
        assert solution.n_epochs < 60
    else:
        solution = solver.solve(X, y)
    assert solution.gap <= 1e-6 * solution.primal if l1 else solution.primal < 1e-5
    check_certificate(solution, X, y, signs=signs, fit_intercept=True, rel=1e-7)


def separable_frame(kind):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(400, 8)), columns=list("abcdefgh"))
    if kind == "rare level":
        y = frame.a + rng.logistic(size=400) > 0
        level = np.where(~y & (np.arange(400) < 12), "rare", np.resize(["x", "y"], 400))
        return frame.join(pd.get_dummies(level)), y
    return frame, {"one column": frame.c > 0.3, "two columns": frame.c > frame.e}[kind]


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
@pytest.mark.parametrize(
    ("kind", "blame"),
    [("one column", "column 'c'"), ("two columns", "columns '[ce]', '[ce]'"), ("rare level", "column 'rare'")],
)
def test_separable_classes_are_named(kind, blame, loss):
    X, y = separable_frame(kind)
    with pytest.warns(AdviceWarning if kind == "rare level" else ConvergenceWarning, match=f"separable.*{blame}\\."):
        solution = Solver(loss, lam=0, fit_intercept=True).solve(X, y)
    assert solution.n_epochs < 40 and np.isfinite(solution.coef).all() and solution.converged == (kind == "rare level")


@pytest.mark.parametrize("algorithm", ["auto", "sdca", "coordinate"])
def test_a_control_may_separate_the_classes(algorithm):
    X, y = separable_frame("one column")
    with pytest.warns(ConvergenceWarning, match="separable.*column 'c'"):
        Solver("logistic", penalty_factor={"c": 0}, fit_intercept=True, algorithm=algorithm).solve(X, y)


@pytest.mark.parametrize(
    "options", [{"signs": {"c": -1}, "positive_class": True}, {"bounds": (-50, 50)}, {"l1": 1e-4}, {"loss": "hinge"}]
)
def test_separable_classes_may_still_have_an_optimum(options):
    assert (
        Solver(**{"loss": "logistic"} | options, lam=0, fit_intercept=True)
        .solve(*separable_frame("one column"))
        .converged
    )


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_standardize_is_dividing_by_the_spread(loss, fit_intercept):
    X, y, signs = make_data(loss, n=150)
    X, y = X * UNITS + 5 * UNITS, 1e3 * y if loss.task == "regression" else y
    x_unit, y_unit = scales(X, y, loss, WEIGHTS / WEIGHTS.sum(), fit_intercept)
    solver = Solver(loss, signs=signs, lam=0.05, l1=0.01, fit_intercept=fit_intercept, tol=1e-10)
    own = replace(solver, standardize=True, bounds=(None, 0.3 * y_unit / x_unit)).solve(X, y, sample_weight=WEIGHTS)
    scaled = replace(solver, bounds=(None, 0.3)).solve(
        X / x_unit, y / y_unit if y_unit != 1 else y, sample_weight=WEIGHTS
    )
    assert own.primal == pytest.approx(scaled.primal, rel=1e-9)
    np.testing.assert_allclose(own.coef * x_unit / y_unit, scaled.coef, atol=1e-4)
    assert (
        replace(solver, standardize=True, bounds=own.bounds).solve(X, y, sample_weight=WEIGHTS, warm_start=own).n_epochs
        == 0
    )


@pytest.mark.parametrize("lam", [0, 0.1])
@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array, lambda X: X.astype(np.float32)])
def test_constant_columns_are_harmless(layout, lam):
    X, y, _ = make_data(losses.Squared())
    solver = Solver("huber", lam=lam, standardize=True, fit_intercept=True)
    solution = solver.solve(layout(np.column_stack([X, np.full(60, 0.1), np.zeros(60)])), y)
    assert not solution.coef[6:].any() and solution.primal == pytest.approx(solver.solve(X, y).primal, rel=1e-5)
    assert solver.solve(X, np.full(60, 0.1)).predict(X) == pytest.approx(0.1)


@pytest.mark.parametrize("algorithm", ["sdca", "newton", "pegasos"])
def test_factors_by_class_and_by_name(algorithm):
    X, y, _ = make_data(losses.Softmax())
    factors = {0: {"a": 5}, 2: {"a": 0.2, "c": 3}}
    solver = Solver("softmax", lam=0.1, penalty_factor=factors, standardize=True, algorithm=algorithm)
    solution = solver.solve(pd.DataFrame(X * UNITS, columns=list("abcdef")), y)
    assert solution.penalty_factor[:, 0].tolist() == [5, 1, 0.2, 1]
    check_certificate(solution, X * UNITS, y)
    check_brackets(
        solution, optimum(losses.Softmax(), X, y, 0.1, penalty_factor=solution.penalty_factor, standardize=True)
    )


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Absolute()], ids=repr)
def test_dask_threads_and_estimators_agree(loss, penalty):
    X, y, signs = make_data(loss, n=150)
    solver = Solver(loss, signs=signs, fit_intercept=True, **PENALTIES[penalty])
    kind = SignConstrainedClassifier if loss.task == "binary" else SignConstrainedRegressor
    others = [
        replace(solver, n_threads=2).solve(np.tile(X, (300, 1)), np.tile(y, 300)),
        kind(loss, signs=signs, **PENALTIES[penalty]).fit(X, y).solutions_[0],
        *(
            replace(solver, algorithm=algorithm).solve(da.from_array(X, chunks=(80, -1)), y)
            for algorithm in ["auto"] + ["sdca"] * (solver.lam > 0 and loss.task == "binary")
        ),
    ]
    assert [other.primal for other in others] == pytest.approx([solver.solve(X, y).primal] * len(others), rel=2e-6)


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, [1, 2], {"z": 1}])
def test_bad_factors(bad):
    with pytest.raises(ValueError, match="penalty_factor"):
        Solver("squared", penalty_factor=bad).solve(*make_data(losses.Squared())[:2])
