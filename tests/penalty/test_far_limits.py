"""A limit that does not bind changes nothing, however vast it is."""

import numpy as np
import pytest
from reference import make_data
from scipy.optimize import LinearConstraint

from scopt import Solver, losses
from scopt.inference import infer
from scopt.path import solve_path

ROWS = [[1, -1, 0], [0, 1, 1]]
LIMITS = {
    "rows": lambda vast: {"constraints": LinearConstraint(ROWS, -vast, [0, 0.5])},
    "only slack rows": lambda vast: {"constraints": LinearConstraint(ROWS, -vast, vast)},
    "bounds": lambda vast: {"bounds": (-vast, [vast, 0.1, vast])},
    "bounds and a sum": lambda vast: {"bounds": (-vast, vast), "sum_to": 1},
}
each_kind = pytest.mark.parametrize("limits", LIMITS.values(), ids=LIMITS)


@each_kind
@pytest.mark.parametrize("vast", [1e9, 1e20, 1e300])
@pytest.mark.parametrize("lam", [None, 0])
@pytest.mark.parametrize("loss", [losses.Squared(), losses.Logistic(), losses.Absolute()], ids=repr)
def test_a_vast_limit_is_no_limit(loss, lam, vast, limits):
    X, y, _ = make_data(loss, 100, 3)
    ours, unlimited = (Solver(loss, lam=lam, fit_intercept=True, **limits(v)).solve(X, y) for v in (vast, np.inf))
    assert ours.converged
    np.testing.assert_allclose(ours.coef, unlimited.coef, atol=1e-5)
    if "constraints" in limits(vast):
        np.testing.assert_allclose(*(each.constraint_table().multiplier for each in (ours, unlimited)), atol=1e-5)


@each_kind
def test_nor_is_it_one_for_paths_many_targets_warm_starts_or_intervals(limits):
    X, y, _ = make_data(losses.Squared(), 100, 3)

    def results(solver):
        return [
            solve_path(solver, X, y, l1s=[0.1, 0.01, 0]).coefs,
            solver.solve_many(X, np.c_[y, -y]).coefs,
            solver.solve(X, y**3, warm_start=solver.solve(X, y)).coef,
            infer(solver, X, y).coef_interval(),
        ]

    ours, unlimited = (results(Solver("squared", lam=0, **limits(v))) for v in (1e20, np.inf))
    for first, second in zip(ours, unlimited):
        np.testing.assert_allclose(first, second, atol=1e-5)


@pytest.mark.parametrize("limit", [{"bounds": (-np.inf, [5000, np.inf])}, {"constraints": "x0 - x1 <= 10000"}], ids=str)
def test_a_far_limit_that_binds_is_obeyed(limit):
    x, z = np.random.default_rng(0).normal(size=(2, 100))
    solution = Solver("squared", lam=0, **limit).solve(np.c_[x + 1e-4 * z, x], z + 0.1 * np.roll(z, 1))
    assert solution.converged and solution.coef[0] == pytest.approx(5000, abs=0.1)
