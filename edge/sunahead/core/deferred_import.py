"""Importing a library without the modules that it imports for features which are not used."""

import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


class DeferredModule(ModuleType):
    """Stands for a module. The first use of any name in it loads the real one."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # The import system looks for such names.
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)


@contextmanager
def deferring(*names: str, kind: type[DeferredModule] = DeferredModule) -> Iterator[None]:
    """Let imports in the block get stand-ins for those of these modules that are not yet loaded."""
    stand_ins = {name: kind(name) for name in names if name not in sys.modules}
    for name, stand_in in stand_ins.items():
        package, _, child = name.rpartition(".")
        if package in sys.modules:  # After `import a.b`, code finds it as an attribute of `a`.
            setattr(sys.modules[package], child, stand_in)
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for name, stand_in in stand_ins.items():
            if sys.modules.get(name) is stand_in:
                del sys.modules[name]
