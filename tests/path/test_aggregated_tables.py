"""Tables whose rows stand for many people or many events."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.workloads import read_frame
from sklearn.model_selection import KFold

from scopt import AdviceWarning, Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor
from scopt.estimators import SignConstrainedClassifier, SignConstrainedClassifierCV
from scopt.path import cross_validate_path
from scopt.resampling import bootstrap

TITANIC = read_frame("datasets", "Titanic")
CELLS = TITANIC[["Class", "Sex", "Age"]]
DUMMIES = pd.get_dummies(CELLS, drop_first=True)
PASSENGERS = [{"Class": "1st", "Sex": "Female", "Age": "Adult"}, {"Class": "3rd", "Sex": "Male", "Age": "Adult"}]


@pytest.mark.parametrize(("cv", "scale"), [(None, 1), (5, 1), (None, 10**6)])
def test_the_folds_divide_the_people(cv, scale):
    model = AdditiveClassifier(cv=cv).fit(CELLS, TITANIC.Survived, TITANIC.Freq * scale)
    np.testing.assert_allclose(model.predict_proba(PASSENGERS)[:, 1], [0.88, 0.10], atol=0.012)


def test_a_path_divides_them_too():
    solver = Solver("logistic", fit_intercept=True)
    path = cross_validate_path(solver, DUMMIES, TITANIC.Survived, sample_weight=TITANIC.Freq, scoring="neg_log_loss")
    assert path.scores.shape[0] == 5 and path.best_solution.coef[3] == pytest.approx(-2.42, abs=0.1)


def test_a_splitter_that_holds_out_cells_gets_a_warning():
    with pytest.warns(AdviceWarning, match="holds out whole cells"):
        SignConstrainedClassifierCV(cv=KFold(4, shuffle=True, random_state=0)).fit(
            DUMMIES, TITANIC.Survived, TITANIC.Freq
        )


@pytest.mark.parametrize("as_estimator", [False, True])
def test_the_bootstrap_resamples_the_people(as_estimator):
    model = Solver("logistic", lam=0, fit_intercept=True)
    if as_estimator:
        model = SignConstrainedClassifier(lam=0).fit(DUMMIES, TITANIC.Survived, TITANIC.Freq)
    table = bootstrap(model, DUMMIES, TITANIC.Survived, sample_weight=TITANIC.Freq).table()
    np.testing.assert_allclose(table.loc["Sex_Male", ["lower", "upper"]].to_numpy(float), [-2.70, -2.14], atol=0.04)


def test_whole_class_weights_are_not_people():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(40, 12)), np.arange(40) % 4 == 0
    whole, halved = ({False: unit, True: 3 * unit} for unit in (7, 3.5))
    one, other = (SignConstrainedClassifierCV(class_weight=weights).fit(X, y) for weights in (whole, halved))
    np.testing.assert_allclose(one.scores_, other.scores_, rtol=1e-4)
    assert one.lam_ == pytest.approx(other.lam_)
    np.testing.assert_allclose(*(bootstrap(each, X, y, n_resamples=5).coefs for each in (one, other)), atol=2e-3)


def test_a_level_with_few_rows_and_many_events_is_kept():
    doctors = read_frame("boot", "breslow")
    X, offset = doctors[["age", "smoke"]].astype({"age": "category"}), np.log(doctors.n)
    model = AdditiveRegressor("poisson").fit(X, doctors.y, offset=offset)
    np.testing.assert_allclose(model.predict(X, offset=offset)[:5], [7, 17, 29, 27, 22], atol=1)
    rates = AdditiveRegressor("poisson").fit(X, doctors.y / doctors.n * 1000, doctors.n / 1000)
    np.testing.assert_allclose((rates.predict(X) * doctors.n / 1000)[:5], [7, 17, 29, 27, 22], atol=2)


def test_a_large_exposure_without_any_event_is_evidence_too():
    X = pd.DataFrame({"plant": list("aabbc")})
    model = AdditiveRegressor("poisson", lam=0.1).fit(X, [30, 34, 28, 33, 0], offset=np.zeros(5))
    assert model.predict({"plant": "c"}, offset=0)[0] < 5


@pytest.mark.parametrize("column", [list("aabbccddee"), list("aaaaaaaabc"), [1.0] * 8 + [np.nan] * 2])
def test_a_column_that_is_lost_is_named(column):
    X = pd.DataFrame({"lost": column, "kept": np.arange(10) % 2, "constant": "k"})
    with pytest.warns(AdviceWarning, match="column 'lost' of X has no effect.*min_count=5") as caught:
        AdditiveRegressor().fit(X, np.arange(10.0))
    assert len(caught) == 1
