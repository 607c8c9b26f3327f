"""Two remedies for the slow end of accelerated SDCA on a loss with a kink.

Nearly equal rows with different targets undo each other's steps. Their alphas take hundreds of epochs to reach their
bounds, and each of their steps perturbs all the other scores. The first remedy gives these unconverged rows shorter
steps, and many more of them.

With a kink, the gap is linear in the oscillation that remains, not quadratic. So the second remedy also tries a
certificate for the weighted mean of the latest models, sum_k k w_k / sum_k k.
"""

import numpy as np

from ..._utils.types import Array
from ...problem.blocks import Block
from ._iterate import Iterate
from ._order import RowOrder
from ._sweeper import Sweeper

FIRST_EPOCH = 30  # the remedies start after this many epochs
_UNCONVERGED_SHARE = 1 / 200  # rows are singled out only if this share of them, or less, makes half of all the movement
_FEWEST_UNCONVERGED = 8  # rows that are singled out together, if that many have moved
_EXTRA_SWEEPS = 16  # over those rows, before each call to the ordinary sweeper
_LIPSCHITZ_FACTOR = 3  # their Lipschitz constants are multiplied by this, which shortens their steps
_FEWEST_MODELS = 4  # for a mean that is worth a certificate


def _few_that_moved_most(movement: Array) -> Array:
    """Return the rows that made half of all the movement, and as many of the next; or none, if they are not few."""
    most = int(_UNCONVERGED_SHARE * len(movement))
    top = np.argpartition(-movement, 2 * most)[: 2 * most]
    top = top[np.argsort(-movement[top], kind="stable")]
    count = int(np.searchsorted(movement[top].cumsum(), movement.sum() / 2)) + 1
    if count > most:
        return np.empty(0, np.intp)
    top = top[: max(2 * count, _FEWEST_UNCONVERGED)]
    return top[movement[top] > 0]


class Endgame:
    """The unconverged rows and the mean model, for one window between two tunings of the step sizes."""

    def __init__(self, block: Block, alpha: Array, iterate: Iterate, seed: int) -> None:
        self.block = block
        self.alpha = alpha
        self.iterate = iterate
        self.seed = seed
        self.unconverged = np.empty(0, np.intp)
        self.model_sum: Array | None = None
        self.total_weight = self.n_models = 0

    def begin_window(self, movement: Array, lipschitz: Array) -> None:
        """Choose the unconverged rows by their movement in the last window. Both arguments are changed in place."""
        still_moving = self.unconverged[movement[self.unconverged] > movement.mean()]
        movement[self.unconverged] = 0
        self.unconverged = np.union1d(still_moving, _few_that_moved_most(movement))
        self.model_sum = None
        self.total_weight = self.n_models = 0
        if len(self.unconverged):
            lipschitz[self.unconverged] *= _LIPSCHITZ_FACTOR
            rows = RowOrder(self.block, self.seed, False, self.unconverged.copy())
            self.sweeper = Sweeper(self.block, self.alpha, self.iterate, rows, 0.0)
            self.sweeper.set_lipschitz(lipschitz)

    def before_sweeps(self) -> None:
        """Give the unconverged rows their extra steps."""
        if len(self.unconverged):
            self.sweeper.run(_EXTRA_SWEEPS * len(self.unconverged), -np.inf)

    def note_model(self) -> None:
        """Add the present model to the mean. The k-th model of the window has the weight k."""
        self.n_models += 1
        self.total_weight += self.n_models
        weighted = self.n_models * self.iterate.model()
        if self.model_sum is None:
            self.model_sum = weighted
        else:
            self.model_sum += weighted

    def mean_model(self) -> Array | None:
        """Return the weighted mean of the window's models, or None while they are too few."""
        if self.model_sum is None or self.n_models < _FEWEST_MODELS:
            return None
        return self.model_sum / self.total_weight
