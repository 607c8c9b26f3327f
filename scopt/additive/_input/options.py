"""All the options of a fit, as one value."""

from dataclasses import dataclass
from typing import Any

from ..._utils.checks import check_integer
from ...path._folds import Search
from ...solver import Solver
from .columns import Table
from .interactions import Interactions, read_interactions
from .penalty_factors import GivenFactors, read_factors
from .requests import Request, read_requests

DEFAULT_MIN_COUNT = 5


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    requests: list[Request]
    interactions: Interactions
    factors: GivenFactors
    min_count: int
    solver: Solver  # without the signs and the penalty factors, which belong to a basis
    search: Search

    @property
    def needs_folds(self) -> bool:
        return self.solver.lam is None or self.interactions.is_automatic


def read_options(estimator: Any, table: Table, groups: Any) -> ModelOptions:
    """Read the parameters of an additive regressor or classifier."""
    requests = read_requests(table, estimator.shapes, estimator.knots, estimator.bands, estimator.special)
    interactions = read_interactions(estimator.interactions, table, [request.shape for request in requests])
    # A model with pairs is meant to follow the data closely, so its curves are also cut finer in long tails.
    cuts_tails = interactions != Interactions() or isinstance(estimator.interactions, list)  # as `interactions_` is
    solver = Solver(
        estimator.loss,
        lam=estimator.lam,
        tol=estimator.tol,
        max_epochs=estimator.max_epochs,
        max_time=estimator.max_time,
        n_threads=1 if estimator.lam is None else estimator.n_threads,
        random_state=estimator.random_state,
        verbose=estimator.verbose,
    )
    options = ModelOptions(
        requests=[request._replace(cuts_tails=cuts_tails) for request in requests],
        interactions=interactions,
        factors=read_factors(estimator.penalty_factor, table, interactions),
        min_count=check_integer("min_count", estimator.min_count, 1),
        solver=solver,
        search=Search(cv=estimator.cv, scoring=estimator.scoring, groups=groups, n_jobs=estimator.n_jobs),
    )
    if groups is not None and not options.needs_folds:
        raise ValueError("groups is for cross-validation, but lam is given; leave one of them out")
    return options
