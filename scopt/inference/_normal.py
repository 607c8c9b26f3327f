"""The normal approximation to an estimate, with its covariance in the factored form L W L'.

L L' is the inverse of the penalised information, on the directions that the equalities leave. W is the covariance of
the gradient in the coordinates in which that information is the identity. If the model is right, W is the dispersion
times the identity. The sandwich estimate takes it from the rows' own gradients instead.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._fit.setup import Setup
from .._utils.types import Array
from ..inputs.names import Columns
from ..losses import Squared
from ..matrix.by_rows.products import correlations, gram
from ..resampling._cones import decompose
from ..solution import Solution
from . import _sandwich
from ._likelihood import Derivatives, Likelihood

_LEAST_EIGENVALUE = 1e-13  # of the information with a unit diagonal; a smaller one is rounding
_DEPENDENT = 1e-11  # the same for the columns' Gram matrix, below which they count as dependent
_INVOLVED = 1e-5  # a smaller share of a standard error, in some directions, is rounding
_RUN_OFF = 3.0  # standard errors
_FAR = 100.0  # times the size of an estimate and its error
_UNINFORMED = 1e-6  # a share of the information
_MOST_NAMED = 6
_MISFIT = 2.0  # more variance of a log strength, since no one strength suits all of a term's coefficients
_SIZE_INFORMATION = 0.2  # what the other terms say about the size of one, in degrees of freedom


class Profile(NamedTuple):
    """For some values of `row @ model`, the signed root of the likelihood-ratio statistic."""

    row: Array
    values: Array
    roots: Array

    def root_at(self, values: Array) -> Array:
        return _along_lines(values, self.values, self.roots)

    def value_at(self, roots: Array) -> Array:
        return _along_lines(roots, self.roots, self.values)


def _along_lines(x: Array, known_x: Array, known_y: Array) -> Array:
    right = np.searchsorted(known_x, x).clip(1, len(known_x) - 1)
    return known_y[right] + (x - known_x[right]) * (np.diff(known_y) / np.diff(known_x))[right - 1]


def list_entries(is_listed: Array, names: Sequence[Hashable] | None, count: int | None = None) -> str:
    """Name the marked entries of a model that has `count` columns, or else as many as there are names."""
    columns = Columns(names, count or len(names or is_listed))
    labels = [columns.label(j) if j < columns.count else "the intercept" for j in np.flatnonzero(is_listed).tolist()]
    return ", ".join(labels[:_MOST_NAMED]) + ", ..." * (len(labels) > _MOST_NAMED)


def share_in(rows: Any, directions: Array, root: Array) -> Array:
    """Whether each combination has a part in these directions, which are combinations of the columns of `root`."""
    return np.linalg.norm(rows @ directions, axis=1) > _INVOLVED * np.linalg.norm(rows @ root, axis=1)


class Normal(NamedTuple):
    """Pickles hold these, so the fields must keep their order. A row stands for a combination of the entries."""

    estimate: Array  # the coefficients, and then the intercept
    inverse_root: Array  # L
    noise_root: Array | None  # a root of W / dispersion, or None for the identity
    dispersion: float
    degrees: float  # of Student's t; infinite if nothing about the noise was estimated
    entry_degrees: Array | None = None  # the jackknife's, which replace those
    lone: Array | None = None  # under a sandwich, the directions that one row or group decides alone
    profiles: Sequence[Profile] = ()
    runaway: Array | None = None  # on separable data, how far the plain fit has run beyond this estimate

    @property
    def root(self) -> Array:
        """A matrix R with R R' equal to the covariance."""
        root = self.inverse_root if self.noise_root is None else self.inverse_root @ self.noise_root
        return np.sqrt(self.dispersion) * root

    @property
    def errors(self) -> Array:
        """The standard error of each entry of the estimate."""
        return np.linalg.norm(self.root, axis=1)

    def is_lone(self, rows: Any) -> Array:
        if self.lone is None or not self.lone.size:
            return np.zeros(rows.shape[0], bool)
        return share_in(rows, self.lone, self.inverse_root)

    def is_unbounded(self, rows: Any) -> Array:
        """Without the unit that decides it, such a combination could be anything."""
        return self.is_lone(rows) & (self.entry_degrees is not None)

    def open_sides(self, rows: Any) -> Array:
        """Mark the lower or the upper side of each combination that runs off to infinity there."""
        if self.runaway is None:
            return np.zeros((2, rows.shape[0]), bool)
        errors = np.sqrt(self.dispersion) * np.linalg.norm(rows @ self.inverse_root, axis=1)
        return np.outer([-1, 1], rows @ self.runaway) > _RUN_OFF * errors

    def without_far_limits(self, rows: Any, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Open the limits that the estimate is nowhere near, such as 1e20 for "no limit". They state no hypothesis."""
        reach = _FAR * (abs(rows @ self.estimate) + np.linalg.norm(rows @ self.root, axis=1))
        is_inequality = lower < upper
        return np.where(is_inequality & (lower < -reach), -np.inf, lower), np.where(
            is_inequality & (upper > reach), np.inf, upper
        )

    def degrees_of(self, rows: Any) -> Array:
        """For the jackknife, a harmonic mean of the entries' own, weighted by their shares in the variance."""
        if self.entry_degrees is None:
            return np.full(rows.shape[0], self.degrees)
        totals, inverses = ((rows * rows) @ (self.errors**2 / each) for each in (1.0, self.entry_degrees))
        return np.divide(totals, inverses, out=np.full(len(totals), self.degrees), where=inverses > 0)

    def with_profiles(self, profiles: Sequence[Profile], dispersion: float) -> "Normal":
        """They were taken at this dispersion, and are flattened by as much as the errors here are larger."""
        kept = []
        for row, values, roots in profiles:
            ratio = np.sqrt(dispersion) * np.linalg.norm(row @ self.inverse_root) / np.linalg.norm(row @ self.root)
            if roots[0] < 0 < roots[-1]:
                kept.append(Profile(row, values, roots * min(ratio, 1.0)))
        return self._replace(profiles=kept)

    def profiles_of(self, rows: Any) -> dict[int, Profile]:
        """Return, by their positions, those of the rows that are multiples of one that has a profile."""
        found = {}
        for known in self.profiles:
            factors = rows @ known.row / (known.row @ known.row)
            misses = (rows * rows).sum(axis=1) - factors**2 * (known.row @ known.row)
            for position in np.flatnonzero(misses < 1e-12 * factors**2).tolist():
                factor, order = factors[position], slice(None, None, int(np.sign(factors[position])))
                roots = np.sign(factor) * known.roots[order]
                found[position] = Profile(factor * known.row, factor * known.values[order], roots)
        return found


class Information:
    """Forms and inverts the information of the rows of a `setup`, on its columns as they were shifted for accuracy.

    With `groups` the errors are clustered, and otherwise they are the sandwich's or the jackknife's if `robust` says
    so.
    """

    last_sandwich: _sandwich.Sandwich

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
        self.last_sandwich = sandwich.with_known_part(factor, normal.inverse_root, model_part)
        if self.is_jackknife:
            normal = normal._replace(entry_degrees=self.last_sandwich.degrees)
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
