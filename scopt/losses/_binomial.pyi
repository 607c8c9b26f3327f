from ._kernel import Kernel

class BinomialKernel(Kernel):
    def __init__(self, size: float = 0, mean: float = 1.0) -> None: ...
