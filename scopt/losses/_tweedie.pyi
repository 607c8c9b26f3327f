from ._kernel import Kernel

class TweedieKernel(Kernel):
    def __init__(self, power: float, mean: float = 1.0) -> None: ...
