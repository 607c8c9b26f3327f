"""The normal approximation to an estimate, with its covariance in the factored form L W L'.

L L' is the inverse of the penalised information, on the directions that the equalities leave. W is the covariance of
the gradient in the coordinates in which that information is the identity. If the model is right, W is the dispersion
times the identity. The sandwich estimate takes it from the rows' own gradients instead.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._fit.setup import Setup
from .._utils.types import Array
from ..inputs.names import Columns
from ..losses import Squared
from ..matrix.by_rows.products import correlations, gram, scores
from ..resampling._cones import decompose
from ..solution import Solution
from ._likelihood import Derivatives, Likelihood

_LEAST_EIGENVALUE = 1e-13  # of the information with a unit diagonal; a smaller one is rounding
_DEPENDENT = 1e-11  # the same for the columns' Gram matrix, below which they count as dependent
_NUMBERS_AT_ONCE = 2**21
_MOST_NAMED = 6
_MISFIT = 2.0  # more variance of a log strength, since no one strength suits all of a term's coefficients
_SIZE_INFORMATION = 0.2  # what the other terms say about the size of one, in degrees of freedom


class Normal(NamedTuple):
    estimate: Array  # the coefficients, and then the intercept
    inverse_root: Array  # L
    noise_root: Array | None  # a root of W / dispersion, or None for the identity
    dispersion: float
    degrees: float  # of Student's t; infinite if nothing about the noise was estimated

    @property
    def root(self) -> Array:
        """A matrix R with R R' equal to the covariance."""
        root = self.inverse_root if self.noise_root is None else self.inverse_root @ self.noise_root
        return np.sqrt(self.dispersion) * root

    @property
    def errors(self) -> Array:
        """The standard error of each entry of the estimate."""
        return np.linalg.norm(self.root, axis=1)


class Information:
    """Forms and inverts the information of the rows of a `setup`, on its columns as they were shifted for accuracy.

    With `groups` the errors are clustered, and otherwise they are the sandwich's if `is_robust`.
    """

    def __init__(self, setup: Setup, likelihood: Likelihood, is_robust: bool, groups: Array | None) -> None:
        data = setup.data
        self.likelihood, self.groups, self.is_robust = likelihood, groups, is_robust or groups is not None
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

    def check_independent(self, equalities: Array, names: Sequence[Hashable] | None) -> None:
        values, vectors, _ = self._decompose(np.ones(self.X.n_rows), equalities)
        if not len(values) or values[0] > _DEPENDENT:
            return
        shares, columns = abs(vectors[:, 0]), Columns(names, self.X.n_features)
        involved = np.flatnonzero(shares > 1e-3 * shares.max())
        labels = [columns.label(entry) if entry < columns.count else "the intercept" for entry in involved.tolist()]
        listed = ", ".join(labels[:_MOST_NAMED]) + ", ..." * (len(labels) > _MOST_NAMED)
        raise ValueError(
            f"X has dependent columns, so the data cannot tell their coefficients apart: {listed}. Drop one of them, "
            "such as one dummy of each category, tie them by an equality, or give lam above 0 for credible intervals"
        )

    def normal(self, estimate: Array, equalities: Array, is_separated: bool) -> Normal:
        """The approximation about an estimate that only these equalities restrict."""
        likelihood, at = self.likelihood, self.likelihood.derivatives(estimate)
        values, vectors, scales = self._decompose(self._curvatures(at), equalities)
        root = scales[:, None] * vectors / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        is_determined = values > _DEPENDENT
        prior_part = (root.T * self.prior) @ root if self.prior.any() else np.zeros((len(values),) * 2)
        n_parameters = float((1 - prior_part.diagonal())[is_determined].sum())  # the trace of the hat matrix
        degrees = likelihood.n - n_parameters
        if degrees < 0.999 and (likelihood.has_dispersion or self.is_robust):
            raise ValueError(
                f"X has too few rows for infer: the model all but interpolates its {likelihood.n:g} observations, so "
                "none are left to measure the noise. Drop columns, or raise lam"
            )
        dispersion, noise_root = likelihood.dispersion(at, degrees), None
        if self.is_robust and dispersion > 0:
            noise, degrees = self._sandwich(at, root, degrees)
            noise = noise / dispersion + prior_part
            if is_separated:  # the residuals vanish there, and would claim a certainty that the data does not have
                noise += np.eye(len(noise))
            noise_values, noise_vectors = np.linalg.eigh(noise)
            noise_root = noise_vectors * np.sqrt(noise_values.clip(0))
        elif not likelihood.has_dispersion:
            degrees = np.inf
        if self.shift is not None:
            root[-1] -= self.shift @ root[:-1]
        return Normal(estimate, root, noise_root, dispersion, degrees)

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

    def _sandwich(self, at: Derivatives, root: Array, degrees: float) -> tuple[Array, float]:
        """Return W and its degrees of freedom, with the small-sample factors of Stata and statsmodels."""
        likelihood, n = self.likelihood, self.likelihood.n
        gradients = likelihood.weights * at.residuals
        if self.groups is None:
            squares = np.divide(gradients**2, likelihood.copies, out=0 * gradients, where=likelihood.copies > 0)
            factor = n / degrees if isinstance(likelihood.loss, Squared) else 1.0
            return factor * root.T @ gram(self.X, squares) @ root, degrees
        count = len(np.unique(self.groups[likelihood.copies > 0]))
        if count < 2:
            raise ValueError("groups must name at least two groups of weight above 0")
        order, noise = np.argsort(self.groups, kind="stable"), np.zeros((root.shape[1],) * 2)
        labels, step, unfinished = self.groups[order], _NUMBERS_AT_ONCE // len(root) + 1, np.zeros(root.shape[1])
        for first in range(0, len(order), step):
            rows, groups = order[first : first + step], labels[first : first + step + 1]
            terms = gradients[rows, None] * self._rows_times(rows, root)
            sums = np.add.reduceat(terms, np.flatnonzero(np.diff(groups[: len(rows)], prepend=-1)))
            sums[0] += unfinished
            goes_on = len(groups) > len(rows) and groups[-1] == groups[-2]  # the last group has rows in the next part
            sums, unfinished = (sums[:-1], sums[-1]) if goes_on else (sums, 0 * unfinished)
            noise += sums.T @ sums
        return count / (count - 1) * (n - 1) / degrees * noise, count - 1.0

    def _rows_times(self, rows: Array, root: Array) -> Array:
        return scores(self.X.take(rows), np.ascontiguousarray(root)) if root.shape[1] else np.empty((len(rows), 0))

    def score_statistic(self, solution: Solution) -> float:
        """Rao's statistic at a solution, for a dispersion of 1: its gradient's square in the inverse information."""
        at = self.likelihood.derivatives(solution._model()[:, 0])
        gradient = correlations(self.X, self.likelihood.weights, at.residuals[:, None])[:, 0]
        gradient -= self.prior * solution._model()[:, 0]
        values, vectors, scales = self._decompose(self._curvatures(at), np.empty((0, len(gradient))))
        return float(np.sum((scales * gradient @ vectors) ** 2 / np.maximum(values, _LEAST_EIGENVALUE)))
