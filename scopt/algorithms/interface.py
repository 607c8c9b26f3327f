"""What an algorithm tells the solver, and what it is told."""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import NamedTuple, TypeAlias

from .._utils.types import Array
from ..problem.monitor import Monitor
from ..problem.problem import Certificate, Problem
from .coordinate.working_sets import WorkingSet


class Settings(NamedTuple):
    """The options that drivers read."""

    seed: int
    shrinking: bool = True
    average_from: int | None = None
    batch_size: int = 1
    epochs_done: int = 0  # by the warm start; 0 for a cold one
    working_set: WorkingSet | None = None  # on a path, that of the point before, which may serve again


class Option(Enum):
    """What not every algorithm can take, by the name that an error gives it."""

    BOUNDS = "bounds"
    L1 = "l1"
    NO_L2 = "lam=0"
    UNPENALISED_COLUMNS = "a penalty_factor of 0"
    SUM = "sum_to"
    LOG_LINK = "a loss with a log link"
    AVERAGING = "average_from"
    ROUGH_LOSS = "a loss with a kink or with several classes"
    DASK = "Dask input"


Driver: TypeAlias = Callable[[Problem, Certificate, Monitor, Settings], None]


class Batch(NamedTuple):
    """The answers to many problems with one output, a row for each. Those that have not `passed` are only guesses."""

    models: Array
    multipliers: Array  # of the bounds, and then of the sum
    primals: Array
    duals: Array
    passed: Array


def _never(problem: Problem, n_problems: int) -> bool:
    return False


class Algorithm(NamedTuple):
    name: str
    run: Driver
    refuses: frozenset[Option]
    reasons: Mapping[Option, str] = {}  # for the error
    check: Callable[[Problem], None] | None = None  # raises if the problem's size is beyond it
    shares_hessian: Callable[[Problem, int], bool] = _never  # among so many problems like this one
    default_tol: float = 1e-6
    stochastic: bool = True  # an epoch of a small table is then so short that the default budget has more of them
    name_if_idle: str | None = None  # what a solution reports if its starting point passed
    as_published: bool = False  # it returns the iterate that the paper defines, not its best, and needs scaled columns
