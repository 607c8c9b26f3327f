"""The algorithms that a user can name, and what each refuses."""

from collections.abc import Iterable

from .auto import newton_routes, path_routes, routes, working_set_routes
from .interface import Algorithm, Option
from .pegasos import driver as pegasos

_SDCA_REASONS = {
    Option.NO_L2: "its steps are those of the L2 penalty",
    Option.SUM: "its steps correct each sign alone",
    Option.CONSTRAINTS: "its steps correct each sign alone",
}
_PEGASOS_REASONS = {
    Option.BOUNDS: "its lazy scaling can carry neither bounds nor l1",
    Option.L1: "its lazy scaling can carry neither bounds nor l1",
    Option.NO_L2: "its steps are those of the L2 penalty",
    Option.UNPENALISED_COLUMNS: "its steps are those of the L2 penalty",
    Option.LOG_LINK: "its steps need a loss of limited steepness",
}
_COORDINATE_REASONS = {
    Option.ROUGH_LOSS: "it needs one curvature for each row",
    Option.SUM: "it moves one coefficient at a time",
    Option.CONSTRAINTS: "it moves one coefficient at a time",
}

ALGORITHMS = {
    algorithm.name: algorithm
    for algorithm in (
        Algorithm(
            "auto",
            routes.run,
            refuses=frozenset({Option.AVERAGING}),
            shares_hessian=path_routes.shared_hessian_pays,
            name_if_idle="none",
        ),
        Algorithm("sdca", routes.run_sdca, frozenset(_SDCA_REASONS), _SDCA_REASONS, as_published=True),
        Algorithm(
            "pegasos",
            pegasos.run,
            refuses=frozenset(Option) - {Option.ROUGH_LOSS},
            reasons=_PEGASOS_REASONS,
            default_tol=1e-2,
            as_published=True,
        ),
        Algorithm(
            "newton",
            newton_routes.run,
            refuses=frozenset({Option.AVERAGING}),
            check=newton_routes.check_size,
            shares_hessian=path_routes.can_share_hessian,
            stochastic=False,
        ),
        Algorithm(
            "coordinate",
            working_set_routes.run_coordinate,
            refuses=frozenset({*_COORDINATE_REASONS, Option.AVERAGING, Option.DASK}),
            reasons=_COORDINATE_REASONS,
            stochastic=False,
        ),
    )
}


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
            message = f"{option.value} needs algorithm={able}, not {algorithm.name!r}"
            if option in algorithm.reasons:
                message += f": {algorithm.reasons[option]}"
            raise ValueError(message)
