"""Each loss's vtable, by the Fenchel-Young inequality and against its NumPy statement."""

import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import ALL, MULTICLASS

from scopt import losses

ONE = np.ones(1)
draws = {"seed": st.integers(0, 10**6), "scale": st.sampled_from([0.01, 1.0, 5.0, 300.0])}
stiffness = st.sampled_from([1e-9, 1e-3, 0.3, 2.0, 50.0, 1e7])


class Row:
    """A random target, scores and feasible alpha."""

    def __init__(self, loss, seed, scale):
        self.rng = rng = np.random.default_rng(seed)
        self.kernel = loss._kernel(5)
        self.y = (
            ONE * {"binary": rng.choice([-1, 1]), "regression": rng.normal(), "multiclass": rng.integers(5)}[loss.task]
        )
        self.z = scale * rng.normal(size=(1, self.kernel.n_outputs))
        self.alpha = self.feasible()

    def feasible(self, near=0.0, spread=0.5):
        return self.kernel.projected(self.y, near + spread * self.rng.normal(size=self.z.shape))

    def gap(self, alpha):
        kernel = self.kernel
        return (
            kernel.sum_values(self.y, ONE, self.z) + kernel.sum_conjugates(self.y, ONE, alpha) + np.sum(alpha * self.z)
        )

    def step_cost(self, alpha, q):
        return self.gap(alpha) + q / 2 * np.sum((alpha - self.alpha) ** 2)


@pytest.mark.parametrize("loss", ALL, ids=repr)
@given(**draws)
def test_value_and_conjugate_match_their_formulas(loss, seed, scale):
    row = Row(loss, seed, scale)
    z, alpha, y = (
        (row.z, row.alpha, row.y.astype(int)) if loss.task == "multiclass" else (row.z[0], row.alpha[0], row.y)
    )
    assert row.kernel.sum_values(row.y, ONE, row.z) == pytest.approx(reference.value(loss, z, y)[0], 1e-13, 1e-13)
    assert row.kernel.sum_conjugates(row.y, ONE, row.alpha) == pytest.approx(reference.conjugate(loss, alpha, y)[0])


@pytest.mark.parametrize("loss", ALL, ids=repr)
@given(**draws)
def test_fenchel_young_is_tight_at_the_gradient(loss, seed, scale):
    row = Row(loss, seed, scale)
    assert row.gap(row.alpha) >= -1e-12 * scale
    assert row.gap(row.kernel.responses(row.y, row.z, row.alpha, 0.0)) == pytest.approx(0, abs=1e-13 * (1 + scale) ** 2)


@pytest.mark.parametrize("loss", [loss for loss in ALL if loss.name != "squared"], ids=repr)
def test_conjugate_is_infinite_outside_its_domain(loss):
    row = Row(loss, 0, 1)
    assert row.kernel.sum_conjugates(row.y, ONE, np.full(row.z.shape, -3 * np.sign(row.y + 0.5))) == np.inf


@pytest.mark.parametrize("loss", ALL, ids=repr)
@given(q=stiffness, **draws)
def test_dual_step_ascends_and_is_exact_for_piecewise_losses(loss, seed, scale, q):
    row = Row(loss, seed, scale)
    moved = row.kernel.responses(row.y, row.z, row.alpha, q)
    cost = row.step_cost(moved, q)
    slack = 1e-9 * (1 + abs(cost))
    assert cost <= row.step_cost(row.alpha, q) + slack
    if row.kernel.piecewise:
        assert all(cost <= row.step_cost(row.feasible(moved, spread), q) + slack for spread in [1e-3, 0.03, 1] * 5)


@pytest.mark.parametrize("loss", [losses.Logistic(), losses.Softmax(), losses.SmoothHinge(0.3)], ids=repr)
@given(q=stiffness, **draws)
def test_closed_form_step_gains_what_the_paper_promises(loss, seed, scale, q):
    row = Row(loss, seed, scale)
    moved = row.kernel.closed_form_step(row.y[0], row.z[0], row.alpha[0], q)[None]
    share = row.kernel.gamma / (row.kernel.gamma + q)
    assert row.step_cost(moved, q) <= (1 - share) * row.gap(row.alpha) + 1e-10 * (1 + scale)


@pytest.mark.parametrize("loss", ALL, ids=repr)
@given(seed=draws["seed"], scale=st.sampled_from([0.3, 2.0]))
def test_curvature_is_the_derivative_of_the_response(loss, seed, scale):
    row = Row(loss, seed, scale)
    kernel, sigma = row.kernel, 3.0 * row.kernel.piecewise
    alpha = kernel.responses(row.y, row.z, row.alpha, sigma)
    packed = kernel.curvatures(row.y, alpha, sigma)
    if kernel.n_outputs > 1:
        diagonal, g, h = packed.reshape(3, -1)
        packed = np.diag(diagonal) + np.outer(g, g) - np.outer(h, h)
    nudged = [kernel.responses(row.y, row.z + 1e-7 * unit, row.alpha, sigma) for unit in np.eye(kernel.n_outputs)]
    np.testing.assert_allclose(packed, (alpha - np.vstack(nudged)) / 1e-7, atol=1e-5)


@pytest.mark.parametrize("loss", MULTICLASS[1:], ids=repr)
def test_a_tiny_alpha_is_not_taken_for_zero(loss):
    kernel, y = loss._kernel(5), np.zeros(1)
    alpha = 1e-18 * np.array([[4.0, -1, -1, -1, -1]])
    assert not kernel.responses(y, np.array([[9.0, 1, 2, 3, 4]]), alpha, 1.0).any()


def test_many_classes_take_the_general_sort():
    kernel, rng = losses.TopKHinge(40)._kernel(90), np.random.default_rng(0)
    z = rng.normal(size=(1, 90))
    assert kernel.sum_values(ONE, ONE, z) == pytest.approx(reference.value(losses.TopKHinge(40), z, np.array([1]))[0])
    assert np.isfinite(kernel.sum_conjugates(ONE, ONE, kernel.projected(ONE, z)))


@pytest.mark.parametrize(
    ("kind", "bad", "name"),
    [
        (losses.SmoothHinge, 0, "gamma"),
        (losses.Huber, np.inf, "delta"),
        (losses.Quantile, 1, "quantile"),
        (losses.TopKHinge, 0, "k"),
        (losses.TopKHinge, 1.5, "k"),
    ],
)
def test_bad_parameters(kind, bad, name):
    with pytest.raises((ValueError, TypeError), match=f"^{name} must"):
        kind(bad)
