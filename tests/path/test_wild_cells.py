"""One wild cell neither chooses the penalty nor flattens a curve."""

import numpy as np
import pandas as pd
import pytest
from benchmarks.workloads import read_frame
from scipy import sparse

from scopt import AdviceWarning, Solver
from scopt.additive import AdditiveRegressor
from scopt.estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV
from scopt.path import cross_validate_path


def table(wild=9999, rows=(0,)):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000, 2))
    z = X @ [0.2, 1]
    targets = {"squared": z + rng.normal(size=1000), "poisson": rng.poisson(np.exp(z))}
    targets |= {"logistic": z + rng.logistic(size=1000) > 0, "absolute": targets["squared"]}
    X[list(rows), 0] = wild
    return X, targets


@pytest.mark.parametrize("wild", [9999, -50, 1e9])
@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic", "absolute"])
def test_the_other_coefficient_survives(loss, wild):
    X, targets = table(wild)
    model = SignConstrainedClassifierCV() if loss == "logistic" else SignConstrainedRegressorCV(loss)
    with pytest.warns(AdviceWarning, match="at row 0 in column 0 of X") as caught:
        model.fit(X, targets[loss])
    assert len(caught) == 1 and model.coef_.ravel()[1] == pytest.approx(0.98, abs=0.1)


@pytest.mark.parametrize("options", [{"standardize": False}, {"scoring": "neg_mean_absolute_error"}, {"cv": 4}])
@pytest.mark.parametrize("convert", [sparse.csr_array, np.float32])
def test_whatever_the_options_and_the_layout(options, convert):
    X, targets = table(rows=(5, 6, 7))
    with pytest.warns(AdviceWarning, match=r"9999 at row [567] in column 0 of X \(and 2 more"):
        model = SignConstrainedRegressorCV(**options).fit(convert(X), targets["squared"])
    assert model.coef_[1] == pytest.approx(0.98, abs=0.05)


def test_a_path_names_the_column():
    X, targets = table()
    with pytest.warns(AdviceWarning, match="row 0 in column 'age' of X"):
        path = cross_validate_path(Solver("squared"), pd.DataFrame(X, columns=["age", "b"]), targets["squared"])
    assert path.best_solution.coef[1] == pytest.approx(0.98, abs=0.05)


def test_a_wild_target_is_named_unless_the_loss_is_robust():
    X, targets = table(0.0)
    y = np.where(np.arange(1000) == 7, 9999, targets["squared"])
    with pytest.warns(AdviceWarning, match="9999 at row 7 in y"):
        SignConstrainedRegressorCV().fit(X, y)
    assert SignConstrainedRegressorCV("absolute").fit(X, y).coef_[1] == pytest.approx(0.98, abs=0.1)


def test_skewed_tables_and_word_counts_get_no_warning():
    rng = np.random.default_rng(0)
    words = sparse.csr_array(rng.poisson(rng.gamma(0.05, 1, (300, 400))))
    SignConstrainedClassifierCV(lams=3).fit(words, np.arange(300) % 2)
    credit = read_frame("modeldata", "credit_data").dropna()
    SignConstrainedClassifierCV(lams=3).fit(pd.get_dummies(credit.drop(columns="Status")), credit.Status)


@pytest.mark.parametrize("wild", [[3], [1000], [1e3, 1e7], [-1000]])
@pytest.mark.parametrize("shape", ["increasing", "free"])
def test_a_curve_keeps_its_end(shape, wild):
    x = np.random.default_rng(0).random((1000, 1))
    y = 3 * x[:, 0] ** 2
    x[: len(wild), 0] = wild
    model = AdditiveRegressor(shapes=shape).fit(x, y)
    # Any increasing least-squares fit pools a wild row that has a low y with the last 2% of the others.
    np.testing.assert_allclose(model.predict([[0], [0.1], [0.9], [0.96]]), [0, 0.03, 2.43, 2.765], atol=0.09)


def test_a_line_must_follow_the_cell_and_says_so():
    X, targets = table()
    with pytest.warns(AdviceWarning, match="9999 at row 0 in column 0 of X"):
        model = AdditiveRegressor(shapes="linear").fit(X, targets["squared"])
    assert np.diff(model.predict([[0, 0], [0, 1]])) == pytest.approx(0.98, abs=0.05)


def test_a_wild_cell_does_not_move_the_prior_of_columns_in_their_own_units():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2))
    y = X @ [0.2, 1] + rng.normal(size=200)
    clean = SignConstrainedRegressorCV(standardize=False, lams=1).fit(X, y)
    X[0, 0] = 9999
    with pytest.warns(AdviceWarning, match="row 0"):
        wild = SignConstrainedRegressorCV(standardize=False, lams=1).fit(X, y)
    assert wild.path_.lams[0] == pytest.approx(clean.path_.lams[0], rel=0.1)
