"""The table that answers "is my prior right?"."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.types import Array

if TYPE_CHECKING:
    from ._single import Solution

_NOTEBOOK_ROWS = 40


def _headline(solution: Solution) -> list[str]:
    options = [f"{solution.loss.name} loss", f"lam {solution.lam:.3g}"]
    if solution.l1 > 0:
        options.append(f"l1 {solution.l1:.3g}")
    if solution.standardize:
        options.append("standardised")
    lines = [f"{', '.join(options)}: objective {solution.primal:.6g}, gap {solution.gap:.1e}"]
    if not solution.converged:
        lines[0] += " (not converged, so the multipliers are unreliable)"
    if solution.sum_to is not None:
        lines.append(f"The coefficients sum to {solution.sum_to:g}, with the multiplier {solution.sum_multiplier:.3g}.")
    if solution.uses_offset:
        lines.append("Scores need the offset added.")
    return lines


def positive_class(solution: Solution) -> str | None:
    """For two classes and one score."""
    return repr(solution.classes.tolist()[1]) if solution.classes is not None and solution.coef.ndim == 1 else None


def strongest_first(solution: Solution) -> Array:
    """Flat indices into `coef`: by multiplier, and then by the size of the coefficient."""
    return np.lexsort((-np.abs(solution.coef).ravel(), -solution.multipliers.ravel()))


def entry_labels(solution: Solution, entry: int) -> list[str]:
    """[feature], or [class, feature] for a multiclass model."""
    output, feature = divmod(entry, solution.coef.shape[-1])
    name = str(solution.feature_names[feature]) if solution.feature_names else f"x{feature}"
    return [str(solution.classes[output]), name] if solution.coef.ndim == 2 and solution.classes is not None else [name]


def _constraint(lower: float, upper: float) -> str:
    signs = {(0, np.inf): "+1", (-np.inf, 0): "-1", (-np.inf, np.inf): "free"}
    return signs.get((lower, upper), f"[{lower:.4g}, {upper:.4g}]")


def _cells(solution: Solution, entries: Array) -> list[list[str]]:
    """A header, and a row for each entry."""
    (lower, upper), factors = solution.bounds, solution.penalty_factor
    header = ["class"] * (solution.coef.ndim == 2) + ["feature", "sign", "coefficient", "binds", "multiplier"]
    table = [header + ["penalty_factor"] * (factors is not None)]
    for entry in entries:
        multiplier = solution.multipliers.flat[entry]
        row = [*entry_labels(solution, entry), _constraint(lower.flat[entry], upper.flat[entry])]
        row += [f"{solution.coef.flat[entry]:.4g}", "yes" if multiplier else "no", f"{multiplier:.3g}"]
        table.append(row if factors is None else [*row, f"{factors.flat[entry]:.3g}"])
    return table


def _before(solution: Solution) -> list[str]:
    constrained = np.count_nonzero(np.isfinite(solution.bounds).any(axis=0))
    binding = f"Binding constraints: {np.count_nonzero(solution.multipliers)} of {constrained}."
    if positive := positive_class(solution):
        binding += f" The positive class, which a sign of +1 pushes toward, is {positive}."
    return [*_headline(solution), binding]


def _after(solution: Solution, n_shown: int, remedy: str) -> list[str]:
    lines = [f"... and {solution.coef.size - n_shown} more; {remedy} shows all"] * (n_shown < solution.coef.size)
    if np.any(solution.intercept):
        values = [f"{value:.4g}" for value in np.atleast_1d(solution.intercept)]
        lines.append(f"intercept: {', '.join(values[:10])}{', ...' if len(values) > 10 else ''}")
    return lines


def describe(solution: Solution, max_rows: int | None) -> str:
    table = _cells(solution, shown := strongest_first(solution)[:max_rows])
    sizes, aligns = [max(map(len, column)) for column in zip(*table)], "<" * solution.coef.ndim + ">>>>>"
    rows = ["  ".join(f"{cell:{align}{size}}" for cell, align, size in zip(row, aligns, sizes)) for row in table]
    return "\n".join([*_before(solution), *rows, *_after(solution, len(shown), "max_rows=None")])


def as_html(solution: Solution) -> str:
    """In the columns' order if all fit, and otherwise the strongest."""
    fits = solution.coef.size <= _NOTEBOOK_ROWS
    header, *rows = _cells(
        solution, np.arange(solution.coef.size) if fits else strongest_first(solution)[:_NOTEBOOK_ROWS]
    )

    def tagged(tag: str, texts: list[str]) -> str:
        return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

    body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
    table = f"<table><thead><tr>{tagged('th', header)}</tr></thead><tbody>{body}</tbody></table>"
    return tagged("div", _before(solution)) + table + tagged("div", _after(solution, len(rows), "table()"))


def as_frame(solution: Solution) -> Any:
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("table() needs pandas: python -m pip install pandas. summary() needs nothing") from error

    def then_intercept(values: Any, last: Any) -> Array:
        values = np.atleast_2d(values)
        return np.column_stack([values, np.broadcast_to(last, len(values))]).ravel()

    names = list(solution.feature_names or (f"x{feature}" for feature in range(solution.coef.shape[-1])))
    index = pd.Index([*names, "(intercept)" if "intercept" in names else "intercept"], name="feature")
    if solution.coef.ndim == 2:
        index = pd.MultiIndex.from_product([solution.classes, index], names=["class", "feature"])
    multipliers = then_intercept(solution.multipliers, 0.0)
    lower, upper = then_intercept(solution.bounds[0], -np.inf), then_intercept(solution.bounds[1], np.inf)
    columns = {
        "coefficient": then_intercept(solution.coef, solution.intercept),
        "constraint": list(map(_constraint, lower.tolist(), upper.tolist())),
        "binds": multipliers > 0,
        "multiplier": multipliers,
    }
    if solution.penalty_factor is not None:
        columns["penalty_factor"] = then_intercept(solution.penalty_factor, 0.0)
    return pd.DataFrame(columns, index)
