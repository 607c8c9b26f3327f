"""The coverage of 95% intervals where the textbook's errors fail, and the false alarms of the other tests at 5%."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn.utils.parallel import Parallel, delayed

from scopt import Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.inference import infer
from scopt.losses import NegativeBinomial


def free(loss="squared", **options):
    return Solver(loss, lam=0, fit_intercept=True, **options)


# Each design returns a solver, X, y, the first column's true coefficient, and any groups.


def treated_groups(n_groups, n_treated, rng):
    groups = np.arange(n_groups).repeat(10)
    y = rng.normal(size=n_groups)[groups] + rng.normal(size=len(groups))
    return free(), 1.0 * (groups < n_treated)[:, None], y, 0.0, groups


def fixed_effects(rng):
    groups = np.arange(30).repeat(2)
    X = np.c_[rng.normal(size=60), np.eye(30)[groups, 1:]]
    return free(), X, rng.normal(size=30)[groups] + rng.normal(size=60), 0.0, groups


def skewed_column(rng):
    return free(), rng.lognormal(size=(30, 1)), rng.normal(size=30), 0.0, None


def tiny_rates(rng):
    groups = np.arange(48).repeat(7)
    x = rng.normal(size=48)[groups] + 0.3 * rng.normal(size=len(groups))
    rates = 1e-4 * np.exp(0.15 * x) * rng.gamma(20, 0.05, 48)[groups] * rng.gamma(50, 0.02, len(groups))
    return free("poisson"), x[:, None], rates, 0.15, groups


def two_arms(risks, rng):
    is_treated = np.arange(60) < 30
    y = rng.random(60) < np.where(is_treated, *risks)
    return free("logistic"), 1.0 * is_treated[:, None], y, -np.diff(logit(risks)).item(), None


def overdispersed(loss, rng):
    x = rng.normal(size=150)
    return free(loss), x[:, None], rng.poisson(15 * np.exp(0.3 * x) * rng.gamma(1.25, 0.8, 150)), 0.3, None


def default_penalty(rng):
    x = 0.2 * rng.normal(size=100)
    return Solver("squared", fit_intercept=True), x[:, None], 5 * x + rng.normal(size=100), 5.0, None


DESIGNS = {
    "3 of 40 groups treated": partial(treated_groups, 40, 3),
    "1 of 40 groups treated": partial(treated_groups, 40, 1),
    "3 of 6 groups treated": partial(treated_groups, 6, 3),
    "fixed effects in 30 groups of 2": fixed_effects,
    "a lognormal x on 30 rows": skewed_column,
    "rates near 1e-4, in 48 groups": tiny_rates,
    "risks of 2% and 40%, on 30 each": partial(two_arms, (0.02, 0.4)),
    "risks of 8% and 8%, on 30 each": partial(two_arms, (0.08, 0.08)),
    "overdispersed, Poisson": partial(overdispersed, "poisson"),
    "overdispersed, negative binomial": partial(overdispersed, NegativeBinomial("auto")),
    "a small column, default lam": default_penalty,
}


def coverage_trial(design, rng):
    solver, X, y, truth, groups = design(rng)
    outcomes = {}
    for name, robust in {"default": False, "sandwich": True, "jackknife": "jackknife"}.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            lower, upper = infer(solver, X, y, groups=groups, robust=robust).coef_interval()[:, 0]
        outcomes[name, "covers"], outcomes[name, "warns"] = lower <= truth <= upper, bool(caught)
    return outcomes


def alarm_trial(loss, rng):
    """Only the first column of the additive model has an effect, and none of the linear model has."""
    X, is_binary = rng.uniform(-1, 1, (200, 4)), loss == "logistic"

    def draw(z):
        return rng.random(200) < expit(z) if is_binary else z + rng.normal(size=200)

    ordered = infer(free(loss, constraints="x0 <= x1 <= x2 <= x3"), X, draw(0))
    y = draw(np.sin(3 * X[:, 0]))
    model = (AdditiveClassifier if is_binary else AdditiveRegressor)(shapes={2: "linear"}, interactions=[(0, 3)])
    terms = infer(model.fit(X, y), X, y).term_table().p_value.to_numpy()
    p_values = ordered.trend_p_value, ordered.contrast("x3 - x0").p_value.item(), terms[1], terms[2], terms[4]
    return dict(zip(["trend", "contrast", "a curve", "a line", "a pair"], np.less(p_values, 0.05)))


def cell(trial, setting, seed, count):
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.DataFrame([trial(setting, rng) for _ in range(count)]).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000, help="data sets for each row")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path())
    options = parser.parse_args()

    def run(trial, settings):
        cells = (delayed(cell)(trial, each, seed, options.trials) for seed, each in enumerate(settings.values()))
        return pd.DataFrame(Parallel(options.jobs)(cells), list(settings))

    coverages = run(coverage_trial, DESIGNS)
    coverages.columns = pd.MultiIndex.from_tuples(coverages.columns)
    tables = coverages, run(alarm_trial, {"normal": "squared", "binary": "logistic"})
    text = "\n\n".join(table.to_string(float_format="{:.3f}".format) for table in tables)
    text += f"\n\n{options.trials} data sets for each row.\n"
    print(text)
    (options.out / "coverage_in_hard_cases.txt").write_text(text)


if __name__ == "__main__":
    main()
