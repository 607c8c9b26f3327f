"""Two remedies for the slow end of accelerated SDCA on a loss with a kink.

Nearly equal rows with different targets undo each other's steps. They creep toward their bounds for hundreds of epochs,
and each step shakes all the other scores. Such restless rows get shorter steps, and many more of them. And since a kink
makes the gap linear in what shaking remains, the mean of the latest models is offered for a certificate too.
"""

import numpy as np

from ..._utils.types import Array
from ...problem.blocks import Block
from ._iterate import Iterate
from ._order import RowOrder
from ._sweeper import Sweeper

FIRST_EPOCH = 30
_RESTLESS_SHARE = 1 / 200  # of the rows, at most, that make half of all the movement
_EXTRA_SWEEPS, _CAUTION = 16, 3


def _few_that_moved_most(movement: Array) -> Array:
    """Those that made half of the movement and as many again, or none if they are not few."""
    most = int(_RESTLESS_SHARE * len(movement))
    top = np.argpartition(-movement, 2 * most)[: 2 * most]
    top = top[np.argsort(-movement[top], kind="stable")]
    count = int(np.searchsorted(movement[top].cumsum(), movement.sum() / 2)) + 1
    top = top[: 2 * max(count, 4) if count <= most else 0]
    return top[movement[top] > 0]


class Endgame:
    def __init__(self, block: Block, alpha: Array, iterate: Iterate, seed: int) -> None:
        self.block, self.alpha, self.iterate, self.seed = block, alpha, iterate, seed
        self.restless = np.empty(0, np.intp)
        self.total: Array | None = None
        self.weight = self.count = 0

    def begin_window(self, movement: Array, lipschitz: Array) -> None:
        """From each row's movement in the last window. The restless rows' `lipschitz` constants are raised in place."""
        still = self.restless[movement[self.restless] > movement.mean()]
        movement[self.restless] = 0
        self.restless, self.total = np.union1d(still, _few_that_moved_most(movement)), None
        self.weight = self.count = 0
        if len(self.restless):
            lipschitz[self.restless] *= _CAUTION
            rows = RowOrder(self.block, self.seed, False, self.restless.copy())
            self.sweeper = Sweeper(self.block, self.alpha, self.iterate, rows, 0.0)
            self.sweeper.set_lipschitz(lipschitz)

    def before_sweeps(self) -> None:
        if len(self.restless):
            self.sweeper.run(_EXTRA_SWEEPS * len(self.restless), -np.inf)

    def note_model(self) -> None:
        """Later models weigh more."""
        self.count += 1
        model = self.count * self.iterate.model()
        self.total, self.weight = model if self.total is None else self.total + model, self.weight + self.count

    def mean_model(self) -> Array | None:
        """None until there are several."""
        return self.total / self.weight if self.total is not None and self.count > 3 else None
