"""The choice of lam and the default folds, against the rule as the manual states it."""

import numpy as np
import pytest

from scopt.estimators import SignConstrainedClassifierCV, SignConstrainedRegressorCV

LAMS = np.geomspace(30, 3e-4, 60)


def table(seed, n, d):
    """Tables from nearly pure noise to nearly none, so that the prior matters more in some and less in others."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, X @ rng.normal(size=d) * 10 ** rng.uniform(-1, 0.7) + rng.normal(size=n)


@pytest.mark.parametrize(
    ("loss", "negative_log_likelihood", "curvature"),
    [
        ("squared", lambda mean_loss: np.log(mean_loss) / 2, 1),
        ("absolute", np.log, 1),
        ("logistic", lambda mean_loss: mean_loss, 1 / 4),
    ],
)
def test_the_choice_minimises_the_held_out_likelihood_plus_the_distance_from_the_prior(
    loss, negative_log_likelihood, curvature
):
    n, d, moved_by_prior, moved_by_data = 30, 6, 0, 0
    for seed in range(12):
        X, y = table(seed, n, d)
        if loss == "logistic":
            model = SignConstrainedClassifierCV(lams=LAMS, cv=5).fit(X, y > np.median(y))
        else:
            model = SignConstrainedRegressorCV(loss, lams=LAMS, cv=5).fit(X, y)
        evidence = n * negative_log_likelihood(-model.scores_.mean(axis=0))
        distance = abs(np.log(LAMS / (curvature * d / n)))
        assert model.lam_ == LAMS[np.argmin(evidence + distance)]
        moved_by_prior += model.lam_ != LAMS[np.argmin(evidence)]
        moved_by_data += model.lam_ != LAMS[np.argmin(evidence + 3 * distance)]
    assert moved_by_prior and moved_by_data  # otherwise these tables could not tell the prior's weight


def held_out_labels(n, n_positive, **options):
    """The labels of each default fold, as a scorer sees them."""
    folds = []
    model = SignConstrainedClassifierCV(lams=[1], scoring=lambda fit, X, y: folds.append(y) or 0.0, **options)
    model.fit(np.random.default_rng(0).normal(size=(n, 2)), np.arange(n) < n_positive)
    return folds


@pytest.mark.parametrize("random_state", range(3))
def test_default_folds_share_each_class_evenly(random_state):
    folds = held_out_labels(200, 15, random_state=random_state)
    assert [(len(labels), labels.sum()) for labels in folds] == [(40, 3)] * 5


@pytest.mark.parametrize(("n", "n_folds"), [(4, 4), (20, 20), (99, 15), (100, 10), (200, 5)])
def test_default_folds_are_repeated_on_few_rows(n, n_folds):
    assert len(held_out_labels(n, 2)) == n_folds


def test_the_grid_reaches_a_signal_that_lies_in_a_small_difference():
    rng = np.random.default_rng(0)
    start, duration = 1000 * rng.normal(size=200), rng.normal(size=200)
    model = SignConstrainedRegressorCV().fit(np.c_[start, start + duration], duration + 0.1 * rng.normal(size=200))
    np.testing.assert_allclose(model.coef_, [-1, 1], atol=0.05)


def test_the_grid_follows_gains_that_are_too_weak_to_overrule_the_prior_at_its_edge():
    rng = np.random.default_rng(0)
    start, duration = 1e5 * rng.normal(size=200), rng.normal(size=200)
    model = SignConstrainedRegressorCV().fit(np.c_[start, start + duration], duration + 0.1 * rng.normal(size=200))
    np.testing.assert_allclose(model.coef_, [-1, 1], atol=0.05)


def test_with_the_user_s_scoring_the_best_mean_decides_alone():
    for seed in range(4):
        model = SignConstrainedRegressorCV(lams=LAMS, cv=5, scoring="neg_mean_absolute_error").fit(*table(seed, 30, 6))
        assert model.lam_ == LAMS[model.scores_.mean(axis=0).argmax()]


def test_a_fold_counts_by_the_rows_that_it_holds_out():
    """The small fold prefers a strong penalty by more than the large one prefers a weak one."""

    def scoring(model, X, y):
        return (model.solutions_[0].lam < 1) * (1 if len(y) > 10 else -3)

    model = SignConstrainedRegressorCV(lams=[10, 0.1], cv=np.arange(50) // 45, scoring=scoring).fit(*table(0, 50, 2))
    assert model.scores_.mean(axis=0).argmax() == 0 and model.lam_ == 0.1
