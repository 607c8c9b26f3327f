"""The names that pickles of earlier releases look up, and that nothing else needs.

`pickle` imports the package before it looks for one of its modules, so a module that has moved only has to be listed in
`sys.modules`. Nothing may ever be removed from this file.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from . import solutions
from .solution._many import BatchResults


class _MovedModule(ModuleType):
    """Stands for a module whose names now live elsewhere. They are imported on demand, as some need an extra."""

    def __init__(self, name: str, homes: dict[str, tuple[str, str]]) -> None:
        super().__init__(name)
        self._homes = homes

    def __getattr__(self, name: str) -> Any:
        if name not in self._homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, new_name = self._homes[name]
        return getattr(import_module(module), new_name)


_MOVED = {
    "scopt._many_fitting": {"_Single": ("scopt._fit.many_targets", "OneTargetAtATime")},
    "scopt._remote": {"Parcel": ("scopt.distributed.runners", "Parcel")},
    "scopt.additive._terms": {"Term": ("scopt.additive._model.terms", "Term")},
    "scopt.additive._sides": {"Side": ("scopt.additive._model.sides", "Side")},
    "scopt.additive._pairs": {"Pair": ("scopt.additive._model.pairs", "Pair")},
    "scopt.additive._effect_rows": {"EffectRows": ("scopt.additive._explain.effect_rows", "EffectRows")},
}


def register() -> None:
    for module, homes in _MOVED.items():
        sys.modules[module] = _MovedModule(module, homes)
    vars(solutions)["Columns"] = BatchResults
