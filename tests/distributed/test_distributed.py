"""Dask input, on a real cluster of two worker processes and on the local scheduler."""

import os
import signal
from dataclasses import replace
from functools import partial, partialmethod

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.dataframe.io.parquet.arrow import ArrowDatasetEngine
from distributed import Client, LocalCluster
from reference import check_certificate, make_data
from scipy import sparse

from scopt import AdviceWarning, ConvergenceWarning, Solution, Solver, losses
from scopt.distributed import blocks, reading, runners
from scopt.estimators import SignConstrainedClassifier
from scopt.pairwise import PairwiseClassifier
from scopt.path import cross_validate_path

CHUNKS = (70, 0, 5, 1, 44)


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


def sorted_data(loss):
    """Sorted by label, so that the small blocks hold one class."""
    X, y, signs = make_data(loss, n=120)
    order = np.argsort(y, kind="stable")
    return X[order], y[order], signs


def lazy(X, csr=False):
    pieces = np.split(X, np.cumsum(CHUNKS)[:-1])
    kind = sparse.csr_matrix if csr else np.asarray
    arrays = [da.from_delayed(dask.delayed(kind)(piece), piece.shape, meta=kind(X[:0])) for piece in pieces]
    return da.concatenate(arrays) if csr else da.from_array(X, chunks=(CHUNKS, -1))


def check_against_one_machine(loss, algorithm, csr, **options):
    X, y, signs = sorted_data(loss)
    weights = np.r_[np.ones(70), np.zeros(5), np.arange(45) / 20]
    solver = Solver(loss, signs=signs, lam=0.1, fit_intercept=True, algorithm=algorithm, **options)
    solution = solver.solve(lazy(X, csr), da.from_array(y, chunks=50), sample_weight=weights)
    local = solver.solve(X, y, sample_weight=weights)
    assert solution.converged and abs(solution.primal - local.primal) <= max(solution.gap, local.gap) + 1e-14
    assert solution.algorithm == ("cocoa" if algorithm == "sdca" else "newton")
    assert isinstance(solution.dual_coef, da.Array)
    check_certificate(solution, X, y, signs=signs, weights=weights, fit_intercept=True)
    for method in (solution.decision_function, solution.predict):
        result = method(lazy(X, csr))
        assert isinstance(result, da.Array)
        np.testing.assert_array_equal(result.compute(), method(sparse.csr_array(X) if csr else X))


@pytest.mark.parametrize(
    ("loss", "algorithm", "csr"),
    [(losses.Hinge(), "auto", False), (losses.Logistic(), "sdca", True), (losses.Softmax(), "auto", True)],
    ids=str,
)
def test_cluster_matches_one_machine(client, loss, algorithm, csr):
    check_against_one_machine(loss, algorithm, csr)


@pytest.mark.parametrize(("algorithm", "csr"), [("newton", True), ("sdca", False)])
@pytest.mark.parametrize("loss", [losses.Squared(), losses.Quantile(0.3), losses.TopKHinge()], ids=repr)
def test_local_scheduler_matches_one_machine(loss, algorithm, csr):
    check_against_one_machine(loss, algorithm, csr, l1=0.01)


def test_data_frames_warm_starts_and_saving(client, tmp_path):
    X, y, _ = sorted_data(losses.Logistic())
    frame = pd.DataFrame(X, columns=list("abcdef")).assign(label=np.where(y > 0, "yes", "no"))
    table, solver = dd.from_pandas(frame, npartitions=3), Solver("logistic", signs={"a": -1, "b": 1})
    solution = solver.solve(table.drop(columns="label"), table["label"])
    local = solver.solve(frame.drop(columns="label"), frame["label"])
    np.testing.assert_allclose(solution.predict_proba(table).compute(), local.predict_proba(frame), atol=1e-2)
    for start in (solution, local):
        assert solver.solve(table.drop(columns="label"), table["label"], warm_start=start).n_epochs == 0
    solution.save(tmp_path / "model.npz")
    assert Solution.load(tmp_path / "model.npz").dual_coef.shape == (120,)


@pytest.mark.parametrize(("loss", "algorithm"), [("hinge", "cocoa"), ("logistic", "newton")])
def test_many_sparse_features_need_no_hessian(loss, algorithm):
    X = sparse.random(120, 5000, 0.01, format="csr", random_state=0)
    solution = Solver(loss).solve(da.from_array(X, chunks=(60, -1), asarray=False), np.arange(120) % 2)
    assert solution.algorithm == algorithm and solution.converged


def test_errors(client):
    X, y, _ = sorted_data(losses.Hinge())
    holed = X.copy()
    holed[72, 1] = np.nan
    with pytest.raises(ValueError, match=r"X has NaN .* row 2, column 1 \(in block 2\)"):
        Solver().solve(lazy(holed), y)
    with pytest.raises(ValueError, match="X has 120 rows but y has 119"):
        Solver().solve(lazy(X), y[1:])
    with pytest.raises(ValueError, match="not supported on Dask"):
        Solver(algorithm="pegasos").solve(lazy(X), y)
    with pytest.raises(ValueError, match="X has 2 features"):
        Solver().solve(X, y).predict(lazy(X[:, :2]))


@pytest.mark.parametrize("algorithm", ["newton", "sdca"])
def test_a_killed_worker_leaves_the_answer_unchanged(client, algorithm):
    X, y, signs = sorted_data(losses.SmoothHinge())
    killed = []

    def kill_the_busier_worker(record):
        if record.epoch == 2:
            holdings = client.has_what()
            victim = max(holdings, key=lambda worker: len(holdings[worker]))
            killed.append(client.run(os.getpid)[victim])
            os.kill(killed[0], signal.SIGKILL)

    def fit(callback):
        client.wait_for_workers(2)
        return Solver(signs=signs, lam=0.1, algorithm=algorithm, callback=callback).solve(lazy(X), y)

    calm, troubled = fit(lambda record: False), fit(kill_the_busier_worker)
    assert killed and troubled.n_epochs > 2
    np.testing.assert_array_equal(troubled.coef, calm.coef)
    np.testing.assert_array_equal(troubled.dual_coef.compute(), calm.dual_coef.compute())


@pytest.mark.parametrize("on_cluster", [False, True])
def test_shuffled_frames_and_parquet_keep_X_and_y_in_step(on_cluster, request, tmp_path):
    if on_cluster:
        request.getfixturevalue("client")
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(4000, 2)), columns=["a", "b"])
    table = dd.from_pandas(frame.assign(y=2 * frame.a - frame.b, key=rng.integers(100, size=4000)), npartitions=8)
    table.to_parquet(tmp_path)
    for source in (table.set_index("key", shuffle_method="disk"), dd.read_parquet(tmp_path)):
        solution = Solver("squared").solve(source[["a", "b"]], source.y, sample_weight=source.y.abs())
        np.testing.assert_allclose(solution.coef, [2, -1], atol=0.01)


def test_a_lazy_solution_outside_its_cluster(cluster, tmp_path):
    X, y, _ = sorted_data(losses.Logistic())
    with Client(cluster):
        solution = Solver().solve(lazy(X), y)
        assert Solver().solve(X, y, warm_start=solution).n_epochs == 0
    assert Solver().solve(X, y, warm_start=solution).n_epochs <= Solver().solve(X, y).n_epochs  # from its coefficients
    with Client(cluster):
        assert Solver().solve(lazy(X), y, warm_start=solution).n_epochs < solution.n_epochs
    with pytest.raises(RuntimeError, match="before its client closes"):
        solution.save(tmp_path / "model.npz")


def test_layers_that_would_gather_X_refuse_it():
    X, y, _ = sorted_data(losses.Logistic())
    for fit in (SignConstrainedClassifier().fit, PairwiseClassifier().fit, partial(cross_validate_path, Solver())):
        with pytest.raises(TypeError, match="would gather"):
            fit(lazy(X), y)


def wide_data(loss):
    """Wide enough for each message to go as a task of its own."""
    rng = np.random.default_rng(0)
    X = sparse.random(120, 5000, 0.02, format="csr", random_state=0)
    return X, np.sign(X @ rng.normal(size=5000)), Solver(loss, signs=rng.integers(-1, 2, 5000), lam=0.01)


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_a_killed_worker_leaves_a_wide_answer_unchanged(client, loss, monkeypatch):
    monkeypatch.setattr(blocks, "_LEAST_HISTORY", 400_000)
    X, y, solver = wide_data(loss)
    calls = []

    def fit(last_call):
        calls.clear()
        client.wait_for_workers(2)
        for name in ("run", "total"):
            monkeypatch.setattr(blocks.DaskBlocks, name, partialmethod(watched, methods[name], last_call))
        return replace(solver, tol=2e-2 if loss == "hinge" else 1e-6).solve(lazy(X.toarray(), csr=True), y)

    def watched(self, method, last_call, *arguments):
        calls.append(method)
        if len(calls) == last_call:
            holdings = client.has_what()
            os.kill(client.run(os.getpid)[max(holdings, key=lambda worker: len(holdings[worker]))], signal.SIGKILL)
        return method(self, *arguments)

    methods = dict(vars(blocks.DaskBlocks))
    calm = fit(None)
    troubled = fit(2 * len(calls) // 3)
    np.testing.assert_array_equal(troubled.coef, calm.coef)
    np.testing.assert_array_equal(troubled.dual_coef.compute(), calm.dual_coef.compute())


def test_rounds_leave_nothing_behind(client, cluster, monkeypatch):
    monkeypatch.setattr(blocks, "_LEAST_HISTORY", 300_000)
    X, y, solver = wide_data("hinge")
    counts, runner = [], runners.ClusterRunner(client)
    monkeypatch.setattr(reading, "choose_runner", lambda: runner)
    solver = replace(solver, tol=0, max_epochs=40, callback=lambda _: counts.append(len(cluster.scheduler.tasks)))
    with pytest.warns(ConvergenceWarning):
        solver.solve(da.from_array(X, chunks=(60, -1), asarray=False), y)
    assert min(counts[25:]) < 100  # each round makes five
    assert runner.bytes_in_tasks < 20 * 8 * X.shape[1]  # step sizes for each window, and nothing for each round


@pytest.mark.parametrize("loss", ["logistic", "hinge"])
@pytest.mark.parametrize("n", [3000, 60_000])
def test_a_newton_step_takes_few_rounds(loss, n, monkeypatch):
    X, y, signs = make_data(losses.Logistic(), n=n)
    rounds, one_round = [], runners.LocalRunner.round
    monkeypatch.setattr(runners.LocalRunner, "round", lambda *arguments: rounds.append(1) or one_round(*arguments))
    solver = Solver(loss, signs=signs, fit_intercept=True)
    solution = solver.solve(da.from_array(X, chunks=(n // 3, -1)), y)
    assert solution.primal == pytest.approx(solver.solve(X, y).primal, rel=1e-6)
    check_certificate(solution, X, y, signs=signs, fit_intercept=True)
    assert len(rounds) <= 10 + (1 if n > 3000 or loss == "logistic" else 2.7) * solution.n_epochs


def test_only_the_columns_in_use_are_read(tmp_path, monkeypatch):
    frame = pd.DataFrame(np.random.default_rng(0).random((300, 150))).add_prefix("c")
    dd.from_pandas(frame, npartitions=3).to_parquet(tmp_path)
    read, original = set(), ArrowDatasetEngine._arrow_table_to_pandas
    monkeypatch.setattr(
        ArrowDatasetEngine,
        "_arrow_table_to_pandas",
        lambda table, *rest, **named: (
            read.update(table.column_names if len(table) else ()) or original(table, *rest, **named)
        ),
    )
    table = dd.read_parquet(tmp_path)
    solution = Solver("squared", lam=0).solve(table[["c3", "c1"]], table["c7"])
    assert {name for name in read if name.startswith("c")} == {"c1", "c3", "c7"}
    np.testing.assert_allclose(solution.coef, np.linalg.lstsq(frame[["c3", "c1"]], frame["c7"])[0])


def test_frames_with_other_partitions_are_matched_by_position():
    frame = pd.DataFrame(np.random.default_rng(0).random((90, 3)), columns=list("aby"))
    y = dd.from_pandas(frame["y"].set_axis(range(100, 190)), npartitions=3)
    for count in (2, 3):
        solution = Solver("squared", lam=0).solve(dd.from_pandas(frame[["a", "b"]], npartitions=count), y)
        np.testing.assert_allclose(solution.coef, np.linalg.lstsq(frame[["a", "b"]], frame["y"])[0])


def test_frames_from_files_and_from_memory(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).random((400, 15))).add_prefix("c")
    (held := dd.from_pandas(frame, npartitions=8)).to_parquet(tmp_path)
    stored, expected = dd.read_parquet(tmp_path), np.linalg.lstsq(frame[["c0", "c1"]], frame["c2"])[0]
    for X, y in [(held, stored), (stored, held)]:
        np.testing.assert_allclose(Solver("squared", lam=0).solve(X[["c0", "c1"]], y["c2"]).coef, expected)


def test_separate_shuffles_are_warned_of():
    frame = pd.DataFrame(np.random.default_rng(0).random((400, 3)), columns=list("aby"))
    table = dd.from_pandas(frame.assign(key=np.arange(400) % 7), npartitions=4).shuffle("key", shuffle_method="disk")
    solver = Solver("squared", lam=0)
    for X, y in [(table[["a", "b"]], table.y.values), (table[["a", "b"]].values, table.y.values)]:
        with pytest.warns(AdviceWarning, match="separate shuffles"):
            solver.solve(X, y)
    rows = table.to_dask_array()
    np.testing.assert_allclose(
        solver.solve(rows[:, :2], rows[:, 2]).coef, solver.solve(frame[["a", "b"]], frame.y).coef
    )
