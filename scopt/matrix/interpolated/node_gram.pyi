from .interpolation import Interpolation

class NodeGram:
    def __init__(self, rows: Interpolation) -> None: ...
