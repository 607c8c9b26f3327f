"""A solver's options, checked when they are set."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from .._utils.checks import check_flag, check_integer, check_number, check_real
from ..algorithms.interface import Option
from ..algorithms.registry import check_options, find_algorithm
from ..inputs.box import as_sides
from ..inputs.constraints import list_constraints
from ..losses._definitions import Loss, resolve_loss
from ..stopping import Record


@dataclass(frozen=True, eq=False, repr=False)
class Options:
    """See `scopt.Solver`. An older pickle that lacks a field finds its default on the class."""

    loss: str | Loss = "smooth_hinge"
    _: KW_ONLY
    signs: Any = None
    lam: float | None = None
    algorithm: str = "auto"
    tol: float | None = None
    max_epochs: int | None = None
    max_time: float | None = None
    batch_size: int | None = None
    fit_intercept: bool = False
    bounds: Any = None
    l1: float = 0.0
    penalty_factor: Any = None
    standardize: bool = False
    sum_to: float | None = None
    constraints: Any = None
    positive_class: Any = None
    shrinking: bool = True
    average_from: int | None = None
    n_threads: int = 1
    random_state: int | np.random.Generator | np.random.RandomState | None = 0
    callback: Callable[[Record], Any] | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        loss, algorithm, values = resolve_loss(self.loss), find_algorithm(self.algorithm), vars(self)
        values["l1"] = check_number("l1", self.l1, zero=True)
        values["n_threads"] = check_integer("n_threads", self.n_threads, 1)
        for name in ("fit_intercept", "standardize", "shrinking", "verbose"):
            values[name] = check_flag(name, values[name])
        for name in ("lam", "tol", "max_time"):
            if values[name] is not None:
                values[name] = check_number(name, values[name], zero=True)
        for name, least in (("max_epochs", 0), ("batch_size", 1), ("average_from", 0)):
            if values[name] is not None:
                values[name] = check_integer(name, values[name], least)
        if not isinstance(self.random_state, (np.random.Generator, np.random.RandomState, type(None))):
            values["random_state"] = check_integer("random_state", self.random_state, 0)

        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {self.callback!r}")
        if self.bounds is not None:
            as_sides(self.bounds)
        if self.sum_to is not None:
            values["sum_to"] = check_real("sum_to", self.sum_to)
            if loss.task == "multiclass":
                raise ValueError(f"sum_to needs a loss with one score for each row, not {loss.name}")
        has_constraints = bool(list_constraints(self.constraints))
        if has_constraints and loss.task == "multiclass":
            raise ValueError(f"constraints needs a loss with one score for each row, not {loss.name}")
        if self.positive_class is not None:
            if loss.task != "binary":
                raise ValueError(f"positive_class needs a loss for two classes, not {loss.name}")
            if np.ndim(self.positive_class):
                raise TypeError(f"positive_class must be one label, not {self.positive_class!r}")
        check_options(algorithm, self._special_options(loss, has_constraints))

    def _special_options(self, loss: Loss, has_constraints: bool) -> Iterator[Option]:
        if self.bounds is not None:
            yield Option.BOUNDS
        if self.l1:
            yield Option.L1
        if self.lam == 0:
            yield Option.NO_L2
        if self.sum_to is not None:
            yield Option.SUM
        if has_constraints:
            yield Option.CONSTRAINTS
        if loss._link.is_log:
            yield Option.LOG_LINK
        if self.average_from is not None:
            yield Option.AVERAGING

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        shown = (
            f"{field.name}={value!r}"
            for field, value in values
            if field.name == "loss" or type(value) is not type(field.default) or value != field.default
        )
        with np.printoptions(threshold=10):
            return f"{type(self).__name__}({', '.join(shown)})"


def draw_seed(state: int | np.random.Generator | np.random.RandomState | None) -> int:
    """64 bits from a checked `random_state`. A generator moves on."""
    if isinstance(state, int):
        return state % 2**64
    return int.from_bytes((state or np.random.default_rng()).bytes(8), "little")
