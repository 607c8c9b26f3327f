from ..._utils.types import Array
from ...problem.blocks import Block

class RowOrder:
    order: Array
    threshold: float
    def __init__(self, block: Block, seed: int, shrinking: bool, rows: Array | None = None) -> None: ...
