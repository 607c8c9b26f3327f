"""The result of `infer`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .._fit.sample import Combinations
from .._utils.checks import check_flag, ignoring_underflow
from .._utils.extras import import_pandas
from .._utils.types import Array
from ..inputs.constraints import read_contrasts
from ..resampling._refit import check_takes_reference, rows_to_predict
from ..solution import Solution
from ._constraint_tests import ConstraintTests
from ._limits import feasible_ranges
from ._normal import Normal
from ._summaries import Approximation, Summary
from ._term_tests import assess_term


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
        Pearson's estimate, or 1 for two classes. For counts and proportions it is a check on the model, which takes it
        to be 1: the errors are not scaled by it.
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
    _is_firths: bool = False
    _trend: ConstraintTests | None = None
    _prior: Array | None = None  # each entry's precision; a pickle of an earlier release has neither this nor the trend

    def __repr__(self) -> str:
        return f"Inference({self.kind} intervals for {self.solution!r})"

    @cached_property
    def constraints_p_value(self) -> float:
        """The p-value of the claim that all the signs, bounds and constraints are true. It is small if they are not.

        It comes from a seeded simulation, which runs when it is first read.
        """
        return self._tests.p_value()

    @cached_property
    def trend_p_value(self) -> float:
        """The p-value of the claim that there is no effect in the directions that the constraints state.

        The null has each sign and each one-sided limit exactly on its limit, as in ``low = mid = high``. The p-value is
        small if the data is better fitted inside them. It is NaN if there are none, or they cannot all bind at once.
        """
        self._check_is_current("trend_p_value")
        return np.nan if self._trend is None else self._trend.p_value()

    @property
    def covariance(self) -> Array:
        """That of the coefficients and then the intercept, in the fit without the inequalities.

        Under the jackknife, a coefficient that one row or group decides has NaN.
        """
        root = np.where(self._normal.is_unbounded(self._entries)[:, None], np.nan, self._normal.root)
        return root @ root.T

    def _check_is_current(self, what: str) -> None:
        if self._prior is None:
            raise ValueError(f"this result is from an earlier release, and lacks what {what} needs; call infer again")

    @property
    def _entries(self) -> sparse.csr_array:
        return sparse.eye_array(len(self._normal.estimate), format="csr")

    @property
    def _approximation(self) -> Approximation:
        return Approximation(self.solution._model()[:, 0], self._normal, self._corrected)

    def _summary(self, level: float) -> Summary:
        """That of the coefficients and then the intercept."""
        return self._approximation.summary(self._entries, np.array(self._ranges), level)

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
        return self._summary(level).ends[:, :-1]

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
        return self._summary(level).ends[:, -1]

    @ignoring_underflow
    def predict_interval(self, X: Any, level: float = 0.95, *, offset: Any = None) -> Array:
        """Compute an interval for the mean in each row, or for the positive class's probability.

        It does not cover a new observation. Beyond an additive model's training range it rests on the assumed
        extension of the curve, flat or straight, and does not widen for the doubt about that.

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
        variances = n_unestimated * np.where(np.greater(n_unestimated, 0), self._level_variance, 0.0)
        # All that is known of an effect that was not estimated is the prior.
        return self._approximation.bands(_with_intercept(rows, intercept), variances, level)

    def _describe_intervals(self, level: float) -> str:
        correction = "Firth " if self._is_firths else "" if self._corrected is None else "bias-corrected "
        return f"{100 * level:g}% {correction}{self.kind} interval"

    def _check_ratios(self, ratios: Any) -> bool:
        link = self.solution.loss._link
        if check_flag("ratios", ratios) and not (link.is_log or link.is_proportion or link.probabilities):
            raise ValueError(f"ratios needs a log or a logit link, which loss={self.solution.loss.name!r} has not")
        return bool(ratios)

    def _frame(self, summary: Summary, index: Any, level: float, ratios: Any) -> Any:
        values, errors, ends, p_values = summary
        columns = {"coefficient": values, "std_error": errors}
        if self._check_ratios(ratios):
            with np.errstate(over="ignore"):
                columns, ends = {"ratio": np.exp(values)}, np.exp(ends)
        table = import_pandas("table").DataFrame({**columns, "lower": ends[0], "upper": ends[1]}, index)
        return table.assign(p_value=p_values).rename_axis(columns=self._describe_intervals(level) + "s")

    def table(self, level: float = 0.95, *, reference: Any = None, ratios: bool = False) -> Any:
        """Tabulate the coefficients with their errors, intervals and p-values. Needs pandas.

        Parameters
        ----------
        level : float
            The intervals' level, between 0 and 1.
        reference : mapping, optional
            For an additive model, as in its own ``table``.
        ratios : bool
            Under a logit or a log link, give odds or rate ratios. A column ``ratio`` then replaces ``coefficient`` and
            ``std_error``, and the interval is its. An additive model's table gains ``ratio_low`` and ``ratio_high``.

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
        if self._additive is None:
            return self._frame(self._summary(level), self.solution.table().index, level, ratios)
        table = self._additive.table(*self._combinations(self._additive.table_rows(reference), level), reference)
        if self._check_ratios(ratios):
            with np.errstate(over="ignore"):
                table = table.assign(ratio_low=np.exp(table["effect_low"]), ratio_high=np.exp(table["effect_high"]))
        return table.rename_axis(columns=self._describe_intervals(level) + "s")

    def contrast(self, contrasts: Any, level: float = 0.95, *, ratios: bool = False) -> Any:
        """Tabulate linear combinations of the coefficients, as `table` does single ones. Needs pandas.

        Parameters
        ----------
        contrasts : str, list of str, or array-like of shape (n_contrasts, n_features)
            Formulas in the language of :doc:`constraints </constraints>`, such as ``"high - low"``. One with a
            comparison stands for its left side less its right, whichever way it points. A matrix may have one more
            column, for the intercept.
        level : float
            The intervals' level, between 0 and 1.
        ratios : bool
            As in `table`.

        Returns
        -------
        pandas.DataFrame
            A row for each, with the columns of `table`. If the constraints fix a contrast's sign, its test is
            one-sided. The p-values are not adjusted for their number.
        """
        if self._additive is not None:
            raise ValueError("contrast is for linear models; for an additive one, use table(reference=...)")
        model, names = self.solution._model()[:, 0], self.solution.feature_names
        has_intercept = self._ranges[0][-1] < self._ranges[1][-1] or model[-1] != 0
        rows, null, labels = read_contrasts(contrasts, names, len(model) - 1, bool(has_intercept))
        ranges = feasible_ranges(rows, self._tests.rows, self._ranges, model, self._normal.errors)
        index = import_pandas("contrast").Index(labels, name="contrast")
        return self._frame(self._approximation.summary(rows, ranges, level, null), index, level, ratios)

    def term_table(self, level: float = 0.95) -> Any:
        """Test each variable and pair of an additive model as a whole. Needs pandas.

        Parameters
        ----------
        level : float
            The level of the slopes' intervals, between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its effective ``degrees_of_freedom``, and the ``p_value`` of the claim that it has no
            effect. That test is two-sided whatever the shape. For a pair that the data chose, it is multiplied by the
            number of possible pairs. A linear term also has its ``slope`` per unit of the column, with that slope's
            ``std_error``, ``lower`` and ``upper``.
        """
        if self._additive is None:
            raise ValueError("term_table is for additive models; a linear model's coefficients are in table()")
        self._check_is_current("term_table")
        assert self._prior is not None
        lines = {}
        for label, effects, slope, n_candidates in self._additive.whole_terms():
            degrees, p_value = assess_term(self._normal, self._prior, _with_intercept(effects, 0.0))
            of_slope = [np.nan] * 4
            if slope is not None:
                errors, ends = self._combinations(Combinations(slope), level)
                of_slope = [*slope @ self.solution.coef, *errors, *ends[:, 0]]
            lines[label] = [degrees, np.minimum(n_candidates * p_value, 1), *of_slope]
        columns = ["degrees_of_freedom", "p_value", "slope", "std_error", "lower", "upper"]
        pandas = import_pandas("term_table")
        table = pandas.DataFrame(
            lines.values(), pandas.Index(list(lines), name="variable", tupleize_cols=False), columns
        )
        return table.rename_axis(columns=self._describe_intervals(level) + "s")

    def constraint_table(self) -> Any:
        """Test each sign, bound and linear constraint. Needs pandas.

        Returns
        -------
        pandas.DataFrame
            A row for each, with its text as ``constraint``. The ``value`` and its ``std_error`` are those of the fit
            without any constraint. The ``p_value`` is small if the data contradicts this one, and is adjusted for
            their number by Holm's method. An equality that only identifies dependent columns has neither an error nor a
            test. An additive model has a row for each variable with a shape, and no values.
        """
        if self._additive is not None:
            texts, blocks = self._additive.shaped_columns()
            return import_pandas("constraint_table").DataFrame(
                {"constraint": texts, "p_value": self._tests.p_values_of_blocks(blocks)}
            )
        rows, free = self._tests.rows, self._tests.free
        has_no_error = free.is_unbounded(rows.A) | (
            False if self._tests.only_identifies is None else self._tests.only_identifies
        )
        columns = {
            "constraint": [rows.text(row, self.solution.feature_names) for row in range(len(rows.texts))],
            "value": rows.A @ free.estimate,
            "std_error": np.where(has_no_error, np.nan, np.linalg.norm(rows.A @ free.root, axis=1)),
            "p_value": self._tests.own_p_values(),
        }
        return import_pandas("constraint_table").DataFrame(columns)


def _with_intercept(rows: Any, intercept: float) -> Any:
    column = np.full((rows.shape[0], 1), intercept)
    return sparse.csr_array(sparse.hstack([rows, column])) if sparse.issparse(rows) else np.hstack([rows, column])
