"""Forms and inverts the information of a fit, which gives the normal approximation about an estimate."""

from collections.abc import Hashable, Sequence

import numpy as np

from .._fit.setup import Setup
from .._utils.types import Array
from ..inputs.names import Columns
from ..losses import Squared
from ..matrix.by_rows.products import correlations, gram
from ..resampling._cones import decompose
from ..solution import Solution
from . import _sandwich
from ._intervals import critical_value, upper_tail
from ._likelihood import Derivatives, Likelihood
from ._normal import Normal

_LEAST_EIGENVALUE = 1e-13  # of the information with a unit diagonal; a smaller one is rounding
_DEPENDENT = 1e-11  # the same for the columns' Gram matrix, below which they count as dependent
_UNINFORMED = 1e-6  # a share of the information
_MOST_NAMED = 6
_MISFIT = 2.0  # more variance of a log strength, since no one strength suits all of a term's coefficients
_SIZE_INFORMATION = 0.2  # what the other terms say about the size of one, in degrees of freedom


def list_entries(is_listed: Array, names: Sequence[Hashable] | None, count: int | None = None) -> str:
    """Name the marked entries of a model that has `count` columns, or else as many as there are names."""
    columns = Columns(names, count or len(names or is_listed))
    labels = [columns.label(j) if j < columns.count else "the intercept" for j in np.flatnonzero(is_listed).tolist()]
    return ", ".join(labels[:_MOST_NAMED]) + ", ..." * (len(labels) > _MOST_NAMED)


class Information:
    """The information in the rows of a `setup`, on its columns as they were shifted for accuracy.

    With `groups` the errors are clustered, and otherwise they are the sandwich's or the jackknife's if `robust` says
    so.
    """

    def __init__(self, setup: Setup, likelihood: Likelihood, robust: bool | str, groups: Array | None) -> None:
        data = setup.data
        self.likelihood, self.groups, self.is_robust = likelihood, groups, bool(robust) or groups is not None
        self.is_jackknife, self.unit = robust == "jackknife", "row" if groups is None else "group"
        self.X, self.shift, self.fit_intercept = data.local.whole.X, data.origin.shift, data.fit_intercept
        # The objective is a mean over the rows, with y standardised. This factor turns it into the negative
        # log-likelihood at a dispersion of 1.
        self.per_objective = float(likelihood.weights.sum()) * data.y_unit**2
        self.prior = self.per_objective * setup.penalty.l2_table()[:, 0]
        self._last: tuple[Array, Array] | None = None

    def matrix(self, curvatures: Array) -> Array:
        """The penalised information. The last one is kept, since that of the squared loss never changes."""
        if self._last is None or not np.array_equal(curvatures, self._last[0]):
            self._last = curvatures, gram(self.X, self.likelihood.weights * curvatures) + np.diag(self.prior)
        return self._last[1]

    def _curvatures(self, at: Derivatives) -> Array:
        return at.observed if self.is_robust else at.expected

    def _decompose(self, curvatures: Array, equalities: Array) -> tuple[Array, Array, Array]:
        if self.shift is not None:  # the user's intercept is this one's less shift . w
            equalities = equalities - equalities[:, -1:] * np.append(self.shift, 0.0)
        if not self.fit_intercept:
            equalities = np.vstack([equalities, np.eye(1, len(self.prior), len(self.prior) - 1)])
        return decompose(self.matrix(curvatures), equalities)

    def _for_user(self, directions: Array) -> Array:
        """Undo the shift of the columns."""
        if self.shift is None:
            return directions
        return np.vstack([directions[:-1], directions[-1] - self.shift @ directions[:-1]])

    def directions(self, equalities: Array) -> tuple[Array, Array]:
        """Return, as columns, the directions that the equalities leave: those that the rows or the penalty determine,
        and those that nothing does."""
        values, vectors, scales = self._decompose(np.ones(self.X.n_rows), equalities)
        vectors, is_determined = self._for_user(scales[:, None] * vectors), values > _DEPENDENT
        return vectors[:, is_determined] / np.sqrt(values[is_determined]), vectors[:, ~is_determined]

    def check_independent(self, equalities: Array, names: Sequence[Hashable] | None) -> None:
        values, vectors, _ = self._decompose(np.ones(self.X.n_rows), equalities)
        if not len(values) or values[0] > _DEPENDENT:
            return
        shares = abs(vectors[:, 0])
        raise ValueError(
            "X has dependent columns, so the data cannot tell their coefficients apart: "
            f"{list_entries(shares > 1e-3 * shares.max(), names, self.X.n_features)}. Drop one of them, such as one "
            "dummy of each category, tie them by an equality, or give lam above 0 for credible intervals"
        )

    def _root(self, at: Derivatives, equalities: Array) -> tuple[Array, Array]:
        """Return L on the shifted columns, and which of its columns the data or the penalty determines."""
        values, vectors, scales = self._decompose(self._curvatures(at), equalities)
        return scales[:, None] * vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE)), values > _DEPENDENT

    def _separating(self, at: Derivatives, root: Array, saturated: Array) -> Array:
        """The directions, after `root`, about which only the saturated rows say anything."""
        values, vectors = np.linalg.eigh(root.T @ self.matrix(self._curvatures(at) * ~saturated) @ root)
        return vectors[:, values < _UNINFORMED]

    def separating_directions(self, estimate: Array, equalities: Array, saturated: Array) -> Array:
        root, _ = self._root(at := self.likelihood.derivatives(estimate), equalities)
        return self._for_user(root @ self._separating(at, root, saturated))

    def normal(self, estimate: Array, equalities: Array, saturated: Array | None = None) -> tuple[Normal, float]:
        """Return the approximation about an estimate that only these equalities restrict, and Pearson's dispersion.

        For separable data, give the rows that are `saturated`.
        """
        likelihood, at = self.likelihood, self.likelihood.derivatives(estimate)
        root, is_determined = self._root(at, equalities)
        prior_part = (root.T * self.prior) @ root if self.prior.any() else np.zeros((root.shape[1],) * 2)
        n_parameters = float((1 - prior_part.diagonal())[is_determined].sum())  # the trace of the hat matrix
        degrees = likelihood.n - n_parameters
        if degrees < 0.999 and (likelihood.has_dispersion or self.is_robust):
            raise ValueError(
                f"X has too few rows for infer: the model all but interpolates its {likelihood.n:g} observations, so "
                "none are left to measure the noise. Drop columns, or raise lam"
            )
        pearson = likelihood.pearson(at, degrees if degrees >= 0.999 else 0)
        if not (likelihood.has_dispersion or self.is_robust):
            return Normal(estimate, self._for_user(root), None, 1.0, np.inf), pearson
        # The sandwich needs no dispersion, but the model's own variances that are added to it must be in y's units.
        normal = Normal(estimate, self._for_user(root), None, pearson, degrees)
        if not (self.is_robust and pearson > 0):
            return normal, pearson
        if saturated is not None:  # their residuals all but vanish, and would claim a certainty that they do not have
            separating = self._separating(at, root, saturated)
            prior_part = prior_part + separating @ separating.T
        else:  # dependent columns leave directions in which no row has a gradient
            root = root * is_determined
        return self._with_sandwich(normal._replace(inverse_root=self._for_user(root)), at, root, prior_part), pearson

    def _with_sandwich(self, normal: Normal, at: Derivatives, root: Array, model_part: Array) -> Normal:
        """The sandwich has the small-sample factors of Stata and statsmodels. The jackknife needs none."""
        likelihood, weights, n = self.likelihood, self.likelihood.weights, self.likelihood.n
        rows = _sandwich.Rows(weights * at.residuals, weights * at.observed, likelihood.copies, self.groups, self.X)
        sandwich = _sandwich.estimate(rows, root, normal.inverse_root, self.is_jackknife)
        factor, degrees = n / normal.degrees if isinstance(likelihood.loss, Squared) else 1.0, normal.degrees
        if self.groups is not None and root.size:
            factor, degrees = sandwich.n_units / (sandwich.n_units - 1) * (n - 1) / degrees, sandwich.n_units - 1
        factor = 1.0 if self.is_jackknife else factor
        sandwich = sandwich.with_known_part(factor, normal.inverse_root, model_part)
        if self.is_jackknife:
            normal = normal._replace(entry_degrees=sandwich.degrees)
        else:
            critical = critical_value(0.95, degrees) * np.sqrt(sandwich.ratios)
            normal = normal._replace(coverages=1 - 2 * upper_tail(critical, sandwich.degrees))
        values, vectors = np.linalg.eigh(factor * sandwich.noise / normal.dispersion + model_part)
        lone = normal.inverse_root @ sandwich.lone
        return normal._replace(noise_root=vectors * np.sqrt(values.clip(0)), degrees=degrees, lone=lone)

    def with_learnt_sizes(self, normal: Normal, blocks: Sequence[range]) -> Normal:
        """Widen it for the uncertainty in the strength of each block's prior (Kass and Steffey, 1989).

        The estimate moves by -L L' (prior * estimate) with the log of that strength. That has a variance of about
        2 / sum(d^2), where the d are the eigenvalues of the block's part of the hat matrix.
        """
        if not blocks or not normal.dispersion > 0:
            return normal
        root, columns = normal.inverse_root, []
        for block in blocks:
            scaled = root[block] * np.sqrt(self.prior[block])[:, None]
            hat = np.eye(len(block)) - scaled @ scaled.T
            variance = 2 / (np.sum(hat**2) + _SIZE_INFORMATION) + _MISFIT
            columns.append((self.prior * normal.estimate)[block] @ root[block] * np.sqrt(variance / normal.dispersion))
        noise_root = np.eye(root.shape[1]) if normal.noise_root is None else normal.noise_root
        return normal._replace(noise_root=np.column_stack([noise_root, *columns]))

    def score_statistic(self, solution: Solution) -> float:
        """Rao's statistic at a solution, for a dispersion of 1: its gradient's square in the inverse information."""
        at = self.likelihood.derivatives(solution._model()[:, 0])
        gradient = correlations(self.X, self.likelihood.weights, at.residuals[:, None])[:, 0]
        gradient -= self.prior * solution._model()[:, 0]
        values, vectors, scales = self._decompose(self._curvatures(at), np.empty((0, len(gradient))))
        return float(np.sum((scales * gradient @ vectors) ** 2 / np.maximum(values, _LEAST_EIGENVALUE)))
