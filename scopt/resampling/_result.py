"""The result of the bootstrap, and the intervals that follow from it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._fit.sample import Combinations
from .._utils.checks import check_number, ignoring_underflow
from .._utils.types import Array
from ..solution import Solution
from ._refit import check_takes_reference, rows_to_predict

_SCORES_AT_ONCE = 2**21


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bootstrap:
    """The result of `bootstrap`. Its intervals are percentiles of the resamples.

    Attributes
    ----------
    solution : scopt.Solution
        The fit on the rows as they are.
    coefs, intercepts : ndarray
        Each resample's, stacked along a first axis.
    binding_share : ndarray, shaped like ``solution.coef``
        The share of the resamples in which each sign or bound binds.
    weight_kind : str
        What the weights were taken for.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.resampling import bootstrap
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True)
    >>> result = bootstrap(solver, X[["bmi", "s3"]], y, n_resamples=200)
    >>> result.coefs.shape, result.predict_interval(X.head(3)).shape
    ((200, 2), (2, 3))
    """

    solution: Solution
    coefs: Array
    intercepts: Array
    binding_share: Array
    weight_kind: str | None = None  # a pickle of an earlier release does not say
    _additive: Any = None  # an additive model's `EffectRows`

    def __repr__(self) -> str:
        return f"Bootstrap({len(self.coefs)} resamples of {self.solution!r})"

    def coef_interval(self, level: float = 0.95) -> Array:
        """Compute an interval for each coefficient.

        Parameters
        ----------
        level : float
            The share of the resamples that each interval holds.

        Returns
        -------
        ndarray
            The lower ends and the upper ends, each shaped like ``solution.coef``.
        """
        return _ends(self.coefs, level)

    def intercept_interval(self, level: float = 0.95) -> Array:
        """Compute an interval for the intercept.

        Parameters
        ----------
        level : float
            The share of the resamples that each interval holds.

        Returns
        -------
        ndarray
            The lower end and the upper end, each shaped like ``solution.intercept``.
        """
        return _ends(self.intercepts, level)

    @ignoring_underflow
    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Array:
        """Compute an interval for the model's value in each row. It does not cover a new observation.

        That value is the prediction of a regression, the probability of the positive class under the logistic loss and
        of each class under softmax, and the score under a hinge.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        level : float
            The share of the resamples that each interval holds.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (2, n_rows) or (2, n_rows, n_classes)
            The lower ends and the upper ends.
        """
        solution, link = self.solution, self.solution.loss._link
        (rows, _), offsets = rows_to_predict(solution, self._additive, X, offset)
        coefs, step = self.coefs.reshape(-1, rows.shape[1]), _SCORES_AT_ONCE // self.intercepts.size + 1
        parts = []
        for first in range(0, max(rows.shape[0], 1), step):
            z = rows[first : first + step] @ coefs.T + self.intercepts.ravel() + offsets[first : first + step, None]
            if link.probabilities is not None and solution.coef.ndim == 1:
                z = link.probabilities(z.ravel())[:, 1]
            elif link.probabilities is not None:
                z = link.probabilities(z.reshape(-1, len(solution.coef)))
            parts.append(_ends(np.moveaxis(link.mean(z).reshape(-1, *self.intercepts.shape), 1, 0), level))
        return np.concatenate(parts, axis=1)

    def _combinations(self, combinations: Combinations, level: float) -> tuple[Array, Array]:
        """Return their standard errors and their intervals. Resamples say nothing of an effect that is not
        estimated."""
        values = np.where(combinations.n_unestimated > 0, np.nan, (combinations.rows @ self.coefs.T).T)
        return values.std(axis=0, ddof=1), _ends(values, level)

    def _describe_intervals(self, level: float) -> str:
        return f"{100 * level:g}% of the resamples"

    def table(self, level: float = 0.95, *, reference: Any = None) -> Any:
        """Tabulate the coefficients with their intervals. Needs pandas.

        Parameters
        ----------
        level : float
            The share of the resamples that each interval holds.
        reference : mapping, optional
            For an additive model, as in its own ``table``.

        Returns
        -------
        pandas.DataFrame
            That of `scopt.Solution.table`, with the columns ``lower``, ``upper`` and ``binding_share``. For an
            additive model it is the model's own table, with ``std_error``, ``effect_low`` and ``effect_high``.
        """
        check_takes_reference(self._additive, reference)
        if self._additive is not None:
            return self._additive.table(*self._combinations(self._additive.table_rows(reference), level), reference)
        table = self.solution.table()
        ends = np.concatenate([self.coef_interval(level), self.intercept_interval(level)[..., None]], axis=-1)
        table.insert(1, "lower", ends[0].ravel())
        table.insert(2, "upper", ends[1].ravel())
        table["binding_share"] = np.pad(np.atleast_2d(self.binding_share), [(0, 0), (0, 1)]).ravel()
        return table


def _ends(draws: Array, level: float) -> Array:
    tail = (1 - check_number("level", level, below=1)) / 2
    return np.quantile(draws, [tail, 1 - tail], axis=0)
