"""How well a model predicts some rows, in measures and in groups of rows. No single row shows in either."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

from .._unwrap import Unwrapped
from .._utils.types import Array
from ..inputs.targets import check_total_weight, read_labels, read_offset, read_target, read_weights
from ..plot._common import escape
from ..solution import Solution
from . import _markup

_MOST_GROUPS, _FEWEST_IN_GROUP = 10, 10


class Outcomes(NamedTuple):
    """Of the rows whose weight is above 0."""

    z: Array  # the score, toward any positive class
    y: Array  # numbers, or 1 for the positive class and 0 for the other
    weights: Array
    offset: Array


def performance(fitted: Unwrapped, X: Any, y: Any, sample_weight: Any, offset: Any) -> list[str]:
    solution, card = fitted.solutions[0], fitted.card
    if card is not None and offset is not None:
        raise ValueError("offset is not for a Scorecard, whose points are those of its table")
    z = _scores(fitted, X, offset)
    weights = np.ones(len(z)) if sample_weight is None else read_weights(sample_weight, len(z))
    check_total_weight(weights.sum())
    classes = solution.classes if card is None else card.classes
    y = read_target(y, solution.loss, len(z)) if classes is None else _is_positive(y, classes, weights)
    offsets = read_offset(0.0 if offset is None else offset, len(z))
    rows = Outcomes(*(column[weights > 0] for column in (z, y.astype(float), weights, offsets)))
    if len(rows.z) < _FEWEST_IN_GROUP:
        return [
            _markup.paragraph(f"There are fewer than {_FEWEST_IN_GROUP}, so any measure would give them away.", True)
        ]
    if classes is None:
        return _of_regression(rows, solution)
    return _of_classes(
        rows, repr(classes.tolist()[1]), card is not None or solution.loss._link.probabilities is not None
    )


def _scores(fitted: Unwrapped, X: Any, offset: Any) -> Array:
    if fitted.card is not None:
        origin, factor = fitted.card.scale
        return (origin - fitted.inner.points(X)) / factor
    if fitted.additive is not None:
        return fitted.additive.scores(X, offset)
    return fitted.solutions[0].decision_function(X, offset=offset)


def _is_positive(y: Any, classes: Array, weights: Array) -> Array:
    labels = read_labels(y, len(weights))
    for label in set(labels[weights > 0].tolist()) - set(classes.tolist()):
        raise ValueError(f"y holds {label!r}, but the model's classes are {classes.tolist()}")
    return labels == classes[1]


def _of_classes(rows: Outcomes, positive: str, has_probabilities: bool) -> list[str]:
    z, y, weights, _ = rows
    measures = {"rows": len(z), f"share of {positive}": np.average(y, weights=weights).item()}
    if 0 < y.sum() < len(y):
        ranks = np.unique(z, return_inverse=True)[1]
        up_to_bad, up_to_good = (np.append(0, np.bincount(ranks, weights * members).cumsum()) for members in (y, 1 - y))
        up_to_bad, up_to_good = up_to_bad / up_to_bad[-1], up_to_good / up_to_good[-1]
        measures["AUC"] = float(np.diff(up_to_bad) @ (up_to_good[1:] + up_to_good[:-1]) / 2)
        measures |= {"Gini": 2 * measures["AUC"] - 1, "KS": float(abs(up_to_good - up_to_bad).max())}
    measures["accuracy"] = np.average((z > 0) == y, weights=weights).item()
    if not has_probabilities:
        title = "This loss gives no probabilities, so the observed share is shown against the mean score."
        return [_measures(measures), *_by_group(title, z, z, y, weights, f"share of {positive}", False)]
    measures["log loss"] = np.average(np.logaddexp(0, z * (1 - 2 * y)), weights=weights).item()
    measures["Brier score"] = np.average((expit(z) - y) ** 2, weights=weights).item()
    title = "Calibration: the rows in groups of about equal weight, from the lowest predicted share to the highest."
    return [_measures(measures), *_by_group(title, z, expit(z), y, weights, f"share of {positive}", True)]


def _of_regression(rows: Outcomes, solution: Solution) -> list[str]:
    """Under a log link the lift chart is of rates, with the exposure as the weight."""
    z, y, weights, offset = rows
    link, kernel = solution.loss._link, solution.loss._kernel(1)
    means, observed = link.mean(z), np.average(y, weights=weights).item()
    exposure = link.mean(offset) if link.is_log else np.ones(len(z))
    measures = {"rows": len(z), "mean observed": observed, "mean predicted": np.average(means, weights=weights).item()}
    has_deviance = link.saturates or kernel.quadratic
    value = kernel.sum_values(y, weights / weights.sum(), z[:, None].copy())
    measures["mean deviance" if has_deviance else f"mean {solution.loss.name} loss"] = value * (1 + has_deviance)
    if variance := np.average((y - observed) ** 2, weights=weights).item():
        measures["R²"] = 1 - np.average((y - means) ** 2, weights=weights).item() / variance
    title = "Lift: the rows in groups of about equal weight, from the lowest prediction to the highest."
    rates, name = means / exposure, "rate per exposure" if link.is_log and offset.any() else "mean"
    return [
        _measures(measures),
        *_by_group(title, z - offset * link.is_log, rates, y / exposure, weights * exposure, name, True),
    ]


def _measures(measures: dict[str, Any]) -> str:
    return _markup.table(["measure", "value"], measures.items())


def _groups(keys: Array, weights: Array) -> Array:
    """Number the groups in the keys' order. Equal keys stay together, and a small group joins its neighbour."""
    ranks = np.unique(keys, return_inverse=True)[1]
    totals, sizes = np.bincount(ranks, weights), np.bincount(ranks)
    parts = (_MOST_GROUPS * (totals.cumsum() - totals / 2) / totals.sum()).astype(int)
    merged, filled, number, left = [], 0, 0, len(keys)
    for size in np.bincount(parts, sizes):
        merged.append(number)
        filled, left = filled + size, left - size
        if min(filled, left) >= _FEWEST_IN_GROUP:
            number, filled = number + 1, 0
    return np.array(merged)[parts][ranks]


def _by_group(
    title: str, keys: Array, predicted: Array, y: Array, weights: Array, name: str, is_comparable: bool
) -> list[str]:
    """The prediction `is_comparable` if it is in the units of y."""
    groups = _groups(keys, weights)
    sizes, totals = np.bincount(groups), np.bincount(groups, weights)
    predicted, observed = (np.bincount(groups, weights * values) / totals for values in (predicted, y))
    numbers = np.arange(1, len(sizes) + 1)
    ax = Figure(figsize=(6, 3), layout="constrained").subplots()
    ax.bar(numbers, observed, color="0.8", label="observed")
    if is_comparable:
        ax.plot(numbers, predicted, "o-", color="C0", label="predicted")
    ax.set(xlabel="group", ylabel=escape(name), xticks=numbers)
    ax.legend(frameon=False)
    header = ["group", "rows", "weight", "predicted" if is_comparable else "score", "observed"]
    cells = zip(*(column.tolist() for column in (numbers, sizes, totals, predicted, observed)))
    return [
        _markup.paragraph(title),
        _markup.picture(ax.figure, "Observed and predicted, by group"),
        _markup.table(header, cells, 0),
    ]
