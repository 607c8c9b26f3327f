"""The effects of an additive model, a panel for each variable."""

from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._utils.types import Array
from ..inputs.names import Columns
from ..solution import Solution
from ..solution._summary import positive_class
from ._common import Uncertainty, escape, innermost, twin_behind

_MOST_PANELS = 24
_TITLE_WIDTH = 26  # characters


def plot_effects(
    model: Any, *, variables: Any = None, axes: Any = None, intervals: Any = None, level: float = 0.95
) -> Array:
    """Draw the effect of each variable and pair in an additive model.

    The variables' panels share one scale, and show the distribution of the training rows in grey. A pair is drawn as
    one curve for each level or band if a side has few, and otherwise as a heat map. Either shows what the pair adds to
    the two variables' own effects.

    Parameters
    ----------
    model : scopt.additive.AdditiveClassifier or scopt.additive.AdditiveRegressor
        The fitted model. A result that `intervals` would take serves too, and brings its own bands.
    variables : list of columns and pairs of columns, optional
        The default is all, or the 24 most important.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each variable. The default is a new figure.
    intervals : scopt.inference.Inference or scopt.resampling.Bootstrap, optional
        That of this model. Each effect gets a pointwise band, except in a heat map.
    level : float
        The level of the bands.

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
    from ..additive._pairs import for_display  # these need scikit-learn, as their models do
    from ._effect_panels import Ends, draw_term
    from ._pair_panels import draw_pair

    if isinstance(model, Uncertainty) and model._additive is not None:
        model, intervals = model._additive.model, model if intervals is None else intervals
    if not hasattr(inner := innermost(model), "_terms"):
        raise TypeError(f"model must be a fitted additive model, not this {type(model).__name__}")
    (terms, pairs), solution = for_display(inner._terms, inner._pairs), inner.solutions_[0]
    if intervals is not None:
        _check_intervals(intervals, solution)
    shown = _positions(inner, variables)
    if not shown or (axes is not None and np.size(axes) < len(shown)):
        raise ValueError(f"variables must name at least one column, and axes must hold one for each of {len(shown)}")
    is_own_figure = axes is None
    axes, across = _panels(len(shown), max(shown) >= len(terms)) if axes is None else (np.ravel(axes)[: len(shown)], len(shown))
    names = [str(name) for name in inner._names or (f"x{position}" for position in range(len(terms)))]
    on_scale = []  # the panels whose vertical axis is the effect
    for ax, position in zip(axes, shown):
        if position < len(terms):
            ends = None
            if intervals is not None:
                rows = intervals._additive.node_rows(position), intervals._additive.band_rows(position)
                ends = Ends(*(intervals._combinations(own, level)[1] for own in rows))
            draw_term(ax, twin_behind(ax), terms[position], ends)
            title, is_on_scale = f"{names[position]}: {terms[position].shape}".removesuffix(": free"), True
        else:
            pair_ends = None
            if intervals is not None:
                pair_ends = intervals._combinations(intervals._additive.pair_rows(position), level)[1]
            title = str(inner._labels[position])
            is_on_scale = draw_pair(ax, pairs[position - len(terms)], terms, names, pair_ends)
        ax.set_title(escape(fill(title, _TITLE_WIDTH, max_lines=3, placeholder="…")), fontsize="medium")
        on_scale += [ax] * is_on_scale
    label = escape(_effect_label(solution))
    if intervals is not None:
        label += f"\n({intervals._describe_intervals(level)})"
    _label_scale(list(axes), on_scale, across, label, is_own_figure)
    return axes


def _positions(model: Any, variables: Any) -> list[int]:
    """Among the model's terms, and then its pairs."""
    if variables is None:
        return np.sort(np.argsort(-model._importances(), kind="stable")[:_MOST_PANELS]).tolist()
    finder, n_terms = Columns(model._names, len(model._terms)), len(model._terms)
    pairs = {frozenset(pair.positions): position for position, pair in enumerate(model._pairs, n_terms)}

    def find(key: Any) -> int:
        if isinstance(key, str) and key in model._labels[n_terms:]:
            return model._labels.index(key, n_terms)
        if not isinstance(key, tuple | list) or len(key) != 2 or key in (model._names or ()):
            return finder.find(key, "variables")
        if (pair := frozenset(finder.find(own, "variables") for own in key)) not in pairs:
            raise ValueError(f"variables names the pair {key!r}, but the model's pairs are {model.interactions_}")
        return pairs[pair]

    return list(map(find, [variables] if np.isscalar(variables) else variables))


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


def _check_intervals(intervals: Any, solution: Solution) -> None:
    if not isinstance(intervals, Uncertainty) or intervals._additive is None:
        raise TypeError("intervals must be the result of infer or bootstrap on an additive model")
    if not np.array_equal(intervals._additive.model.solutions_[0].coef, solution.coef):
        raise ValueError("intervals belongs to another model than this one")


def _panels(count: int, has_pairs: bool) -> tuple[Array, int]:
    """The axes, and how many are in a row. Pairs need more room for their labels."""
    down = -(-count // 4)
    across = -(-count // down)
    size = (0.6 + (3.3 if has_pairs else 2.7) * across, 0.3 + (2.9 if has_pairs else 2.3) * down)
    axes = plt.subplots(down, across, figsize=size, squeeze=False, layout="constrained")[1].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count], across


def _effect_label(solution: Solution) -> str:
    if positive := positive_class(solution):
        return f"effect toward {positive}"
    if solution.loss._link.is_proportion:
        return "effect on the log-odds"
    return "effect on the log of the mean" if solution.loss._link.is_log else "effect on the prediction"
