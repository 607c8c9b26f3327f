"""Predictions, the summary, and saved models."""

import json
import os
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import ALL, make_data

from scopt import Solution, Solver, losses

FIXTURES = Path(__file__).parents[1] / "fixtures"


def named_fit(loss, **options):
    X, y, signs = make_data(loss)
    frame = pd.DataFrame(X, columns=["pH", "größe", "c", "d", "e", "f"])
    labels = y if loss.task == "regression" else pd.Series(y).map("class {:g}".format)
    return frame, Solver(loss, signs=signs, l1=0.01, fit_intercept=True, **options).solve(frame, labels)


def test_multiclass_predictions_agree():
    frame, solution = named_fit(losses.Softmax())
    probabilities = solution.predict_proba(frame)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(solution.predict(frame), solution.classes[probabilities.argmax(axis=1)])
    np.testing.assert_array_equal(solution.predict_top_k(frame, 3), solution.classes[np.argsort(-probabilities)[:, :3]])
    with pytest.raises(ValueError, match="k=5 is more than"):
        solution.predict_top_k(frame, 5)


def test_plus_one_pushes_toward_the_last_class():
    solution = Solver("logistic", signs=1).solve([[1.0], [-1.0]], ["safe", "risky"])
    assert solution.predict([[2.0]]) == ["safe"] and solution.predict_proba([[2.0]])[0, 1] > 0.5


def test_only_some_losses_give_probabilities():
    frame, solution = named_fit(losses.Hinge())
    with pytest.raises(ValueError, match="logistic or softmax"):
        solution.predict_proba(frame)


@pytest.mark.parametrize("l1", [0, 0.02])
def test_multipliers_are_the_gain_from_relaxing_a_bound(l1):
    X, y, _ = make_data(losses.Squared())
    lower, upper = np.array([0, -9, 0, -9, 1, 0.0]), np.array([9, 9, 0.1, 0, 1, 9.0])

    def fit(slack):
        return Solver("squared", bounds=(lower - slack, upper + slack), l1=l1, tol=1e-14).solve(X, y)

    solution = fit(0)
    gains = [(solution.primal - fit(1e-6 * unit).primal) / 1e-6 for unit in np.eye(6)]
    np.testing.assert_allclose(solution.multipliers, gains, atol=1e-5)
    assert 2 <= np.count_nonzero(solution.multipliers) < 6


def test_summary_puts_the_most_contested_sign_first(capsys):
    X = np.random.default_rng(0).normal(size=(200, 30))
    solution = Solver("squared", signs={0: 1, 1: 1, 2: 1}).solve(X, X[:, :3] @ [-1, -3, 2])
    solution.summary(max_rows=3)
    lines = capsys.readouterr().out.splitlines()
    assert lines[1] == "Binding constraints: 2 of 3." and "27 more" in lines[-1]
    assert [line.split()[0:4:3] for line in lines[3:6]] == [["x1", "yes"], ["x0", "yes"], ["x2", "no"]]
    assert "binding=2" in repr(solution) and len(repr(solution)) < 120


@pytest.mark.parametrize("loss", ALL, ids=repr)
def test_a_saved_model_opens_whole(loss, tmp_path):
    frame, solution = named_fit(loss, penalty_factor={"pH": 2}, standardize=True)
    solution.save(tmp_path / "model")
    loaded = Solution.load(tmp_path / "model")
    assert os.listdir(tmp_path) == ["model"]
    for field in fields(Solution):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(solution, field.name))
    np.testing.assert_array_equal(loaded.predict(frame.iloc[:, ::-1]), solution.predict(frame))


@pytest.mark.parametrize(
    ("name", "loss"), [("binary", losses.SmoothHinge(0.3)), ("multiclass", losses.TopKHinge(3)), ("regression", ALL[7])]
)
def test_version_1_files_still_open(name, loss):
    loaded = Solution.load(FIXTURES / f"version_1_{name}.npz")
    frame, fresh = named_fit(loss)
    assert (loaded.loss, loaded.feature_names, loaded.l1) == (loss, tuple(frame.columns), 0.01)
    assert loaded.penalty_factor is None and loaded.standardize is False
    assert loaded.history[-1].primal == loaded.primal == pytest.approx(fresh.primal, rel=2e-6)
    for field in ("classes", "bounds"):
        np.testing.assert_equal(getattr(loaded, field), getattr(fresh, field))
    np.testing.assert_allclose(loaded.decision_function(frame), fresh.decision_function(frame), atol=0.02)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    _, solution = named_fit(losses.Hinge())
    (tmp_path / "model.npz").write_bytes(b"old")

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        solution.save(tmp_path / "model.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_bad_files(tmp_path):
    good, path = FIXTURES / "version_1_binary.npz", tmp_path / "bad.npz"
    content = good.read_bytes()
    with np.load(good) as archive:
        arrays = dict(archive)
    newer = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 99}).encode()
    for write, message in [
        (lambda: path.write_bytes(b""), "not a saved scopt Solution"),
        (lambda: path.write_text("a,b\n1,2"), "not a saved scopt Solution"),
        (lambda: np.savez(path, coef=np.array([{}])), "not a saved scopt Solution"),
        (lambda: path.write_bytes(content[: len(content) // 2]), "truncated"),
        (lambda: path.write_bytes(content[:300] + bytes(100) + content[400:]), "damaged"),
        (lambda: np.savez(path, **arrays | {"coef": np.ones(2)}), "damaged"),
        (lambda: np.savez(path, header=np.frombuffer(newer, np.uint8)), "version 99.*upgrade scopt"),
    ]:
        write()
        with pytest.raises(ValueError, match=message):
            Solution.load(path)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_saving_keeps_the_mode_of_the_old_file(tmp_path):
    (tmp_path / "model").touch(0o600)
    named_fit(losses.Hinge())[1].save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_mode & 0o777 == 0o600


def test_a_subclass_of_a_loss(tmp_path):
    @dataclass(frozen=True)
    class Noted(losses.Huber):
        name = "noted"
        note: str = "mine"

    class Other(losses.Huber):
        def _kernel(self, n_classes):
            return losses.Absolute()._kernel(n_classes)

    named_fit(Noted(0.5))[1].save(tmp_path / "model")
    assert Solution.load(tmp_path / "model").loss == losses.Huber(0.5)
    with pytest.raises(TypeError, match="Other has its own kernel"):
        named_fit(Other())[1].save(tmp_path / "model")


def version_2_fit():
    X, y, signs = make_data(losses.Logistic())
    options = {"lam": 0, "l1": 0.01, "penalty_factor": {1: 0}, "standardize": True, "positive_class": "a", "sum_to": 1}
    return X, Solver("logistic", signs=signs, fit_intercept=True, **options).solve(
        X, np.where(y > 0, "a", "b"), offset=X[:, 0]
    )


def test_version_2_files_still_open():
    loaded, (X, fresh) = Solution.load(FIXTURES / "version_2_binary.npz"), version_2_fit()
    assert (loaded.lam, loaded.standardize, loaded.classes.tolist()) == (0, True, ["b", "a"])
    assert loaded.uses_offset and (loaded.sum_to, loaded.sum_multiplier) == (
        1,
        pytest.approx(fresh.sum_multiplier, 1e-2),
    )
    assert loaded.penalty_factor.tolist() == [1, 0, 1, 1, 1, 1]
    np.testing.assert_allclose(loaded.predict_proba(X, offset=0), fresh.predict_proba(X, offset=0), atol=1e-3)


def test_version_4_files_still_open():
    loaded, (X, fresh) = Solution.load(FIXTURES / "version_4_binary.npz"), version_2_fit()
    np.testing.assert_allclose(loaded._spreads, X.std(axis=0))  # new in this version
    np.testing.assert_allclose(loaded.predict_proba(X, offset=0), fresh.predict_proba(X, offset=0), atol=1e-3)
    pd.testing.assert_frame_equal(loaded.table(), fresh.table(), atol=1e-2)


def test_the_table_keeps_the_columns_in_order_and_ends_with_the_intercept():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)), columns=["z", "<b>", "intercept"])
    solver = Solver("squared", signs={"z": +1}, bounds=(-np.inf, {"<b>": 0.5}), fit_intercept=True)
    solution = solver.solve(frame, frame @ [-1, 1, 3] + 7)
    table = solution.table()
    assert table.index.tolist() == ["z", "<b>", "intercept", "(intercept)"]
    assert table.coefficient.tolist() == [0, 0.5, solution.coef[2], solution.intercept]
    assert table.binds.tolist() == [True, True, False, False] and table.constraint.iloc[2] == "free"
    assert table.multiplier.tolist() == [*solution.multipliers, 0]
    html = solution._repr_html_()
    assert html.count("<tr>") == 4 and "&lt;b&gt;" in html and "<b>" not in html


def test_the_table_of_a_multiclass_model_has_rows_for_each_class():
    solution = Solver("softmax", fit_intercept=True).solve(np.eye(30), np.resize(list("abc"), 30))
    assert solution.table().coefficient["b"].tolist() == [*solution.coef[1], solution.intercept[1]]
    assert "50 more" in solution._repr_html_()


@pytest.mark.filterwarnings("ignore::scopt.ConvergenceWarning")
def test_a_fit_that_fell_short_is_saved_as_one(tmp_path):
    named_fit(losses.Hinge(), max_epochs=0)[1].save(tmp_path / "model")
    assert Solution.load(tmp_path / "model").converged is False


@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Softmax(), losses.Huber()], ids=repr)
def test_a_file_without_the_dual_coefficients(loss, tmp_path):
    X, y, signs = make_data(loss)
    solver = Solver(loss, signs=signs, lam=0.1)
    solution = solver.solve(X, y)
    solution.save(tmp_path / "model", dual_coef=False)
    Solution.load(tmp_path / "model").save(tmp_path / "again")
    loaded = Solution.load(tmp_path / "again")
    assert "dual_coef" not in np.load(tmp_path / "model") and loaded.dual_coef is None and loaded.gap == solution.gap
    np.testing.assert_array_equal(loaded.predict(X), solution.predict(X))
    assert solver.solve(X, y, warm_start=loaded).primal == pytest.approx(solution.primal, rel=2e-6)
