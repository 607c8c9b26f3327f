"""The one stopping rule, and the record of a run."""

import math
import time
from collections.abc import Callable

from ..stopping import Record
from .problem import Certificate

FINEST_TOL = 1e-15  # P and D themselves carry this much rounding
WORK_PER_CALL = 200_000  # in stored entries
_PATIENCE = 8  # certificates that show a stall


class _Progress:
    """The best bounds so far, and the signs of a stall."""

    def __init__(self) -> None:
        self.lowest_primal, self.highest_dual, self.width = math.inf, -math.inf, math.inf
        self.forgive()

    def forgive(self) -> None:
        self.milestone, self.failed, self.idle = math.inf, 0, 0

    def count_stalls(self, certificate: Certificate, expected: bool, routine: bool, least_gain: float) -> int:
        """Two kinds of certificate count: one that the driver `expected` to pass but that does not halve the gap, and
        a `routine` one, taken after a long silence, that improves neither bound."""
        self.lowest_primal = min(self.lowest_primal, certificate.primal)
        self.highest_dual = max(self.highest_dual, certificate.dual)
        if certificate.gap < self.milestone / 2:
            self.milestone, self.failed = certificate.gap, 0
        elif expected:
            self.failed += 1
        if routine:
            before, self.width = self.width, self.lowest_primal - self.highest_dual
            self.idle = 0 if before - self.width > least_gain else self.idle + 1
        return max(self.failed, self.idle)


class Monitor:
    """Drivers report their epochs and certificates here, and stop when `reason` is set.

    `observe` sees every record and may ask to stop.
    """

    def __init__(
        self,
        tol: float,
        floor: float,
        max_epochs: int,
        max_time: float | None,
        started: float,
        observe: Callable[[Record], bool] | None,
    ) -> None:
        self.tol, self.floor, self.max_epochs, self.started, self.observe = tol, floor, max_epochs, started, observe
        self.deadline = math.inf if max_time is None else started + max_time
        self.every_epoch = observe is not None or tol == 0  # someone wants the whole curve
        self.epoch = 0
        self.history: list[Record] = []
        self.reason: str | None = None
        self.algorithms: list[str] = []
        self.last: Certificate
        self.best: Certificate
        self._progress = _Progress()

    def begin(self, algorithm: str) -> None:
        """A new algorithm takes over, with a clean record of stalls."""
        if self.algorithms[-1:] != [algorithm]:
            self.algorithms.append(algorithm)
        self._progress.forgive()
        if self.reason == "stalled":
            self.reason = None

    @property
    def target(self) -> float:
        """The gap that would pass, judged by the lowest objective so far."""
        return self.allowed(self._progress.lowest_primal)

    def stride(self, epoch_work: int) -> int:
        """How many epochs a kernel may run before it reports back."""
        return 1 if self.every_epoch else min(WORK_PER_CALL // epoch_work + 1, self.max_epochs - self.epoch)

    @property
    def out_of_budget(self) -> bool:
        return self.epoch >= self.max_epochs or time.perf_counter() >= self.deadline

    @property
    def due(self) -> bool:
        """Whether a certificate is needed now, whatever the driver's own estimate says."""
        return self.every_epoch or self.out_of_budget

    def allowed(self, primal: float) -> float:
        return max(self.tol, FINEST_TOL) * primal if self.tol else -math.inf

    def record(self, certificate: Certificate, expected: bool = False, routine: bool = False) -> bool:
        """Return whether to stop."""
        gap = certificate.gap
        if not self.history or _better(certificate, self.best):
            self.best = certificate
        self.last = certificate
        self.history.append(self._entry(certificate))
        stop_asked = self.observe is not None and self.observe(self.history[-1])

        stalls = self._progress.count_stalls(certificate, expected, routine, 1e-3 * self.target) if self.tol else 0
        # The floor is for perfect fits, and a last resort: a separable problem can have its whole objective below it.
        perfect = max(self.best.gap, self.best.mean_loss) <= self.floor
        at_floor = self.tol > 0 and perfect and (certificate.dual == 0 or stalls >= 4)
        if gap <= self.allowed(certificate.primal) < math.inf or at_floor:
            self.best = self.last = self.best if at_floor else certificate
            self.reason = "converged" if self.tol >= FINEST_TOL else "stalled"
        elif stop_asked:
            self.reason = "callback"
        elif self.out_of_budget:
            self.reason = "max_epochs" if self.epoch >= self.max_epochs else "max_time"
        elif stalls >= _PATIENCE or math.isnan(certificate.primal):
            self.reason = "stalled"
        return self.reason is not None

    def conclude(self, prefer_last: bool) -> Certificate:
        """Choose the answer, and end the history with it."""
        answer = self.last if prefer_last and self.reason != "stalled" and self.last.gap < math.inf else self.best
        if self._entry(answer)[2:] != self.history[-1][2:]:
            self.history.append(self._entry(answer))
        return answer

    def _entry(self, certificate: Certificate) -> Record:
        primal = certificate.primal
        return Record(self.epoch, time.perf_counter() - self.started, primal, min(certificate.dual, primal))

    def complaint(self, answer: Certificate, algorithm: str) -> str | None:
        """The text of the ConvergenceWarning, if one is due."""
        if self.reason in ("converged", "callback"):
            return None
        advice = {
            "max_epochs": f"max_epochs={self.max_epochs} ran out; raise max_epochs or tol",
            "max_time": "max_time ran out; raise max_time or tol",
            "stalled": "the gap has stopped falling, as it does when float64 cannot certify the tolerance; "
            "raise tol or lam, or centre and rescale y and the largest columns of X",
        }[str(self.reason)]
        if algorithm in ("sdca", "pegasos"):
            advice += ", or try algorithm='auto'"
        gap = f"The relative duality gap is {answer.relative_gap:.2g} after {self.epoch} epochs"
        return f"{gap} (tol={self.tol:g}): {advice}."


def _better(new: Certificate, old: Certificate) -> bool:
    """The smaller gap wins. While neither gap proves much, the lower objective does."""
    if min(new.relative_gap, old.relative_gap) > 0.1 and new.gap < math.inf:
        return new.primal <= old.primal
    return new.gap <= old.gap
