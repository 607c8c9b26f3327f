"""How often 95% intervals hold the truth, and how often the test of the constraints gives a false alarm."""

import argparse
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.utils.parallel import Parallel, delayed

from scopt import Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.inference import infer
from scopt.resampling import bootstrap

OUTCOMES = {"squared": "normal", "logistic": "binary", "poisson": "count"}
# (rows, neighbours at 0, correlation). Equal correlations cannot be far below 0, so a negative one is that between the
# two columns with an effect and the others.
DESIGNS = [(30, 1, 0.7), (30, 1, -0.7), (150, 13, 0.8), (220, 20, -0.5), (1000, 20, 0.7)]


def draw_y(loss, z, rng):
    if loss == "squared":
        return z + rng.normal(size=len(z))
    return rng.random(len(z)) < expit(z) if loss == "logistic" else rng.poisson(np.exp(z))


def draw_X(n, zeros, correlation, rng):
    share = abs(correlation)
    X = np.sqrt(share) * rng.normal(size=(n, 1)) + np.sqrt(1 - share) * rng.normal(size=(n, zeros + 2))
    X[:, :2] *= -1 if correlation < 0 else 1
    return X


def coverage_trial(loss, design, rng, resamples=0):
    """All columns are signed +1. The first has a clear effect, the second one of about a standard error, and the others
    none. Return which of the first three intervals hold the truth, and whether the bootstrap has warned."""
    (n, zeros, correlation), X = design, draw_X(*design, rng)
    error = (2 if loss == "logistic" else 1) / np.sqrt(n * (1 - abs(correlation)))
    truth = np.array([0.5 if loss == "poisson" else 1.0, error, *[0.0] * zeros])
    y, solver = draw_y(loss, X @ truth, rng), Solver(loss, signs=+1, lam=0, fit_intercept=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bootstrap(solver, X, y, n_resamples=resamples, random_state=rng) if resamples else infer(solver, X, y)
    lower, upper = result.coef_interval()
    return *((lower <= truth) & (truth <= upper))[:3], any("unreliable" in str(each.message) for each in caught)


def alarm_trial(loss, design, rng):
    """Every coefficient is 0, which is the truth most likely to raise a false alarm."""
    X, solver = draw_X(*design, rng), Solver(loss, signs=+1, lam=0, fit_intercept=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return infer(solver, X, draw_y(loss, np.zeros(len(X)), rng)).constraints_p_value < 0.05


def linear_cell(seed, loss, design, options):
    rng = np.random.default_rng(seed)
    inside, near, on, _ = np.mean([coverage_trial(loss, design, rng) for _ in range(options.trials)], axis=0)
    alarms = np.mean([alarm_trial(loss, design, rng) for _ in range(options.trials // 2)])
    trials = [coverage_trial(loss, design, rng, options.resamples) for _ in range(options.bootstraps)]
    covered, _, _, warned = np.mean(trials, axis=0)
    return {"inside": inside, "near": near, "on": on, "false alarms": alarms, "bootstrap": covered, "it warns": warned}


def additive_trial(loss, n, rng):
    """Return the share of the rows of each variable's table whose interval holds the true effect."""
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=["step", "wave", "flat", "concave"])
    effects = pd.DataFrame({"step": expit(8 * X.step), "wave": np.sin(3 * X.wave) / 2, "flat": 0.0})
    effects["concave"] = np.sqrt(X.concave + 1)
    effects -= effects.mean()
    shapes = dict.fromkeys(("step", "flat", "concave"), "increasing")
    y = draw_y(loss, effects.sum(axis=1).to_numpy(), rng)
    model = (AdditiveClassifier if loss == "logistic" else AdditiveRegressor)(loss=loss, shapes=shapes).fit(X, y)
    table = infer(model, X, y).table()
    truths = [effects[row.variable][X[row.variable].between(row.lower, row.upper)].mean() for row in table.itertuples()]
    return ((table.effect_low <= truths) & (truths <= table.effect_high)).groupby(table.variable, sort=False).mean()


def additive_cell(seed, loss, n, options):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.DataFrame([additive_trial(loss, n, rng) for _ in range(options.curves)]).mean()


def skewed_trial(n, rng):
    """Return whether the band of log(x) holds the truth at three percentiles of a lognormal x, and whether the interval
    of a treatment does. The treatment is more likely where x is large, so it takes up any misfit of the curve."""
    x, points = rng.lognormal(size=(n, 1)), np.exp([[-1.645], [0], [1.645]])
    y = np.log(x[:, 0]) + 0.3 * rng.normal(size=n)
    low, high = infer(AdditiveRegressor(shapes="increasing").fit(x, y), x, y).predict_interval(points)
    X = pd.DataFrame({"x": x[:, 0], "treated": np.log(x[:, 0]) + 0.5 * rng.normal(size=n) > 1.5})
    y = y + 0.5 * X.treated
    treated = infer(AdditiveRegressor(shapes={"x": "increasing"}).fit(X, y), X, y).table().iloc[-1]
    truths, effect = np.log(points[:, 0]), 0.5 * (1 - X.treated.mean())
    return *((low <= truths) & (truths <= high)), treated.effect_low <= effect <= treated.effect_high


def skewed_cell(seed, loss, n, options):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        covered = np.mean([skewed_trial(n, rng) for _ in range(5 * options.curves)], axis=0)
    return dict(zip(["5th percentile", "median", "95th percentile", "treatment"], covered))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1500, help="data sets for each coverage of infer")
    parser.add_argument("--bootstraps", type=int, default=30, help="data sets for each coverage of the bootstrap")
    parser.add_argument("--resamples", type=int, default=100)
    parser.add_argument("--curves", type=int, default=40, help="data sets for each additive model")
    parser.add_argument("--most-rows", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path())
    options = parser.parse_args()

    def run(cell, settings, names):
        rows = Parallel(options.jobs)(delayed(cell)(seed, *each, options) for seed, each in enumerate(settings))
        index = pd.MultiIndex.from_tuples(
            [(OUTCOMES[loss], *np.array(rest, object).ravel()) for loss, rest in settings], names=names
        )
        return pd.DataFrame(rows, index).rename_axis(columns=None).to_string(float_format="{:.3f}".format)

    designs = [design for design in DESIGNS if design[0] <= options.most_rows]
    linear = run(linear_cell, list(product(OUTCOMES, designs)), ["outcome", "rows", "neighbours", "correlation"])
    sizes = [n for n in (200, 1000) if n <= max(options.most_rows, 200)]
    additive = run(additive_cell, list(product(OUTCOMES, sizes)), ["outcome", "rows"])
    sizes = [n for n in (300, 3000) if n <= max(3 * options.most_rows, 300)]
    skewed = run(skewed_cell, [("squared", n) for n in sizes], ["outcome", "rows"])
    text = (
        f"{linear}\n\n{options.trials} data sets for each coverage, and half as many for the false alarms at 5%.\n"
        f"The bootstrap's is that of the truth inside, on {options.bootstraps} data sets with {options.resamples} "
        f"resamples of each.\n\n{additive}\n\nAdditive models with their default options, on {options.curves} data "
        f"sets each.\n\n{skewed}\n\nThe logarithm of a lognormal column, and a treatment correlated with it, on "
        f"{5 * options.curves} data sets each.\n"
    )
    print(text)
    (options.out / "coverage_of_intervals.txt").write_text(text)


if __name__ == "__main__":
    main()
