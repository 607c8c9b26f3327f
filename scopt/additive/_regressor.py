"""The additive regressor."""

from typing import Any

from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._utils.checks import ignoring_underflow
from .._utils.types import Array
from ..estimators._base import has_log_link, store_parameters
from ..losses._definitions import Loss, resolve_loss
from ._base import Additive


class AdditiveRegressor(RegressorMixin, Additive):
    """A sum of one curve, set of bands or set of levels for each column, with known shapes.

    Parameters
    ----------
    loss : str or scopt.losses.Loss
        Any regression loss.
    shapes : mapping or str, optional
        By column, or one for all: "increasing", "decreasing", "convex", "concave", "linear", "free", or a direction
        with a bend, such as "increasing concave" or "linear decreasing". Or "peak" or "valley", whose turning point the
        data chooses. Other columns are free. "linear" for all passes over those that hold levels.
    interactions : "auto", int or list of pairs of columns, optional
        Pairs that act together, each as a lattice. Every shape then holds for the whole model. With a count the data
        chooses the pairs, and with "auto" also their number, which may be 0. The default is none.
    knots : "auto", int or mapping
        With "auto" a term starts from ten pieces, cut at quantiles. Unless `lam` is given, the data then adds knots
        where it shows finer detail, and chooses each pair's resolution. A number fixes the pieces. A mapping gives some
        columns their own number or list of knots, and some listed pairs one of those, or None, for each of their two
        columns. A curve's first and last knots are the ends of the training range, and any beyond are dropped.
    bands : bool or list of columns
        Make these terms steps, with one effect in each band ``(lower, upper]``, instead of piecewise linear. True means
        all that are not linear, convex or concave.
    special : list or mapping, optional
        Codes such as -999, ``"never"`` or ``inf``, for all the columns or as a list for each. A code gets an effect of
        its own, outside the column's shape, or the neutral effect if training did not have it.
    min_count : int, optional
        A level with fewer observations than this gets the neutral effect, 0. So do missing values, if they are as few.
        Under the Poisson loss, as many events will do. The default is 5, but an unpenalised factor keeps every level.
    weight_kind : {"auto", "counts", "sampling", "precisions"}
        What `sample_weight` stands for, and so how much evidence the rows hold. "auto" decides from the table, and
        takes exact copies of a row for one observation. "counts" takes every row as independent. See :doc:`/weights`.
    lam : float, optional
        The strength of the L2 penalty, which has no units. By default the data chooses it, and each term's factor.
    penalty_factor : mapping, array-like of shape (n_features,) or number, optional
        Multiplies `lam` for a column, or for a pair that `interactions` lists; 0 means no penalty. A term that is not
        named gets 1 if `lam` is given, and otherwise a factor that is learnt from the data.
    cv : int, scikit-learn splitter, iterable of (train, test), or array-like of shape (n_rows,), optional
        As in `scopt.estimators.SignConstrainedRegressorCV`.
    scoring : str or callable, optional
        As in `scopt.estimators.SignConstrainedRegressorCV`.
    n_jobs : int, optional
        As in `scopt.estimators.SignConstrainedRegressorCV`.
    tol : float, optional
        As in `scopt.Solver`.
    max_epochs : int, optional
        As in `scopt.Solver`.
    max_time : float, optional
        As in `scopt.Solver`.
    n_threads : int
        As in `scopt.Solver`. Cross-validation uses `n_jobs` instead.
    random_state : int, numpy.random.Generator, numpy.random.RandomState or None
        As in `scopt.Solver`.
    verbose : bool
        As in `scopt.Solver`.

    Attributes
    ----------
    baseline_ : float
        The score of a row whose effects are all 0. Each variable's effects average 0 over the training rows.
    lam_ : float
        The penalty.
    penalty_factor_ : dict
        The factor of `lam_` for each column and pair.
    interactions_ : list of pairs of columns
        The pairs in the model.
    knots_ : dict
        The knots of each numeric column and of each pair, as `knots` takes them. With the three attributes above, it
        repeats the fit.
    weight_kind_ : str
        What the weights were taken for.
    gap_ : float
        The duality gap.
    n_iter_ : int
        Epochs used.
    solutions_ : list of one scopt.Solution
        The certified fit on the basis.
    path_ : scopt.path.CrossValidatedPath
        The search, if `lam` was cross-validated.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray
        The columns' names, if they are all strings.

    See Also
    --------
    AdditiveClassifier : The same for two classes.
    scopt.plot.plot_effects : Draws the effects.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt.additive import AdditiveRegressor
    >>> model = AdditiveRegressor(shapes={"bmi": "increasing"}).fit(X[["bmi", "bp"]], y)
    >>> model.table().query("variable == 'bmi'").effect.is_monotonic_increasing
    True
    """

    _saved_as = "AdditiveRegressor"

    def __init__(
        self,
        loss: str | Loss = "squared",
        *,
        shapes: Any = None,
        interactions: Any = None,
        knots: Any = "auto",
        bands: Any = False,
        special: Any = None,
        min_count: int | None = None,
        weight_kind: str = "auto",
        lam: float | None = None,
        penalty_factor: Any = None,
        cv: Any = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        tol: float | None = None,
        max_epochs: int | None = None,
        max_time: float | None = None,
        n_threads: int = 1,
        random_state: Any = 0,
        verbose: bool = False,
    ) -> None:
        store_parameters(**locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = has_log_link(self)
        return tags

    def _read_loss(self) -> Loss:
        if (loss := resolve_loss(self.loss)).task != "regression":
            raise ValueError(f"loss={loss.name!r} is for classification; use AdditiveClassifier")
        return loss

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, groups: Any = None
    ) -> "AdditiveRegressor":
        """Fit the model.

        Parameters
        ----------
        X : pandas, Polars or Arrow frame, or array of shape (n_rows, n_features)
            The table as it was loaded: numbers, text, categories and missing values.
        y : array-like of shape (n_rows,)
            The target.
        sample_weight : array-like of shape (n_rows,), optional
            Not negative. `weight_kind` says what they stand for.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score, such as the logarithm of an exposure.
        groups : array-like of shape (n_rows,), optional
            A label for each row. No group is split between folds.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit(X, y, sample_weight, offset, groups)
        return self

    @ignoring_underflow
    def predict(self, X: Any, *, offset: Any = None) -> Array:
        """Predict each row's value.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
        offset : array-like of shape (n_rows,) or number, optional
            Added to each score. A model that was fitted with an offset warns if it gets none; 0 means none on purpose.

        Returns
        -------
        ndarray of shape (n_rows,)
            The predictions. Under a log link they are means.
        """
        scores = self._scores(X, offset)
        return self.solutions_[0].loss._link.mean(scores)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """Compute R^2, the coefficient of determination.

        Parameters
        ----------
        X : data frame, array, dict or list of dicts
            The rows. A dict is one record. Columns are found by name.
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
        return r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight)
