"""Finds what kind of fitted model the user has given, without importing scikit-learn for a `Solution`."""

from typing import Any, Literal

from ..solution import Solution

Kind = Literal["linear", "additive", "card"]


def read_model(model: Any) -> tuple[Any, Kind]:
    """A search stands for its best estimator. A pipeline is refused, as its other steps would be left out."""
    model = getattr(model, "best_estimator_", model)
    if isinstance(model, Solution):
        return model, "linear"
    if hasattr(model, "solutions_") and not hasattr(model, "steps"):
        for mark, kind in (("_card", "card"), ("_terms", "additive"), ("_is_flipped", "linear")):
            if hasattr(type(model), mark) or mark in vars(model):
                return model, kind  # type: ignore[return-value]
    raise TypeError(
        "model must be a Solution, or a fitted estimator of scopt.estimators or scopt.additive that is not in a "
        f"pipeline, not this {type(model).__name__}"
    )


def solutions_of(model: Any) -> list[Solution]:
    return [model] if isinstance(model, Solution) else list(model.solutions_)
