"""Handing freed memory back to the system between two cycles. Without glibc, nothing."""

import ctypes
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

_ARENA_MAX = -8  # mallopt(3)
_DONT_NEED = 4  # madvise(2)
_LIBRARY = re.compile(r"(\w+)-(\w+) r-[x-]p .*\.so[.\d]*$")


def share_one_heap() -> None:
    """Call it before any thread starts. Each would get a heap of its own, which is not trimmed."""
    if mallopt := _of_glibc("mallopt"):
        mallopt(_ARENA_MAX, 1)


def release_freed_memory() -> None:
    """glibc would keep a cycle's temporary arrays through the idle minute."""
    if trim := _of_glibc("malloc_trim"):
        trim(0)


def release_start_up_code() -> None:
    """Unmap the libraries' pages that are still as they are on disk, once a model is loaded.

    Much of that code, such as the runtime's graph optimiser, never runs again, and unmapped pages
    are the first that the kernel reclaims. Those that a cycle needs come back as it uses them.
    """
    madvise, span = _of_glibc("madvise"), None
    with suppress(OSError), Path("/proc/self/smaps").open(errors="replace") as lines:
        for line in lines:
            span = _LIBRARY.match(line) or span
            if line.startswith("Anonymous:"):
                if madvise and span and line.split()[1] == "0":
                    start, end = int(span[1], 16), int(span[2], 16)
                    madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), _DONT_NEED)
                span = None


@cache
def _of_glibc(name: str) -> Callable[..., int] | None:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
