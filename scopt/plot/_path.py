"""The coefficients along a path."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._unwrap import unwrap
from .._utils.checks import check_integer
from .._utils.types import Array
from ..path import CrossValidatedPath, Path
from ._common import (
    coefficient_label,
    entry_label,
    get_axes,
    twin_behind,
)


def plot_path(path: Any, *, max_features: int = 10, ax: Axes | None = None) -> Axes:
    """Draw the coefficients against `lam` or `l1`.

    After cross-validation, the held-out score and the chosen value are drawn too.

    Parameters
    ----------
    path : scopt.path.Path or cross-validated estimator
        The fits.
    max_features : int
        Draw this many coefficients: those that are largest, times their column's spread, near the chosen value or else
        anywhere along the path.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> from scopt import Solver
    >>> from scopt.plot import plot_path
    >>> solver = Solver("squared", signs=+1, fit_intercept=True, standardize=True)
    >>> from scopt.path import solve_path
    >>> plot_path(solve_path(solver, X, y, l1s=30)).get_xlabel()
    'l1'
    """
    count = check_integer("max_features", max_features, 1)
    path = getattr(unwrap(path).inner, "path_", path)
    if not isinstance(path, Path):
        hint = "; under one-vs-rest pass one of path_" if isinstance(path, list) else ""
        raise TypeError(f"path must be a Path or a fitted cross-validated estimator, not {type(path).__name__}{hint}")
    ax, (name, values) = get_axes(ax), path._axis
    sizes = abs(path.coefs * (1.0 if path._scales is None else path._scales)).reshape(len(values), -1)
    near = sizes
    if isinstance(path, CrossValidatedPath):
        reach = len(values) // 20
        near = sizes[max(path._best - reach, 0) : path._best + reach + 1]
    coefs = path.coefs.reshape(len(values), -1)
    for entry in np.lexsort((-sizes.max(axis=0), -near.max(axis=0)))[:count]:
        ax.plot(values, coefs[:, entry], label=entry_label(path.solutions[0], entry))
    if values.all():
        ax.set_xscale("log")
    else:  # 0 has no logarithm
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(values.min(initial=1.0, where=values > 0))))
    ax.set(xlabel=name, ylabel=coefficient_label(path.solutions[0]))
    if count < coefs.shape[1]:
        ax.set_title(f"{count} of {coefs.shape[1]} coefficients")
    curves = []
    if isinstance(path, CrossValidatedPath):
        chosen = values[path._best]
        ax.axvline(chosen, color="black", linestyle="--", linewidth=0.8, label=f"chosen {name} = {chosen:.2g}")
        curves = _plot_scores(twin_behind(ax), values, path.scores)
    ax.legend(handles=[*ax.get_legend_handles_labels()[0], *curves], fontsize="small", ncols=2)
    return ax


def _plot_scores(ax: Any, values: Array, scores: Array) -> list[Any]:
    """The mean over the folds, within one standard error."""
    scores = scores[~np.isnan(scores).all(axis=1)]
    mean, error = scores.mean(axis=0), scores.std(axis=0) / np.sqrt(max(len(scores) - 1, 1))
    ax.fill_between(values, mean - error, mean + error, color="black", alpha=0.07, linewidth=0)
    ax.set_ylabel("held-out score")
    return ax.plot(values, mean, color="black", linestyle=":", linewidth=2, label="held-out score")
