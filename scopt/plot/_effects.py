"""The effects of an additive model, a panel for each variable."""

from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._utils.types import Array
from ._common import escape, label_as_ratios

_TITLE_WIDTH = 26  # characters


def plot_effects(
    model: Any,
    *,
    variables: Any = None,
    axes: Any = None,
    intervals: Any = None,
    level: float = 0.95,
    reference: Any = None,
    ratios: bool | None = None,
) -> Array:
    """Draw the effect of each variable and pair in an additive model.

    The variables' panels share one scale, and show the distribution of the training rows, or of their exposure, in
    grey. A pair is drawn as one curve for each level or band if a side has few, and otherwise as a heat map. Either
    shows what the pair adds to the two variables' own effects.

    Parameters
    ----------
    model : scopt.additive.AdditiveClassifier, scopt.additive.AdditiveRegressor or scopt.additive.Scorecard
        The fitted model; a scorecard shows its points. A result that `intervals` would take serves too, and brings its
        own bands.
    variables : list of columns and pairs of columns, optional
        The default is all, or the 24 most important.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each variable. The default is a new figure.
    intervals : scopt.inference.Inference or scopt.resampling.Bootstrap, optional
        That of this model. Each effect gets a pointwise band, except in a heat map.
    level : float
        The level of the bands.
    reference : mapping, optional
        A base level or value for some columns, from which their effects are measured, as in the model's ``table``.
    ratios : bool, optional
        Label the effects as relativities or odds ratios, on a logarithmic scale. That needs a log or a logit link, and
        is then the default if there is a `reference`.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        The panels.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt.additive import AdditiveRegressor
    >>> from scopt.plot import plot_effects
    >>> model = AdditiveRegressor(shapes={"bmi": "increasing"}).fit(X, y)
    >>> [ax.get_title() for ax in plot_effects(model, variables=["bmi", "bp"])]
    ['bmi: increasing', 'bp']
    """
    from ._model_panels import panels_of  # it needs scikit-learn, as its models do

    panels = panels_of(model, intervals, level, reference, ratios)
    shown = panels.choose(variables)
    if not panels.titles:
        raise ValueError("model has no variables to draw")
    if not shown or (axes is not None and np.size(axes) < len(shown)):
        raise ValueError(f"variables must name at least one column, and axes must hold one for each of {len(shown)}")
    if axes is None:
        return draw_figure(plt.figure(layout="constrained"), panels, shown)
    return _draw(np.ravel(axes)[: len(shown)], len(shown), panels, shown, shares_scale=False)


def draw_figure(figure: Any, panels: Any, shown: list[int], most_across: int = 4) -> Array:
    down = -(-len(shown) // most_across)
    across = -(-len(shown) // down)
    width, height = (3.3, 2.9) if panels.need_room(shown) else (2.7, 2.3)
    figure.set_size_inches(0.6 + width * across, 0.3 + height * down)
    axes = figure.subplots(down, across, squeeze=False).ravel()
    for spare in axes[len(shown) :]:
        spare.remove()
    return _draw(axes[: len(shown)], across, panels, shown, shares_scale=True)


def _draw(axes: Array, across: int, panels: Any, shown: list[int], shares_scale: bool) -> Array:
    on_scale = []  # the panels whose vertical axis is the effect
    for ax, position in zip(axes, shown):
        if panels.draw(ax, position):
            on_scale.append(ax)
        title = fill(panels.titles[position], _TITLE_WIDTH, max_lines=3, placeholder="…")
        ax.set_title(escape(title), fontsize="medium")
    _label_scale(list(axes), on_scale, across, panels.label, shares_scale)
    if panels.has_ratios:
        for ax in on_scale:
            label_as_ratios(ax.yaxis)
    return axes


def _label_scale(axes: list[Any], on_scale: list[Any], across: int, label: str, shares_scale: bool) -> None:
    """Label the first panel of each row, and any that follows a heat map."""
    for number, ax in enumerate(axes):
        if ax not in on_scale:
            continue
        if shares_scale and ax is not on_scale[0]:
            ax.sharey(on_scale[0])
        if number % across == 0 or axes[number - 1] not in on_scale:
            ax.set_ylabel(label)
        elif shares_scale:
            ax.tick_params(axis="y", labelleft=False)
    if shares_scale and on_scale:
        on_scale[0].autoscale(axis="y")
