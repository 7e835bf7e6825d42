"""Clocks: each yields the whole UTC minutes at which a forecast is due."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator

from sunahead.daemon.heap import release_freed_memory
from sunahead.times import MINUTE, minute_ending

log = logging.getLogger(__name__)

PREPARATION = 3.0  # seconds before the minute, so that its frame is stamped no later than it
_LATEST = 30.0  # seconds after a minute, past which its forecast is not made
_LONGEST_WAIT = 10.0  # seconds, so that a step of the system's clock is noticed soon


def stop_on_signals() -> threading.Event:
    """An event that SIGTERM and Ctrl-C set, so that the cycle ends between two forecasts."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # A handler that set the event itself could deadlock with the wait that it interrupted.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def paced(minutes: Iterable[int], speed: float | None, stop: threading.Event) -> Iterator[int]:
    """Given minutes at `speed` times real time, or as fast as they are taken."""
    due = time.monotonic()
    for minute in minutes:
        if stop.wait(min(max(0.0, due - time.monotonic()), threading.TIMEOUT_MAX)):
            return
        yield minute
        if speed:
            due += MINUTE / speed
            release_freed_memory()


def real_minutes(
    stop: threading.Event, prepare: Callable[[], None], now: Callable[[], float] = time.time
) -> Iterator[int]:
    """Each minute as it arrives, with `prepare` called just before.

    Minutes that a clock step or a stall passes over are left out, so none is yielded late.
    """
    minute, prepared = minute_ending(now() + PREPARATION), False
    while not stop.is_set():
        ahead = minute - now()
        if not -_LATEST < ahead <= MINUTE + _LATEST:
            log.warning("The clock jumped by about %+.0f s. Going on from the new time.", -ahead)
            minute, prepared = minute_ending(now() + PREPARATION), False
        elif ahead <= PREPARATION and not prepared:
            prepare()
            prepared = True
        elif ahead <= 0:
            yield minute
            release_freed_memory()
            minute, prepared = minute + MINUTE, False
        else:
            stop.wait(min(ahead if prepared else ahead - PREPARATION, _LONGEST_WAIT))
