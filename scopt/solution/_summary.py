"""The table that answers "is my prior right?"."""

import html
from typing import Any

import numpy as np

from .._utils.extras import import_pandas
from .._utils.types import Array
from ._constraints import ConstraintReport, report_constraints
from ._fields import SolutionFields

_NOTEBOOK_ROWS = 40


def headline(solution: SolutionFields) -> list[str]:
    options = [f"{solution.loss.name} loss", f"lam {solution.lam:.3g}"]
    if solution.l1 > 0:
        options.append(f"l1 {solution.l1:.3g}")
    if solution.standardize:
        options.append("standardised")
    lines = [f"{', '.join(options)}: objective {solution.primal:.6g}, gap {solution.gap:.1e}"]
    if not solution.converged:
        lines[0] += " (not converged, so the multipliers are unreliable)"
    if solution.sum_to is not None and solution._constraints is None:
        lines.append(f"The coefficients sum to {solution.sum_to:g}, with the multiplier {solution.sum_multiplier:.3g}.")
    if solution.uses_offset:
        lines.append("Scores need the offset added.")
    return lines


def positive_class(solution: SolutionFields) -> str | None:
    """Return the positive label as text, or None unless the model has two classes and one score."""
    return repr(solution.classes.tolist()[1]) if solution.classes is not None and solution.coef.ndim == 1 else None


def _column_spreads(solution: SolutionFields) -> Array | float:
    """A column that did not vary in the sample is taken to vary as little as any other did."""
    spreads = solution._spreads
    if spreads is None or not (is_known := (spreads > 0) & np.isfinite(spreads)).any():
        return 1.0
    return np.where(is_known, spreads, spreads[is_known].min())


def effect_sizes(solution: SolutionFields) -> Array:
    """Each coefficient's size times the spread of its column, so that units do not matter. They are flattened."""
    return (abs(solution.coef) * _column_spreads(solution)).ravel()


def strongest_first(solution: SolutionFields) -> Array:
    """Flat indices into `coef`: by multiplier, and then by the size of the effect, both per spread of the column."""
    return np.lexsort((-effect_sizes(solution), -(solution.multipliers / _column_spreads(solution)).ravel()))


def most_telling(solution: SolutionFields, count: int | None) -> Array:
    """The first so many of `strongest_first`, except that coefficients which are not 0 get up to half the places first.

    Otherwise a model with many binding signs would show nothing but zeros.
    """
    order = strongest_first(solution)
    if count is None or count >= len(order):
        return order
    sizes = effect_sizes(solution)[order]
    reserved = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), count // 2)]
    is_shown = np.zeros(len(order), bool)
    is_shown[reserved] = True
    is_shown[np.flatnonzero(~is_shown)[: count - len(reserved)]] = True
    return order[is_shown]


def entry_labels(solution: SolutionFields, entry: int) -> list[str]:
    """[feature], or [class, feature] for a multiclass model."""
    output, feature = divmod(entry, solution.coef.shape[-1])
    name = str(solution.feature_names[feature]) if solution.feature_names else f"x{feature}"
    return [str(solution.classes[output]), name] if solution.coef.ndim == 2 and solution.classes is not None else [name]


def _constraint(lower: float, upper: float, is_tied: bool) -> str:
    signs = {(0, np.inf): "+1", (-np.inf, 0): "-1", (-np.inf, np.inf): "tied" if is_tied else "free"}
    return signs.get((lower, upper), f"[{lower:.4g}, {upper:.4g}]")


def _is_tied(solution: SolutionFields) -> Array:
    """Mark the coefficients, and then the intercept, that appear in `constraints`."""
    is_tied = np.zeros(solution.coef.size + np.size(solution.intercept), bool)
    if solution._constraints is not None:
        is_tied[solution._constraints.A.indices] = True
    return is_tied


def _cells(solution: SolutionFields, entries: Array) -> list[list[str]]:
    """A header, and a row for each entry."""
    (lower, upper), factors = solution.bounds, solution.penalty_factor
    header = ["class"] * (solution.coef.ndim == 2) + ["feature", "sign", "coefficient", "binds", "multiplier"]
    table = [header + ["penalty_factor"] * (factors is not None)]
    is_tied = _is_tied(solution)
    for entry in entries:
        multiplier = solution.multipliers.flat[entry]
        row = [*entry_labels(solution, entry), _constraint(lower.flat[entry], upper.flat[entry], is_tied[entry])]
        row += [f"{solution.coef.flat[entry]:.4g}", "yes" if multiplier else "no", f"{multiplier:.3g}"]
        table.append(row if factors is None else [*row, f"{factors.flat[entry]:.3g}"])
    return table


def _before(solution: SolutionFields) -> list[str]:
    constrained = np.count_nonzero(np.isfinite(solution.bounds).any(axis=0))
    what = "constraints" if solution._constraints is None else "signs and bounds"
    binding = f"Binding {what}: {np.count_nonzero(solution.multipliers)} of {constrained}."
    if positive := positive_class(solution):
        binding += f" The positive class, which a sign of +1 pushes toward, is {positive}."
    return [*headline(solution), binding]


def _after(solution: SolutionFields, n_shown: int, remedy: str) -> list[str]:
    lines = [f"... and {solution.coef.size - n_shown} more; {remedy} shows all"] * (n_shown < solution.coef.size)
    if np.any(solution.intercept):
        values = [f"{value:.4g}" for value in np.atleast_1d(solution.intercept)]
        lines.append(f"intercept: {', '.join(values[:10])}{', ...' if len(values) > 10 else ''}")
    return lines


def _constraint_section(
    solution: SolutionFields, max_rows: int | None, remedy: str
) -> tuple[str, list[list[str]], list[str]] | None:
    """A heading, a table and any line after it. If the table is cut short, it keeps the largest multipliers."""
    if solution._constraints is None or (report := report_constraints(solution)) is None:
        return None
    shown = np.sort(np.lexsort((-abs(report.multipliers), ~report.binds))[:max_rows])
    table = [["constraint", "value", "binds", "multiplier"]]
    for row in shown:
        text = " ".join(report.constraints.text(row, solution.feature_names).split())
        table.append(
            [text, _format_value(report, row), "yes" if report.binds[row] else "no", f"{report.multipliers[row]:.3g}"]
        )
    count = len(report.values)
    heading = f"Binding linear constraints: {np.count_nonzero(report.binds)} of {count}."
    return heading, table, [f"... and {count - len(shown)} more; {remedy} shows all"] * (len(shown) < count)


def _format_value(report: ConstraintReport, row: int) -> str:
    """A binding row shows its limit, since the difference from that is rounding."""
    value, limits = report.values[row], (report.constraints.lower[row], report.constraints.upper[row])
    if report.binds[row]:
        value = min(limits, key=lambda limit: abs(limit - value))
    return f"{value:.4g}"


def aligned(table: list[list[str]], n_labels: int) -> list[str]:
    sizes, aligns = [max(map(len, column)) for column in zip(*table)], "<" * n_labels + ">>>>>"
    return ["  ".join(f"{cell:{align}{size}}" for cell, align, size in zip(row, aligns, sizes)) for row in table]


def describe(solution: SolutionFields, max_rows: int | None) -> str:
    shown = most_telling(solution, max_rows)
    lines = _before(solution) + aligned(_cells(solution, shown), solution.coef.ndim)
    lines += _after(solution, len(shown), "max_rows=None")
    if section := _constraint_section(solution, max_rows, "max_rows=None"):
        heading, table, after = section
        lines += ["", heading, *aligned(table, 1), *after]
    return "\n".join(lines)


def _tagged(tag: str, texts: list[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def html_section(before: list[str], table: list[list[str]], after: list[str]) -> str:
    body = "".join(f"<tr>{_tagged('td', row)}</tr>" for row in table[1:])
    markup = f"<table><thead><tr>{_tagged('th', table[0])}</tr></thead><tbody>{body}</tbody></table>"
    return _tagged("div", before) + markup + _tagged("div", after)


def as_html(solution: SolutionFields) -> str:
    """List the coefficients in the columns' order if all fit in a notebook's table, and otherwise the most telling."""
    fits = solution.coef.size <= _NOTEBOOK_ROWS
    shown = np.arange(solution.coef.size) if fits else most_telling(solution, _NOTEBOOK_ROWS)
    page = html_section(_before(solution), _cells(solution, shown), _after(solution, len(shown), "table()"))
    if section := _constraint_section(solution, _NOTEBOOK_ROWS, "constraint_table()"):
        heading, table, after = section
        page += html_section([heading], table, after)
    return page


def constraints_as_frame(solution: SolutionFields) -> Any:
    pd = import_pandas("constraint_table")
    kinds = {"constraint": str, "value": float, "lower": float, "upper": float, "binds": bool, "multiplier": float}
    if (report := report_constraints(solution)) is None:
        return pd.DataFrame(columns=list(kinds)).astype(kinds)
    constraints, values, binds, multipliers = report
    texts = [constraints.text(row, solution.feature_names) for row in range(len(values))]
    return pd.DataFrame(dict(zip(kinds, (texts, values, constraints.lower, constraints.upper, binds, multipliers))))


def as_frame(solution: SolutionFields) -> Any:
    pd = import_pandas("table")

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
        "constraint": list(map(_constraint, lower.tolist(), upper.tolist(), _is_tied(solution))),
        "binds": multipliers > 0,
        "multiplier": multipliers,
    }
    if solution.penalty_factor is not None:
        columns["penalty_factor"] = then_intercept(solution.penalty_factor, 0.0)
    return pd.DataFrame(columns, index)
