import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import HashingVectorizer, TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.preprocessing import OneHotEncoder

from scopt import AdviceWarning
from scopt.estimators import (
    NamedPipeline,
    SignConstrainedClassifier,
    SignConstrainedClassifierCV,
    SignConstrainedRegressor,
    _named_pipeline,
)
from scopt.plot import plot_coefficients
from scopt.resampling import bootstrap

RNG = np.random.default_rng(0)
LABELS = np.tile([0, 1], 30)
TEXTS = [" ".join([*RNG.choice(["film", "plot", "cast", "dull"], 3), ["awful", "great"][label]]) for label in LABELS]
TEXTS[1] += " superb"
LEXICON = {"great": +1, "superb": +1, "awful": -1, "dull": -1}


def test_words_keep_their_signs_and_X_stays_sparse(monkeypatch):
    seen, read = [], _named_pipeline.read_features
    monkeypatch.setattr(_named_pipeline, "read_features", lambda rows: seen.append(rows) or read(rows))
    model = NamedPipeline(TfidfVectorizer(), SignConstrainedClassifier(signs=LEXICON)).fit(TEXTS, LABELS)
    rows = model.transformer_.transform(TEXTS)
    by_index = SignConstrainedClassifier(signs=[LEXICON.get(word, 0) for word in model.feature_names_out_])
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(copy.predict_proba(TEXTS), by_index.fit(rows, LABELS).predict_proba(rows), atol=1e-9)
    assert all(map(sparse.issparse, seen)) and model.solutions_[0].table().coefficient["great"] > 0
    assert "awful" in [label.get_text() for label in plot_coefficients(model).get_yticklabels()]


def test_absent_words_are_errors_unless_ignored():
    model = NamedPipeline(TfidfVectorizer(), SignConstrainedClassifierCV(signs=LEXICON, standardize=False))
    with pytest.raises(ValueError, match="superb"):
        cross_val_score(model, TEXTS, LABELS, cv=3, error_score="raise")
    model.set_params(ignore_absent=True)
    search = GridSearchCV(model, {"transformer__min_df": [1, 2]}, cv=3, scoring="roc_auc", error_score="raise")
    assert search.fit(TEXTS, LABELS).best_score_ == 1 and model.model.signs == LEXICON


def test_absent_names_are_dropped_from_every_table():
    labels = np.array(["no", "yes", "maybe"])[np.where(np.arange(60) < 9, 2, LABELS)]
    inner = SignConstrainedClassifier(
        "softmax",
        signs={"yes": {"awful": +1, "absent": +1}},
        bounds=({"absent": -1}, pd.Series({"great": 0.1, "absent": 1})),
        penalty_factor={"absent": 2},
    )
    table = NamedPipeline(TfidfVectorizer(), inner, ignore_absent=True).fit(TEXTS, labels).solutions_[0].table()
    assert table.coefficient["yes", "awful"] == 0 and table.coefficient["yes", "great"] == 0.1


def test_levels_weights_and_offsets():
    frame = pd.DataFrame({"home": np.tile(["rent", "own"], 30)})
    model = NamedPipeline(
        make_column_transformer((OneHotEncoder(), ["home"]), verbose_feature_names_out=False),
        SignConstrainedRegressor("poisson", signs={"home_own": +1}, lam=1e-9),
    )
    model.fit(frame, 2 + 4 * LABELS, np.ones(60), offset=np.full(60, np.log(2)))
    np.testing.assert_allclose(model.predict(frame[:2], offset=0.0), [1, 3], rtol=1e-3)
    assert not hasattr(model, "predict_proba")


@pytest.mark.parametrize(
    ("transformer", "model", "message"),
    [
        (TfidfVectorizer(), Ridge(), "model must"),
        (HashingVectorizer(), SignConstrainedClassifier(), "transformer must"),
    ],
)
def test_unsuitable_parts_are_named(transformer, model, message):
    with pytest.raises(TypeError, match=message):
        NamedPipeline(transformer, model).fit(TEXTS, LABELS)


def test_names_reach_the_bootstrap():
    model = NamedPipeline(TfidfVectorizer(), SignConstrainedClassifier(signs=LEXICON)).fit(TEXTS, LABELS)
    assert bootstrap(model, TEXTS, LABELS, n_resamples=10).table().lower["great"] > 0


def test_a_lexicon_that_matches_nothing_is_pointed_out():
    model = NamedPipeline(TfidfVectorizer(), SignConstrainedClassifier(signs={"GREAT": 1}), ignore_absent=True)
    with pytest.warns(AdviceWarning, match="signs names none"):
        model.fit(TEXTS, LABELS)
