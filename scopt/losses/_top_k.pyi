from ._kernel import Kernel

class TopKKernel(Kernel):
    def __init__(self, n_outputs: int, k: int) -> None: ...
