from ._kernel import Kernel

class LogisticKernel(Kernel):
    def __init__(self) -> None: ...

class SoftmaxKernel(Kernel):
    def __init__(self, n_outputs: int) -> None: ...
