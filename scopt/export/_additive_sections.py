"""The sections of a page on an additive model or a scorecard."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..additive._card.card import Card
from ..additive._explain.centring import read_reference, score_at
from ..additive._explain.summary import summary_cells, summary_notes
from ..additive._explain.tables import full_table
from ..additive._model.model import AdditiveModel
from ..plot._effects import draw_figure
from ..plot._model_panels import CardPanels, EffectPanels
from ..solution._summary import positive_class
from ._markup import cell_text, frame_table, heading, paragraph, picture, table
from ._sections import shortened_table

_PANELS_IN_PICTURE = 12
_FEWEST_FOR_OUTCOMES = 5


def of_additive(model: AdditiveModel, reference: Any) -> list[str]:
    header, *cells = summary_cells(model)
    text = (
        "Every shape holds exactly for the whole model. It binds where the data would have gone against it. The "
        "importance is the standard deviation of an effect over the training rows."
    )
    if positive := positive_class(model.solution):
        text += f" Shapes and effects speak of the class {positive}."
    parts = [heading("Constraints"), paragraph(text), table([name.replace("_", " ") for name in header], cells, 3)]
    parts += map(paragraph, summary_notes(model))
    origin = "its mean over the training rows"
    if reference is not None and len(reference):
        bases = ", ".join(f"{name} = {value}" for name, value in reference.items())
        origin = f"its base value ({bases}), or else from {origin}"
    baseline = score_at(model, read_reference(model, reference))
    text = f"A score is {baseline:.6g}, plus any offset, plus these effects. Each is measured from {origin}."
    parts += [heading("Effects"), paragraph(text), *_effect_pictures(EffectPanels(model, None, 0.95, reference, None))]
    for name, rows in _without_lone_outcomes(full_table(model, reference)).groupby("variable", sort=False):
        rows = rows.drop(columns="variable").dropna(axis=1, how="all")
        parts.append(heading(name, 3))
        if "second_band" in rows:
            parts.append(_lattice(rows))
        else:
            parts += shortened_table(rows, rows["count"])
    return parts


def _lattice(rows: Any) -> str:
    """A pair's effects, with a row for each node of its first variable."""
    width = int((rows["band"] == rows["band"].iloc[0]).sum())
    effects = rows["effect"].to_numpy().reshape(-1, width).round(3) + 0.0
    cells = ([name, *row] for name, row in zip(rows["band"].iloc[::width], effects.tolist()))
    return table(["", *rows["second_band"].iloc[:width]], cells)


def of_card(card: Card, rows: Any) -> list[str]:
    """`rows` is the card's table."""
    variables, (good, bad), (origin, factor) = card.variables, card.classes.tolist(), card.scale
    explanation = (
        "A shape speaks of the risk, and holds exactly for the points. It binds where the data would have gone against "
        "it. That is counted on the finer bands from which the card's were merged."
    )
    shapes = ([name, shape, variable.binding] for (name, shape), variable in zip(card.shapes.items(), variables))
    parts = [heading("Constraints"), paragraph(explanation), table(["variable", "shape", "binds"], shapes, 3)]
    if n_dropped := card.n_columns - len(variables):
        parts.append(paragraph(f"{n_dropped} of the {card.n_columns} columns are not on the card."))

    base_points = rows["points"].iloc[0]
    text = (
        f"Every applicant starts from {base_points} points. High points stand for {good!r}: its odds against "
        f"{bad!r} are even at {origin:.1f} points, and double with every {cell_text(factor * np.log(2))} more. A band "
        "also takes the values listed beside it, which the training rows did not have."
    )
    rows = _without_lone_outcomes(rows[1:]).round(3)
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
        *_effect_pictures(CardPanels(card)),
    ]


def _without_lone_outcomes(rows: Any) -> Any:
    """The outcomes of a band with very few training rows would give those rows away."""
    hidden = rows.columns.intersection(["exposure", "observed", "expected", "bad_rate", "woe"])
    return rows.assign(**{name: rows[name].mask(rows["count"] < _FEWEST_FOR_OUTCOMES) for name in hidden})


def _effect_pictures(panels: EffectPanels | CardPanels) -> list[str]:
    shown, pictures = panels.choose(None), []
    for first in range(0, len(shown), _PANELS_IN_PICTURE):
        figure = Figure(layout="constrained")
        draw_figure(figure, panels, shown[first : first + _PANELS_IN_PICTURE], most_across=3)
        pictures.append(picture(figure, "The effect of each variable"))
    if len(shown) < len(panels.titles):
        pictures.append(paragraph(f"The pictures show the {len(shown)} most important of {len(panels.titles)} terms."))
    return pictures
