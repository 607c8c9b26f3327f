"""How often the bootstrap's 95% intervals hold the truth, inside the box and on its boundary."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from scopt import Solver
from scopt.resampling import bootstrap


def trial(loss, n, lam, resamples, rng):
    """Four signed columns, correlated by 0.5. Return which intervals hold the truth, and the share binding."""
    X = (rng.normal(size=(n, 4)) + rng.normal(size=(n, 1))) / np.sqrt(2)
    noise = rng.normal(size=n) if loss == "squared" else rng.logistic(size=n)
    truth = np.array([1, 0.5, (1.3 if loss == "squared" else 3) / np.sqrt(n), 0])  # the third is one standard error
    y = X @ truth + noise
    solver = Solver(loss, signs=+1, lam=lam, fit_intercept=True)
    result = bootstrap(solver, X, y if loss == "squared" else y > 0, n_resamples=resamples, random_state=rng)
    lower, upper = result.coef_interval()
    covered = (lower <= truth) & (truth <= upper)
    low, high = result.predict_interval(np.full((1, 4), 0.5))[:, 0]
    value = truth.sum() / 2 if loss == "squared" else 1 / (1 + np.exp(-truth.sum() / 2))
    return covered[0], covered[2], covered[3], low <= value <= high, result.binding_share[3]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--resamples", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path())
    options, rng = parser.parse_args(), np.random.default_rng(0)
    settings = [("squared", 30, 0), ("squared", 200, 0), ("logistic", 200, 0), ("squared", 200, 0.2)]
    table = pd.DataFrame(
        [np.mean([trial(*each, options.resamples, rng) for _ in range(options.trials)], axis=0) for each in settings],
        [f"{loss}, {n} rows, lam={lam}" for loss, n, lam in settings],
        ["inside", "near 0", "at 0", "prediction", "share binding at 0"],
    )
    text = f"{table.round(2).to_string()}\n\n{options.trials} data sets, {options.resamples} resamples of each.\n"
    print(text)
    (options.out / "coverage_of_intervals.txt").write_text(text)


if __name__ == "__main__":
    main()
