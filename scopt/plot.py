"""Plots. Each draws on `ax`, or on a new figure, and returns the axes. Needs the ``plot`` extra."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from ._checks import check_integer
from ._summary import entry_labels, positive_class, strongest_first
from .path import CrossValidatedPath, Path
from .solution import Solution

__all__ = ["plot_coefficients", "plot_gap", "plot_path"]


def _axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def _check(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        hint = "; pass one of its solutions_" if hasattr(value, "solutions_") and kind is Solution else ""
        raise TypeError(f"{name} must be a {kind.__name__}, not {type(value).__name__}{hint}")


def _label(solution: Solution, entry: int) -> str:
    """matplotlib reads "$" as mathematics, and hides a legend entry that starts with "_"."""
    text = ": ".join(entry_labels(solution, entry)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _axis_label(solution: Solution) -> str:
    positive = positive_class(solution)
    return f"coefficient (toward class {positive})".replace("$", r"\$") if positive else "coefficient"


def plot_gap(solution: Solution, *, x: str = "epoch", label: str | None = None, ax: Axes | None = None) -> Axes:
    """The relative duality gap during a fit. Fit with a callback or ``verbose=True`` to get a point for every epoch.

    Parameters
    ----------
    solution : scopt.Solution
    x : {"epoch", "seconds"}
    label : str, optional
        For the legend. The default is the algorithm's name.
    ax : matplotlib.axes.Axes, optional
    """
    _check("solution", solution, Solution)
    if x not in ("epoch", "seconds"):
        raise ValueError(f"x must be 'epoch' or 'seconds', not {x!r}")
    ax = _axes(ax)
    gaps = [max(record.gap / (record.primal or 1), 1e-16) for record in solution.history]  # 0 has no logarithm
    places = [getattr(record, x) for record in solution.history]
    ax.semilogy(places, gaps, marker="." if len(gaps) < 60 else None, label=label or solution.algorithm)
    ax.set(xlabel="epochs" if x == "epoch" else "seconds", ylabel="duality gap / objective")
    ax.legend()
    return ax


def plot_coefficients(solution: Solution, *, max_features: int = 30, ax: Axes | None = None) -> Axes:
    """The coefficients as bars, with a cross where a constraint binds.

    Parameters
    ----------
    solution : scopt.Solution
    max_features : int
        A wider model shows its largest coefficients and, in up to half the rows, its most strongly binding ones.
    ax : matplotlib.axes.Axes, optional
    """
    count = check_integer("max_features", max_features, 1)
    _check("solution", solution, Solution)
    ax, coef, binding = _axes(ax), solution.coef.ravel(), solution.multipliers.ravel() > 0
    order = strongest_first(solution)
    bound, others = order[binding[order]], order[~binding[order]]
    bound = bound[: max(count // 2, count - len(others))]
    shown = np.concatenate([others[: count - len(bound)], bound])
    rows = np.arange(len(shown))
    ax.barh(rows, coef[shown])
    ax.axvline(0, color="black", linewidth=0.8)
    if len(bound):
        ax.scatter(coef[bound], rows[-len(bound) :], marker="x", color="C3", zorder=3, label="constraint binds")
        ax.legend()
    ax.use_sticky_edges = False  # or a cross at 0 could sit on the frame
    ax.set_yticks(rows, [_label(solution, entry) for entry in shown])
    ax.set(xlabel=_axis_label(solution), ylim=(len(shown) - 0.4, -0.6))
    if len(shown) < len(coef):
        ax.set_title(f"{len(shown)} of {len(coef)} coefficients")
    return ax


def plot_path(path: Path, *, max_features: int = 10, ax: Axes | None = None) -> Axes:
    """The coefficients against `lam` or `l1`, and the cross-validated choice if there is one.

    Parameters
    ----------
    path : scopt.path.Path
    max_features : int
        Draw this many coefficients: those that grow largest.
    ax : matplotlib.axes.Axes, optional
    """
    count = check_integer("max_features", max_features, 1)
    _check("path", path, Path)
    ax, coefs = _axes(ax), path.coefs.reshape(len(path.lams), -1)
    name, values = path._axis
    for entry in np.argsort(-np.abs(coefs).max(axis=0), kind="stable")[:count]:
        ax.plot(values, coefs[:, entry], label=_label(path.solutions[0], entry))
    if isinstance(path, CrossValidatedPath):
        ax.axvline(
            getattr(path.best_solution, name), color="black", linestyle="--", linewidth=0.8, label=f"best {name}"
        )
    if values.all():
        ax.set_xscale("log")
    else:  # 0 has no logarithm
        ax.set_xscale("symlog", linthresh=values.min(initial=1.0, where=values > 0), linscale=0.5)
    ax.set(xlabel=name, ylabel=_axis_label(path.solutions[0]))
    if count < coefs.shape[1]:
        ax.set_title(f"{count} of {coefs.shape[1]} coefficients")
    ax.legend(fontsize="small", ncols=2)
    return ax
