"""What the bootstrap and inference share: the problem behind a solver or an estimator, and rows to predict."""

from typing import Any

from .._fit.sample import Combinations, Refit
from .._utils.types import Array
from ..inputs.features import read_features, read_for_prediction
from ..inputs.numbers import refuse_lazy
from ..inputs.targets import read_offset
from ..matrix.by_rows.products import as_operator
from ..solution import Solution
from ..solver import Solver


def as_refit(solver: Any, X: Any, y: Any, sample_weight: Any, offset: Any) -> Refit:
    if hasattr(solver, "_as_problem"):
        return solver._as_problem(X, y, sample_weight, offset)
    if not isinstance(solver, Solver):
        raise TypeError(
            f"solver must be a scopt.Solver or one of scopt.estimators or scopt.additive, not {type(solver).__name__}"
        )
    return Refit(solver, read_features(X), sample_weight)


def check_takes_reference(additive: Any, reference: Any) -> None:
    if reference is not None and additive is None:
        raise ValueError("reference is for additive models; a linear model's coefficients have no base value")


def rows_to_predict(solution: Solution, additive: Any, X: Any, offset: Any) -> tuple[Combinations, Array]:
    """Return the scores of X, without the intercept, as functions of the coefficients. Also return the offsets."""
    refuse_lazy(X, "predict_interval")
    if additive is None:
        solution._check_offset(X, offset)
        scores = Combinations(as_operator(read_for_prediction(X, solution.feature_names, solution.coef.shape[-1])))
    else:
        scores = additive.score_rows(X, offset)
    return scores, read_offset(0.0 if offset is None else offset, scores.rows.shape[0])
