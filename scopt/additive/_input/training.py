"""The rows that a model is fitted to, with their targets, weights and offsets."""

from typing import Any, NamedTuple

from ..._fit.observations import Observations
from ..._fit.sample import observe
from ..._utils.types import Array
from ...estimators._inputs import check_arguments_of_rows, has_many_columns, read_class_labels, refuse_none
from ...estimators._plan import Task, plan_classification, plan_regression
from ...inputs.classes import count_labels, describe_counts
from ...inputs.features import check_has_rows
from ...inputs.frames import warn_of_stored_index
from ...inputs.targets import check_total_weight, read_weights
from ...losses import Loss
from .cells import TableCells
from .columns import Table


class Training(NamedTuple):
    X: Any  # as the user gave it
    table: Table
    task: Task
    observations: Observations
    offset: Any
    classes: Array | None  # sorted

    @property
    def weights(self) -> Array | None:
        """Without any class weights."""
        return self.observations.weights


def read_table(X: Any, who: str) -> Table:
    table = Table(X, who)
    check_has_rows(table.n_rows)
    if table.names and len(set(table.names)) < len(table.names):
        repeated = next(name for name in table.names if table.names.count(name) > 1)
        raise ValueError(f"X has several columns named {repeated!r}; give each its own name")
    warn_of_stored_index(table.names)
    return table


def read_training(
    X: Any,
    table: Table,
    y: Any,
    loss: Loss,
    *,
    sample_weight: Any,
    weight_kind: Any = "auto",
    offset: Any = None,
    class_weight: Any = None,
    positive_class: Any = None,
    **others: Any,
) -> Training:
    """`table` was read from X. The `others` are more arguments that may have a value for each row."""
    refuse_none(y)
    if loss.task == "binary":
        _check_two_classes(y, table.n_rows)
    elif has_many_columns(y):
        raise ValueError("y has several columns, but an additive model has one target; use MultiOutputRegressor")
    weights = None if sample_weight is None else read_weights(sample_weight, table.n_rows)
    check_total_weight(1 if weights is None else weights.sum())
    check_arguments_of_rows(table.row_labels, y, sample_weight=sample_weight, offset=offset, **others)
    if loss.task == "binary":
        plan = plan_classification(loss, y, table.n_rows, sample_weight, class_weight, positive_class)
    else:
        plan = plan_regression(y, sample_weight)
    task = plan.tasks[0]
    observations = observe(weight_kind, TableCells(table), loss, table.n_rows, task.y, weights, offset)
    return Training(X, table, task._replace(sample_weight=observations.weights), observations, offset, plan.classes)


def _check_two_classes(y: Any, n_rows: int) -> None:
    labels = read_class_labels(y, n_rows)
    if labels.ndim == 2:
        raise ValueError("Only binary classification is supported. y has several columns; use OneVsRestClassifier")
    if len(counts := count_labels(labels)) > 2:
        raise ValueError(
            f"Only binary classification is supported. y has more than two classes: {describe_counts(counts)}. "
            "Correct any that are mistakes, or use OneVsRestClassifier"
        )
