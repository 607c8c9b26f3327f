"""Objects pickled by each release still load, predict and refit. fixtures/write_pickles.py wrote the files."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

from scopt.export import to_sql
from scopt.inference import infer
from scopt.plot import plot_effects

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.fixture(params=sorted((Path(__file__).parent / "fixtures").glob("release_*.pickle")), ids=lambda p: p.stem)
def release(request):
    content = pickle.loads(request.param.read_bytes())
    return content["objects"], content["scores"], content["data"]


def test_solver_and_solutions(release, tmp_path, capsys):
    objects, scores, data = release
    for name in {"solution", "binary_solution", "softmax_solution"} & set(objects):
        solution = objects[name]
        solution.save(tmp_path / name)
        for same in (solution, replace(solution), pickle.loads(pickle.dumps(solution)), solution.load(tmp_path / name)):
            np.testing.assert_allclose(same.decision_function(data["X"]), scores[name], rtol=1e-12)
        solution.summary()
        assert "Binding constraints" in capsys.readouterr().out
    solver, solution = objects["solver"], objects["solution"]
    assert repr(replace(solver)) == repr(solver)
    assert solver.solve(data["X"], data["y"]).primal == pytest.approx(solution.primal, rel=2e-6)
    assert solver.solve(data["X"], data["y"], warm_start=solution).n_epochs == 0


@pytest.mark.parametrize("name", ["path", "cross_validated_path"])
def test_paths(release, name):
    objects, _, data = release
    path = objects[name]
    assert path.coefs.shape == (3, 3) and "3 values of lam" in repr(path)
    for lam, solution in zip(path.lams, path.solutions):
        refit = replace(objects["solver"], lam=lam).solve(data["X"], data["y"])
        assert refit.primal == pytest.approx(solution.primal, rel=2e-6)
    assert name == "path" or path.best_lam in path.lams


@pytest.mark.parametrize(
    ("name", "target"),
    [
        *((f"{kind}regressor", "y") for kind in ("", "tuned_", "additive_")),
        *((f"{kind}classifier", "labels") for kind in ("", "tuned_", "additive_")),
        ("one_vs_rest", "classes"),
        ("pairwise", "labels"),
    ],
)
def test_estimators(release, name, target):
    objects, scores, data = release
    if name not in objects:
        pytest.skip("this release had no such estimator")
    model, X = objects[name], data["X"] @ data["X"].T if name == "pairwise" else data["X"]
    method = "predict" if name.endswith("regressor") else "decision_function"
    np.testing.assert_allclose(getattr(model, method)(X), scores[name], rtol=1e-10)
    for unfitted in (clone(model), model):
        np.testing.assert_allclose(getattr(unfitted.fit(X, data[target]), method)(X), scores[name], atol=0.02)


def test_many_targets_and_intervals(release):
    objects, scores, data = release
    if "solutions" not in objects:
        pytest.skip("this release had neither")
    np.testing.assert_allclose(objects["solutions"].predict(data["X"]), scores["solutions"], rtol=1e-12)
    assert objects["solutions"][1].dual_coef.shape == (40,)
    np.testing.assert_allclose(objects["bootstrap"].predict_interval(data["X"]), scores["bootstrap"], rtol=1e-12)


@pytest.mark.parametrize("name", ["squared_solutions", "sparse_solutions"])
def test_many_targets_on_one_gram_matrix(release, name):
    objects, scores, data = release
    if name not in objects:
        pytest.skip("this release's file has none")
    for solutions in (objects[name], pickle.loads(pickle.dumps(objects[name]))):
        np.testing.assert_allclose(solutions.predict(data["X"]), scores[name], rtol=1e-12)
        np.testing.assert_allclose([each.dual_coef for each in solutions], scores[f"{name}.dual_coef"], atol=1e-12)
        np.testing.assert_array_equal(solutions[1].bounds[0], [0, 0, -np.inf])


@pytest.mark.parametrize(
    ("name", "target"), [("multi_target_regressor", "Y"), ("named_pipeline", "y"), ("tuned_additive_regressor", "y")]
)
def test_composite_estimators(release, name, target):
    objects, scores, data = release
    if name not in objects:
        pytest.skip("this release's file has none")
    model = objects[name]
    np.testing.assert_allclose(model.predict(data["X"]), scores[name], rtol=1e-10)
    assert all(solution.dual_coef.shape == (40,) for solution in model.solutions_)
    assert model.fit(data["X"], data[target]).score(data["X"], data[target]) > 0.3


@pytest.mark.parametrize("name", ["inference", "additive_inference", "additive_bootstrap"])
def test_results_with_uncertainty(release, name):
    objects, scores, data = release
    if name not in objects:
        pytest.skip("this release's file has none")
    np.testing.assert_allclose(objects[name].predict_interval(data["coded"]), scores[name], rtol=1e-9)
    np.testing.assert_allclose(objects[name].table().select_dtypes(float), scores[f"{name}.table"], rtol=1e-9)


def test_linear_constraints(release):
    objects, scores, data = release
    if "constrained_solver" not in objects:
        pytest.skip("this release had none")
    for solution in (objects["constrained_solution"], objects["constrained_solver"].solve(data["X"], data["y"])):
        np.testing.assert_allclose(solution.predict(data["X"]), scores["constrained_solution"], atol=1e-6)


@pytest.mark.parametrize("name", ["paired", "paired_inference", "scorecard"])
def test_pairs_and_scorecards(release, name, tmp_path):
    objects, scores, data = release
    if name not in objects:
        pytest.skip("this release had neither")
    old, X = objects[name], data["wide"]
    copies = [old, pickle.loads(pickle.dumps(old))]
    if hasattr(old, "save"):
        old.save(tmp_path / name)
        copies.append(old.load(tmp_path / name))
    for same in copies:
        if name == "scorecard":
            predicted = same.points(X)
        else:
            predicted = (same.predict if name == "paired" else same.predict_interval)(X, offset=data["offset"])
        np.testing.assert_allclose(predicted, scores[name], rtol=1e-9)
        np.testing.assert_allclose(same.table().select_dtypes("number"), scores[f"{name}.table"], rtol=1e-9, atol=1e-13)
        assert len(plot_effects(same)) == same.table()["variable"].nunique() - (name == "scorecard")


def test_an_old_model_with_pairs_can_be_exported_and_given_intervals(release):
    objects, scores, data = release
    if "paired" not in objects:
        pytest.skip("this release had no pairs")
    model, X, offset = objects["paired"], data["wide"], data["offset"]
    np.testing.assert_array_equal(model.importance(), scores["paired.importance"])
    assert model.interactions_ == [(0, 2), (1, 0)] and "CASE" in to_sql(model, dialect="sqlite", offset=0)
    intervals = infer(model, X, data["claims"], offset=offset).predict_interval(X, offset=offset)
    np.testing.assert_allclose(intervals, scores["paired_inference"], rtol=1e-3)
