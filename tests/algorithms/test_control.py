"""Budgets, history, callbacks, seeds, warm starts, threads and interrupts."""

import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from reference import check_certificate, make_data
from scipy import sparse

from scopt import ConvergenceWarning, Solver, losses

X, Y, SIGNS = make_data(losses.Hinge(), n=200)
each_algorithm = pytest.mark.parametrize("algorithm", ["auto", "sdca", "pegasos", "newton"])


@each_algorithm
def test_history_runs_from_the_start_to_the_answer(algorithm):
    solution = Solver("hinge", signs=SIGNS, algorithm=algorithm).solve(X, Y)
    first, last = solution.history[0], solution.history[-1]
    assert (first.epoch, first.dual) == (0, 0) and first.primal == pytest.approx(1)
    assert (last.epoch, last.primal, last.dual) == (solution.n_epochs, solution.primal, solution.dual)
    assert (np.diff([record.seconds for record in solution.history]) > 0).all()


@each_algorithm
def test_callback_sees_every_epoch_and_may_stop(algorithm):
    seen = []
    solver = Solver("hinge", signs=SIGNS, algorithm=algorithm, callback=lambda r: seen.append(r) or r.epoch == 3)
    solution = solver.solve(X, Y)
    assert [record.epoch for record in seen] == [0, 1, 2, 3] and seen == solution.history[:4]
    assert not solution.converged
    check_certificate(solution, X, Y, signs=SIGNS)


@each_algorithm
def test_tol_zero_runs_the_whole_budget(algorithm):
    with pytest.warns(ConvergenceWarning, match="max_epochs=120"):
        assert Solver("squared", algorithm=algorithm, tol=0, max_epochs=120).solve(X, Y).n_epochs == 120


@each_algorithm
def test_max_time(algorithm):
    with pytest.warns(ConvergenceWarning, match="raise max_time"):
        solution = Solver("hinge", signs=SIGNS, algorithm=algorithm, tol=0, max_epochs=10**9, max_time=0.02).solve(X, Y)
    check_certificate(solution, X, Y, signs=SIGNS)


@pytest.mark.parametrize("algorithm", ["sdca", "pegasos"])
def test_the_seed_decides_the_result(algorithm):
    solver = Solver(algorithm=algorithm, random_state=5)
    coef = solver.solve(X, Y).coef
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solver)).solve(X, Y).coef, coef)
    for other in (6, None, np.random.default_rng(0)):
        assert (replace(solver, random_state=other).solve(X, Y).coef != coef).any()


@each_algorithm
@pytest.mark.parametrize("loss", [losses.Hinge(), losses.Logistic(), losses.TopKHinge()], ids=repr)
@pytest.mark.filterwarnings("ignore:The data pushes against")
def test_warm_starts(loss, algorithm):
    X, y, signs = make_data(loss)
    solver = Solver(loss, signs=signs, algorithm=algorithm, fit_intercept=True, lam=0.1)
    cold = solver.solve(X, y)
    assert solver.solve(X, y, warm_start=cold).n_epochs == 0
    for changed, rows, labels in [
        (replace(solver, signs=-signs), X, y),
        (solver, X[:50], y[:50]),
        (solver, X, y[::-1]),
    ]:
        warm = changed.solve(rows, labels, warm_start=cold)
        check_certificate(warm, rows, labels, signs=changed.signs, fit_intercept=True)


def test_bad_warm_starts():
    with pytest.raises(ValueError, match="warm_start has coefficients of shape"):
        Solver().solve(X[:, :3], Y, warm_start=Solver().solve(X, Y))
    with pytest.raises(TypeError, match="warm_start must be a Solution"):
        Solver().solve(X, Y, warm_start=np.zeros(6))


def test_shrinking_saves_epochs():
    epochs = [Solver("hinge", algorithm="sdca", shrinking=on).solve(X, Y).n_epochs for on in (True, False)]
    assert 2 * epochs[0] < epochs[1]


@pytest.mark.parametrize("algorithm", ["sdca", "newton"])
@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Hinge(), losses.Softmax()], ids=repr)
def test_threads_are_reproducible_and_right(loss, algorithm):
    X, y, signs = make_data(loss, n=12_000, d=40)
    solver = Solver(loss, signs=signs, lam=0.01, algorithm=algorithm, fit_intercept=True, n_threads=3)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(solver.solve, [sparse.csr_array(X)] * 2, [y, y])
    np.testing.assert_array_equal(first.coef, second.coef)
    check_certificate(first, X, y, signs=signs, fit_intercept=True)


ENDLESS_KERNEL = """
import threading, time, numpy as np
from scopt import Solver
from scopt.algorithms import interface as settings
from scopt._fit.setup import Setup
from scopt.algorithms.pegasos import driver as pegasos
from scopt.algorithms.sdca import driver as sdca
from scopt.problem.start import cold_start
solver = Solver("logistic")
problem = Setup(solver, np.random.rand(99, 9), np.arange(99) % 2, None).pose()
start = cold_start(problem)
threading.Timer(0.2, lambda: print("the GIL is free", flush=True)).start()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "sdca.Ascent(problem, start, 0, False).sweeper.run(10**15, -1)",
        "pegasos.make_stepper(problem, start, settings.Settings(0, False, None, 1, 0)).run(10**15)",
    ],
)
def test_kernels_release_the_gil_and_answer_ctrl_c(call):
    script = f"import signal; signal.signal(signal.SIGINT, signal.default_int_handler){ENDLESS_KERNEL}{call}"
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            assert b"free" in child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


@pytest.mark.parametrize("has_tqdm", [True, False])
def test_verbose(has_tqdm, capsys, monkeypatch):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    solution = Solver(verbose=True).solve(X, Y)
    shown = capsys.readouterr().err
    assert f"objective {solution.primal:.7g}, relative gap" in shown and ("epochs/s" in shown) == has_tqdm
