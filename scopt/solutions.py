"""The public home of `Solutions`, the result of fitting many targets."""

from .solution import Solutions

__all__ = ["Solutions"]
