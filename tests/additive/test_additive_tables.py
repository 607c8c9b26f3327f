"""Raw tables into additive models, and the models into files."""

import datetime
import io
import json
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest
from test_additive import FRAME, LABELS, SHAPES, Y

from scopt import AdviceWarning, Solution, losses
from scopt.additive import AdditiveClassifier, AdditiveRegressor

CSV = FRAME.assign(insured=FRAME.insured.where(FRAME.age > 22)).to_csv(index=False).encode()
READERS = {
    "pandas": pd.read_csv,
    "nullable": lambda file: pd.read_csv(file, dtype_backend="numpy_nullable"),
    "pandas on Arrow": lambda file: pd.read_csv(file, dtype_backend="pyarrow"),
    "categories": lambda file: pd.read_csv(file, dtype={"home": "category"}),
    "objects": lambda file: pd.read_csv(file).astype(object),
    "Polars": pl.read_csv,
    "Polars categories": lambda file: pl.read_csv(file, schema_overrides={"home": pl.Categorical}),
    "Arrow": pyarrow.csv.read_csv,
    "Arrow dictionaries": lambda file: pyarrow.csv.read_csv(
        file, convert_options=pyarrow.csv.ConvertOptions(auto_dict_encode=True)
    ),
}
FIXTURE = Path(__file__).parents[1] / "fixtures" / "additive_version_1.npz"


def fit(X, **options):
    return AdditiveRegressor(lam=0.01, **options).fit(X, Y)


@pytest.mark.parametrize("reader", READERS)
def test_every_reader_gives_the_same_model(reader):
    plain, other = pd.read_csv(io.BytesIO(CSV)), READERS[reader](io.BytesIO(CSV))
    expected, model = fit(plain), fit(other)
    pd.testing.assert_frame_equal(model.table(), expected.table(), atol=1e-9)
    np.testing.assert_allclose(expected.predict(other), model.predict(plain), atol=1e-9)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, pa.table, lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_an_order_of_levels_is_kept(convert):
    frame = convert(FRAME)
    if isinstance(frame, pl.DataFrame):
        frame = frame.cast({"grade": pl.Enum(FRAME.grade.cat.categories.tolist())})
    np.testing.assert_allclose(fit(frame, shapes=SHAPES).predict(frame), fit(FRAME, shapes=SHAPES).predict(FRAME))


def test_arrays_take_shapes_by_position_and_are_not_changed():
    cells = FRAME.to_numpy()
    before = pd.DataFrame(cells.copy())
    predicted = fit(cells, shapes={0: -1}).predict(cells.tolist())
    np.testing.assert_allclose(predicted, fit(FRAME, shapes={"income": "decreasing"}).predict(FRAME), atol=1e-6)
    assert before.equals(pd.DataFrame(cells))


def test_one_record_in_any_form():
    model, record = fit(FRAME), FRAME.iloc[7].to_dict() | {"extra": datetime.date(2020, 1, 1)}
    as_text = {name: str(value) for name, value in record.items()}
    for one in (record, [record], as_text, FRAME.iloc[7], pd.DataFrame([record]).iloc[:, ::-1], pl.DataFrame([record])):
        assert model.predict(one) == pytest.approx(model.predict(FRAME)[7:8])
    empty = dict.fromkeys(FRAME)
    for one in (empty, pd.DataFrame([empty]), pl.DataFrame([empty]), pa.Table.from_pylist([empty])):
        assert model.predict(one) == pytest.approx(model.predict(dict.fromkeys(FRAME, np.nan)))
    with pytest.raises(ValueError, match="'income'"):
        model.predict({"age": 3})
    with pytest.raises(ValueError, match="column 'age' of X has 'old'"):
        model.predict(record | {"age": "old"})


def test_levels_that_are_integers_survive_becoming_floats():
    model = fit(FRAME[["age"]].floordiv(20).astype("category"))
    assert model.table().band.tolist() == ["0", "1", "2", "3"]
    assert model.contributions(pd.DataFrame({"age": [2, None]})).age.tolist() == [model.table().effect[2], 0]


DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(600) % 30, "D"))


@pytest.mark.parametrize("convert", [lambda frame: frame, pl.from_pandas])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"C{number}" for number in range(600)], "IDs or free text"),
        ([f"C{number // 3}" for number in range(600)], "IDs or free text"),
        (pd.Categorical([f"note {number**2}" for number in range(600)]), "IDs or free text"),
        (np.random.default_rng(0).permutation(800)[:600], "row number.*name it in shapes"),
        (DAYS, "dates"),
        (DAYS.dt.date, "dates"),
        (DAYS.astype(str), "dates"),
        (DAYS.dt.strftime("%d/%m/%Y %H:%M"), "dates"),
        (DAYS.dt.strftime("%b-%Y"), "dates"),
        (DAYS.dt.strftime("%d%b%Y").str.upper(), "dates"),
        (np.r_[np.nan, 0, np.arange(598)], "row number"),
        ([f"{number % 40},5" for number in range(600)], "decimal comma"),
        ([[1, 2]] * 600, "must be a string"),
        (np.r_[np.inf, np.ones(599)], "infinite"),
    ],
)
def test_unusable_columns_are_named(column, message, convert):
    with pytest.raises((TypeError, ValueError), match=f"column 'odd' of X .*{message}"):
        fit(convert(FRAME.assign(odd=column)))


def test_a_counter_is_fitted_once_it_is_named():
    assert fit(pd.DataFrame({"day": np.arange(600)}), shapes={"day": "free"}).table().shape[0] == 10
    with pytest.raises(ValueError, match="customer_id"):
        fit(pd.DataFrame({"customer_id": np.arange(600) ** 2}))


@pytest.mark.parametrize(
    "column",
    [
        ["1", "2", "3+"],
        ["02134", "10001"],
        pd.Categorical(["1", "2"]),
        ["May", "June"],
        ["Market 10", "Decile 01"],
        ["80:20", "50:50"],
    ],
)
def test_sound_levels_get_no_warning(column):
    table = fit(
        pd.DataFrame({"kind": pd.Series(column).take(np.arange(600) % len(column))}).reset_index(drop=True)
    ).table()
    assert set(table.band) == set(column)


def test_spellings_are_pointed_out():
    with pytest.warns(AdviceWarning, match="column 'home'.*' rent', 'Rent', 'rent'"):
        fit(FRAME.assign(home=np.resize(["Rent", "rent", " rent", "own"], 600)))
    with pytest.warns(AdviceWarning, match="column 'home'.*'RENT'.*knows 'rent'"):
        fit(FRAME).predict(FRAME.assign(home="RENT"))


@pytest.mark.parametrize(("form", "hole"), [("{}", None), ("${:,}", " "), ("{}%", "refused"), ("$-{:,}", "?")])
def test_numbers_held_as_text_are_read_with_a_warning(form, hole):
    numbers = (FRAME[["income"]] * 100).round()
    text = numbers.map(lambda value: hole if np.isnan(value) else form.format(value))
    numbers *= -1 if "-" in form else 1
    with pytest.warns(AdviceWarning, match="column 'income' of X holds numbers as text"):
        model = fit(text, shapes="decreasing")
    np.testing.assert_array_equal(model.predict(text), fit(numbers, shapes="decreasing").predict(numbers))


def test_dask_is_refused_by_name():
    with pytest.raises(TypeError, match="AdditiveRegressor"):
        fit(dd.from_pandas(FRAME))


def version_1_fit():
    options = {"knots": {"age": [30, 45], 0: 4}, "bands": ["income"], "class_weight": {"bad": 2}, "lam": 0.01}
    return AdditiveClassifier(shapes=SHAPES, positive_class="bad", min_count=5, **options).fit(FRAME, LABELS)


def test_a_file_of_version_1_opens_whole():
    saved, fresh = AdditiveClassifier.load(FIXTURE), version_1_fit()
    assert saved.get_params() == fresh.get_params() and saved.classes_.tolist() == ["bad", "good"]
    applicant = {"income": 20, "age": 99, "home": "rent", "grade": "never seen", "insured": False}
    assert saved.points(applicant) == pytest.approx(453.6981118018566, rel=1e-12)  # as when it was written
    pd.testing.assert_frame_equal(saved.table()[["variable", "count"]], fresh.table()[["variable", "count"]])
    assert saved.table().band[0] == "<= 10.3361" and saved.table().upper[0] in FRAME.income.tolist()  # its own cuts


@pytest.mark.parametrize("X", [FRAME, FRAME.to_numpy()])
def test_saving_loses_nothing(X, tmp_path):
    model = AdditiveRegressor(losses.Huber(0.5), shapes={0: ("decreasing", "convex")}, cv=2).fit(X, Y)
    model.save(tmp_path / "model")
    loaded = AdditiveRegressor.load(tmp_path / "model")
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
    assert loaded.table().equals(model.table()) and (loaded.lam_, loaded.gap_) == (model.lam_, model.gap_)
    np.testing.assert_array_equal(loaded.fit(X, Y).predict(X), model.predict(X))


def test_other_files_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"AdditiveClassifier\.load"):
        AdditiveRegressor.load(FIXTURE)
    with pytest.raises(ValueError, match=r"holds a scopt\.AdditiveModel"):
        Solution.load(FIXTURE)
    with np.load(FIXTURE) as archive:
        arrays, header = dict(archive), json.loads(archive["header"].tobytes())
    for change, message in [({"version": 99}, "upgrade scopt"), ({"terms": header["terms"][:2]}, "damaged")]:
        np.savez(
            tmp_path / "model.npz", **arrays | {"header": np.frombuffer(json.dumps(header | change).encode(), "u1")}
        )
        with pytest.raises(ValueError, match=message):
            AdditiveClassifier.load(tmp_path / "model.npz")


def test_values_that_cannot_be_matched_are_pointed_out():
    with pytest.warns(AdviceWarning, match="numbers as text"):
        model = fit(FRAME.assign(age=FRAME.age.astype(str), insured=FRAME.insured.astype("category")))
    with pytest.raises(ValueError, match="'12k'"):
        model.predict(FRAME.assign(age="12k"))
    with pytest.warns(AdviceWarning, match="'home' of X holds numbers"):
        model.predict(FRAME.assign(home=1.5))
    with pytest.warns(AdviceWarning, match="'insured'"):
        model.predict(FRAME.assign(insured=1))


def test_many_small_groups_are_kept_on_request():
    groups = pd.DataFrame({"group": pd.Categorical(np.arange(600) // 4)})
    assert len(fit(groups, shapes={"group": "free"}, min_count=1).table()) == 150


def test_options_may_name_columns_by_any_label(tmp_path):
    day = pd.Timestamp("2020-01-01")
    X = FRAME.rename(columns={"age": day})
    (model := fit(X, shapes={day: "increasing"}, bands=[day])).save(tmp_path / "model")
    np.testing.assert_array_equal(AdditiveRegressor.load(tmp_path / "model").fit(X, Y).predict(X), model.predict(X))
