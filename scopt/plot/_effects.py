"""The effects of an additive model, a panel for each variable."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from .._utils.types import Array
from ..inputs.names import Columns
from ..solution import Solution
from ..solution._summary import positive_class
from ._common import Uncertainty, escape, innermost, twin_behind

_MOST_PANELS = 24


def plot_effects(
    model: Any, *, variables: Any = None, axes: Any = None, intervals: Any = None, level: float = 0.95
) -> Array:
    """Draw each variable's effect in an additive model.

    The panels share one scale, and show the distribution of the training rows in grey.

    Parameters
    ----------
    model : scopt.additive.AdditiveClassifier or scopt.additive.AdditiveRegressor
        The fitted model. A result that `intervals` would take serves too, and brings its own bands.
    variables : list of columns, optional
        The default is all, or the 24 whose effects vary most.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each variable. The default is a new figure.
    intervals : scopt.inference.Inference or scopt.resampling.Bootstrap, optional
        That of this model. Each effect gets a pointwise band.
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
    from ._effect_panels import Ends, draw_term  # it needs scikit-learn, as its models do

    if isinstance(model, Uncertainty) and model._additive is not None:
        model, intervals = model._additive.model, model if intervals is None else intervals
    if not hasattr(inner := innermost(model), "_terms"):
        raise TypeError(f"model must be a fitted additive model, not this {type(model).__name__}")
    terms, solution = inner._terms, inner.solutions_[0]
    if intervals is not None:
        _check_intervals(intervals, solution)
    if variables is None:
        sizes = [term.sum_of_squared_effects() for term in terms]
        shown = np.sort(np.argsort(np.negative(sizes), kind="stable")[:_MOST_PANELS]).tolist()
    else:
        finder = Columns(inner._names, len(terms))
        shown = [finder.find(key, "variables") for key in ([variables] if np.isscalar(variables) else variables)]
    if not shown or (axes is not None and np.size(axes) < len(shown)):
        raise ValueError(f"variables must name at least one column, and axes must hold one for each of {len(shown)}")
    axes, across = _panels(len(shown)) if axes is None else (np.ravel(axes)[: len(shown)], len(shown))
    for ax, position in zip(axes, shown):
        term, name = terms[position], inner._names[position] if inner._names else f"x{position}"
        ends = None
        if intervals is not None:
            rows = intervals._additive.node_rows(position), intervals._additive.band_rows(position)
            ends = Ends(*(intervals._combinations(own, level)[1] for own in rows))
        draw_term(ax, twin_behind(ax), term, ends)
        ax.set_title(escape(f"{name}: {term.shape}".removesuffix(": free")), fontsize="medium")
    label = escape(_effect_label(solution))
    if intervals is not None:
        label += f"\n({intervals._describe_intervals(level)})"
    for ax in axes[::across]:
        ax.set_ylabel(label)
    return axes


def _check_intervals(intervals: Any, solution: Solution) -> None:
    if not isinstance(intervals, Uncertainty) or intervals._additive is None:
        raise TypeError("intervals must be the result of infer or bootstrap on an additive model")
    if not np.array_equal(intervals._additive.model.solutions_[0].coef, solution.coef):
        raise ValueError("intervals belongs to another model than this one")


def _panels(count: int) -> tuple[Array, int]:
    """The axes, and how many are in a row."""
    down = -(-count // 4)
    across = -(-count // down)
    size = (0.6 + 2.7 * across, 0.3 + 2.3 * down)
    axes = plt.subplots(down, across, figsize=size, sharey=True, squeeze=False, layout="constrained")[1].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count], across


def _effect_label(solution: Solution) -> str:
    if positive := positive_class(solution):
        return f"effect toward {positive}"
    if solution.loss._link.is_proportion:
        return "effect on the log-odds"
    return "effect on the log of the mean" if solution.loss._link.is_log else "effect on the prediction"
