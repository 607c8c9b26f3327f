"""The algorithms by name."""

from collections.abc import Iterable

from . import auto
from .coordinate import driver as coordinate
from .interface import Algorithm, Option
from .newton import driver as newton
from .pegasos import driver as pegasos
from .sdca import driver as sdca

ALGORITHMS = {module.ALGORITHM.name: module.ALGORITHM for module in (auto, sdca, pegasos, newton, coordinate)}


def find_algorithm(name: object) -> Algorithm:
    if not isinstance(name, str) or name not in ALGORITHMS:
        raise ValueError(f"unknown algorithm {name!r}; choose one of: {', '.join(ALGORITHMS)}")
    return ALGORITHMS[name]


def check_options(algorithm: Algorithm, used: Iterable[Option]) -> None:
    for option in used:
        if option in algorithm.refuses:
            able = " or ".join(repr(name) for name, other in ALGORITHMS.items() if option not in other.refuses)
            if option is Option.DASK:
                raise ValueError(f"algorithm={algorithm.name!r} is not supported on Dask input; use {able}")
            reason = f": {algorithm.reasons[option]}" if option in algorithm.reasons else ""
            raise ValueError(f"{option.value} needs algorithm={able}, not {algorithm.name!r}{reason}")
