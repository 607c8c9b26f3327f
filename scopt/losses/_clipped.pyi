from ._kernel import Kernel

class ClippedKernel(Kernel):
    def __init__(self, lower: float, upper: float, gamma: float, margin: bool) -> None: ...
