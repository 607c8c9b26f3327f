"""Check that an installed scopt runs every algorithm, away from its checkout."""

import numpy as np

import scopt

assert "site-packages" in scopt.__file__, scopt.__file__
X = np.random.default_rng(0).normal(size=(100, 20))
for algorithm in ("sdca", "pegasos", "newton"):
    for loss in ("hinge", "logistic", "max_hinge"):
        solution = scopt.Solver(loss, signs=1, lam=0.1, algorithm=algorithm).solve(X, X[:, 0] > X[:, 1])
        assert solution.converged and solution.coef.min() >= 0, (algorithm, loss)
print("scopt", scopt.__version__, "runs")
