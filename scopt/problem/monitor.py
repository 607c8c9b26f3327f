"""Watches a run: it applies the stopping rule and the budgets, notices stalls, and keeps the history."""

import math
import time
from enum import Enum, auto
from typing import NamedTuple

from .._utils.progress import Observer
from .._utils.threads import check_still_wanted
from ..stopping import Record
from .problem import Certificate, Problem
from .separation import separating_columns
from .stopping_rule import FINEST_TOL, allowed_gap

WORK_PER_CALL = 200_000  # the number of stored entries that a kernel works through before it reports back

_PATIENCE = 8  # a run has stalled after this many certificates without progress
_PATIENCE_IF_PERFECT = 4  # after this many, it is tested for a perfect fit
_LEAST_GAIN = 1e-3  # between routine certificates, the bracket must narrow by this share of the target gap
_LEAST_PACE = 0.1  # it must also narrow at a rate that would remove this share of it over the whole budget
_UNINFORMATIVE_GAP = 0.1  # a relative gap above this says little about which of two models is better


class Outcome(Enum):
    CONVERGED = auto()
    CALLBACK = auto()
    MAX_EPOCHS = auto()
    MAX_TIME = auto()
    STALLED = auto()
    SEPARABLE = auto()


class Budget(NamedTuple):
    tol: float
    max_epochs: int
    deadline: float = math.inf  # a reading of `time.perf_counter`


class _Progress:
    """Tracks the bracket, which is the lowest P minus the highest D so far, and counts two signs of a stall.

    `failed_checks` counts the certificates that were expected to pass since the gap last halved. `idle_checks` counts
    the consecutive routine certificates that hardly narrowed the bracket.
    """

    def __init__(self) -> None:
        self.lowest_primal, self.highest_dual = math.inf, -math.inf
        self.routine_bracket, self.routine_epoch = math.inf, 0
        self.reset_stalls()

    def reset_stalls(self) -> None:
        self.reference_gap = math.inf
        self.failed_checks = 0
        self.idle_checks = 0

    @property
    def stalls(self) -> int:
        return max(self.failed_checks, self.idle_checks)

    def note(self, primal: float, dual: float, gap: float, expected: bool) -> None:
        """Update the bounds. A certificate that was `expected` to pass fails unless it halves the reference gap."""
        self.lowest_primal, self.highest_dual = min(self.lowest_primal, primal), max(self.highest_dual, dual)
        if gap < self.reference_gap / 2:
            self.reference_gap = gap
            self.failed_checks = 0
        elif expected:
            self.failed_checks += 1

    def note_routine(self, epoch: int, max_epochs: int, target: float) -> None:
        """Count a routine certificate as idle unless the bracket has narrowed fast enough since the last one."""
        bracket = self.lowest_primal - self.highest_dual
        needed = max(_LEAST_GAIN * target, _LEAST_PACE * bracket * (epoch - self.routine_epoch) / max(max_epochs, 1))
        if self.routine_bracket - bracket > needed:
            self.idle_checks = 0
        else:
            self.idle_checks += 1
        self.routine_bracket, self.routine_epoch = bracket, epoch


class Monitor:
    """Drivers report their epochs and certificates here, and stop once there is an `outcome`.

    The `observer` sees every record and may ask to stop.
    """

    def __init__(self, problem: Problem, budget: Budget, started: float, observer: Observer | None = None) -> None:
        self.problem = problem
        self.budget = budget
        self.started = started
        self.observer = observer
        self.every_epoch = observer is not None or budget.tol == 0  # the user wants a record of each epoch
        self.epoch = 0
        self.history: list[Record] = []
        self.outcome: Outcome | None = None
        self.algorithms: list[str] = []
        self.last: Certificate
        self.best: Certificate
        self._progress = _Progress()

    def begin(self, algorithm: str) -> None:
        """Note that a new algorithm takes over. The stalls of the previous one do not count against it."""
        if algorithm not in self.algorithms:
            self.algorithms.append(algorithm)
        self._progress.reset_stalls()
        if self.outcome is Outcome.STALLED:
            self.outcome = None

    def restart(self, problem: Problem) -> None:
        """Go on with another problem, in what is left of the budget. The bounds so far do not hold for it."""
        self.problem, self.outcome, self.history, self._progress = problem, None, [], _Progress()

    def for_part(self, problem: Problem, tol: float, most_epochs: int) -> "Monitor":
        """A monitor for a smaller problem, within what is left of the budget. The caller adds its epochs here."""
        epochs = min(most_epochs, self.budget.max_epochs - self.epoch)
        return Monitor(problem, Budget(tol, epochs, self.budget.deadline), self.started)

    @property
    def unfinished(self) -> bool:
        """Whether another algorithm may still take over."""
        return self.outcome in (None, Outcome.STALLED)

    def allowed(self, primal: float) -> float:
        """The gap that passes at this objective."""
        return allowed_gap(self.budget.tol, primal)

    @property
    def target(self) -> float:
        """The gap that would pass, judged by the lowest objective so far."""
        return self.allowed(self._progress.lowest_primal)

    def stride(self, epoch_work: int) -> int:
        """How many epochs a kernel may run before it reports back."""
        if self.every_epoch:
            return 1
        return min(WORK_PER_CALL // epoch_work + 1, self.budget.max_epochs - self.epoch)

    @property
    def due(self) -> bool:
        """Whether a certificate is needed now, whatever the driver's own estimate says."""
        return self.every_epoch or self._spent_budget() is not None

    def _spent_budget(self) -> Outcome | None:
        check_still_wanted()
        if self.epoch >= self.budget.max_epochs:
            return Outcome.MAX_EPOCHS
        if time.perf_counter() >= self.budget.deadline:
            return Outcome.MAX_TIME
        return None

    def record(self, certificate: Certificate, expected: bool = False, routine: bool = False) -> bool:
        """Record a certificate, and return whether to stop.

        The driver says whether it `expected` the certificate to pass, and whether it took it only as a `routine` check.
        """
        primal, gap = certificate.primal, certificate.gap
        if not self.history or _better(certificate, self.best):
            self.best = certificate
        self.last = certificate
        self.history.append(self._entry(certificate))
        stop_asked = self.observer is not None and self.observer(self.history[-1])

        self._progress.note(primal, certificate.dual, gap, expected)
        if routine:
            self._progress.note_routine(self.epoch, self.budget.max_epochs, self.target)

        if gap <= self.allowed(primal) < math.inf:
            self._accept(certificate)
        elif self._is_at_rounding_floor():
            self._accept(self.best)
        elif stop_asked:
            self.outcome = Outcome.CALLBACK
        else:
            self.outcome = self._spent_budget() or self._dead_end(certificate, routine)
        return self.outcome is not None

    def _accept(self, certificate: Certificate) -> None:
        self.best = self.last = certificate
        self.outcome = Outcome.CONVERGED if self.budget.tol >= FINEST_TOL else Outcome.STALLED

    def _is_at_rounding_floor(self) -> bool:
        """Whether to accept the best model as a perfect fit, whose relative gap cannot be certified.

        This is a last resort. While the dual is not 0 and the run still makes progress, the usual rule may yet be met.
        """
        is_stalled = self._progress.stalls >= _PATIENCE_IF_PERFECT
        if self.budget.tol == 0 or not (is_stalled or self.last.dual == 0):
            return False
        is_negligible = is_stalled and self.best.primal <= self.problem.negligible_objective
        if is_negligible and self.best.relative_gap > _UNINFORMATIVE_GAP:
            return True
        return self.problem.is_perfect(self.best, self.budget.tol)

    def _dead_end(self, certificate: Certificate, routine: bool) -> Outcome | None:
        """Return the reason why more epochs would not help, or None if they may."""
        if math.isnan(certificate.primal):
            return Outcome.STALLED
        if self.budget.tol == 0:
            return None
        if routine and separating_columns(self.problem, certificate.model) is not None:
            return Outcome.SEPARABLE
        if self._progress.stalls >= _PATIENCE:
            return Outcome.STALLED
        return None

    def conclude(self, prefer_last: bool) -> Certificate:
        """Choose the answer, and end the history with it."""
        usable = self.outcome is not Outcome.STALLED and self.last.gap < math.inf
        if prefer_last and usable:
            return self.last
        if self.best is not self.last:
            self.history.append(self._entry(self.best))
        return self.best

    def _entry(self, certificate: Certificate) -> Record:
        """Make a record for the history. D is capped at P, so that rounding never shows as a negative gap."""
        primal = certificate.primal
        return Record(self.epoch, time.perf_counter() - self.started, primal, min(certificate.dual, primal))


def _better(new: Certificate, old: Certificate) -> bool:
    """Whether `new` is at least as good as `old`: by its gap, or by its objective while both gaps are large."""
    if _UNINFORMATIVE_GAP < new.relative_gap < math.inf and old.relative_gap > _UNINFORMATIVE_GAP:
        return new.primal <= old.primal
    return new.gap <= old.gap
