"""The sections of a page that describe the model itself."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..plot import plot_coefficients
from ..plot._effects import draw_figure
from ..solution import Solution
from ..solution._summary import positive_class
from ._markup import cell_text, frame_table, heading, paragraph, picture, table
from ._models import Kind

_PANELS_IN_PICTURE = 12
_FEWEST_FOR_OUTCOMES = 5
_MOST_ROWS = 2000  # of one table; a model with more columns or levels shows the most important


def certificate(solution: Solution, kind: Kind) -> list[str]:
    facts = {"loss": solution.loss.name, "lam": solution.lam, "l1": solution.l1, "standardised": solution.standardize}
    facts |= {"objective": f"{solution.primal:.10g}", "lower bound (the dual)": f"{solution.dual:.10g}"}
    facts |= {"duality gap": f"{solution.gap:.2g}", "tolerance": solution.tol, "converged": bool(solution.converged)}
    text = "No model with these columns and constraints has an objective below the lower bound."
    if kind == "card":
        text += (
            " It covers the fit of the chosen bands to a smooth model's probabilities, before the points were rounded."
        )
    elif kind == "additive":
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
    parts += _shortened_table(coefficients, coefficients["coefficient"].abs() + coefficients["multiplier"])
    if len(linear := solution.constraint_table()):
        parts += [heading("Linear constraints", 3), frame_table(linear)]
    return parts


def of_additive(model: Any, reference: Any) -> list[str]:
    header, *cells = model._summary_cells()
    text = (
        "Every shape holds exactly for the whole model. It binds where the data would have gone against it. The "
        "importance is the standard deviation of an effect over the training rows."
    )
    if positive := positive_class(model.solutions_[0]):
        text += f" Shapes and effects speak of the class {positive}."
    parts = [heading("Constraints"), paragraph(text), table([name.replace("_", " ") for name in header], cells, 3)]
    origin = "its mean over the training rows"
    if reference is not None and len(reference):
        bases = ", ".join(f"{name} = {value}" for name, value in reference.items())
        origin = f"its base value ({bases}), or else from {origin}"
    baseline = model.baseline_at(reference)
    text = f"A score is {baseline:.6g}, plus any offset, plus these effects. Each is measured from {origin}."
    parts += [heading("Effects"), paragraph(text), *_effect_pictures(model, reference)]
    for name, rows in _without_lone_outcomes(model.table(reference=reference)).groupby("variable", sort=False):
        rows = rows.drop(columns="variable").dropna(axis=1, how="all")
        parts.append(heading(name, 3))
        if "second_band" in rows:
            parts.append(_lattice(rows))
        else:
            parts += _shortened_table(rows, rows["count"])
    return parts


def _lattice(rows: Any) -> str:
    """A pair's effects, with a row for each node of its first variable."""
    width = int((rows["band"] == rows["band"].iloc[0]).sum())
    effects = rows["effect"].to_numpy().reshape(-1, width).round(3) + 0.0
    cells = ([name, *row] for name, row in zip(rows["band"].iloc[::width], effects.tolist()))
    return table(["", *rows["second_band"].iloc[:width]], cells)


def of_card(model: Any) -> list[str]:
    variables, (good, bad), (origin, factor) = model._card.variables, model._card.sides.tolist(), model._card.scale
    explanation = (
        "A shape speaks of the risk, and holds exactly for the points. It binds where the data would have gone against "
        "it. That is counted on the finer bands from which the card's were merged."
    )
    shapes = ([name, shape, variable.binding] for (name, shape), variable in zip(model.shapes_.items(), variables))
    parts = [heading("Constraints"), paragraph(explanation), table(["variable", "shape", "binds"], shapes, 3)]
    if n_dropped := model.n_features_in_ - len(variables):
        parts.append(paragraph(f"{n_dropped} of the {model.n_features_in_} columns are not on the card."))

    text = (
        f"Every applicant starts from {model.base_points_} points. High points stand for {good!r}: its odds against "
        f"{bad!r} are even at {origin:.1f} points, and double with every {cell_text(factor * np.log(2))} more. A band "
        "also takes the values listed beside it, which the training rows did not have."
    )
    rows = _without_lone_outcomes(model.table()[1:]).round(3)
    rows["also"] = [
        ", ".join(name for name in levels if name not in band) for levels, band in zip(rows["levels"], rows["band"])
    ]
    rows["variable"] = rows["variable"].astype(object).mask(rows["variable"].duplicated(), "")
    columns = ["variable", "band", "also", "count", "share", "bad_rate", "woe", "points"]
    return [
        *parts,
        heading("Scorecard"),
        paragraph(text),
        frame_table(rows[columns], 3),
        *_effect_pictures(model, None),
    ]


def _without_lone_outcomes(rows: Any) -> Any:
    """The outcomes of a band with very few training rows would give those rows away."""
    hidden = rows.columns.intersection(["exposure", "observed", "expected", "bad_rate", "woe"])
    return rows.assign(**{name: rows[name].mask(rows["count"] < _FEWEST_FOR_OUTCOMES) for name in hidden})


def _effect_pictures(model: Any, reference: Any) -> list[str]:
    from ..plot._model_panels import panels_of  # it needs scikit-learn, as its models do

    panels, pictures = panels_of(model, None, 0.95, reference, None), []
    shown = panels.choose(None)
    for first in range(0, len(shown), _PANELS_IN_PICTURE):
        figure = Figure(layout="constrained")
        draw_figure(figure, panels, shown[first : first + _PANELS_IN_PICTURE], most_across=3)
        pictures.append(picture(figure, "The effect of each variable"))
    if len(shown) < len(panels.titles):
        pictures.append(paragraph(f"The pictures show the {len(shown)} most important of {len(panels.titles)} terms."))
    return pictures


def _shortened_table(frame: Any, sizes: Any) -> list[str]:
    if len(frame) <= _MOST_ROWS:
        return [frame_table(frame)]
    kept = np.sort(np.argsort(-sizes.to_numpy(), kind="stable")[:_MOST_ROWS])
    return [frame_table(frame.iloc[kept]), paragraph(f"These are the {_MOST_ROWS:,} largest of {len(frame):,} rows.")]
