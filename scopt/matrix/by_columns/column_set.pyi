from ..._utils.types import Array
from ..rows import Matrix
from ..threads import Team

class ColumnSet:
    n_rows: int
    size: int
    def __init__(self, X: Matrix, team: Team) -> None: ...
    def extend(self, columns: Array) -> None: ...
