from ..._utils.types import Array
from ...penalty.penalty import Penalty
from ...problem.blocks import Block

class Stepper:
    order: Array
    def __init__(
        self,
        block: Block,
        penalty: Penalty,
        model: Array,
        alpha: Array,
        epochs_done: int,
        batch_size: int,
        radius: float,
        intercept_rule: tuple[float, float, float],
        seed: int,
    ) -> None: ...
    def averages(self) -> tuple[Array, Array]: ...
    def run(self, epochs: int) -> None: ...
