"""The result of `infer`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._fit.sample import Combinations
from .._utils.checks import ignoring_underflow
from .._utils.extras import import_pandas
from .._utils.types import Array
from ..resampling._refit import check_takes_reference, rows_to_predict
from ..solution import Solution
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
    weight_kind : str
        What the weights were taken for.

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
    weight_kind: str | None = None  # a pickle of an earlier release does not say
    _normal: Normal  # about the fit without the inequalities
    _corrected: Normal | None  # about that fit less its bias, if the bias matters
    _ranges: tuple[Array, Array]
    _tests: ConstraintTests
    _additive: Any = None  # an additive model's `EffectRows`
    _level_variance: float = 0.0  # the prior variance of an effect that an additive model does not estimate

    def __repr__(self) -> str:
        return f"Inference({self.kind} intervals for {self.solution!r})"

    @cached_property
    def constraints_p_value(self) -> float:
        """The p-value of the claim that all the signs, bounds and constraints are true. It is small if they are not.

        It comes from a seeded simulation, which runs when it is first read.
        """
        return self._tests.p_value()

    @property
    def _centred(self) -> Normal:
        return self._corrected or self._normal

    def _ends(self, level: float) -> Array:
        """Those of the coefficients and then of the intercept. Each interval also holds the constrained estimate."""
        centres, degrees = self._centred.estimate, self._normal.degrees
        errors = [normal.errors for normal in (self._centred, self._normal)]
        ends = bounded_interval(centres, errors[0], *self._ranges, level, degrees)
        if self._corrected is not None:
            wider = bounded_interval(centres, np.maximum(*errors), *self._ranges, level, degrees)
            ends = np.where(_is_side_of_bias(self._normal.estimate - centres), wider, ends)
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
        combinations, offsets = rows_to_predict(self.solution, self._additive, X, offset)
        z, link = self._combinations(combinations, level, 1.0)[1] + offsets, self.solution.loss._link
        if link.probabilities is None:
            return link.mean(z)
        return link.probabilities(z.ravel())[:, 1].reshape(z.shape)

    def _combinations(self, combinations: Combinations, level: float, intercept: float = 0.0) -> tuple[Array, Array]:
        """Return their standard errors and their intervals, with this multiple of the intercept added to each."""
        rows, n_unestimated = combinations
        centres, errors = _moments(self._centred, rows, intercept)
        if np.any(n_unestimated):  # all that is known of such an effect is the prior
            errors = np.sqrt(errors**2 + n_unestimated * np.where(n_unestimated > 0, self._level_variance, 0.0))
        widths = np.array([errors, errors])
        if self._corrected is not None:
            biased_centres, biased_errors = _moments(self._normal, rows, intercept)
            widths = np.where(_is_side_of_bias(biased_centres - centres), np.maximum(errors, biased_errors), widths)
        ends = centres + critical_value(level, self._normal.degrees) * np.array([[-1], [1]]) * widths
        return errors, _holding(ends, rows @ self.solution.coef + intercept * self.solution.intercept)

    def _describe_intervals(self, level: float) -> str:
        return f"{100 * level:g}% {'' if self._corrected is None else 'bias-corrected '}{self.kind} interval"

    def table(self, level: float = 0.95, *, reference: Any = None) -> Any:
        """Tabulate the coefficients with their errors, intervals and p-values. Needs pandas.

        Parameters
        ----------
        level : float
            The intervals' level, between 0 and 1.
        reference : mapping, optional
            For an additive model, as in its own ``table``.

        Returns
        -------
        pandas.DataFrame
            A row for each feature and then one for the intercept, with ``coefficient``, ``std_error``, ``lower``,
            ``upper`` and ``p_value``. That tests whether the coefficient is 0. It is one-sided if 0 is an end of the
            feasible range, and NaN if the range excludes 0 or holds nothing else. The name of the columns says what
            kind the intervals are, and whether they and the p-values are corrected for bias.

            For an additive model it is the model's own table, with the ``std_error`` of each effect, and with the
            interval as ``effect_low`` and ``effect_high``.
        """
        check_takes_reference(self._additive, reference)
        if self._additive is not None:
            table = self._additive.table(*self._combinations(self._additive.table_rows(reference), level), reference)
        else:
            table, centred = self.solution.table()[["coefficient"]].copy(), self._centred
            table["std_error"] = self._normal.errors
            table["lower"], table["upper"] = self._ends(level)
            table["p_value"] = p_values_of_zero(centred.estimate, centred.errors, *self._ranges, centred.degrees)
        return table.rename_axis(columns=self._describe_intervals(level) + "s")

    def constraint_table(self) -> Any:
        """Test each sign, bound and linear constraint. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its text as ``constraint``. The ``value`` and its ``std_error`` are those of the fit
            without any constraint. The ``p_value`` is small if the data contradicts this one, and is adjusted for
            their number by Holm's method. An additive model has a row for each variable with a shape, and no values.
        """
        if self._additive is not None:
            texts, blocks = self._additive.shaped_columns()
            return import_pandas("constraint_table").DataFrame(
                {"constraint": texts, "p_value": self._tests.p_values_of_blocks(blocks)}
            )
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


def _moments(normal: Normal, rows: Any, intercept: float) -> tuple[Array, Array]:
    """The means and the standard deviations of ``rows @ coef``, plus this multiple of the intercept."""
    root, errors = normal.root, np.empty(rows.shape[0])
    step = _NUMBERS_AT_ONCE // len(root) + 1
    for first in range(0, len(errors), step):
        part = slice(first, first + step)
        errors[part] = np.linalg.norm(rows[part] @ root[:-1] + intercept * root[-1], axis=1)
    return rows @ normal.estimate[:-1] + intercept * normal.estimate[-1], errors


def _is_side_of_bias(biases: Array) -> Array:
    """Mark the lower or the upper end. A first-order correction can overshoot, and the error at the corrected estimate
    is then too small. So the end on the side of the uncorrected estimate uses that estimate's error."""
    return np.array([biases < 0, biases > 0])
