"""The regressor with a given penalty."""

from collections.abc import Sequence
from typing import Any

from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._utils.types import Array
from ..inputs.features import Features
from ..losses._definitions import Loss, resolve_loss
from ..solution import Solution, Solutions
from ..solver import Solver
from ._base import SignConstrained, has_log_link, solver_options, store_parameters
from ._inputs import has_many_columns, read_fit_arguments
from ._plan import Plan, plan_regression


class SignConstrainedRegressor(RegressorMixin, SignConstrained):
    """A linear regressor whose coefficients obey known signs.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        One of "squared", "absolute", "huber", "quantile", "binomial", "poisson", "negative_binomial", "gamma" and
        "tweedie".
    signs : array-like, number, mapping or Series, optional
        As in `scopt.Solver`.
    lam : float, optional
        As in `scopt.Solver`.
    fit_intercept : bool
        Add an intercept, which is free in sign and not penalised.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        As in `scopt.Solver`.
    l1 : float
        As in `scopt.Solver`.
    penalty_factor : array-like, number, mapping or Series, optional
        As in `scopt.Solver`.
    standardize : bool
        As in `scopt.Solver`.
    sum_to : float, optional
        As in `scopt.Solver`.
    constraints : str, scipy.optimize.LinearConstraint or a list of those, optional
        As in `scopt.Solver`.
    algorithm : str
        As in `scopt.Solver`.
    tol : float, optional
        As in `scopt.Solver`.
    max_epochs : int, optional
        As in `scopt.Solver`.
    max_time : float, optional
        As in `scopt.Solver`.
    batch_size : int, optional
        As in `scopt.Solver`.
    warm_start : bool
        Start each fit from the previous one.
    n_threads : int
        As in `scopt.Solver`.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        As in `scopt.Solver`.
    verbose : bool
        As in `scopt.Solver`.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,), or (n_targets, n_features)
        The coefficients.
    intercept_ : float, or ndarray of shape (n_targets,)
        The intercept, or 0 if none was fitted.
    solutions_ : list of one scopt.Solution, or scopt.Solutions
        The certified fits.
    gap_ : float
        The largest duality gap among them.
    n_iter_ : int
        The most epochs among them.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray
        The columns' names, if they are all strings.

    See Also
    --------
    SignConstrainedRegressorCV : Also chooses the penalty.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt.estimators import SignConstrainedRegressor
    >>> model = SignConstrainedRegressor(signs={"bmi": +1, "s1": +1}, standardize=True).fit(X, y)
    >>> model.coef_[4].item(), round(model.score(X, y), 2)
    (0.0, 0.51)
    """

    def __init__(
        self,
        loss: str | Loss = "squared",
        *,
        signs: Any = None,
        lam: float | None = None,
        fit_intercept: bool = True,
        bounds: Any = None,
        l1: float = 0.0,
        penalty_factor: Any = None,
        standardize: bool = False,
        sum_to: float | None = None,
        constraints: Any = None,
        algorithm: str = "auto",
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        batch_size: int | None = None,
        warm_start: bool = False,
        n_threads: int = 1,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        store_parameters(**locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> "SignConstrainedRegressor":
        """Fit the model.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The training rows.
        y : array-like of shape (n_rows,) or (n_rows, n_targets)
            The targets.
        sample_weight : array-like of shape (n_rows,), optional
            Not negative. A whole number stands for that many copies of the row.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score, such as the logarithm of an exposure.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_loss()
        features, y = read_fit_arguments(X, y, sample_weight, offset, type(self).__name__)
        if not has_many_columns(y):
            plan = self._plan(features, y, sample_weight)
            self._adopt(self._solve(features, plan, offset), plan)
        elif offset is not None or self.warm_start:
            raise ValueError("offset and warm_start need a y with one column")
        else:
            self._adopt(Solver(**solver_options(self)).solve_many(features, y, sample_weight=sample_weight), None)
        return self

    def _check_loss(self) -> None:
        if (loss := resolve_loss(self.loss)).task != "regression":
            raise ValueError(f"loss={loss.name!r} is for classification; use SignConstrainedClassifier")

    def _plan(self, features: Features, y: Any, sample_weight: Any) -> Plan:
        return plan_regression(y, sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = has_log_link(self)
        tags.target_tags.multi_output = not tags.target_tags.positive_only  # scikit-learn's check of it has y below 0
        return tags

    def _adopt(self, solutions: Sequence[Solution], plan: Plan | None) -> None:
        super()._adopt(solutions, plan)
        if not isinstance(solutions, Solutions):
            self.coef_, self.intercept_ = self.coef_[0], float(self.intercept_[0])

    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """Predict each row's value.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows,) or (n_rows, n_targets)
            The predictions. Under a log link they are means.
        """
        z = self._scores(X, offset)
        return self._first.loss._link.mean(z[:, 0] if self.coef_.ndim == 1 else z)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Compute R^2, the coefficient of determination.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            The rows. A frame's columns are found by name.
        y : array-like
            The true values.
        sample_weight : array-like of shape (n_rows,), optional
            The weight of each row in the score.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        float
            The score, which is at most 1.
        """
        y = y.toarray() if sparse.issparse(y) else y
        return r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight)
