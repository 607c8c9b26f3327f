"""The warning about rows that err together with their neighbours."""

import numpy as np
import pytest
from scipy.signal import lfilter

from scopt import AdviceWarning, Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor, Scorecard
from scopt.estimators import SignConstrainedRegressorCV
from scopt.inference import infer
from scopt.resampling import bootstrap

SOLVER = Solver("squared", lam=0, fit_intercept=True)
FITS = {
    "additive": lambda X, y, **groups: AdditiveRegressor(interactions="auto").fit(X, y, **groups),
    "classes": lambda X, y, **groups: AdditiveClassifier().fit(X, y > 0, **groups),
    "card": lambda X, y, **groups: Scorecard().fit(X, y + X[:, 0] > 0, **groups),
    "linear": lambda X, y, **groups: SignConstrainedRegressorCV().fit(X, y, **groups),
    "infer": lambda X, y, **groups: infer(SOLVER, X, y, **groups),
    "bootstrap": lambda X, y, **groups: bootstrap(SOLVER, X, y, n_resamples=5, **groups),
}


def unrelated_series(memory, n=1000, seed=0):
    series = lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=(n, 6)), axis=0)
    return series[:, 1:], series[:, 0]


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_a_time_series_gets_a_warning_until_it_has_groups(fit):
    X, y = unrelated_series(0.95)
    with pytest.warns(AdviceWarning, match="neighbouring rows.*groups"):
        fit(X, y)
    fit(X, y, groups=np.arange(1000) // 50)


@pytest.mark.parametrize("seed", range(4))
def test_random_walks_get_it_although_the_fit_takes_up_their_drift(seed):
    with pytest.warns(AdviceWarning, match="neighbouring rows"):
        FITS["additive"](*unrelated_series(1, 300, seed))


def test_blocks_of_time_keep_chance_pairs_out():
    models = [FITS["additive"](*unrelated_series(0.9, seed=seed), groups=np.arange(1000) // 100) for seed in range(5)]
    assert sum(len(model.interactions_) for model in models) == 0


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_independent_rows_get_none_even_if_they_are_sorted_by_y(fit, recwarn):
    X, y = unrelated_series(0)
    order = np.argsort(y + X[:, 0] * (fit is FITS["card"]))
    fit(X, y)
    fit(X[order], y[order])
    assert not recwarn


def test_two_sorted_files_get_none(recwarn):
    X, y = unrelated_series(0)
    order = np.lexsort((y, np.arange(1000) < 500))
    infer(SOLVER, X[order], y[order])
    assert not recwarn


def test_a_number_of_folds_is_no_remedy():
    with pytest.warns(AdviceWarning, match="neighbouring rows"):
        AdditiveRegressor(cv=5).fit(*unrelated_series(0.95))
