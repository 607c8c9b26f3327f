"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. Needs the ``plot`` extra.

Where a plot takes a solution or a path, it also takes a fitted estimator that has one.
"""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from ._checks import check_integer
from ._summary import entry_labels, positive_class, strongest_first
from ._types import Array
from .inputs.names import Columns
from .path import CrossValidatedPath, Path
from .resampling import Bootstrap
from .solution import Solution

__all__ = ["plot_coefficients", "plot_effects", "plot_gap", "plot_path"]

_SIGNED, _FREE, _BINDING = "C0", "0.7", "C3"
_MOST_PANELS = 24


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _behind(ax: Axes) -> Any:
    """A second scale, under the first one's lines and legend."""
    twin = ax.twinx()
    twin.set_zorder(ax.get_zorder() - 1)
    ax.patch.set_visible(False)
    return twin


def _innermost(model: Any) -> Any:
    """The scopt estimator within a search, a Pipeline or one of this package's wrappers."""
    for name in ("best_estimator_", "model_", "classifier_"):
        if hasattr(model, name):
            return _innermost(getattr(model, name))
    return _innermost(model.steps[-1][1]) if hasattr(model, "steps") else model


def _solutions(model: Any) -> list[Solution]:
    inner = _innermost(model)
    if isinstance(inner, Solution | Bootstrap):
        return [inner.solution if isinstance(inner, Bootstrap) else inner]
    if not hasattr(inner, "solutions_"):
        raise TypeError(f"solution must be a Solution or a fitted scopt estimator, not this {type(model).__name__}")
    return list(inner.solutions_)


def _owners(model: Any, count: int) -> Array:
    """The classes of one-vs-rest, or the targets."""
    inner = _innermost(model)
    targets = getattr(inner.solutions_, "target_names", None) or range(count)
    return np.array(inner.classes_ if hasattr(inner, "classes_") else targets)


def _as_one(model: Any) -> Solution:
    """Several solutions as one with a row for each."""
    first, *others = solutions = _solutions(model)
    if not others:
        return first
    stacked: dict[str, Any] = {
        name: np.array([getattr(each, name) for each in solutions]) for name in ("coef", "multipliers")
    }
    lower, upper = (np.array(side) for side in zip(*(each.bounds for each in solutions)))
    return replace(first, classes=_owners(model, len(solutions)), bounds=(lower, upper), **stacked)


def _plain(text: str) -> str:
    """matplotlib reads "$" as mathematics, and hides a legend entry that starts with "_"."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _label(solution: Solution, entry: int) -> str:
    return _plain(": ".join(entry_labels(solution, entry)))


def _axis_label(solution: Solution) -> str:
    positive = positive_class(solution)
    return _plain(f"coefficient (toward class {positive})") if positive else "coefficient"


def plot_gap(solution: Any, *, x: str = "epoch", label: str | None = None, ax: Axes | None = None) -> Axes:
    """The relative duality gap during a fit, and the tolerance.

    Fit with a callback or ``verbose=True`` to get a point for every epoch.

    Parameters
    ----------
    solution : scopt.Solution or estimator
    x : {"epoch", "seconds"}
    label : str, optional
        For the legend. The default is the algorithm's name.
    ax : matplotlib.axes.Axes, optional
    """
    solutions = _solutions(solution)
    if x not in ("epoch", "seconds"):
        raise ValueError(f"x must be 'epoch' or 'seconds', not {x!r}")
    ax = _axes(ax)
    owners = [f", {owner}" for owner in _owners(solution, len(solutions))] if len(solutions) > 1 else [""]
    for own, owner in zip(solutions, owners):
        gaps = [max(record.gap / (record.primal or 1), 1e-16) for record in own.history]  # 0 has no logarithm
        places = [getattr(record, x) for record in own.history]
        ax.semilogy(
            places, gaps, marker="." if len(gaps) < 60 else None, label=_plain((label or own.algorithm) + owner)
        )
    if (tol := solutions[0].tol) and f"tol = {tol:g}" not in ax.get_legend_handles_labels()[1]:
        ax.axhline(tol, color="black", linestyle=":", linewidth=1, label=f"tol = {tol:g}")
    ax.set(xlabel="epochs" if x == "epoch" else "seconds", ylabel="duality gap / objective")
    ax.legend()
    return ax


def plot_coefficients(solution: Any, *, max_features: int = 30, intervals: Any = None, ax: Axes | None = None) -> Axes:
    """The coefficients as bars: coloured if signed or bounded, grey if free, and with a cross where that binds.

    Parameters
    ----------
    solution : scopt.Solution, estimator or scopt.resampling.Bootstrap
        The last brings its own 95% intervals.
    max_features : int
        A wider model shows its largest coefficients and, in up to half the rows, its most strongly binding ones.
    intervals : scopt.resampling.Bootstrap or (lower, upper), optional
        Each end is shaped like the coefficients.
    ax : matplotlib.axes.Axes, optional
    """
    count = check_integer("max_features", max_features, 1)
    intervals = solution if intervals is None and isinstance(solution, Bootstrap) else intervals
    fitted = _as_one(solution)
    ends = None if intervals is None else _interval_ends(intervals, fitted)
    ax, coef, binding = _axes(ax), fitted.coef.ravel(), fitted.multipliers.ravel() > 0
    order = strongest_first(fitted)
    bound, others = order[binding[order]], order[~binding[order]]
    bound = bound[: max(count // 2, count - len(others))]
    shown = np.concatenate([others[: count - len(bound)], bound])
    rows, signed = np.arange(len(shown)), np.isfinite(fitted.bounds).any(axis=0).ravel()[shown]

    ax.barh(rows, coef[shown], color=np.where(signed, _SIGNED, _FREE).tolist())
    ax.axvline(0, color="black", linewidth=0.8)
    kinds = [("with a sign or bound", _SIGNED, signed.any()), ("free", _FREE, not signed.all())]
    handles: list[Any] = [Patch(color=colour, label=name) for name, colour, occurs in kinds if occurs]
    if len(bound):
        crosses = ax.scatter(coef[bound], rows[-len(bound) :], marker="x", color=_BINDING, zorder=3)
        crosses.set_label("constraint binds")
        handles.append(crosses)
    if ends is not None:
        handles.append(ax.hlines(rows, *ends[:, shown], color="black", linewidth=1.2, label="interval"))
    ax.legend(handles=handles, fontsize="small")
    ax.use_sticky_edges = False  # or a cross at 0 could sit on the frame
    ax.set_yticks(rows, [_label(fitted, entry) for entry in shown])
    ax.set(xlabel=_axis_label(fitted), ylim=(len(shown) - 0.4, -0.6))
    if len(shown) < len(coef):
        ax.set_title(f"{len(shown)} of {len(coef)} coefficients")
    return ax


def _interval_ends(intervals: Any, solution: Solution) -> Array:
    ends = np.asarray(intervals.coef_interval() if isinstance(intervals, Bootstrap) else intervals, dtype=float)
    if ends.shape[:1] != (2,) or ends[0].size != solution.coef.size:
        raise ValueError(f"intervals must be (lower, upper), each of shape {solution.coef.shape}, not {ends.shape}")
    return ends.reshape(2, -1)


def plot_effects(model: Any, *, variables: Any = None, axes: Any = None) -> Array:
    """Each variable's effect in an additive model, on one scale, over the distribution of the training rows in grey.

    Parameters
    ----------
    model : scopt.additive.AdditiveClassifier or scopt.additive.AdditiveRegressor
    variables : list of columns, optional
        The default is all, or the 24 whose effects vary most.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each variable.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    from ._effect_panels import draw_term  # it needs scikit-learn, as its models do

    if not hasattr(inner := _innermost(model), "_terms"):
        raise TypeError(f"model must be a fitted additive model, not this {type(model).__name__}")
    terms, solution = inner._terms, inner.solutions_[0]
    if variables is None:
        sizes = [term.node_counts() @ term.effects**2 + term.counts[-2] * term.missing_effect**2 for term in terms]
        shown = np.sort(np.argsort(np.negative(sizes), kind="stable")[:_MOST_PANELS]).tolist()
    else:
        finder = Columns(inner._names, len(terms))
        shown = [finder.find(key, "variables") for key in ([variables] if np.isscalar(variables) else variables)]
    if not shown or (axes is not None and np.size(axes) < len(shown)):
        raise ValueError(f"variables must name at least one column, and axes must hold one for each of {len(shown)}")
    axes, across = _panels(len(shown)) if axes is None else (np.ravel(axes)[: len(shown)], len(shown))
    for ax, position in zip(axes, shown):
        term, name = terms[position], inner._names[position] if inner._names else f"x{position}"
        draw_term(ax, _behind(ax), term, _plain)
        ax.set_title(_plain(f"{name}: {term.shape}".removesuffix(": free")), fontsize="medium")
    positive = positive_class(solution)
    for ax in axes[::across]:
        ax.set_ylabel(
            _plain(
                f"effect toward {positive}"
                if positive
                else "effect on the " + ("log of the mean" if solution.loss._link.is_log else "prediction")
            )
        )
    return axes


def _panels(count: int) -> tuple[Array, int]:
    """The axes, and how many are in a row."""
    down = -(-count // 4)
    across = -(-count // down)
    size = (0.6 + 2.7 * across, 0.3 + 2.3 * down)
    axes = plt.subplots(down, across, figsize=size, sharey=True, squeeze=False, layout="constrained")[1].ravel()
    for spare in axes[count:]:
        spare.remove()
    return axes[:count], across


def plot_path(path: Any, *, max_features: int = 10, ax: Axes | None = None) -> Axes:
    """The coefficients against `lam` or `l1`. After cross-validation, also the held-out score and the chosen value.

    Parameters
    ----------
    path : scopt.path.Path or cross-validated estimator
    max_features : int
        Draw this many coefficients: those that are largest, times their column's spread, near the chosen value or
        else anywhere along the path.
    ax : matplotlib.axes.Axes, optional
    """
    count = check_integer("max_features", max_features, 1)
    path = getattr(_innermost(path), "path_", path)
    if not isinstance(path, Path):
        hint = "; under one-vs-rest pass one of path_" if isinstance(path, list) else ""
        raise TypeError(f"path must be a Path or a fitted cross-validated estimator, not {type(path).__name__}{hint}")
    ax, (name, values) = _axes(ax), path._axis
    sizes = abs(path.coefs * (1.0 if path._scales is None else path._scales)).reshape(len(values), -1)
    near = sizes
    if isinstance(path, CrossValidatedPath):
        reach = len(values) // 20
        near = sizes[max(path._best - reach, 0) : path._best + reach + 1]
    coefs = path.coefs.reshape(len(values), -1)
    for entry in np.lexsort((-sizes.max(axis=0), -near.max(axis=0)))[:count]:
        ax.plot(values, coefs[:, entry], label=_label(path.solutions[0], entry))
    if values.all():
        ax.set_xscale("log")
    else:  # 0 has no logarithm
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(values.min(initial=1.0, where=values > 0))))
    ax.set(xlabel=name, ylabel=_axis_label(path.solutions[0]))
    if count < coefs.shape[1]:
        ax.set_title(f"{count} of {coefs.shape[1]} coefficients")
    curves = []
    if isinstance(path, CrossValidatedPath):
        chosen = values[path._best]
        ax.axvline(chosen, color="black", linestyle="--", linewidth=0.8, label=f"chosen {name} = {chosen:.2g}")
        curves = _plot_scores(_behind(ax), values, path.scores)
    ax.legend(handles=[*ax.get_legend_handles_labels()[0], *curves], fontsize="small", ncols=2)
    return ax


def _plot_scores(ax: Any, values: Array, scores: Array) -> list[Any]:
    """The mean over the folds, within one standard error."""
    scores = scores[~np.isnan(scores).all(axis=1)]
    mean, error = scores.mean(axis=0), scores.std(axis=0) / np.sqrt(max(len(scores) - 1, 1))
    ax.fill_between(values, mean - error, mean + error, color="black", alpha=0.07, linewidth=0)
    ax.set_ylabel("held-out score")
    return ax.plot(values, mean, color="black", linestyle=":", linewidth=2, label="held-out score")
