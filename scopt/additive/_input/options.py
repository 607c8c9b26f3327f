"""All the options of a fit, as one value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._utils.checks import check_integer
from ...path._folds import Search
from ...solver import Solver
from .columns import Table
from .interactions import Interactions, Positions, read_interactions
from .knots import SideKnots, read_pair_knots
from .penalty_factors import GivenFactors, read_factors
from .requests import Request, read_requests

_DEFAULT_MIN_COUNT = 5


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    requests: list[Request]
    interactions: Interactions
    factors: GivenFactors
    pair_knots: Mapping[Positions, tuple[SideKnots, ...]] = field(default_factory=dict)
    min_count: int | None = None
    solver: Solver  # without the signs and the penalty factors, which belong to a basis
    search: Search

    @property
    def needs_folds(self) -> bool:
        return self.solver.lam is None or self.interactions.is_automatic

    def min_count_for(self, position: int, is_factor: bool) -> int:
        """An unpenalised factor is meant as a set of fixed effects, and pooling some would bias the other terms."""
        is_unpenalised = self.solver.lam == 0 or self.factors.of_columns[position] == 0
        return self.min_count or (1 if is_factor and is_unpenalised else _DEFAULT_MIN_COUNT)


def read_options(estimator: Any, table: Table, groups: Any) -> ModelOptions:
    """Read the parameters of an additive regressor or classifier."""
    requests = read_requests(table, estimator.shapes, estimator.knots, estimator.bands, estimator.special)
    interactions = read_interactions(estimator.interactions, table, [request.shape for request in requests])
    pair_knots = read_pair_knots(estimator.knots, table, interactions)
    # A model with pairs is meant to follow the data closely. So where the data does not choose a curve's knots, its
    # long tails are cut finer.
    cuts_tails = interactions != Interactions() or isinstance(estimator.interactions, list)  # as `interactions_` is
    requests = [
        request._replace(
            is_auto=request.is_auto and estimator.lam is None,
            cuts_tails=cuts_tails and not (request.is_auto and estimator.lam is None),
            side_knots=_listed_for_pairs(position, pair_knots),
        )
        for position, request in enumerate(requests)
    ]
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
        requests=requests,
        pair_knots=pair_knots,
        interactions=interactions,
        factors=read_factors(estimator.penalty_factor, table, interactions),
        min_count=None if estimator.min_count is None else check_integer("min_count", estimator.min_count, 1),
        solver=solver,
        search=Search(cv=estimator.cv, scoring=estimator.scoring, groups=groups, n_jobs=estimator.n_jobs),
    )
    if groups is not None and not options.needs_folds:
        raise ValueError("groups is for cross-validation, but lam is given; leave one of them out")
    return options


def _listed_for_pairs(position: int, pair_knots: Mapping[Positions, tuple[SideKnots, ...]]) -> tuple[float, ...]:
    sides = (sides[pair.index(position)] for pair, sides in pair_knots.items() if position in pair)
    return tuple(sorted({knot for side in sides if isinstance(side, np.ndarray) for knot in side.tolist()}))
