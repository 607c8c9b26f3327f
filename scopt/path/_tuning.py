"""Searches for the penalty that the tuning rule prefers, and fits all the rows with it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._fit import single
from .._fit.sample import Sample
from .._fit.setup import Setup
from .._utils.checks import ignoring_underflow
from .._utils.progress import Counter
from .._utils.types import Array
from ..algorithms.interface import Start
from ..solution import Solution
from ._fitting import column_scales, fit_grid
from ._folds import Folds, Search, set_up_folds
from ._grid import Grid, read_grid, read_points
from ._prior import Prior, make_prior
from ._results import CrossValidatedPath

_DEFAULT_COUNT = 19
_FIRST_DECADES = 1.5, -3.0  # the ends of the first grid, in powers of ten about the prior's centre
_EXTENSION = np.geomspace(10**0.5, 1e4, 8)
_MOST_EXTENSIONS_DOWN = 3  # after which lam = 0 is tried
_LAM_SHARES_WITH_L1 = np.array([1.0, 0.1, 0.01])  # of the best lam without l1, which takes over some of the shrinking


class Ladder(NamedTuple):
    """The values of lam that a search tries."""

    first: Array  # as multiples of the prior's centre, from the largest to the smallest
    extension: Array  # the factors by which the grid grows beyond its edge


class _Trials(NamedTuple):
    """Points of a path, each fitted on all the rows and scored on the folds."""

    solutions: list[Solution]
    scores: Array

    @property
    def lams(self) -> Array:
        return np.array([solution.lam for solution in self.solutions])

    def then(self, later: "_Trials") -> "_Trials":
        return _Trials(self.solutions + later.solutions, np.hstack([self.scores, later.scores]))


@ignoring_underflow
def tune(setup: Setup, sample: Sample, search: Search) -> CrossValidatedPath:
    """Return the path that was searched, with the choice as its `best_solution`."""
    folds = set_up_folds(setup, sample, search)
    return Tuner(setup, folds, make_prior(setup, sample, folds.wild), search).tune()


class Tuner:
    """The fits on all the rows begin at the `start`, if there is one.

    The search fits them as `folds.whole` says, which may have a looser tolerance than the `setup` of the chosen point.
    """

    def __init__(self, setup: Setup, folds: Folds, prior: Prior, search: Search, start: Start | None = None) -> None:
        self.setup, self.folds, self.prior, self.search, self.start = setup, folds, prior, search, start

    def tune(self, ladder: Ladder | None = None) -> CrossValidatedPath:
        """Search on this ladder, or as the user's options say."""
        setup, folds = self.setup, self.folds
        with Counter(0, setup.options.verbose) as self.counter:
            trials = self._search_all() if ladder is None else self._climb(ladder)
        chosen = self.best(trials)
        folds.scorer.warn_if_indifferent(folds.mean_scores(trials.scores), trials.solutions, folds.sample)

        solutions = trials.solutions
        solutions[chosen] = self._solve_again(solutions[chosen])
        return CrossValidatedPath(
            lams=trials.lams,
            solutions=solutions,
            scores=trials.scores,
            weight_kind=folds.sample.observations.kind,
            _scales=column_scales(setup),
            _chosen=chosen,
        )

    def _solve_again(self, chosen: Solution) -> Solution:
        """The search is silent. Only the chosen point's troubles concern the user, so it is solved once more."""
        problem, hessian = self.setup.pose(chosen.lam, chosen.l1), None if self.start is None else self.start.hessian
        again = single.solve(self.setup, chosen, problem=problem, hessian=hessian)
        if again.n_epochs > 0 or not chosen.converged:
            return again
        return chosen if chosen.tol == again.tol else replace(again, algorithm=chosen.algorithm)

    def _search_all(self) -> _Trials:
        lams = read_points("lams", _DEFAULT_COUNT if self.search.lams is None else self.search.lams)
        if self.search.l1s is None:
            return self._search_lam(lams) if isinstance(lams, int) else self._try_lams(np.sort(lams)[::-1])
        if isinstance(lams, int):
            without_l1 = self._search_lam(lams)
            lams = without_l1.lams[self.best(without_l1)] * _LAM_SHARES_WITH_L1
        paths = (self._search_l1(lam) for lam in np.unique(lams)[::-1])
        return min(paths, key=lambda trials: self._costs(trials).min())

    def _search_lam(self, count: int) -> _Trials:
        return self._climb(Ladder(np.logspace(*_FIRST_DECADES, count) if count > 1 else np.ones(1), _EXTENSION))

    def _climb(self, ladder: Ladder) -> _Trials:
        """Start with a grid about the prior's centre, and extend it while the best value is at an edge."""
        trials = self._try_lams(self.prior.centre * ladder.first)
        costs = self._costs(trials)
        if len(costs) == 1 or (costs.argmin() == 0 and costs[0] < costs[1]):
            trials = self._try_lams(trials.lams[0] * ladder.extension[::-1]).then(trials)
        for _ in range(_MOST_EXTENSIONS_DOWN):
            if not (self._smallest_is_best(trials) or self._gains_are_growing(trials)):
                return trials
            trials = trials.then(self._try_lams(trials.lams[-1] / ladder.extension))
        if self._smallest_is_best(trials) and not self.setup.needs_l2:
            trials = trials.then(self._try_lams(np.zeros(1)))
        return trials

    def _search_l1(self, lam: float) -> _Trials:
        points = read_points("l1s", self.search.l1s)
        if not isinstance(points, int):
            return self._try(read_grid(self.setup, np.full(len(points), lam), points))
        grid = read_grid(self.setup, np.full(points, lam), points)
        return self._try(grid._replace(lams=np.append(grid.lams, lam), l1s=np.append(grid.l1s, 0.0)))

    def _try_lams(self, lams: Array) -> _Trials:
        return self._try(Grid(lams, np.full(len(lams), self.setup.options.l1), self.start))

    def _try(self, grid: Grid) -> _Trials:
        self.counter.extend(len(grid.lams) * (len(self.folds.each) + 1))
        solutions = fit_grid(self.folds.whole, grid, self.counter).solutions
        return _Trials(solutions, self.folds.scores(grid, self.counter, report=False))

    def _smallest_is_best(self, trials: _Trials) -> bool:
        return self.best(trials) == len(trials.solutions) - 1

    def _gains_are_growing(self, trials: _Trials) -> bool:
        """Whether the last steps down have each gained more than the one before. The gains shrink once lam is small for
        every direction that matters, so there is then a signal which the grid has not reached, however weak they
        are."""
        if len(trials.solutions) < 4:
            return False
        with np.errstate(invalid="ignore"):
            gains = np.diff(self.folds.mean_scores(trials.scores[:, -4:]))
        return bool(0 < gains[0] < gains[1] < gains[2])

    def best(self, trials: _Trials) -> int:
        return int(self._costs(trials).argmin())

    def _costs(self, trials: _Trials) -> Array:
        """Lower is better. The prior applies to the default score alone, which is the only one in known units."""
        means = np.nan_to_num(self.folds.mean_scores(trials.scores), nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(means).any():
            raise ValueError(
                "scoring is undefined on some fold of cv for every penalty; use larger or stratified folds"
            )
        costs = self.prior.costs(trials.lams, -means) if self.search.scoring is None else -means
        # Without a penalty there may be no optimum, so such a fit is chosen only if it converged or is all there is.
        unfinished = np.array([solution.lam == 0 and not solution.converged for solution in trials.solutions])
        return costs if unfinished.all() else np.where(unfinished, np.inf, costs)
