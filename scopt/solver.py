"""Options in, certified result out."""

import time
from dataclasses import dataclass
from typing import Any

from ._fit import single
from ._fit.many_targets import solve_many
from ._fit.options import Options
from ._fit.setup import Setup
from ._utils.checks import ignoring_underflow
from .solution import Solution, Solutions

__all__ = ["Solver"]


@dataclass(frozen=True, eq=False, repr=False)
class Solver(Options):
    """Fit a linear model whose coefficients obey known signs, and prove the answer with a duality gap.

    It minimises ``sum(penalty_factor * (lam/2 w^2 + l1 |w|)) + (the weighted mean loss of X w + b)`` subject to
    ``signs * w >= 0``, `bounds` and `constraints`. A Solver holds options only and is immutable, so it can be reused,
    pickled and shared between threads.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        Two classes: "hinge", "smooth_hinge", "squared_hinge", "logistic". Regression: "squared", "absolute", "huber",
        "quantile"; for proportions "binomial"; and with a log link "poisson", "negative_binomial", "gamma", "tweedie".
        Any number of classes: "softmax", "max_hinge", "top_k_hinge".
    signs : array-like, number, mapping or Series, optional
        One of +1 (never negative), -1 (never positive) or 0 (free) for each feature,
        or one number for all. A mapping takes column names or indices, a Series is aligned by name, and the columns
        that they leave out are free.
        **With a two-class loss, +1 pushes toward** `positive_class`. A multiclass loss signs
        each class's own score, and also takes shape (n_classes, n_features) or ``{class: {feature: sign}}``.
    lam : float, optional
        The weight of the L2 penalty. The default is ``1 / sum(sample_weight)``, which is 1 / n_rows. 0 is allowed,
        but not for "sdca" or "pegasos".
    algorithm : {"auto", "sdca", "pegasos", "newton", "coordinate"}
        The default chooses from the shape, loss and scaling, and changes over when the gap stalls. "newton" refuses
        a few problems beyond 4096 coefficients. "coordinate" takes the smooth losses with one score.
    tol : float, optional
        Stop when ``gap <= tol * primal``. The default is 1e-6, or 1e-2 for Pegasos; 0 runs the whole budget. Below
        1e-8, Newton's method also refines the digits of a least-squares fit.
    max_epochs : int, optional
        The budget in epochs: n_rows stochastic steps, one Newton step, or one product with a Hessian that is too large
        to form. The default is 10,000, or ten million stochastic steps if that is more, unless `tol` is 0 or
        `algorithm` is "newton" or "coordinate".
    max_time : float, optional
        The budget in seconds, looked at between epochs.
    batch_size : int, optional
        The rows in each of Pegasos's mini-batches. The default is 1, and at most all rows are used.
    fit_intercept : bool
        Add an intercept, which is free in sign and not penalised.
    bounds : (lower, upper) or scipy.optimize.Bounds, optional
        Limits on the coefficients, each side given as `signs` is. None means no limit, for a side or for one entry.
        Not for Pegasos.
    l1 : float
        The weight of the L1 penalty. Not for Pegasos.
    penalty_factor : array-like, number, mapping or Series, optional
        Multiplies both penalties of each coefficient; 0 leaves it unpenalised. Given as `signs` is, 1 where not named,
        and never rescaled. Pegasos needs every factor above 0.
    standardize : bool
        Fit the model that dividing each column by its weighted standard deviation would give (by its root mean square
        without an intercept), and a regression's y likewise. `lam`, `l1`, Huber's delta and the objective belong to
        that problem. Coefficients, bounds and predictions stay in your units. X is not copied.
    sum_to : float, optional
        Make the coefficients add up to this; the intercept does not count. With ``signs=+1`` and ``sum_to=1`` they are
        the weights of a mixture. For "auto" and "newton", and not for a multiclass loss.
    constraints : str, scipy.optimize.LinearConstraint or a list of those, optional
        Linear constraints in your own units, such as ``["low <= mid <= high", "a + 2 b = 1", "intercept >= 0"]``.
        A string names columns, in backticks if they are not plain words, and an array's columns are ``x0``, ``x1``
        and so on. A matrix has one column for each of X. They hold to rounding, and may touch 4,096 coefficients.
        For "auto" and "newton", and not for a multiclass loss.
    positive_class : label, optional
        For a two-class loss: the class that a sign of +1 pushes toward, which becomes ``classes[1]``. The default is
        the label that sorts last.
    shrinking : bool
        Let SDCA set aside the rows that rest at a dual bound. The gap always covers all rows.
    average_from : int, optional
        Return the mean of SDCA's iterates after this many epochs (the paper's T0 over n_rows) instead of the last.
        Needs ``algorithm="sdca"``.
    n_threads : int
        Threads for SDCA's sweeps and for the passes over all rows. A given count gives a reproducible result.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        Seeds the order of the rows. The same integer gives the same result; None gives a fresh order.
    callback : callable, optional
        Called with a `Record` after every epoch, or every step that takes many. A true return value stops the run.
    verbose : bool
        Show progress and the gap on standard error: a bar if tqdm is installed, and plain lines otherwise.

    See Also
    --------
    scopt.estimators.SignConstrainedRegressorCV : Also chooses the penalty.
    scopt.path.solve_path : Solves for many penalties.

    References
    ----------
    Kato, Kobayashi and Sano, "Sign-Constrained Regularized Loss Minimization", arXiv:1710.04380.

    Examples
    --------
    >>> from scopt import Solver
    >>> solution = Solver(loss="squared", signs=[+1, +1], lam=0.5).solve([[1, 0], [0, 1]], [2, -2])
    >>> solution.coef.round(3)
    array([1., 0.])
    """

    @ignoring_underflow
    def solve(
        self, X: Any, y: Any, *, sample_weight: Any = None, offset: Any = None, warm_start: Solution | None = None
    ) -> Solution:
        """Fit the model. No argument is changed.

        Parameters
        ----------
        X : array-like, sparse matrix, data frame or Dask collection of shape (n_rows, n_features)
            CSR and C-ordered arrays of float32 or float64 are read in place; anything else is converted once.
            Frames may be of pandas, Polars, Arrow or any other kind that Narwhals reads.
        y : array-like of shape (n_rows,)
            Labels of any one kind, or numbers for a regression loss. Matched to the rows of X by position.
        sample_weight : array-like of shape (n_rows,), optional
            Non-negative. An integer weight equals that many copies of the row.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score, such as the logarithm of an exposure. Not for a multiclass loss.
        warm_start : Solution, optional
            An earlier fit with the same features and classes. Its options and rows may differ.

        Returns
        -------
        Solution
            Its coefficients obey the constraints exactly and its gap is true, however the run ended.

        Warns
        -----
        ConvergenceWarning
            If a budget ran out, or the gap stopped falling.
        AdviceWarning
            If the answer is certified, but the problem is probably not the one that you meant.
        """
        started = time.perf_counter()
        return single.solve(Setup(self, X, y, sample_weight, offset), warm_start, started)

    @ignoring_underflow
    def solve_many(self, X: Any, Y: Any, *, sample_weight: Any = None) -> Solutions:
        """Fit each column of Y on its own, with X read and checked once. No argument is changed.

        The squared loss shares one Gram matrix among the targets. They are spread over `n_threads` threads, `verbose`
        shows one bar, and those that fall short share one warning.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_rows, n_features)
            As in `solve`, but not a Dask collection.
        Y : array-like, sparse matrix or data frame of shape (n_rows, n_targets)
            Numbers, or for a two-class loss 0 and 1, -1 and +1, or booleans. Not for a multiclass loss.
        sample_weight : array-like of shape (n_rows,), optional
            As in `solve`. All the targets share it.

        Returns
        -------
        Solutions
            One `Solution` for each column of Y.
        """
        return solve_many(self, X, Y, sample_weight)
