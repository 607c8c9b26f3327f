"""The sections of a page on a linear model and on any model's certificate."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._unwrap import Unwrapped
from ..plot import plot_coefficients
from ..solution import Solution
from ..solution._summary import positive_class
from ._markup import frame_table, heading, paragraph, picture, table

_MOST_ROWS = 2000  # of one table; a model with more columns or levels shows the most important


def certificate(fitted: Unwrapped) -> list[str]:
    solution = fitted.solutions[0]
    facts = {"loss": solution.loss.name, "lam": solution.lam, "l1": solution.l1, "standardised": solution.standardize}
    facts |= {"objective": f"{solution.primal:.10g}", "lower bound (the dual)": f"{solution.dual:.10g}"}
    facts |= {"duality gap": f"{solution.gap:.2g}", "tolerance": solution.tol, "converged": bool(solution.converged)}
    text = "No model with these columns and constraints has an objective below the lower bound."
    if fitted.card is not None:
        text += (
            " It covers the fit of the chosen bands to a smooth model's probabilities, before the points were rounded."
        )
    elif fitted.additive is not None:
        text += " It takes the knots, turning points, pairs and penalties as given."
    parts = [heading("Certificate"), paragraph(text), table(["", "value"], facts.items())]
    if not solution.converged:
        parts.append(paragraph("The fit stopped short of its tolerance. Its constraints hold all the same.", True))
    return parts


def of_linear(solution: Solution) -> list[str]:
    coefficients, n_bounded = solution.table().reset_index(), np.isfinite(solution.bounds).any(axis=0).sum()
    binding = np.count_nonzero(solution.multipliers)
    text = f"{binding} of {n_bounded} signs and bounds bind: the data would take those coefficients past their limits."
    if positive := positive_class(solution):
        text += f" A positive coefficient pushes toward {positive}."
    parts = [heading("Constraints and coefficients"), paragraph(text)]
    ax = Figure(figsize=(7, 1.6 + 0.22 * min(solution.coef.size, 30)), layout="constrained").subplots()
    parts.append(picture(plot_coefficients(solution, ax=ax).figure, "The coefficients"))
    parts += shortened_table(coefficients, coefficients["coefficient"].abs() + coefficients["multiplier"])
    if len(linear := solution.constraint_table()):
        parts += [heading("Linear constraints", 3), frame_table(linear)]
    return parts


def shortened_table(frame: Any, sizes: Any) -> list[str]:
    if len(frame) <= _MOST_ROWS:
        return [frame_table(frame)]
    kept = np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:_MOST_ROWS])
    return [frame_table(frame.iloc[kept]), paragraph(f"These are the {_MOST_ROWS:,} largest of {len(frame):,} rows.")]
