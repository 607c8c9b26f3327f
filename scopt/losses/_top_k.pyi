from ._kernel import Kernel

class TopKKernel(Kernel):
    def __init__(self, width: int, k: int) -> None: ...
