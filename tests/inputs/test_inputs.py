"""Input as people have it gives the clean form's result; bad input gets an error that names its cause."""

import copy
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import check_certificate, make_data
from scipy import sparse

from scopt import Solver, losses

pytestmark = pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
X, Y, SIGNS = make_data(losses.Hinge(), n=40, d=20)
X = np.round(2 * X)  # exact in every type
X[3], X[:, 2] = 0, 0
NAMES = [f"c{j}" for j in range(20)]


def altered(matrix, **arrays):
    matrix = matrix.copy()
    for name, change in arrays.items():
        setattr(matrix, name, change(getattr(matrix, name)))
    return matrix


def put(position, value):
    def change(array):
        array = np.array(array, dtype=np.result_type(array, value))
        array[position] = value
        return array

    return change


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    shifted = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    shifted[:] = array
    return shifted


def wide(array):
    return array.astype(np.int64)


def swapped(array):
    return array.astype(array.dtype.newbyteorder())


CSR = sparse.csr_array(X)
BACKWARDS = sparse.csr_array(X[:, ::-1])
FORMS = {
    **{f"{kind}_{flavour}": getattr(sparse, f"{kind}_{flavour}")(X) for flavour in ("array", "matrix")
       for kind in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")},
    "unsorted": sparse.csr_array((BACKWARDS.data, 19 - BACKWARDS.indices, BACKWARDS.indptr), X.shape),
    "duplicates": sparse.csr_array((CSR.data.repeat(2) / 2, CSR.indices.repeat(2), 2 * CSR.indptr), X.shape),
    "csr float32": CSR.astype(np.float32),
    "csr int8": CSR.astype(np.int8),
    "csr int64 indices": altered(CSR, indices=wide, indptr=wide),
    "csr float32, int64 indices": altered(CSR.astype(np.float32), indices=wide, indptr=wide),
    "csr mixed indices": altered(CSR, indptr=wide),
    "csr read-only": altered(CSR, data=read_only, indices=read_only, indptr=read_only),
    "csr byte-swapped": altered(CSR, data=swapped, indices=swapped, indptr=swapped),
    **{dtype: X.astype(dtype) for dtype in ("float16", "float32", "longdouble", "int16", "object")},
    "read-only": read_only(X),
    "fortran": np.asfortranarray(X),
    "strided": X.repeat(2, axis=1)[:, ::2],
    "byte-swapped": swapped(X),
    "unaligned": unaligned(X),
    "masked, nothing hidden": np.ma.array(X),
    "np.matrix": sparse.csr_matrix(X).todense(),
    "list": X.tolist(),
    "pandas": pd.DataFrame(X, columns=NAMES),
    "pandas nullable": pd.DataFrame(X).astype("Int64"),
    "pandas sparse": pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "polars": pl.DataFrame(X, schema=NAMES),
}  # fmt: skip


@pytest.mark.parametrize("loss", ["logistic", "softmax"])
@pytest.mark.parametrize("algorithm", ["sdca", "pegasos", "newton"])
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_X(form, algorithm, loss):
    given, solver = FORMS[form], Solver(loss, signs=SIGNS, lam=0.5, algorithm=algorithm)
    stored = {name: copy.deepcopy(getattr(given, name)) for name in ("data", "indices") if hasattr(given, "indptr")}
    solution, clean = solver.solve(given, Y), solver.solve(X, Y)
    np.testing.assert_allclose(solution.coef, clean.coef, atol=1e-10)
    np.testing.assert_allclose(solution.decision_function(given), X @ clean.coef.T, atol=1e-9)
    for name, before in stored.items():
        np.testing.assert_array_equal(getattr(given, name), before)


def test_booleans_and_memory_maps(tmp_path):
    expected = Solver().solve((X > 0) * 1.0, Y).coef
    np.save(tmp_path / "X.npy", (X > 0) * 1.0)
    for given in (X > 0, pd.DataFrame(X > 0), pl.DataFrame(X > 0), np.load(tmp_path / "X.npy", mmap_mode="r")):
        np.testing.assert_array_equal(Solver().solve(given, Y).coef, expected)


@pytest.mark.parametrize("algorithm", ["sdca", "pegasos", "newton"])
def test_arguments_are_left_alone(algorithm):
    solver = Solver("absolute", signs=read_only(SIGNS), algorithm=algorithm, lam=1, fit_intercept=True)
    start = Solver("squared").solve(X, Y)
    before = copy.deepcopy(start)
    solver.solve(read_only(X), read_only(Y), sample_weight=read_only(np.arange(40.0)), warm_start=start)
    np.testing.assert_array_equal(start.coef, before.coef)
    np.testing.assert_array_equal(start.dual_coef, before.dual_coef)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("algorithm", ["sdca", "pegasos", "newton"])
def test_X_is_read_in_place(algorithm, layout):
    big, y, signs = make_data(losses.Hinge(), n=4000, d=200)
    given = layout(big.astype(np.float32))
    tracemalloc.start()
    Solver(signs=signs, algorithm=algorithm, lam=1, fit_intercept=True).solve(given, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * (40 * 4000 + (5 * 200**2 if algorithm == "newton" else 0)) < 4 * big.size


POSITIVE = Y > 0
LABELS = [
    POSITIVE,
    POSITIVE + 1,
    POSITIVE.astype(np.uint8),
    np.where(POSITIVE, "yes", "no"),
    np.where(POSITIVE, "yes", "no").tolist(),
    np.where(POSITIVE, b"yes", b"no"),
    pd.Series(np.where(POSITIVE, "yes", "no"), dtype="category"),
    pd.Series(POSITIVE, dtype="boolean"),
    pl.Series(np.where(POSITIVE, "yes", "no")),
    pd.DataFrame({"y": Y}),
    swapped(Y)[:, None],
]


@pytest.mark.parametrize("y", LABELS, ids=range(len(LABELS)))
def test_forms_of_y(y):
    solution, clean = Solver(signs=SIGNS).solve(X, y), Solver(signs=SIGNS).solve(X, Y)
    np.testing.assert_array_equal(solution.coef, clean.coef)
    assert solution.classes.tolist() == sorted(set(np.ravel(np.asarray(y)).tolist()))
    np.testing.assert_array_equal(solution.predict(X) == solution.classes[1], clean.predict(X) == 1)


@pytest.mark.parametrize("algorithm", ["auto", "sdca", "pegasos", "newton"])
@pytest.mark.parametrize("loss", ["hinge", "logistic", "squared", "absolute"])
@pytest.mark.parametrize("rows", [X[:1], X[:10], np.zeros((3, 20)), sparse.csr_array((3, 20))], ids=range(4))
@pytest.mark.parametrize("label", [-1.0, 1.0])
def test_one_row_one_class_and_empty_matrices(label, rows, loss, algorithm):
    y = np.full(rows.shape[0], label)
    solution = Solver(loss, signs=SIGNS, lam=1, algorithm=algorithm).solve(rows, y)
    check_certificate(solution, rows, y, signs=SIGNS)


FRAME = pd.DataFrame(X, columns=NAMES)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (put((1, 4), np.nan)(X), "X has NaN .* row 1, column 4"),
        (sparse.csc_array(put((1, 4), -np.inf)(X)), "X has an infinite value at row 1, column 4"),
        (pd.DataFrame(put((1, 4), np.nan)(X), columns=NAMES).astype("Float64"), "NaN .* column 'c4'"),
        (put((1, 4), None)(X.astype(object)), "X has NaN"),
        (put((1, 4), 1e200)(X), "squares overflow"),
        (np.ma.masked_equal(X, 1), "X has masked"),
        (list(np.ma.masked_equal(X, 1)), "X has masked"),
        (X + 0j, "X has complex"),
        (CSR * 1j, "X has complex"),
        (X.astype(str), "X must hold numbers"),
        (FRAME.assign(site="a"), "column 'site'"),
        (FRAME.assign(site=pd.Series(["1"] * 40, dtype=object)), "column 'site'"),
        (FRAME.assign(site=pd.Categorical([1] * 40)), "column 'site'"),
        (pl.DataFrame({"a": X[:, 0], "site": ["a"] * 40}), "column 'site'"),
        (altered(CSR, indices=put(5, 20)), "corrupt"),
        (altered(CSR, indices=put(5, -1)), "corrupt"),
        (altered(CSR, indices=put(-1, 10**9)), "corrupt"),
        (altered(CSR, indptr=put(5, 10**6)), "corrupt"),
        (altered(CSR, indptr=put(-1, 10**6)), "corrupt"),
        (altered(CSR, indptr=put(0, -3)), "corrupt"),
        (altered(CSR, indptr=lambda a: a[:-1]), "corrupt"),
        (altered(CSR, data=lambda a: a[:-1]), "corrupt"),
        (altered(CSR.tocsc(), indices=put(5, 10**8)), "corrupt"),
        (altered(CSR.tocoo(), row=put(5, 10**8)), "corrupt"),
        (pl.DataFrame(X).lazy(), "LazyFrame; call .collect"),
        (X[:0], "X has no rows"),
        (X[:, :0], "X has no columns"),
        (X[:, 0], "X must have two dimensions"),
        (X[:30], "X has 30 rows but y has 40"),
        ([[1, 2], [3]], "X is not a rectangular array"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_bad_X(bad, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Solver().solve(bad, Y)


@pytest.mark.parametrize(
    ("loss", "bad", "message"),
    [
        *[(loss, put(2, np.nan)(Y), "y has NaN .* row 2") for loss in ("hinge", "squared", "softmax")],
        *[(loss, put(2, np.inf)(Y), "y has an infinite") for loss in ("hinge", "squared")],
        *[(loss, np.ma.masked_equal(Y, 1), "y has masked") for loss in ("hinge", "squared")],
        *[(loss, Y + 1j, "y has complex") for loss in ("hinge", "squared")],
        ("hinge", ["a"] * 39 + [np.nan], "y has NaN"),
        ("hinge", ["a"] * 39 + [1], "labels of one kind"),
        ("hinge", np.zeros(40), "only one class"),
        ("softmax", np.ones(40), "only one class"),
        ("hinge", np.arange(40) % 3, "softmax, max_hinge or top_k_hinge"),
        ("top_k_hinge", Y, "k=2 and y has 2"),
        ("hinge", np.c_[Y, Y], "one value per row"),
        ("hinge", None, "y is None"),
        ("squared", Y * 1e200, "squares overflow"),
        ("squared", ["a"] * 40, "y must hold numbers"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_bad_y(loss, bad, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Solver(loss).solve(X, bad)


@pytest.mark.parametrize("bad", [Y, np.zeros(40), np.full(40, np.nan), np.full(40, np.inf), np.full(40, 1e308), [1]])
def test_bad_weights(bad):
    with pytest.raises(ValueError, match="sample_weight"):
        Solver().solve(X, Y, sample_weight=bad)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"lam": lam}, "lam") for lam in (-1, np.nan, np.inf, "1", 1e-300)],
        ({"loss": "huge"}, "unknown loss 'huge'.*hinge, smooth_hinge"),
        ({"loss": losses.Hinge}, "unknown loss"),
        ({"algorithm": "sgd"}, "unknown algorithm 'sgd'.*auto, sdca, pegasos, newton"),
        *[({name: -1}, name) for name in ("tol", "max_epochs", "max_time", "batch_size", "l1", "n_threads")],
        *[({name: "no"}, name) for name in ("fit_intercept", "callback", "random_state", "bounds")],
        ({"average_from": 2}, "average_from needs algorithm='sdca'"),
        ({"algorithm": "pegasos", "l1": 0.1}, "neither bounds nor l1"),
        ({"algorithm": "pegasos", "bounds": (0, 1)}, "neither bounds nor l1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Solver(**options).solve(X, Y)
