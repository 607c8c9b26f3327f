import numpy as np
import pytest

from scopt import Solver
from scopt._fit.setup import Setup
from scopt.problem.monitor import Budget, Monitor
from scopt.problem.start import cold_start
from scopt.problem.stopping_rule import passes_despite_rounding

X = np.random.default_rng(0).normal(size=(40, 3))


@pytest.mark.parametrize(("excess", "passes"), [(1e-3, False), (-1e-3, False), (1e-9, True), (-1e-9, True)])
def test_a_dual_above_the_primal_counts_as_a_gap(excess, passes):
    problem = Setup(Solver("squared"), X, X[:, 0]).pose()
    start = cold_start(problem)
    primal, dual = start.primal, start.primal * (1 + excess)
    monitor = Monitor(problem, Budget(1e-6, 100), 0.0)
    assert monitor.record(start._replace(dual=dual)) == passes
    assert monitor.history[-1].gap >= 0
    assert passes_despite_rounding(1e-6, primal, dual, 0.0) == passes


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("noise", [0, 1e-17, 1e-9, 1])
def test_one_target_and_many_agree_on_what_is_perfect(noise, fit_intercept):
    y = X @ [1, 2, 3] + noise * np.random.default_rng(1).normal(size=40)
    solver = Solver("squared", signs=+1, lam=0, fit_intercept=fit_intercept)
    for solution in (solver.solve(X, y), solver.solve_many(X, np.c_[y, y])[0]):
        assert solution.converged and (solution.dual == 0) == (noise < 1e-15)
