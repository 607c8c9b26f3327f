"""The page for a reviewer: its parts, and what it must not hold. test_html_numbers.py checks its figures."""

import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from scopt import Solver
from scopt.additive import AdditiveClassifier, AdditiveRegressor, Scorecard
from scopt.estimators import SignConstrainedClassifier
from scopt.export import to_html
from scopt.export._performance import _groups

EVIL = '<script>alert("$x")</script>&amp;'
RNG = np.random.default_rng(0)
X = pd.DataFrame({EVIL: RNG.normal(size=400), "job": RNG.choice([f"<b>{EVIL}", "<img src=x>"], 400)})
X.loc[0, "job"] = "astronaut"
Z = X[EVIL] + (X.job == "<img src=x>")
LABELS, WEIGHTS = np.where(Z + RNG.logistic(size=400) > 0, "<i>bad", "good"), RNG.integers(3, size=400)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.cells, self.text = set(), [], [], text
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.cells += [data] if data.strip() else []

    def number(self, name):
        return float(self.cells[self.cells.index(name) + 1].replace(",", ""))


@pytest.mark.parametrize("kind", ["card", "additive", "linear"])
def test_a_classifiers_page(kind, tmp_path):
    options, rows = {"positive_class": "<i>bad"}, X[[EVIL]] if kind == "linear" else X
    model = {
        "card": Scorecard(shapes={EVIL: "increasing"}, cv=2, **options),
        "additive": AdditiveClassifier(shapes={EVIL: "increasing"}, interactions=[(EVIL, "job")], lam=0.01, **options),
        "linear": SignConstrainedClassifier(signs=1, **options),
    }[kind].fit(rows, LABELS)
    held_out = rows.assign(applicant="Ada Lovelace", **{EVIL: np.r_[7654.321, X[EVIL][1:]]})
    to_html(model, held_out, LABELS, path=tmp_path / "page.html", sample_weight=WEIGHTS, title=EVIL)
    page = Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    assert not page.tags & {"script", "b", "i", "link", "a"} and page.cells.count(EVIL) >= 3
    assert len(page.sources) == 2 and all(source.startswith("data:image/png") for source in page.sources)
    assert not re.search("Lovelace|astronaut|7,?654", " ".join(page.cells)) and not plt.get_fignums()
    assert page.number("duality gap") == pytest.approx(model.solutions_[0].gap, rel=0.06) and "binds" in page.cells


def test_a_rating_models_page_has_the_deviance_and_the_lift():
    exposure = np.linspace(0.5, 2, 400)
    claims, offset = np.random.default_rng(1).poisson(exposure * np.exp(Z / 2)), np.log(exposure)
    model = AdditiveRegressor("poisson", lam=0.01).fit(X, claims, offset=offset)
    page = Page(to_html(model, X, claims, offset=offset, reference={EVIL: 0}))
    predicted = model.predict(X, offset=offset)
    assert page.number("mean deviance") == pytest.approx(metrics.mean_poisson_deviance(claims, predicted), rel=1e-3)
    first = page.cells.index("observed") + 1
    lift = np.array(page.cells[first : first + 50], float).reshape(10, 5)
    assert (np.diff(lift[:, 3]) > 0).all() and lift[:, 2] @ lift[:, 4] == pytest.approx(claims.sum(), rel=1e-3)
    astronaut = page.cells[page.cells.index("(other)") : page.cells.index("Certificate")]
    assert "relativity" in page.cells and len(astronaut) == 4  # its name, count, effect and relativity, but no outcome


def test_a_solutions_page_lists_its_linear_constraints():
    rows = np.c_[Z, X[EVIL]]
    page = Page(to_html(Solver("absolute", constraints="x0 <= x1").solve(rows, Z), rows, Z))
    assert "x0 <= x1" in page.cells and page.number("mean absolute loss") > 0


def test_no_group_is_small_enough_to_give_a_row_away():
    for count in (3, 19, 25, 500):
        weights = np.random.default_rng(count).lognormal(0, 3, count)
        assert np.bincount(_groups(np.arange(count), weights)).min() >= min(count, 10)


def test_a_few_rows_are_not_measured():
    solution = Solver("squared").solve(X[[EVIL]], Z)
    assert "mean observed" not in Page(to_html(solution, X[[EVIL]][:9], Z[:9])).cells


def test_bad_arguments_are_named(tmp_path):
    rows = X[[EVIL]]
    solution = Solver().solve(rows, LABELS)
    for model, y, options, message in [
        (solution, LABELS[1:], {}, "y has 399"),
        (solution, Z > 0, {}, "y holds .* but the model's classes"),
        (solution, LABELS, {"reference": {EVIL: 0}}, "reference is for additive models"),
        (solution, LABELS, {"path": tmp_path / "absent" / "page.html"}, "its folder does not exist"),
        (Solver("softmax").solve(rows, np.arange(400) % 3), LABELS, {}, "a single score"),
        ("model", LABELS, {}, "model must be"),
    ]:
        with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
            to_html(model, rows, y, **options)
