"""Finds the fitted model in whatever the user has passed. It imports no extra."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .solution import Solution

if TYPE_CHECKING:
    from .additive._card.card import Card
    from .additive._model.model import AdditiveModel


class Unwrapped(NamedTuple):
    inner: Any  # the innermost object: a solution, an estimator, or anything that was not recognised
    solutions: Sequence[Solution]  # empty unless it is fitted
    additive: "AdditiveModel | None"
    card: "Card | None"
    is_transformed: bool  # a wrapper changes the rows before the inner model sees them


def unwrap(model: Any, is_transformed: bool = False) -> Unwrapped:
    """Look inside a search, a pipeline, one of this package's wrappers, or a result of `infer` or `bootstrap`."""
    if hasattr(model, "best_estimator_"):
        return unwrap(model.best_estimator_, is_transformed)
    for name in ("model_", "classifier_"):
        if hasattr(model, name):
            return unwrap(getattr(model, name), True)
    if hasattr(model, "steps"):
        return unwrap(model.steps[-1][1], True)
    if isinstance(model, Solution):
        return Unwrapped(model, [model], None, None, is_transformed)
    if hasattr(model, "_additive"):
        additive = None if model._additive is None else model._additive.model
        return Unwrapped(model, [model.solution], additive, None, is_transformed)
    if not hasattr(model, "solutions_"):
        return Unwrapped(model, [], None, None, is_transformed)
    parts = getattr(model, "_model", None), getattr(model, "_card", None)
    return Unwrapped(model, model.solutions_, *parts, is_transformed)
