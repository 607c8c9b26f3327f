"""The classes of a label column: finding them, checking them against the loss, and encoding them."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from .._utils.types import Array
from .._utils.warnings import warn
from ..losses import Loss

MOST_CLASSES = 10_000  # with so many, alpha alone takes 80 kB a row
_MOST_LISTED = 8
RECODING = (
    "scikit-learn's cross_val_predict, stacking and voting recode y as 0, 1, ... in sorted order before they fit. "
    "With them, pass y as booleans that are True for the positive class, and leave positive_class out."
)

CountLabels: TypeAlias = Callable[[], Counter[Any]]  # they are only counted for a message


def count_labels(labels: Array, weights: Array | None = None) -> Counter[Any]:
    """The number of rows with each label, among those of weight above 0."""
    distinct, counts = np.unique(labels if weights is None else labels[weights > 0], return_counts=True)
    return Counter(dict(zip(distinct.tolist(), counts.tolist())))


def describe_counts(counts: Counter[Any]) -> str:
    """List the labels with their counts, the commonest first. A long list keeps the rarest too, which may be typos."""
    items = [f"{label!r} ({count:,} {'row' if count == 1 else 'rows'})" for label, count in counts.most_common()]
    if len(items) > _MOST_LISTED:
        items[_MOST_LISTED // 2 : -_MOST_LISTED // 2] = ["..."]
    return ", ".join(items)


def spelt_alike(names: Iterable[Any], plain: Callable[[Any], Any]) -> list[Any]:
    """Return the first group of names that have the same `plain` form, or an empty list."""
    spellings: dict[Any, list[Any]] = {}
    for name in names:
        spellings.setdefault(plain(name), []).append(name)
    return next((group for group in spellings.values() if len(group) > 1), [])


def warn_of_similar_labels(classes: Array, count: CountLabels) -> None:
    labels = classes.tolist()
    if len(labels) < 3 or not isinstance(
        labels[0], str | bytes
    ):  # if there are only two labels, their likeness must be intended
        return
    if similar := spelt_alike(labels, lambda label: tuple(label.lower().split())):
        counts = count()
        listed = describe_counts(Counter({label: counts[label] for label in similar}))
        warn(
            f"y has labels that differ only in case or spacing: {listed}. Each is fitted as a class of its own; if "
            "they are one class, spell them alike."
        )


def distinct_labels(labels: Array, weights: Array | None) -> Array:
    """The sorted labels of the rows that count. A row of weight 0 is a dropped row, label and all."""
    if weights is not None:
        labels = labels[weights > 0]
    if labels.dtype.kind in "biuf" and len(labels) <= 100:
        return np.array(sorted(set(labels.tolist())), labels.dtype)
    if labels.dtype.kind in "biuf":  # two labels need no sort
        low, high = labels.min(), labels.max()
        if np.count_nonzero(labels == low) + np.count_nonzero(labels == high) == len(labels):
            return np.array([low, high] if low < high else [low])
    return np.unique(labels)


def check_class_count(n_classes: int, count: CountLabels) -> None:
    if n_classes > MOST_CLASSES:
        raise ValueError(
            f"y has {n_classes:,} distinct labels, and at most {MOST_CLASSES:,} classes are supported: "
            f"{describe_counts(count())}. Is it a column of IDs, or a number that needs a regression loss?"
        )


def choose_classes(present: Array, loss: Loss, positive_class: Any, count: CountLabels) -> Array:
    """The sorted classes, but with `positive_class` last."""
    classes = _sorted_classes(present, loss, count)
    warn_of_similar_labels(classes, count)
    if positive_class is None:
        return classes
    known = classes.tolist() if classes.dtype.kind not in "mM" else list(classes)
    if positive_class not in known:
        message = f"positive_class={positive_class!r} is not one of the classes of y, {known}"
        if known == [0, 1]:
            message += f". If you did not give those labels: {RECODING}"
        raise ValueError(message)
    return classes if known.index(positive_class) else classes[::-1].copy()


def _sorted_classes(present: Array, loss: Loss, count: CountLabels) -> Array:
    if len(present) == 1:
        if loss.task == "binary" and present.dtype.kind == "b":
            return np.array([False, True])
        if loss.task == "binary" and present.dtype.kind in "iuf" and abs(present[0]) == 1:
            return np.array([-1, 1], dtype=np.result_type(present.dtype, np.int8))
        advice = "; to fit one class alone, label it -1 or +1" if loss.task == "binary" else ""
        raise ValueError(
            f"y has only one class, {describe_counts(count())}, and the {loss.name} loss needs two{advice}"
        )
    if len(present) > 2:
        continuous = present.dtype.kind == "f" and (present % 1).any()
        regression = "; for a continuous y use squared, absolute, huber or quantile" if continuous else ""
        if loss.task == "binary":
            raise ValueError(
                f"the {loss.name} loss takes two classes, but y has {len(present)}: {describe_counts(count())}; "
                f"use a multiclass loss: softmax, max_hinge or top_k_hinge{regression}"
            )
        if continuous and len(present) > 50:
            raise ValueError(f"y has {len(present)} distinct fractional values, too many for classes{regression}")
        check_class_count(len(present), count)
    return present


def encode(target: Array, classes: Array | None, loss: Loss) -> Array:
    """Return y as the kernels take it: a regression's target, -1 or +1 for two classes, or else the class's index."""
    if classes is None:
        return target
    if loss.task == "binary":
        signs = (target == classes[1]).view(np.int8)
        return (signs + signs - 1).astype(np.float64)
    # Only a row of weight 0 can have a label that is not a class; any index does for it.
    return np.minimum(np.searchsorted(classes, target), len(classes) - 1).astype(np.float64)
