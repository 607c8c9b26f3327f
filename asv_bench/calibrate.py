"""Measure the unit costs from which algorithm="auto" chooses, and print them beside those in use."""

import numpy as np
from benchmarks.timing import best_time, table
from scipy import linalg, optimize, sparse
from threadpoolctl import threadpool_limits

from scopt import Solver
from scopt._fit.setup import Setup
from scopt.algorithms.auto import costs
from scopt.algorithms.coordinate._descent import Descent
from scopt.algorithms.newton.smooth import SmoothNewton
from scopt.algorithms.sdca.driver import Ascent
from scopt.matrix.by_columns.columns import take_columns, transpose
from scopt.problem.gradient import certify_gradient
from scopt.problem.problem import Problem
from scopt.problem.start import cold_start

RNG = np.random.default_rng(0)


def nanoseconds(function) -> float:
    return 1e9 * best_time(function)[0]


def pose(n: int, d: int, per_row: int | None = None) -> Problem:
    X = RNG.normal(size=(n, d))
    X = X if per_row is None else sparse.csr_array(X * (RNG.random((n, d)) < per_row / d))
    return Setup(Solver("logistic", signs=1, l1=1e-9), X, RNG.random(n) < 0.5, None).pose()


def by_row_and_entry(timed) -> np.ndarray:
    problems = [pose(20_000, 500, per_row) for per_row in (5, 30, 100)]
    work = [[problem.data.n_rows, problem.data.n_stored] for problem in problems]
    return optimize.nnls(np.array(work, float), [timed(problem) for problem in problems])[0]


def time_sweep(problem: Problem) -> float:
    problem = Problem(problem.data, problem.penalty.with_strength(problem.penalty.lam, 0.0))
    sweeper = Ascent(problem, cold_start(problem), 0, False).sweeper
    return nanoseconds(lambda: sweeper.run(problem.data.n_rows, -np.inf))


def time_pass(problem: Problem) -> float:
    return nanoseconds(lambda: certify_gradient(problem, np.full((problem.data.n_features + 1, 1), 0.01)))


def time_descent() -> float:
    problem, n = pose(20_000, 500, 30), 20_000
    columns = transpose(take_columns(problem.data.local.whole.X, np.arange(500)))
    rows = np.full(n, 1 / n), RNG.normal(size=n) / n
    return nanoseconds(lambda: Descent(columns, problem.penalty, np.zeros((501, 1)), *rows).run(0, 1e7)) / 1e7


def measure() -> dict[str, float]:
    dense, tiny, square = pose(10_000, 100), pose(20, 3), np.eye(1000) + 1
    gram = nanoseconds(lambda: SmoothNewton(dense, cold_start(dense).model))
    newton = SmoothNewton(tiny, cold_start(tiny).model)
    return {
        **dict(zip(("SWEEP_ROW", "SWEEP_ENTRY"), by_row_and_entry(time_sweep))),
        **dict(zip(("PASS_ROW", "PASS_ENTRY"), by_row_and_entry(time_pass))),
        "GRAM_CYCLE": gram / 10_000 / dense.data.local.whole.tiling.gram_cycles(),
        "FACTOR_CUBE": nanoseconds(lambda: linalg.cholesky(square, check_finite=False)) / 1000**3,
        "HESSIAN_ENTRY": nanoseconds(lambda: square + square.T) / 1000**2,
        "NEWTON_CALLS": nanoseconds(lambda: newton.advance(*newton.direction()[:2])),
        "DESCENT_ENTRY": time_descent(),
    }


if __name__ == "__main__":
    with threadpool_limits(1):
        rows = [[name, f"{getattr(costs, name):.3g}", f"{value:.3g}"] for name, value in measure().items()]
    print(table([["cost (ns)", "in use", "measured"], *rows]))
