from collections.abc import Callable

from ..._utils.types import Array
from ...matrix.threads import Team
from ...problem.blocks import Block
from ._iterate import Iterate
from ._order import RowOrder

class Sweeper:
    step_multipliers: Callable[[], None] | None
    iterate: Iterate
    rows: RowOrder
    estimate: float
    def __init__(
        self, block: Block, alpha: Array, iterate: Iterate, rows: RowOrder, score_scale: float, team: Team | None = None
    ) -> None: ...
    def set_lipschitz(self, lipschitz: Array) -> None: ...
    def run(self, budget: int, target: float) -> tuple[int, bool]: ...
