"""What the plots share: finding the fitted model, and labels."""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator

from .._unwrap import Unwrapped, unwrap
from .._utils.types import Array
from ..inference import Inference
from ..resampling import Bootstrap
from ..solution import Solution
from ..solution._summary import entry_labels, positive_class

Uncertainty = Bootstrap | Inference


def get_axes(ax: Axes | None) -> Axes:
    return plt.subplots(layout="constrained")[1] if ax is None else ax


def twin_behind(ax: Axes) -> Any:
    """A second scale, under the first one's lines and legend."""
    twin = ax.twinx()
    twin.set_zorder(ax.get_zorder() - 1)
    ax.patch.set_visible(False)
    return twin


def unwrap_fitted(model: Any) -> Unwrapped:
    if not (fitted := unwrap(model)).solutions:
        raise TypeError(f"solution must be a Solution or a fitted scopt estimator, not this {type(model).__name__}")
    return fitted


def owners_of(fitted: Unwrapped) -> Array:
    """The classes of one-vs-rest, or the targets."""
    targets = getattr(fitted.solutions, "target_names", None) or range(len(fitted.solutions))
    return np.array(getattr(fitted.inner, "classes_", targets))


def as_one_solution(model: Any) -> Solution:
    """Several solutions as one with a row for each."""
    fitted = unwrap_fitted(model)
    first, *others = solutions = list(fitted.solutions)
    if not others:
        return first
    stacked: dict[str, Any] = {
        name: np.array([getattr(each, name) for each in solutions]) for name in ("coef", "multipliers")
    }
    lower, upper = (np.array(limits) for limits in zip(*(each.bounds for each in solutions)))
    return replace(first, classes=owners_of(fitted), bounds=(lower, upper), **stacked)


def escape(text: str) -> str:
    """matplotlib reads "$" as mathematics, and hides a legend entry that starts with "_"."""
    text = text.replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def shortened(text: str, longest: int = 14) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def label_places(axis: Any, names: list[str], most: int = 17, longest: int = 14) -> None:
    """Name the places 0, 1, 2 and so on, or an even selection of them. Long names on a horizontal axis are slanted."""
    places = np.arange(0, len(names), -(-len(names) // most) or 1)
    labels = [shortened(names[place], longest) for place in places]
    is_crowded = axis.axis_name == "x" and sum(map(len, labels)) > 24
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks(places, list(map(escape, labels)), fontsize="small" if len(places) <= 12 else "x-small", **slant)


def label_as_ratios(axis: Any) -> None:
    """The axis holds logarithms. Put its ticks at round ratios, and name them by those."""
    low, high = np.clip(axis.get_view_interval(), -300, 300)
    if high - low > np.log(5):
        locator: Any = LogLocator(subs=(1, 2, 5) if high - low < np.log(300) else (1,), numticks=9)
    else:
        locator = MaxNLocator(6, steps=[1, 2, 2.5, 5, 10])
    ratios = [ratio for ratio in locator.tick_values(np.exp(low), np.exp(high)) if np.exp(low) <= ratio <= np.exp(high)]
    axis.set_major_locator(FixedLocator(np.log(ratios).tolist()))
    axis.set_major_formatter(lambda value, _: f"{np.exp(value):.4g}")


def entry_label(solution: Solution, entry: int) -> str:
    return escape(": ".join(entry_labels(solution, entry)))


def coefficient_label(solution: Solution) -> str:
    positive = positive_class(solution)
    return escape(f"coefficient (toward class {positive})") if positive else "coefficient"
