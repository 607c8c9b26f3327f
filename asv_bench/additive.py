"""Additive models against their peers: held-out scores on raw tables, scorecards, and time and memory on a million
rows."""

import argparse
import importlib.util
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from benchmarks import shaped_tables
from benchmarks.timing import in_child, machine, table
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import KFold, StratifiedKFold
from threadpoolctl import threadpool_limits

from scopt.additive import AdditiveClassifier, AdditiveRegressor, Scorecard
from scopt.additive._basis.design import Design
from scopt.additive._input.columns import Table
from scopt.additive._input.options import read_options
from scopt.additive._input.training import read_training
from scopt.estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV
from scopt.matrix.by_rows.products import scores

# Each takes (the training frame, its y, the directions, the test frame), and returns the test rows' scores.


def additive(X: Any, y: np.ndarray, signs: dict[str, int], test: Any, **options: Any) -> np.ndarray:
    model = (AdditiveClassifier if y.dtype == bool else AdditiveRegressor)(shapes=signs, **options).fit(X, y)
    return model.decision_function(test) if y.dtype == bool else model.predict(test)


def numeric(X: Any, test: Any) -> tuple[Any, Any]:
    """Dummies for levels; for a missing number, the training median and a flag."""
    both = pd.get_dummies(pd.concat([X, test]), dtype=float)
    flags = both.loc[:, both.isna().any()].isna().add_suffix("_missing")
    both = both.fillna(both[: len(X)].median()).join(flags).astype(float)
    both = both.loc[:, both[: len(X)].nunique() > 1]
    return both[: len(X)], both[len(X) :]


def linear(X: Any, y: np.ndarray, signs: dict[str, int], test: Any) -> np.ndarray:
    X, test = numeric(X, test)
    model = (SignConstrainedClassifierCV if y.dtype == bool else SignConstrainedRegressorCV)(signs=signs).fit(X, y)
    return model.solutions_[0].decision_function(test)


def glum_splines(X: Any, y: np.ndarray, signs: dict[str, int], test: Any) -> np.ndarray:
    from glum import GeneralizedLinearRegressor

    X, test = numeric(X, test)
    names = [f"x{k}" for k in range(X.shape[1])]
    terms = [
        f"bs({name}, df=5, extrapolation='clip')" if X[column].nunique() > 10 else name
        for name, column in zip(names, X)
    ]
    rules = {name: "increasing" if signs[old] > 0 else "decreasing" for name, old in zip(names, X) if old in signs}
    model = GeneralizedLinearRegressor(
        family="binomial" if y.dtype == bool else "normal",
        alpha=1 / len(y),
        formula=" + ".join(terms),
        monotonic_constraints=rules,
    )
    return model.fit(X.set_axis(names, axis=1), y.astype(float)).predict(test.set_axis(names, axis=1))


def pygam(X: Any, y: np.ndarray, signs: dict[str, int], test: Any) -> np.ndarray:
    from pygam import LinearGAM, LogisticGAM, terms

    X, test = numeric(X, test)
    rules = {1: "monotonic_inc", -1: "monotonic_dec", 0: None}
    parts = [
        terms.s(k, n_splines=10, constraints=rules[signs.get(name, 0)])
        if name in signs or X[name].nunique() > 10
        else terms.l(k)
        for k, name in enumerate(X)
    ]
    model = (LogisticGAM if y.dtype == bool else LinearGAM)(terms.TermList(*parts)).fit(X.to_numpy(), y.astype(float))
    return model.predict_mu(test.clip(X.min(), X.max(), axis=1).to_numpy())


def levels_as_objects(frame: Any) -> Any:
    return frame.astype({name: object for name in frame if frame[name].dtype.kind not in "if"})


def fit_optbinning(X: Any, y: np.ndarray, signs: dict[str, int]) -> Any:
    import optbinning
    from sklearn.linear_model import LogisticRegression

    rules = {name: {"monotonic_trend": "ascending" if sign > 0 else "descending"} for name, sign in signs.items()}
    levels = [name for name in X if X[name].dtype.kind not in "if"]
    binning = optbinning.BinningProcess(list(X), categorical_variables=levels, binning_fit_params=rules)
    card = optbinning.Scorecard(binning, LogisticRegression())
    return card.fit(levels_as_objects(X), y.astype(int), metric_missing="empirical")


ENTRANTS = {
    "additive": (additive, "scopt"),
    "linear": (linear, "scopt"),
    "glum splines": (glum_splines, "glum"),
    "pyGAM": (pygam, "pygam"),
}


def cross_validate(entrant: Callable[..., np.ndarray], name: str) -> tuple[float, float] | str:
    """The mean score, and the seconds for one fold."""
    X, y, signs = shaped_tables.load(name)
    splitter, metric = (StratifiedKFold, roc_auc_score) if y.dtype == bool else (KFold, r2_score)
    results, seconds = [], []
    for train, test in splitter(5, shuffle=True, random_state=0).split(X, y):
        started = time.perf_counter()
        try:
            results.append(metric(y[test], entrant(X.iloc[train], y[train], signs, X.iloc[test])))
        except Exception as error:  # a peer's failure is a result
            return type(error).__name__
        seconds.append(time.perf_counter() - started)
    return float(np.mean(results)), float(np.median(seconds))


def quality(cap: float) -> str:
    entrants = {name: fit for name, (fit, module) in ENTRANTS.items() if importlib.util.find_spec(module)}
    for name in entrants:
        importlib.import_module(ENTRANTS[name][1])
    rows = [["table", "score", *entrants]]
    for name, about in list(shaped_tables.TABLES.items())[:9]:
        results = [in_child(lambda fit=fit, name=name: cross_validate(fit, name), cap) for fit in entrants.values()]
        cells = [
            own if isinstance(own, str) else f"{own[0]:.3f} ({own[1]:.2g} s)" if own else f"over {cap / 5:g} s"
            for own in results
        ]
        rows.append([name, "R²" if about.positive is None else "AUC", *cells])
        print(*rows[-1], sep="; ", flush=True)
    return table(rows)


def cards() -> str:
    """The held-out AUC, and the rows of the card. Those of optbinning's that hold no training row are not counted."""
    rows, results = [["table", "smooth model", "Scorecard", "its rows", "optbinning", "its rows"]], {}
    for name in (name for name, about in shaped_tables.TABLES.items() if about.positive is not None):
        (X, y, signs), folds = shaped_tables.load(name), []
        for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
            training, held_out = (X.iloc[train], y[train]), X.iloc[test]
            ours, theirs = Scorecard(shapes=signs).fit(*training), fit_optbinning(*training, signs)
            risks = (
                additive(*training, signs, held_out),
                -ours.points(held_out),
                theirs.predict_proba(levels_as_objects(held_out))[:, 1],
            )
            smooth, our_auc, their_auc = (roc_auc_score(y[test], own) for own in risks)
            folds.append([smooth, our_auc, len(ours.table()), their_auc, (theirs.table("detailed").Count > 0).sum()])
        results[name] = np.mean(folds, axis=0)
    for name, own in (results | {"*mean*": np.mean(list(results.values()), axis=0)}).items():
        rows.append([name, *(f"{value:.{digits}f}" for value, digits in zip(own, (3, 3, 0, 3, 0)))])
    return table(rows)


def scale(n_rows: int, lam: float = 1e-4) -> str:
    from glum import GeneralizedLinearRegressor

    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, 30))).add_prefix("x")
    y = np.tanh(X.to_numpy()) @ rng.uniform(0, 0.6, 30) + rng.logistic(size=n_rows) > 0
    model = AdditiveClassifier(shapes=dict.fromkeys(X.columns[:20], "increasing"), lam=lam)
    started = time.perf_counter()
    model.fit(X, y)
    ours = time.perf_counter() - started
    tracemalloc.start()
    model.fit(X, y)
    memory = tracemalloc.get_traced_memory()[1] / X.memory_usage().sum()
    tracemalloc.stop()

    # The same basis as an array, with each column scaled so that glum's plain ridge is the same penalty.
    raw = Table(X, "the benchmark")
    training = read_training(X, raw, y, model.solutions_[0].loss, sample_weight=None)
    design = Design(training, read_options(model, raw, None), finds_wild=False)
    matrix, count = design.features().matrix, len(design.signs)
    units, basis = design.penalty_factor**-0.5, np.empty((n_rows, count), order="F")
    for column, unit in enumerate(np.eye(count + 1)[:count] * units[:, None]):
        basis[:, column] = scores(matrix, unit[:, None])[:, 0]
    peer = GeneralizedLinearRegressor(family="binomial", alpha=lam, lower_bounds=np.where(design.signs > 0, 0, -np.inf))
    started = time.perf_counter()
    peer.fit(basis, y.astype(float))
    theirs = time.perf_counter() - started
    objective = (
        np.logaddexp(0, np.where(y, -1, 1) * peer.linear_predictor(basis)).mean() + lam / 2 * peer.coef_ @ peer.coef_
    )
    return (
        f"{n_rows:,} rows by 30 columns, logistic, {count} coefficients: {ours:.3g} s from the frame, with a peak of "
        f"{memory:.2g} times the frame's memory beyond it. glum takes {theirs:.3g} s, or {theirs / ours:.3g} times as "
        f"long, on the finished basis. Its objective is {objective / model.solutions_[0].primal - 1:+.0e} (relative) "
        "from scopt's.\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=(parts := ["quality", "cards", "scale"]), nargs="+", default=parts)
    parser.add_argument("--cap", type=float, default=50, help="seconds for five folds")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--out", type=Path, default=Path())
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in options.only:
        with threadpool_limits(1):
            text = {"quality": partial(quality, options.cap), "cards": cards, "scale": partial(scale, options.rows)}[
                part
            ]()
        text += f"\nMeasured on {machine('scikit-learn', 'optbinning' if part == 'cards' else 'glum')}.\n"
        print(text)
        (options.out / f"additive_{part}.txt").write_text(text)


if __name__ == "__main__":
    main()
