"""Every kind of frame, at every entry point."""

import tracemalloc
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel

from scopt import AdviceWarning, Solver
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressor
from scopt.pairwise import PairwiseClassifier
from scopt.path import cross_validate_path, solve_path

A = np.random.default_rng(0).normal(size=(120, 3))
Y, FRAME, SOLVER = A @ [1, 2, -3], pd.DataFrame(A, columns=list("abc")), Solver("squared", lam=1e-6)
KINDS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "record batch": pa.RecordBatch.from_pandas,
    "arrow in pandas": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
}
FITS = {
    "solver": lambda X, y=Y, **k: SOLVER.solve(X, y, **k),
    "regressor": lambda X, y=Y, **k: SignConstrainedRegressor(lam=1e-6).fit(X, y, **k),
    "path": lambda X, y=Y, **k: solve_path(SOLVER, X, y, lams=[1e-6], **k).solutions[0],
    "cv": lambda X, y=Y, **k: (
        cross_validate_path(SOLVER, X, y, lams=[1e-6], scoring="neg_median_absolute_error", **k).best_solution
    ),
}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


@each_fit
@each_kind
def test_names_are_kept(kind, fit):
    for fitted, asked in [(kind(FRAME), FRAME[list("cab")]), (FRAME, kind(FRAME[list("cab")].assign(site="x")))]:
        np.testing.assert_allclose(fit(fitted).predict(asked), Y, atol=1e-4)


def sparse_mixture():
    dummies = pd.get_dummies(pd.Series(np.arange(120) % 3), sparse=True, prefix="d")
    return dummies.join(FRAME.astype(pd.SparseDtype(float, 0)))


ODD_FRAMES = {
    "sparse dummies and floats": sparse_mixture(),
    "sparse with a NaN fill": FRAME.astype(pd.SparseDtype(float)),
    "sparse and dense": sparse_mixture().assign(a=FRAME.a),
    "decimals": pa.table({name: [round(Decimal(x), 9) for x in FRAME[name]] for name in FRAME}),
    "arrow dictionary": pa.table(FRAME.assign(a=pd.Categorical(FRAME.a))),
    "128 bits": pl.from_pandas(FRAME.assign(n=1)).cast({"n": pl.Int128}),
    "decimal objects": FRAME.map(Decimal),
    "mixed names": FRAME.set_axis(["a", 1, ("c", 2)], axis=1),
    "repeated names": FRAME.set_axis(list("aab"), axis=1),
}


@each_fit
@pytest.mark.parametrize("name", ODD_FRAMES)
def test_odd_frames(name, fit):
    np.testing.assert_allclose(fit(ODD_FRAMES[name]).predict(ODD_FRAMES[name]), Y, atol=1e-4)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        *[(kind(FRAME.assign(b="x")), "column 'b' of X has type") for kind in KINDS.values()],
        *[(kind(FRAME.assign(b=pd.Timestamp(0))), "column 'b' of X has type") for kind in KINDS.values()],
        *[(kind(FRAME.mask(FRAME > 3)), "X has NaN .* row 73, column 'a'") for kind in KINDS.values()],
        (FRAME.mask(FRAME > 1).astype(pd.SparseDtype(float)), r"column 'a' of X is sparse with NaN.*fillna\(0\)"),
        (np.where(A > 3, np.array(np.timedelta64("NaT"), object), A.astype(object)), "NaN|not a time"),
        (np.array([[np.timedelta64("NaT"), 1.0]] * 120, object), "not a time"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_every_entry_point_gives_the_same_message(bad, message):
    messages = set()
    for fit in [
        *FITS.values(),
        *(lambda X, m=m: m.fit(X, Y > 0) for m in (SignConstrainedClassifier(), PairwiseClassifier())),
    ]:
        with pytest.raises((TypeError, ValueError), match=message) as caught:
            fit(bad)
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_arrow_integers_beyond_float64_are_rounded():
    table = pa.table({"nanoseconds": 2**60 + 1 + 2**20 * np.arange(120)})
    assert SignConstrainedRegressor().fit(table, np.arange(120)).coef_[0] == pytest.approx(2.0**-20)


@pytest.mark.parametrize("labels", [[0, 1, 2], [10, 20, 30]])
def test_integer_labels_survive_the_move_to_arrow(labels):
    frame = pd.DataFrame(A, columns=labels)
    for fitted, asked in [(frame, pa.table(frame.iloc[:, ::-1])), (pa.table(frame), frame.iloc[:, ::-1])]:
        np.testing.assert_allclose(SOLVER.solve(fitted, Y).predict(asked), Y, atol=1e-4)


def test_an_index_that_arrow_stored_gets_a_warning():
    with pytest.warns(AdviceWarning, match="pandas index that Arrow stored"):
        SOLVER.solve(pa.table(FRAME.sample(frac=1, random_state=0)), Y)


def test_estimators_keep_sparse_frames_sparse():
    matrix = sparse.random(20_000, 300, 0.002, random_state=0)
    frame = pd.DataFrame.sparse.from_spmatrix(matrix).astype(pd.SparseDtype(float, 0)).fillna(0)
    tracemalloc.start()
    SignConstrainedRegressor(lam=1).fit(frame, np.arange(20_000)).predict(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 300 / 8


def test_dask_partitions_are_read_by_name(tmp_path):
    FRAME.assign(y=Y)[:60].to_csv(tmp_path / "1.csv", index=False)
    FRAME.assign(y=Y)[60:][list("cyab")].to_csv(tmp_path / "2.csv", index=False)
    table = dd.read_csv(str(tmp_path / "*.csv"))
    solution = SOLVER.solve(table.drop(columns="y"), table.y)
    np.testing.assert_allclose(solution.coef, [1, 2, -3], atol=1e-4)
    for model in (solution, SOLVER.solve(A, Y)):
        np.testing.assert_allclose(model.predict(table.drop(columns="y")).compute(), Y, atol=1e-4)


@pytest.mark.parametrize(("fitted", "asked"), [([0, 1, 2], [2, 0, 1]), ([2, 0, 1], [0, 1, 2])])
def test_integer_labels_are_aligned_on_dask(fitted, asked):
    frame = pd.DataFrame(A)
    predicted = SOLVER.solve(frame[fitted], Y).predict(dd.from_pandas(frame[asked], 3))
    np.testing.assert_allclose(predicted.compute(), Y, atol=1e-4)


def test_a_slice_of_a_dask_frame():
    part = dd.from_pandas(FRAME, 6).loc[30:90]
    np.testing.assert_allclose(SOLVER.solve(part, Y[30:91]).predict(part).compute(), Y[30:91], atol=1e-4)
    solution = Solver("logistic").solve(FRAME, np.where(Y > 0, "yes", "no"))
    for method in (solution.predict, solution.predict_proba):
        np.testing.assert_array_equal(method(part).compute(), method(FRAME.loc[30:90]))


@each_kind
def test_frames_given_to_a_similarity_are_aligned(kind):
    model = PairwiseClassifier(rbf_kernel).fit(kind(FRAME), Y > 0)
    np.testing.assert_allclose(model.decision_function(kind(FRAME[list("cab")])), model.decision_function(A))


def test_signs_keyed_by_a_multi_index():
    frame = FRAME.set_axis(pd.MultiIndex.from_tuples([("lag", 1), ("lag", 2), ("lead", 1)]), axis=1)
    for signs in ({frame.columns[2]: 1}, {("lead", 1): 1}, pd.Series([0, 0, 1], index=frame.columns)):
        solution = Solver("squared", signs=signs).solve(frame, Y)
        assert solution.coef[2] == 0 and solution.coef[:2].all()
    np.testing.assert_array_equal(solution.predict(frame.iloc[:, ::-1]), solution.predict(A))


@each_fit
def test_an_index_in_another_order_gets_one_warning(fit, recwarn):
    y = pd.Series(Y, index=np.arange(120)[::-1])
    with pytest.warns(AdviceWarning, match="index of y .* matched by position") as caught:
        np.testing.assert_allclose(fit(FRAME, y).predict(FRAME), Y, atol=1e-4)
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.warns(AdviceWarning, match="index of sample_weight"):
        fit(FRAME, Y, sample_weight=y.abs())
    fit(FRAME, y.set_axis(np.arange(120) + 7))  # other labels altogether say nothing
    assert not recwarn.list


@pytest.mark.parametrize(
    "labels",
    [
        (Y > 0).astype(object),
        np.where(Y > 0, 1.5, 0.5),
        pd.Series(Y > 0, dtype="boolean"),
        pa.array(np.where(Y > 0, "b", "a")),
        *([np.where(Y > 0, "b", "a").astype(np.dtypes.StringDType())] if hasattr(np.dtypes, "StringDType") else []),
    ],
    ids=lambda labels: str(getattr(labels, "dtype", "arrow")),
)
@pytest.mark.parametrize("scoring", [None, "roc_auc", "balanced_accuracy"])
@pytest.mark.filterwarnings("ignore:The best lam")
def test_cross_validation_and_the_classifier_take_any_labels(labels, scoring):
    own, clean = (cross_validate_path(Solver("logistic"), A, y, lams=2, scoring=scoring) for y in (labels, Y > 0))
    np.testing.assert_array_equal(own.scores, clean.scores)
    assert SignConstrainedClassifier().fit(A, labels).score(A, labels) > 0.95


def class_signs(signs):
    return (Solver("softmax", signs=signs).solve(FRAME, np.arange(120) % 3).bounds[0][:, 0] == 0).tolist()


def test_a_filtered_frame_of_signs():
    table = pd.DataFrame({"class": [0, 1, 2], "a": [1, 0, 1]}).set_index("class")
    assert class_signs(table[:1]) == [True, False, False]
    assert class_signs(table.rename_axis(None).query("a != 0")) == [True, False, True]
    assert class_signs(pd.DataFrame({"a": [0, 1]})) == [False, True, False]
    with pytest.warns(AdviceWarning, match="applied to every class"):
        assert class_signs(pd.DataFrame({"a": [1]})) == [True] * 3
