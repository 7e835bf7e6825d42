"""Handing freed memory back to the system between two cycles. Without glibc, nothing."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache

_ARENA_MAX = -8  # mallopt(3)


def share_one_heap() -> None:
    """Call it before any thread starts. Each would get a heap of its own, which is not trimmed."""
    if mallopt := _of_glibc("mallopt"):
        mallopt(_ARENA_MAX, 1)


def release_freed_memory() -> None:
    """glibc would keep a cycle's temporary arrays through the idle minute."""
    if trim := _of_glibc("malloc_trim"):
        trim(0)


@cache
def _of_glibc(name: str) -> Callable[..., int] | None:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
