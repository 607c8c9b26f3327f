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

WORK_PER_CALL = 200_000  # in stored entries, before a kernel reports back

_PATIENCE = 8  # certificates that show a stall
_PATIENCE_IF_PERFECT = 4
_LEAST_GAIN = 1e-3  # of the target, between routine certificates
_LEAST_PACE = 0.1  # of the bracket, were the present gains to go on for the whole budget
_UNINFORMATIVE_GAP = 0.1  # relative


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
    deadline: float = math.inf  # on the clock of `started`


class _Progress:
    """The bracket between the best bounds so far, and two signs of a stall."""

    def __init__(self) -> None:
        self.lowest_primal, self.highest_dual = math.inf, -math.inf
        self.routine_bracket, self.routine_epoch = math.inf, 0
        self.forgive()

    def forgive(self) -> None:
        self.milestone, self.disappointments, self.idle_checks = math.inf, 0, 0

    @property
    def stalls(self) -> int:
        return max(self.disappointments, self.idle_checks)

    def note(self, primal: float, dual: float, gap: float, expected: bool) -> None:
        """A certificate that was `expected` to pass should at least halve the gap."""
        self.lowest_primal, self.highest_dual = min(self.lowest_primal, primal), max(self.highest_dual, dual)
        if gap < self.milestone / 2:
            self.milestone, self.disappointments = gap, 0
        elif expected:
            self.disappointments += 1

    def note_routine(self, epoch: int, max_epochs: int, target: float) -> None:
        """One taken after a long silence should narrow the bracket, at a pace that can lead somewhere."""
        bracket = self.lowest_primal - self.highest_dual
        needed = max(_LEAST_GAIN * target, _LEAST_PACE * bracket * (epoch - self.routine_epoch) / max(max_epochs, 1))
        self.idle_checks = 0 if self.routine_bracket - bracket > needed else self.idle_checks + 1
        self.routine_bracket, self.routine_epoch = bracket, epoch


class Monitor:
    """Drivers report their epochs and certificates here, and stop once there is an `outcome`.

    The `observer` sees every record and may ask to stop.
    """

    def __init__(self, problem: Problem, budget: Budget, started: float, observer: Observer | None = None) -> None:
        self.problem, self.budget, self.started, self.observer = problem, budget, started, observer
        self.every_epoch = observer is not None or budget.tol == 0  # someone wants the whole curve
        self.epoch = 0
        self.history: list[Record] = []
        self.outcome: Outcome | None = None
        self.algorithms: list[str] = []
        self.last: Certificate
        self.best: Certificate
        self._progress = _Progress()

    def begin(self, algorithm: str) -> None:
        """A new algorithm takes over, with a clean record of stalls."""
        if algorithm not in self.algorithms:
            self.algorithms.append(algorithm)
        self._progress.forgive()
        if self.outcome is Outcome.STALLED:
            self.outcome = None

    def for_part(self, problem: Problem, tol: float, most_epochs: int) -> "Monitor":
        """A monitor for a smaller problem, within what is left of the budget. The caller adds its epochs here."""
        epochs = min(most_epochs, self.budget.max_epochs - self.epoch)
        return Monitor(problem, Budget(tol, epochs, self.budget.deadline), self.started)

    @property
    def unfinished(self) -> bool:
        """Whether another algorithm may still have a turn."""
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
        return 1 if self.every_epoch else min(WORK_PER_CALL // epoch_work + 1, self.budget.max_epochs - self.epoch)

    @property
    def due(self) -> bool:
        """Whether a certificate is needed now, whatever the driver's own estimate says."""
        return self.every_epoch or self._spent_budget() is not None

    def _spent_budget(self) -> Outcome | None:
        check_still_wanted()
        if self.epoch >= self.budget.max_epochs:
            return Outcome.MAX_EPOCHS
        return Outcome.MAX_TIME if time.perf_counter() >= self.budget.deadline else None

    def record(self, certificate: Certificate, expected: bool = False, routine: bool = False) -> bool:
        """Return whether to stop. The driver may have `expected` it to pass, or taken it as a `routine` check."""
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
        """A last resort, for perfect fits: their relative gap means nothing, but it may yet come right."""
        hopeless = self.last.dual == 0 or self._progress.stalls >= _PATIENCE_IF_PERFECT
        return self.budget.tol > 0 and hopeless and self.problem.is_perfect(self.best, self.budget.tol)

    def _dead_end(self, certificate: Certificate, routine: bool) -> Outcome | None:
        if math.isnan(certificate.primal):
            return Outcome.STALLED
        if self.budget.tol == 0:
            return None
        if routine and separating_columns(self.problem, certificate.model) is not None:
            return Outcome.SEPARABLE
        return Outcome.STALLED if self._progress.stalls >= _PATIENCE else None

    def conclude(self, prefer_last: bool) -> Certificate:
        """Choose the answer, and end the history with it."""
        usable = self.outcome is not Outcome.STALLED and self.last.gap < math.inf
        answer = self.last if prefer_last and usable else self.best
        if answer is not self.last:
            self.history.append(self._entry(answer))
        return answer

    def _entry(self, certificate: Certificate) -> Record:
        """Rounding can put the dual above the primal; it is clamped, so that no reported gap is negative."""
        primal = certificate.primal
        return Record(self.epoch, time.perf_counter() - self.started, primal, min(certificate.dual, primal))


def _better(new: Certificate, old: Certificate) -> bool:
    """The smaller gap wins. While neither gap proves much, the lower objective does."""
    if min(new.relative_gap, old.relative_gap) > _UNINFORMATIVE_GAP and new.gap < math.inf:
        return new.primal <= old.primal
    return new.gap <= old.gap
