"""The models that can be exported."""

from typing import Any

from .._unwrap import Unwrapped, unwrap


def read_model(model: Any) -> Unwrapped:
    """A search stands for its best estimator. A pipeline is refused, as its other steps would be left out."""
    fitted = unwrap(model)
    if fitted.solutions and not fitted.is_transformed and hasattr(fitted.inner, "predict"):
        return fitted
    raise TypeError(
        "model must be a Solution, or a fitted estimator of scopt.estimators or scopt.additive that is not in a "
        f"pipeline, not this {type(getattr(model, 'best_estimator_', model)).__name__}"
    )
