"""Divides an estimator's fit into problems for the solver: one, or one for each class or label."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._fit.sample import combine_weights
from .._utils.types import Array
from ..inputs.classes import count_labels, describe_counts, warn_of_similar_labels
from ..inputs.targets import check_total_weight, read_weights
from ..losses import Loss
from ._inputs import class_factors, read_class_labels


class Task(NamedTuple):
    """One problem."""

    y: Any
    sample_weight: Any
    class_factors: Array | None = None  # they weight the loss, but are not part of the sample
    outputs: Any = 0  # its row, or rows, of the tables of signs, bounds and factors
    positive_class: Any = None

    @property
    def weights(self) -> Any:
        return combine_weights(self.sample_weight, self.class_factors)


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
    if sample_weight is not None:
        sample_weight = read_weights(sample_weight, n_rows)
    weights = np.ones(n_rows) if sample_weight is None else sample_weight
    check_total_weight(weights.sum())
    if y.ndim == 2:
        if loss.task == "multiclass":
            raise ValueError(f"y is a matrix of labels, which needs a binary loss, not {loss.name!r}")
        tasks = [
            Task(2 * column - 1, sample_weight, class_factors(class_weight, column, weights), number, positive_class=1)
            for number, column in enumerate(y.T)
        ]
        plan = Plan(tasks, np.arange(len(tasks)), np.arange(len(tasks)), y.dtype)
    else:
        task = Task(y, sample_weight, class_factors(class_weight, y, weights), positive_class=positive_class)
        plan = _plan_labels(loss, task, y if sparse.issparse(given_y) else given_y)
    if positive_class is not None and (len(plan.tasks) > 1 or loss.task == "multiclass"):
        raise ValueError("positive_class is for two classes and a binary loss; here each class has its own signs")
    return plan


def _plan_labels(loss: Loss, task: Task, given_y: Any) -> Plan:
    """A label whose rows all have the weight 0 is no class, but it still has its row in a table of signs."""
    y, weights = task.y, task.weights
    labels = np.unique(y)
    present = np.flatnonzero(np.isin(labels, y if weights is None else y[weights > 0]))
    classes, count = labels[present], partial(count_labels, y, weights)
    if len(classes) < 2:
        raise ValueError(
            f"a classifier needs two classes of weight above 0, but y has one class: {describe_counts(count())}"
        )
    if loss.task == "multiclass":
        return Plan([task._replace(outputs=present, positive_class=None)], labels, classes)
    if len(labels) == 2:  # y goes as it was given, because an ordered categorical says which class may be meant
        return Plan([task._replace(y=given_y)], None, classes)
    if len(classes) == 2:
        is_first = task.positive_class is not None and task.positive_class == classes[0]
        return Plan([task._replace(outputs=present[0] if is_first else present[1])], labels, classes)
    warn_of_similar_labels(classes, count)
    if task.positive_class is not None:
        raise ValueError(f"positive_class is for two classes, but y has {len(classes)}: {describe_counts(count())}")
    tasks = [task._replace(y=y == labels[output], outputs=output, positive_class=True) for output in present]
    return Plan(tasks, labels, classes)
