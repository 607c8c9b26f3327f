"""Standard errors, intervals and tests that stay valid under constraints."""

from ._infer import infer
from ._result import Inference

__all__ = ["Inference", "infer"]

Inference.__module__ = infer.__module__ = __name__  # pickles and the manual use the public home
