"""Chooses the penalty by cross-validation, leaning on a prior until the data overrules it.

The prior's centre is the lam at which the columns together explain about as much as is left over: d / n on
standardised columns with the squared loss. The choice minimises

    the held-out loss of all n rows, as a negative log-likelihood  +  PRIOR_WEIGHT |log(lam / centre)|

The first term grows with n and the second does not. Nor does it grow fast, so clear evidence can take lam to 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ._fitting import Fitting
from ._folds import Folds
from ._grid import Grid, read_grid, read_points
from ._options import Options
from ._path_fitting import solve_points
from ._progress import Counter
from ._scoring import OWN_LOSS, Scorer
from ._types import Array
from .inputs.features import Features
from .inputs.targets import are_counts
from .path import CrossValidatedPath, _column_scales
from .solution import Solution

PRIOR_WEIGHT = 1.0  # a change of lam by a factor of e must gain this much in log-likelihood
_FIRST_DECADES, _DEFAULT_COUNT = (1.5, -3.0), 19  # of the first grid, about the centre
_EXTENSION = np.geomspace(10**0.5, 1e4, 8)
_MOST_EXTENSIONS_UP, _MOST_EXTENSIONS_DOWN = 1, 3  # and then 0
_LAM_SHARES_WITH_L1 = (1.0, 0.1, 0.01)  # l1 takes over some of the shrinking


class Search(NamedTuple):
    lams: Any
    l1s: Any
    cv: Any
    scoring: Any
    groups: Any
    n_jobs: int | None


class _Trials(NamedTuple):
    """Points of a path, each fitted on all the rows and scored on the folds."""

    solutions: list[Solution]
    scores: Array

    def __add__(self, other: "_Trials") -> "_Trials":  # type: ignore[override]
        return _Trials(self.solutions + other.solutions, np.hstack([self.scores, other.scores]))


def _rows_worth(weights: Array) -> float:
    """Where they are not counts, their evenness says how many rows they are worth (Kish)."""
    return float(weights.sum() if are_counts(weights) else 1 / np.square(weights / weights.sum()).sum())


class Tuner:
    def __init__(self, options: Options, X: Any, features: Features, y: Any, weights: Any, offset: Any, search: Search):
        self.search, self.fitting = search, Fitting(options, features, y, weights, offset)
        self.folds = Folds(self.fitting, X, features, y, weights, offset, search.cv, search.groups, choose_folds=True)
        given = self.folds.weights
        self.n = len(self.folds.y) if given is None else _rows_worth(given)
        data, factors = self.fitting.data, self.fitting.pose(1.0, 0.0).penalty.l2_by_feature()
        sizes = np.divide(data.column_variances, factors, out=np.zeros(data.n_features), where=np.greater(factors, 0))
        self.centre = (float(sizes.sum()) / data.score_per_alpha or 1.0) / self.n
        self.scorer: Scorer | None = None

    def run(self) -> CrossValidatedPath:
        search, fitting = self.search, self.fitting
        lams = read_points("lams", _DEFAULT_COUNT if search.lams is None else search.lams)
        with Counter(0, fitting.options.verbose) as self.counter:
            if isinstance(lams, int):
                trials = self._along_lam(lams)
                lams = self._best(trials).lam * np.array(_LAM_SHARES_WITH_L1)
            elif search.l1s is None:
                trials = self._try_lams(np.sort(lams)[::-1])
            if search.l1s is not None:
                trials = min(map(self._along_l1, np.unique(lams)[::-1]), key=lambda each: self._costs(each).min())
        chosen = int(self._costs(trials).argmin())
        solution = trials.solutions[chosen]
        # Only the chosen point's troubles and advice concern the user.
        fitting.lam, fitting.penalty = solution.lam, fitting.penalty.with_strength(solution.lam, solution.l1)
        refit = fitting.solve(solution)
        trials.solutions[chosen] = solution if solution.converged and refit.n_epochs == 0 else refit
        lams = np.array([each.lam for each in trials.solutions])
        return CrossValidatedPath(
            lams=lams, solutions=trials.solutions, scores=trials.scores, _scales=_column_scales(fitting), _chosen=chosen
        )

    def _along_lam(self, count: int) -> _Trials:
        """The grid grows while the best value is at its edge."""
        trials = self._try_lams(
            self.centre * np.logspace(*_FIRST_DECADES, count) if count > 1 else np.array([self.centre])
        )
        for _ in range(_MOST_EXTENSIONS_UP):
            if self._best(trials) is trials.solutions[0] and self._gains_at(trials, 0, 1):
                trials = self._try_lams(trials.solutions[0].lam * _EXTENSION[::-1]) + trials
        for number in range(_MOST_EXTENSIONS_DOWN + 1):
            if self._best(trials) is not trials.solutions[-1]:
                break
            lams = trials.solutions[-1].lam / _EXTENSION if number < _MOST_EXTENSIONS_DOWN else np.zeros(1)
            if not self.fitting.can_take(lams):
                break
            trials += self._try_lams(lams)
        return trials

    def _gains_at(self, trials: _Trials, edge: int, inner: int) -> bool:
        return len(trials.solutions) == 1 or bool(self._costs(trials)[edge] < self._costs(trials)[inner])

    def _along_l1(self, lam: float) -> _Trials:
        points = read_points("l1s", self.search.l1s)
        count = points if isinstance(points, int) else len(points)
        grid = read_grid(self.fitting, np.full(count, lam), points)
        if isinstance(points, int):
            grid = grid._replace(lams=np.append(grid.lams, lam), l1s=np.append(grid.l1s, 0.0))
        return self._try(grid)

    def _try_lams(self, lams: Array) -> _Trials:
        return self._try(Grid(lams, np.full(len(lams), self.fitting.options.l1)))

    def _try(self, grid: Grid) -> _Trials:
        fitting, folds, advance = self.fitting, self.folds, self.counter.advance
        self.counter.extend(len(grid.lams) * (len(folds.splits) + 1))
        solutions = solve_points(fitting, grid.lams, grid.l1s, advance, grid.first, quiet=True)
        self.scorer = self.scorer or folds.scorer(
            OWN_LOSS if self.search.scoring is None else self.search.scoring, solutions[0]
        )
        return _Trials(
            solutions, folds.scores(self.scorer, grid.lams, grid.l1s, advance, self.search.n_jobs, quiet=True)
        )

    def _best(self, trials: _Trials) -> Solution:
        return trials.solutions[int(self._costs(trials).argmin())]

    def _costs(self, trials: _Trials) -> Array:
        """Lower is better. The prior applies to the default score alone, which is the only one in known units."""
        shares = self.folds.held_out_shares()
        means = np.nan_to_num(shares[shares > 0] @ trials.scores[shares > 0], nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(means).any():
            raise ValueError(
                "scoring is undefined on some fold of cv for every penalty; use larger or stratified folds"
            )
        lams = np.array([solution.lam for solution in trials.solutions])
        unfinished = np.array([solution.lam == 0 and not solution.converged for solution in trials.solutions])
        if self.search.scoring is not None:
            return np.where(unfinished & ~unfinished.all(), np.inf, -means)
        least = lams.min(initial=self.centre, where=lams > 0)  # 0 is no further away than the smallest lam tried
        prior = PRIOR_WEIGHT * abs(np.log(np.maximum(lams, least) / self.centre))
        costs = self.n * self._log_likelihood_loss(-means) + prior
        return np.where(unfinished & ~unfinished.all(), np.inf, costs)

    def _log_likelihood_loss(self, losses: Array) -> Array:
        """A regression's dispersion is unknown. At its best value, the logarithm of the mean loss is what remains."""
        if self.fitting.loss.task != "regression":
            return losses
        return np.log(np.maximum(losses, math.ulp(0.0))) * (0.5 if self.fitting.data.loss.gamma else 1.0)
