"""The user's X, y and weights, checked once and ready for any number of fits."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..inputs.features import read_features
from ..inputs.targets import check_total_weight, choose_classes, distinct_labels, encode, read_target, read_weights
from ..losses import Loss
from ..losses._kernel import Kernel
from ..problem.blocks import Block, Blocks, LocalBlocks
from ..problem.problem import Statistics, block_statistics


class Dataset(NamedTuple):
    blocks: Blocks
    kernel: Kernel
    statistics: Statistics
    shape: tuple[int, int]
    total_weight: float
    classes: Array | None
    feature_names: tuple[Hashable, ...] | None


def check_has_rows(n_rows: int) -> None:
    if n_rows == 0:
        raise ValueError("X has no rows; at least one is needed")


def read_dataset(X: Any, y: Any, sample_weight: Any, loss: Loss, n_threads: int) -> Dataset:
    matrix, squared_norms, names = read_features(X, n_threads)
    n = matrix.n_rows
    check_has_rows(n)
    target = read_target(y, loss, n)
    if sample_weight is None:
        given, total, weights = None, float(n), np.full(n, 1 / n)
    else:
        given = read_weights(sample_weight, n)
        with np.errstate(over="ignore"):
            total = float(given.sum())
        check_total_weight(total)
        weights = given / total
    classes = None if loss.task == "regression" else choose_classes(distinct_labels(target, given), loss)
    kernel = loss._kernel(0 if classes is None else len(classes))
    whole = Block(matrix, kernel, encode(target, classes, loss), weights, squared_norms, 0)
    statistics = Statistics(*block_statistics(whole, None)[1])
    return Dataset(LocalBlocks(whole, n_threads), kernel, statistics, (n, matrix.n_features), total, classes, names)
