"""Divides an estimator's fit into problems for the solver: one, or one for each class or label."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._utils.types import Array
from ..inputs.targets import check_total_weight, read_weights
from ..losses import Loss
from ._inputs import class_factors, read_class_labels


class Task(NamedTuple):
    """One problem."""

    y: Any
    weights: Any
    outputs: Any = 0  # its row, or rows, of the tables of signs, bounds and factors
    positive_class: Any = None


class Plan(NamedTuple):
    tasks: list[Task]
    table_labels: Array | None = None  # the labels of the rows of those tables, if each class may have its own
    classes: Array | None = None  # sorted; None for a regression
    label_dtype: Any = None  # that of y, if it is a matrix of labels


def plan_regression(y: Any, sample_weight: Any) -> Plan:
    return Plan([Task(y.toarray() if sparse.issparse(y) else y, sample_weight)])


def plan_classification(
    loss: Loss, given_y: Any, n_rows: int, sample_weight: Any, class_weight: Any, positive_class: Any
) -> Plan:
    y = read_class_labels(given_y, n_rows)
    weights = np.ones(n_rows) if sample_weight is None else read_weights(sample_weight, n_rows)
    check_total_weight(weights.sum())
    if y.ndim == 2:
        plan = _plan_label_matrix(loss, y, weights, class_weight)
    else:
        weights = weights * class_factors(class_weight, y, weights)
        plan = _plan_labels(loss, y, y if sparse.issparse(given_y) else given_y, weights, positive_class)
    if positive_class is not None and (len(plan.tasks) > 1 or loss.task == "multiclass"):
        raise ValueError("positive_class is for two classes and a binary loss; here each class has its own signs")
    if sample_weight is None and class_weight is None:
        return plan._replace(tasks=[task._replace(weights=None) for task in plan.tasks])
    return plan


def _plan_label_matrix(loss: Loss, y: Array, weights: Array, class_weight: Any) -> Plan:
    if loss.task == "multiclass":
        raise ValueError(f"y is a matrix of labels, which needs a binary loss, not {loss.name!r}")
    tasks = [
        Task(2 * column - 1, weights * class_factors(class_weight, column, weights), number, positive_class=1)
        for number, column in enumerate(y.T)
    ]
    labels = np.arange(y.shape[1])
    return Plan(tasks, labels, labels, y.dtype)


def _plan_labels(loss: Loss, y: Array, given_y: Any, weights: Array, positive_class: Any) -> Plan:
    """A label whose rows all have the weight 0 is no class, but it still has its row in a table of signs."""
    labels = np.unique(y)
    present = np.flatnonzero(np.isin(labels, y[weights > 0]))
    classes = labels[present]
    if len(classes) < 2:
        raise ValueError(f"a classifier needs two classes of weight above 0, but y has one class: {classes}")
    if loss.task == "multiclass":
        return Plan([Task(y, weights, present)], labels, classes)
    if len(labels) == 2:  # y goes as it was given, because an ordered categorical says which class may be meant
        return Plan([Task(given_y, weights, 0, positive_class)], None, classes)
    if len(classes) == 2:
        positive = classes[1] if positive_class is None else positive_class
        output = present[0] if positive == classes[0] else present[1]
        return Plan([Task(y, weights, output, positive)], labels, classes)
    return Plan([Task(y == labels[output], weights, output, True) for output in present], labels, classes)
