"""Keeping the daemon's heap small, and cheap to collect. Trimming it needs glibc."""

import ctypes
import gc
import mmap
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

_M_ARENA_MAX = -8  # This and the next two are parameter numbers of mallopt(3).
_M_MMAP_THRESHOLD = -3
_M_TRIM_THRESHOLD = -1
# Blocks of this size or more, such as whole frames, go back to the system when they are freed. A
# cycle's smaller temporary arrays reuse the heap, which is faster.
_MMAP_THRESHOLD_BYTES = 2**21
# The heap may grow by this much before it is trimmed. More costs memory, and less costs page faults
# in every cycle.
_SPARE_BYTES = 2**22

_bytes_after_trim = 0  # The process's anonymous memory just after the last trim.


def share_one_heap() -> None:
    """Make all threads allocate from one heap. Call it before any thread starts.

    Otherwise each thread gets a heap of its own, which is never trimmed. A cycle's temporary arrays
    come from the shared heap, and whole frames come straight from the system.
    """
    if mallopt := _glibc_function("mallopt"):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _MMAP_THRESHOLD_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _SPARE_BYTES)


@contextmanager
def starting_up() -> Iterator[None]:
    """Pause the garbage collector for a block that makes what lives as long as the process.

    Imports make many objects and hardly any garbage, so later collections skip those objects too.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def release_freed_memory(*, always: bool = False) -> None:
    """Trim the heap, but only once it has outgrown a cycle's needs, since regrowing it is slow.

    `always` is for after other work, which may have been holding memory at the last trim.
    """
    global _bytes_after_trim
    trim = _glibc_function("malloc_trim")
    if trim and (always or not 0 <= _anonymous_bytes() - _bytes_after_trim < _SPARE_BYTES):
        trim(0)
        _bytes_after_trim = _anonymous_bytes()


def _anonymous_bytes() -> int:
    """Return the resident memory that no file backs, or, if unknown, a value that forces a trim."""
    try:
        _, resident, shared, *_ = map(int, Path("/proc/self/statm").read_text().split())
    except OSError:
        return _bytes_after_trim - 1
    return (resident - shared) * mmap.PAGESIZE


@cache
def _glibc_function(name: str) -> Callable[..., int] | None:
    """Look up a function of the C library, or return None if this system lacks it."""
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None
