"""The interface between the solver and the algorithms: what each algorithm declares, and the settings it receives."""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import NamedTuple, TypeAlias

from .._utils.types import Array
from ..problem.blocks import PerBlock
from ..problem.monitor import Monitor
from ..problem.problem import Certificate, Problem
from .backfitting.step import SharedHessian


class Settings(NamedTuple):
    """The options that drivers read."""

    seed: int
    shrinking: bool = True
    average_from: int | None = None
    batch_size: int = 1
    epochs_done: int = 0  # the epochs that the warm start took, or 0 for a cold start
    hessian: SharedHessian | None = None  # of a similar fit of the same additive model, for backfitting to go on with


class Start(NamedTuple):
    """What is known about the first point of a path."""

    model: Array
    alpha: PerBlock | None = None
    hessian: SharedHessian | None = None  # near that model; all the points then share it


class Option(Enum):
    """An option that some algorithm refuses. The value is its name in the error message."""

    BOUNDS = "bounds"
    L1 = "l1"
    NO_L2 = "lam=0"
    UNPENALISED_COLUMNS = "a penalty_factor of 0"
    SUM = "sum_to"
    CONSTRAINTS = "constraints"
    LOG_LINK = "a loss with a log link"
    AVERAGING = "average_from"
    ROUGH_LOSS = "a loss with a kink or with several classes"
    DASK = "Dask input"


Driver: TypeAlias = Callable[[Problem, Certificate, Monitor, Settings], None]


class Batch(NamedTuple):
    """The answers to many problems with one output, one row for each. Those that have not `passed` are only guesses."""

    models: Array
    multipliers: Array  # of the bounds, and then of the sum
    primals: Array
    duals: Array
    passed: Array
    n_epochs: Array
    alphas: Array | None = None  # None if they must be rebuilt from the rows
    algorithm: str = "newton"  # as a solution reports it


def _never(problem: Problem, n_problems: int) -> bool:
    return False


class Algorithm(NamedTuple):
    """An algorithm that the user can name: its driver, and what the solver needs to know about it."""

    name: str
    run: Driver
    refuses: frozenset[Option]
    reasons: Mapping[Option, str] = {}  # why it refuses an option, for the error message
    check: Callable[[Problem], None] | None = None  # raises an error if the problem is too large for it
    shares_hessian: Callable[[Problem, int], bool] = _never  # whether that many similar problems should share one
    default_tol: float = 1e-6
    stochastic: bool = True  # if so, an epoch on a small table is very short, and the default budget has more epochs
    name_if_idle: str | None = None  # the name that a solution reports if its starting point was already good enough
    as_published: bool = False  # it returns the iterate that the paper defines, not its best, and needs scaled columns
