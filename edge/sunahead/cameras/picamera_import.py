"""Importing picamera2 so that it takes little memory, and no processor time between frames."""

import importlib
import selectors
import sys
import threading
from types import ModuleType
from typing import Any

from sunahead.cameras.job import CameraError
from sunahead.core.deferred_import import DeferredModule, deferring

# picamera2 imports these for making arrays, saving files, showing a preview, recording video and
# using a camera from other processes. None of that is done here, and they would take most of the
# process's memory.
_UNUSED_MODULES = (
    *("numpy", "numpy.typing", "PIL", "piexif", "simplejpeg", "pidng", "pidng.camdefs"),
    *("pidng.core", "av", "kms", "prctl", "picamera2.converters", "picamera2.encoders"),
    *("picamera2.outputs", "picamera2.remote"),
)

# picamera2's two threads wake five times a second even for a stopped camera. While this is clear,
# they sleep, and picamera2 must not be called.
threads_awake = threading.Event()


class _SleepingSelector(selectors.DefaultSelector):
    def select(self, timeout: float | None = None) -> Any:
        threads_awake.wait()
        return super().select(timeout)


class _UnusedType(type):
    def __getattr__(cls, name: str) -> type:
        if name.startswith("_"):
            raise AttributeError(name)
        return cls

    def __getitem__(cls, _: object) -> type:
        return cls


class _Unused(metaclass=_UnusedType):
    """Stands for any name in an unused module. It may be mentioned, but not called."""

    def __init__(self, *_: object, **__: object) -> None:
        raise RuntimeError("this part of picamera2 is not loaded")


class _UnusedModule(DeferredModule):
    """Stands for an unused module while picamera2 is imported. Later use loads the real one."""

    def __getattr__(self, name: str) -> Any:
        if sys.modules.get(self.__name__) is self:
            return getattr(_Unused, name)
        return super().__getattr__(name)


def import_picamera2() -> Any:
    """Return the module. This changes the whole process, so only a capture process may call it."""
    threads_awake.set()
    vars(selectors)["DefaultSelector"] = _SleepingSelector
    try:
        return _import_without_unused_modules() or importlib.import_module("picamera2")
    except ImportError as error:
        raise CameraError(
            f"picamera2 cannot be imported ({error}). Install it with 'apt install "
            "python3-picamera2', and create the venv with --system-site-packages."
        ) from error
    except ValueError as error:  # picamera2's simplejpeg is compiled against the system's NumPy.
        raise CameraError(
            f"picamera2 does not work with this NumPy ({error}). "
            "Uninstall pip's NumPy from the venv, so that the system's is used."
        ) from error


def _import_without_unused_modules() -> ModuleType | None:
    """Import picamera2 with stand-ins, or return None if this release needs the real modules."""
    try:
        with deferring(*_UNUSED_MODULES, kind=_UnusedModule):
            return importlib.import_module("picamera2")
    except Exception:
        for name in [name for name in sys.modules if name.startswith("picamera2.")]:
            del sys.modules[name]
        return None
