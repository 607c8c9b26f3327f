"""What a saved additive model keeps, and what it can leave out."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from scopt.additive import AdditiveClassifier, AdditiveRegressor

FIXTURES = Path(__file__).parents[1] / "fixtures"
with np.load(FIXTURES / "additive_rows.npz") as rows:
    VALUES, LABELS = rows["values"], rows["labels"]
FRAME = pd.DataFrame(VALUES, columns=pd.MultiIndex.from_tuples([("a", 1), ("b", 2)]))
OPTIONS = {
    "knots": {("a", 1): pd.Series([0.3, 0.6])},
    "bands": [("b", 2)],
    "class_weight": {0.5: 1, 1.5: 2},
    "lam": 0.1,
}


def test_a_loaded_model_can_be_refitted(tmp_path):
    model = AdditiveClassifier(special={("a", 1): np.array([0.5])}, cv=np.int64(3), **OPTIONS).fit(FRAME, LABELS)
    model.save(tmp_path / "model")
    loaded = AdditiveClassifier.load(tmp_path / "model")
    assert loaded.cv == 3
    pd.testing.assert_frame_equal(loaded.fit(FRAME, LABELS).table(), model.table())


def test_a_file_of_version_1_keeps_its_cuts_and_can_be_refitted():
    model = AdditiveClassifier.load(FIXTURES / "additive_version_1_options.npz")
    scores = np.load(FIXTURES / "additive_rows.npz")["version_1_scores"]
    np.testing.assert_array_equal(model.decision_function(FRAME), scores)
    np.testing.assert_allclose(model.decision_function(FRAME.astype(np.float32)), scores, atol=1e-6)
    assert model.table().upper.tolist()[3:6] == [0.1, 0.2, 0.3]
    np.testing.assert_allclose(model.fit(FRAME, LABELS).decision_function(FRAME), scores, atol=1e-3)


def test_a_file_of_version_2_opens_whole():
    model = AdditiveClassifier.load(FIXTURES / "additive_version_2.npz")
    scores = np.load(FIXTURES / "additive_rows.npz")["version_2_scores"]
    np.testing.assert_array_equal(model.decision_function(FRAME), scores)
    assert model.solutions_[0].dual_coef is None and "0.5" in model.table().band.tolist()


def test_a_file_of_version_3_opens_whole():
    """Its solution is of version 4."""
    model = AdditiveClassifier.load(FIXTURES / "additive_version_3.npz")
    scores = np.load(FIXTURES / "additive_rows.npz")["version_3_scores"]
    np.testing.assert_allclose(model.decision_function(FRAME, offset=0), scores, rtol=1e-13)
    assert len(model.interactions_) == 1 and list(model.penalty_factor_.values()) == [2, 1, 1]
    assert model.table().observed[:9].sum() == np.sum(LABELS > 1) and len(model.importance()) == 3
    assert model.solutions_[0]._spreads.shape == model.solutions_[0].coef.shape


def test_a_file_of_version_4_opens_whole():
    model = AdditiveRegressor.load(FIXTURES / "additive_version_4.npz")
    np.testing.assert_allclose(model.predict([[3, 0.3], [20, 0.8]]), [0.0449309205, 1.7029697781], atol=1e-9)
    assert model.knots_[0].are_codes and 0.21 in model.knots_[0, 1][1] and 0.21 not in model.knots_[1]
    assert model.weight_kind_ == "counts"


def test_a_file_to_share_holds_no_label_and_no_rare_name(tmp_path):
    frame = pd.DataFrame({"x": VALUES[:, 0], "job": ["astronaut", *["clerk", "cook"] * 99, "cook"]})
    model = AdditiveClassifier().fit(frame, LABELS)
    model.save(tmp_path / "whole")
    model.save(tmp_path / "shared", dual_coef=False)
    for name, is_there in [("whole", True), ("shared", False)]:
        with np.load(tmp_path / name) as file:
            assert ("astronaut" in str(json.loads(file["header"].tobytes()))) == is_there
            assert any(len(LABELS) in array.shape for array in file.values()) == is_there
        loaded = AdditiveClassifier.load(tmp_path / name)
        np.testing.assert_array_equal(loaded.predict_proba(frame), model.predict_proba(frame))
        pd.testing.assert_frame_equal(loaded.table(), model.table())
    with pytest.raises(TypeError, match="dual_coef must be True or False"):
        model.save(tmp_path / "other", dual_coef="no")


def test_the_fitted_model_is_frozen_and_a_new_baseline_replaces_it():
    estimator = AdditiveClassifier(**OPTIONS).fit(FRAME, LABELS)
    model, scores = estimator._model, estimator.decision_function(FRAME)
    for part, name in ((model, "baseline"), (model.terms[0], "effects")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(part, name, 0)
    estimator.baseline_ += 1
    np.testing.assert_allclose(estimator.decision_function(FRAME), scores + 1)
    np.testing.assert_array_equal(model.scores(FRAME, None), scores)
