from ..._types import Array
from ...problem.blocks import Block
from ._iterate import Iterate
from ._order import RowOrder

class Sweeper:
    iterate: Iterate
    rows: RowOrder
    lipschitz: Array
    estimate: float
    def __init__(self, block: Block, alpha: Array, iterate: Iterate, rows: RowOrder, score_scale: float) -> None: ...
    def run(self, budget: int, target: float) -> tuple[int, bool]: ...
