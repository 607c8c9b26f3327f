from ..._utils.types import Array
from ..rows import Matrix
from ..threads import Team

def correlate_many(X: Matrix, factors: Array, team: Team) -> Array: ...
