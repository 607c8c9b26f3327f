from ..._utils.types import Array
from ...problem.blocks import Block
from ._iterate import Iterate
from ._order import RowOrder

class Visitor:
    def __init__(self, block: Block, alpha: Array, iterate: Iterate, rows: RowOrder) -> None: ...
    def run(self, first: int, stop: int, n_copies: float, q_factor: float) -> None: ...
