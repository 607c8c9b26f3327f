"""The fits without the inequalities, and the normal approximations about them."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._utils.types import Array
from ..solution import Solution
from . import _firth
from ._bias import corrected_estimate
from ._information import Information
from ._model import Model, fit_exactly
from ._normal import Normal, share_in


class Estimate(NamedTuple):
    """A fit with no inequality, and the normal approximation about it."""

    solution: Solution
    normal: Normal
    pearson: float
    is_separated: bool = False  # so that the solution is no optimum
    is_firths: bool = False  # the approximation is then about Firth's estimate


def fit_free(model: Model, information: Information) -> tuple[Estimate, Array]:
    """Return the fit against which the constraints are tested, and a mask of those that it still obeys.

    It obeys the equalities that only choose among models with the same scores, as a zero sum of dummies does.
    """
    limits, equalities = model.limits, model.limits.equalities
    solution, is_separated = fit_exactly(model.unconstrained, warns=not len(equalities))
    estimate, only_identifies = solution._model()[:, 0], np.zeros(len(limits.is_equality), bool)
    kept = equalities[:0]
    if len(equalities) and (dependent := information.directions(kept)[1]).size:
        chosen = _identifying(equalities, dependent)
        only_identifies[np.flatnonzero(limits.is_equality)[chosen]] = True
        if len(kept := equalities[chosen]):
            misses = limits.rows.lower[only_identifies] - kept @ estimate
            estimate = estimate + dependent @ linalg.lstsq(kept @ dependent, misses)[0]
    return _approximate(model, information, solution, estimate, kept, is_separated), only_identifies


def _identifying(equalities: Array, dependent: Array) -> Array:
    """Return the positions of the fewest equalities that fix all they can of the `dependent` directions."""
    effects = equalities @ dependent
    effects /= np.linalg.norm(equalities[:, None] * dependent.T, axis=2).max(axis=1, keepdims=True) + 1e-300
    _, triangle, order = linalg.qr(effects.T, mode="economic", pivoting=True)
    return np.sort(order[: np.sum(abs(triangle.diagonal()) > 1e-6)])


def fit_without_inequalities(model: Model, information: Information, free: Estimate) -> Estimate:
    """The fit on which the errors and the intervals rest."""
    if not len(equalities := model.limits.equalities):
        return free
    solution, is_separated = fit_exactly(model.set_up(model.limits.without_inequalities(model.exact)), warns=True)
    return _approximate(model, information, solution, solution._model()[:, 0], equalities, is_separated)


def _approximate(
    model: Model, information: Information, solution: Solution, estimate: Array, equalities: Array, is_separated: bool
) -> Estimate:
    likelihood = model.likelihood
    if not is_separated:
        return Estimate(solution, *information.normal(estimate, equalities))
    saturated = likelihood.saturated_rows(estimate)
    if len(saturated) * len(estimate) > _firth.MOST_NUMBERS:
        return Estimate(solution, *information.normal(estimate, equalities, saturated), is_separated=True)
    basis, _ = information.directions(equalities)
    firth = _firth.Firth(model.unconstrained, likelihood, estimate, basis, information.prior)
    if (dispersion := information.normal(estimate, equalities, saturated)[0].dispersion) > 0 and not saturated.all():
        firth.use_dispersion(dispersion)
    normal, pearson = information.normal(firth.estimate, equalities, saturated)
    if model.additive is None:
        separating = information.separating_directions(firth.estimate, equalities, saturated)
        ties = model.limits.rows.A[np.flatnonzero(np.diff(model.limits.rows.A.indptr) > 1)]
        rows = sparse.csr_array(sparse.vstack([sparse.eye_array(len(estimate)), ties]))
        rows = rows[np.flatnonzero(share_in(rows, separating, normal.inverse_root))].toarray()
        normal = normal.with_profiles(firth.profiles(rows), firth.dispersion)
    normal = normal._replace(runaway=estimate - firth.estimate)
    return Estimate(solution, normal, pearson, is_separated=True, is_firths=True)


def without_bias(model: Model, information: Information, relaxed: Estimate) -> Normal | None:
    """Return None if there is no bias that matters and can be corrected."""
    if model.additive is not None or relaxed.is_separated:
        return None
    estimate = corrected_estimate(relaxed.normal, model.likelihood)
    return None if estimate is None else information.normal(estimate, model.limits.equalities)[0]
