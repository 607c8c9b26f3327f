"""The result of `infer`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.checks import ignoring_underflow
from .._utils.types import Array
from ..resampling._refit import rows_to_predict
from ..solution import Solution
from ..solution._summary import import_pandas
from ._constraint_tests import ConstraintTests
from ._intervals import bounded_interval, critical_value, p_values_of_zero
from ._normal import Normal

_NUMBERS_AT_ONCE = 2**21


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Inference:
    """The result of `infer`.

    Attributes
    ----------
    solution : scopt.Solution
        The fit, with all its constraints.
    kind : {"confidence", "credible"}
        The intervals are credible ones if there is a penalty. They then cover on average over coefficients of the size
        that the penalty expects, and may miss a much larger one.
    dispersion : float
        Pearson's estimate for the squared, gamma and Tweedie losses, and otherwise 1.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.inference import infer
    >>> solver = Solver("squared", signs=+1, lam=0, fit_intercept=True)
    >>> result = infer(solver, X[["bmi", "s3"]], y)
    >>> result.kind, result.coef_interval().shape, result.predict_interval(X.head(3)).shape
    ('confidence', (2, 2), (2, 3))
    """

    solution: Solution
    kind: str
    dispersion: float
    _normal: Normal  # about the fit without the inequalities
    _ranges: tuple[Array, Array]
    _tests: ConstraintTests
    _additive: Any = None  # an additive model's `EffectRows`

    def __repr__(self) -> str:
        return f"Inference({self.kind} intervals for {self.solution!r})"

    @cached_property
    def constraints_p_value(self) -> float:
        """The p-value of the claim that all the signs, bounds and constraints are true. It is small if they are not.

        It comes from a seeded simulation, which runs when it is first read.
        """
        return self._tests.p_value()

    @cached_property
    def _errors(self) -> Array:
        return np.linalg.norm(self._normal.root, axis=1)

    def _ends(self, level: float) -> Array:
        """Those of the coefficients and then of the intercept. Each interval also holds the constrained estimate."""
        ends = bounded_interval(self._normal.estimate, self._errors, *self._ranges, level, self._normal.degrees)
        return _holding(ends, self.solution._model()[:, 0])

    def coef_interval(self, level: float = 0.95) -> Array:
        """Compute an interval for each coefficient. It lies within the feasible range, and holds the coefficient.

        Parameters
        ----------
        level : float
            The intervals' level, between 0 and 1.

        Returns
        -------
        ndarray of shape (2, n_features)
            The lower ends and the upper ends.
        """
        return self._ends(level)[:, :-1]

    def intercept_interval(self, level: float = 0.95) -> Array:
        """Compute an interval for the intercept.

        Parameters
        ----------
        level : float
            The intervals' level, between 0 and 1.

        Returns
        -------
        ndarray of shape (2,)
            The lower end and the upper end.
        """
        return self._ends(level)[:, -1]

    @ignoring_underflow
    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Array:
        """Compute an interval for the mean in each row, or for the positive class's probability.

        It does not cover a new observation.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame
            The rows, as the model's ``predict`` takes them.
        level : float
            The intervals' level, between 0 and 1.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (2, n_rows)
            The lower ends and the upper ends.
        """
        rows, offsets = rows_to_predict(self.solution, self._additive, X, offset)
        z, link = self._combinations(rows, level, 1.0)[1] + offsets, self.solution.loss._link
        if link.probabilities is None:
            return link.mean(z)
        return link.probabilities(z.ravel())[:, 1].reshape(z.shape)

    def _combinations(self, rows: Any, level: float, intercept: float = 0.0) -> tuple[Array, Array]:
        """Return the standard errors and the intervals of ``rows @ coef``, plus this multiple of the intercept."""
        normal, root = self._normal, self._normal.root
        errors, step = np.empty(rows.shape[0]), _NUMBERS_AT_ONCE // len(root) + 1
        for first in range(0, len(errors), step):
            part = slice(first, first + step)
            errors[part] = np.linalg.norm(rows[part] @ root[:-1] + intercept * root[-1], axis=1)
        centres = rows @ normal.estimate[:-1] + intercept * normal.estimate[-1]
        ends = centres + np.outer([-1, 1], critical_value(level, normal.degrees) * errors)
        return errors, _holding(ends, rows @ self.solution.coef + intercept * self.solution.intercept)

    def _describe_intervals(self, level: float) -> str:
        return f"{100 * level:g}% {self.kind} interval"

    def table(self, level: float = 0.95) -> Any:
        """Tabulate the coefficients with their errors, intervals and p-values. Needs pandas.

        Parameters
        ----------
        level : float
            The intervals' level, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each feature and then one for the intercept, with ``coefficient``, ``std_error``, ``lower``,
            ``upper`` and ``p_value``. That tests whether the coefficient is 0. It is one-sided if 0 is an end of the
            feasible range, and NaN if the range excludes 0 or holds nothing else. The name of the columns says what
            kind the intervals are.

            For an additive model it is the model's own table, with the ``std_error`` of each effect, and with the
            interval as ``effect_low`` and ``effect_high``.
        """
        if self._additive is not None:
            table = self._additive.table(*self._combinations(self._additive.table_rows(), level))
        else:
            table, normal = self.solution.table()[["coefficient"]].copy(), self._normal
            table["std_error"] = self._errors
            table["lower"], table["upper"] = self._ends(level)
            table["p_value"] = p_values_of_zero(normal.estimate, self._errors, *self._ranges, normal.degrees)
        return table.rename_axis(columns=self._describe_intervals(level) + "s")

    def constraint_table(self) -> Any:
        """Test each sign, bound and linear constraint. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its text as ``constraint``. The ``value`` and its ``std_error`` are those of the fit
            without any constraint. The ``p_value`` is small if the data contradicts this one, and is adjusted for
            their number by Holm's method.
        """
        rows, free = self._tests.rows, self._tests.free
        columns = {
            "constraint": [rows.text(row, self.solution.feature_names) for row in range(len(rows.texts))],
            "value": rows.A @ free.estimate,
            "std_error": np.linalg.norm(rows.A @ free.root, axis=1),
            "p_value": self._tests.own_p_values(),
        }
        return import_pandas("constraint_table").DataFrame(columns)


def _holding(ends: Array, values: Array) -> Array:
    return np.array([np.minimum(ends[0], values), np.maximum(ends[1], values)]) + 0.0
