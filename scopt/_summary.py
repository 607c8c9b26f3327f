"""The table that answers "is my prior right?"."""

from typing import TYPE_CHECKING

import numpy as np

from ._types import Array

if TYPE_CHECKING:
    from .solution import Solution


def strongest_first(solution: "Solution") -> Array:
    """Flat indices into `coef`: by multiplier, and then by the size of the coefficient."""
    return np.lexsort((-np.abs(solution.coef).ravel(), -solution.multipliers.ravel()))


def entry_labels(solution: "Solution", entry: int) -> list[str]:
    """[feature], or [class, feature] for a multiclass model."""
    output, feature = divmod(entry, solution.coef.shape[-1])
    name = str(solution.feature_names[feature]) if solution.feature_names else f"x{feature}"
    return [str(solution.classes[output]), name] if solution.coef.ndim == 2 and solution.classes is not None else [name]


def _constraint(lower: float, upper: float) -> str:
    signs = {(0, np.inf): "+1", (-np.inf, 0): "-1", (-np.inf, np.inf): "free"}
    return signs.get((lower, upper), f"[{lower:.4g}, {upper:.4g}]")


def describe(solution: "Solution", max_rows: int | None) -> str:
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
    widths = [max(map(len, column)) for column in zip(*table)]
    aligns = "<" * (1 + multiclass) + ">>>>"

    constrained = np.count_nonzero(np.isfinite(lower) | np.isfinite(upper))
    lines = [
        f"{solution.loss.name} loss, lam {solution.lam:.3g}: objective {solution.primal:.6g}, gap {solution.gap:.1e}"
        + ("" if solution.converged else " (not converged, so the multipliers are unreliable)"),
        f"Binding constraints: {np.count_nonzero(solution.multipliers)} of {constrained}.",
    ]
    if solution.classes is not None and not multiclass:
        lines[-1] += f" Sign +1 pushes toward class {solution.classes[1].item()!r}."
    lines += ["  ".join(f"{cell:{a}{w}}" for cell, a, w in zip(row, aligns, widths)) for row in table]
    if len(shown) < solution.coef.size:
        lines.append(f"... and {solution.coef.size - len(shown)} more; max_rows=None shows all")
    if np.any(solution.intercept):
        values = [f"{value:.4g}" for value in np.atleast_1d(solution.intercept)]
        lines.append(f"intercept: {', '.join(values[:10])}{', ...' if len(values) > 10 else ''}")
    return "\n".join(lines)
