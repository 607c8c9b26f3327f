from .._utils.types import Array

class FaceFactor:
    def __init__(self, hessian: Array) -> None: ...
