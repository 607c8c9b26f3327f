"""The table that answers "is my prior right?"."""

from collections.abc import Hashable
from typing import Protocol

import numpy as np

from ._types import Array


class Fitted(Protocol):
    """What is shown of a solution."""

    @property
    def coef(self) -> Array: ...
    @property
    def intercept(self) -> float | Array: ...
    @property
    def multipliers(self) -> Array: ...
    @property
    def bounds(self) -> tuple[Array, Array]: ...
    @property
    def classes(self) -> Array | None: ...
    @property
    def feature_names(self) -> tuple[Hashable, ...] | None: ...
    @property
    def penalty_factor(self) -> Array | None: ...


def positive_class(solution: Fitted) -> str | None:
    """For two classes and one score."""
    return repr(solution.classes.tolist()[1]) if solution.classes is not None and solution.coef.ndim == 1 else None


def strongest_first(solution: Fitted) -> Array:
    """Flat indices into `coef`: by multiplier, and then by the size of the coefficient."""
    return np.lexsort((-np.abs(solution.coef).ravel(), -solution.multipliers.ravel()))


def entry_labels(solution: Fitted, entry: int) -> list[str]:
    """[feature], or [class, feature] for a multiclass model."""
    output, feature = divmod(entry, solution.coef.shape[-1])
    name = str(solution.feature_names[feature]) if solution.feature_names else f"x{feature}"
    return [str(solution.classes[output]), name] if solution.coef.ndim == 2 and solution.classes is not None else [name]


def _constraint(lower: float, upper: float) -> str:
    signs = {(0, np.inf): "+1", (-np.inf, 0): "-1", (-np.inf, np.inf): "free"}
    return signs.get((lower, upper), f"[{lower:.4g}, {upper:.4g}]")


def describe(solution: Fitted, headline: str, max_rows: int | None) -> str:
    multiclass = solution.coef.ndim == 2
    lower, upper = solution.bounds
    shown = strongest_first(solution)[:max_rows]
    table = [["class"] * multiclass + ["feature", "sign", "coefficient", "binds", "multiplier"]]
    for entry in shown:
        multiplier = solution.multipliers.flat[entry]
        table.append(
            [
                *entry_labels(solution, entry),
                _constraint(lower.flat[entry], upper.flat[entry]),
                f"{solution.coef.flat[entry]:.4g}",
                "yes" if multiplier else "no",
                f"{multiplier:.3g}",
            ]
        )
    if solution.penalty_factor is not None:
        for row, factor in zip(table, ["penalty_factor", *map("{:.3g}".format, solution.penalty_factor.flat[shown])]):
            row.append(factor)
    widths = [max(map(len, column)) for column in zip(*table)]
    aligns = "<" * (1 + multiclass) + ">>>>>"

    constrained = np.count_nonzero(np.isfinite(lower) | np.isfinite(upper))
    lines = [
        headline,
        f"Binding constraints: {np.count_nonzero(solution.multipliers)} of {constrained}.",
    ]
    if positive := positive_class(solution):
        lines[-1] += f" The positive class, which a sign of +1 pushes toward, is {positive}."
    lines += ["  ".join(f"{cell:{a}{w}}" for cell, a, w in zip(row, aligns, widths)) for row in table]
    if len(shown) < solution.coef.size:
        lines.append(f"... and {solution.coef.size - len(shown)} more; max_rows=None shows all")
    if np.any(solution.intercept):
        values = [f"{value:.4g}" for value in np.atleast_1d(solution.intercept)]
        lines.append(f"intercept: {', '.join(values[:10])}{', ...' if len(values) > 10 else ''}")
    return "\n".join(lines)
