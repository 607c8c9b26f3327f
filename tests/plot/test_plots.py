import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from reference import make_data
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from scopt import Solver, losses
from scopt.estimators import SignConstrainedClassifier, SignConstrainedRegressor, SignConstrainedRegressorCV
from scopt.path import cross_validate_path, solve_path
from scopt.plot import plot_coefficients, plot_gap, plot_path
from scopt.resampling import bootstrap

X, Y, SIGNS = make_data(losses.Logistic(), n=80, d=12)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_plots_draw_the_data_on_the_given_axes():
    solver = Solver(signs=SIGNS)
    solution, (_, axes) = solver.solve(X, Y), plt.subplots(1, 3)
    assert plot_gap(solution, x="seconds", ax=axes[0]) is axes[0]
    assert list(axes[0].lines[0].get_xdata()) == [record.seconds for record in solution.history]
    assert plot_coefficients(solution, ax=axes[1]) is axes[1]
    assert sorted(bar.get_width() for bar in axes[1].patches) == sorted(solution.coef)
    assert len(axes[1].collections[0].get_offsets()) == np.count_nonzero(solution.multipliers) > 0
    path = cross_validate_path(solver, X, Y, lams=5, cv=2, sample_weight=np.arange(80))
    assert plot_path(path, max_features=4, ax=axes[2]) is axes[2] and len(axes[2].lines) == 5
    assert len(plot_coefficients(solution, max_features=3).patches) == 3


def test_plots_take_any_name_and_refuse_other_objects():
    path = solve_path(Solver(), pd.DataFrame(X[:, :2], columns=["_c", "$_a_$"]), Y, lams=2)
    ax = plot_path(path)
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 2
    with pytest.raises(TypeError, match="fitted"):
        plot_coefficients(SignConstrainedClassifier())


@pytest.mark.parametrize("n_rows", [50, 2000])
def test_coefficients_are_ranked_whatever_their_units_and_the_legend_is_clear_of_them(n_rows, tmp_path):
    rows = np.random.default_rng(0).normal(size=(n_rows, 3))
    solution = Solver("squared", lam=0, fit_intercept=True).solve(rows * [1e-4, 1e4, 1], rows @ [1, 9, 3])
    solution.save(tmp_path / "solution")
    for same in (solution, solution.load(tmp_path / "solution")):
        ax = plot_coefficients(same, intervals=(same.coef - 1, same.coef + 1), max_features=2)
        assert [label.get_text() for label in ax.get_yticklabels()] == ["x1", "x2"]
    ax.figure.canvas.draw()
    assert (
        ax.bbox.y1
        <= ax.get_legend().get_window_extent().y0
        < ax.get_legend().get_window_extent().y1
        <= ax.title.get_window_extent().y0
    )


def test_coefficients_show_their_kind_and_interval():
    result = bootstrap(Solver(signs=SIGNS), X, Y, n_resamples=20)
    ax = plot_coefficients(result)
    assert legend(ax) == ["with a sign or bound", "free", "constraint binds", "interval"]
    shown = [int(label.get_text()[1:]) for label in ax.get_yticklabels()]
    np.testing.assert_array_equal(
        np.array(ax.collections[1].get_segments())[..., 0].T, result.coef_interval()[:, shown]
    )
    assert len({(bar.get_facecolor(), bool(SIGNS[column])) for bar, column in zip(ax.patches, shown)}) == 2
    with pytest.raises(ValueError, match="intervals"):
        plot_coefficients(result.solution, intervals=[0, 1])


@pytest.mark.parametrize(
    ("model", "y"),
    [(SignConstrainedClassifier(tol=1e-5), np.arange(80) % 3), (SignConstrainedRegressor(tol=1e-5), X[:, :3] ** 2)],
)
def test_estimators_with_several_solutions(model, y):
    pipeline = make_pipeline(StandardScaler(), model).fit(X, y)
    assert len(plot_coefficients(pipeline, max_features=50).patches) == 36
    assert len(labels := legend(plot_gap(pipeline))) == 4 and labels[-1] == "tol = 1e-05"


@pytest.mark.parametrize("l1s", [None, 10])
def test_a_path_picks_lines_by_standardised_size(l1s):
    frame = pd.DataFrame({"tiny units": X[:, 0] / 1e6, "strong": X[:, 1] * 1e6})
    model = SignConstrainedRegressorCV(l1s=l1s).fit(frame, 0.1 * X[:, 0] + 3 * X[:, 1] + X[:, 2])
    ax = plot_path(model, max_features=1)
    name, value = ("l1", model.l1_) if l1s else ("lam", model.lam_)
    assert legend(ax) == ["strong", f"chosen {name} = {value:.2g}", "held-out score"]
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), model.scores_.mean(axis=0))
