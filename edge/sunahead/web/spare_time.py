"""Keeping the page's heavier work out of the forecasts' way, and its memory bounded."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from http import HTTPStatus

from sunahead.core.heap import release_freed_memory
from sunahead.web.routes import Refusal

MAX_DOWNLOADS = 2  # Each may hold a few MB.
# Seconds. Work goes on after this wait, so that the page still answers while a cycle hangs.
_MAX_WAIT = 5.0


class SpareTime:
    """Holds work back while a forecast is being made.

    Python runs one thread at a time, and a cycle gives up its turn at every array operation. A busy
    thread beside it would therefore slow it many times over.
    """

    def __init__(self) -> None:
        self._between_cycles, self._lock = threading.Event(), threading.Lock()
        self._between_cycles.set()
        self._downloads = threading.Semaphore(MAX_DOWNLOADS)
        self._quiet_cycles = 2  # The cycles that have ended since the last piece of work did.

    def cycle_begins(self) -> None:
        """Let no further piece of work start."""
        self._between_cycles.clear()

    def cycle_ends(self) -> None:
        """Let work go on. Once a whole minute has had none, give back all memory that it freed."""
        self._between_cycles.set()
        self._quiet_cycles += 1
        if self._quiet_cycles == 2:
            release_freed_memory(always=True)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Run a block between cycles, while no other such block runs."""
        with self._lock:
            self._between_cycles.wait(_MAX_WAIT)
            try:
                yield
            finally:
                self._work_ends()

    def download(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        """Return the pieces, each to be made between cycles, or refuse one download too many."""
        stream = self._stream(pieces)
        next(stream)  # Only a generator that has started gives its place back when it is dropped.
        return stream

    def _stream(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        if not self._downloads.acquire(blocking=False):
            reason = f"{MAX_DOWNLOADS} downloads are running. Try again when one has ended."
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, reason)
        try:
            yield b""
            for piece in pieces:
                yield piece
                self._between_cycles.wait(_MAX_WAIT)
        finally:
            self._downloads.release()
            self._work_ends()

    def _work_ends(self) -> None:
        self._quiet_cycles = 0
        release_freed_memory()
