"""Clocks: each yields the whole UTC minutes at which a forecast is due."""

import logging
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from typing import Protocol

from sunahead.core.heap import release_freed_memory
from sunahead.core.times import MINUTE, Clock, minute_ending

log = logging.getLogger(__name__)

# All of these are in seconds. The first minute must be this far away, which leaves a fast camera
# time to take its frame.
_MIN_NOTICE = 3.0
# A smaller jump of the clock is ignored, so that a leap second does not discard recent inputs.
_MIN_CLOCK_STEP = 2.0
# A minute that is this far past is skipped, since the next one is then nearer.
_MAX_LATENESS = 30.0


def stop_on_signals() -> threading.Event:
    """Return an event that SIGTERM and Ctrl-C set, so that a loop can end between two forecasts."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        # A handler that set the event itself could deadlock with the wait that it interrupted.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def paced(minutes: Iterable[int], speed: float | None, stop: threading.Event) -> Iterator[int]:
    """Yield the given minutes at `speed` times real time, or without waiting if that is None."""
    due = time.monotonic()
    for minute in minutes:
        if stop.wait(min(max(0.0, due - time.monotonic()), threading.TIMEOUT_MAX)):
            return
        yield minute
        if speed:
            due += MINUTE / speed
            release_freed_memory()


class MinuteListener(Protocol):
    """Receives the events that `real_minutes` sees between two minutes."""

    def prepare(self, minute: int) -> float:
        """Do what is due, and return how many seconds before `minute` more will be, or else 0.

        It may be called sooner than that.
        """

    def stepped(self) -> None:
        """React to a jump of the system's clock."""


def real_minutes(clock: Clock, listener: MinuteListener) -> Iterator[int]:
    """Yield each whole minute as it arrives, in seconds since 1970, until the clock says to stop.

    Minutes that a clock step or a stall passes over are left out, so none is yielded late.
    """
    minute = minute_ending(clock.now() + _MIN_NOTICE)
    offset, pause = clock.now() - clock.monotonic(), 0.0
    while not clock.wait(pause):
        now, pause = clock.now(), 0.0
        step = now - clock.monotonic() - offset
        offset += step
        if abs(step) > _MIN_CLOCK_STEP:
            log.warning("The clock was stepped by %+.0f s. Going on from the new time.", step)
            listener.stepped()
        remaining = minute - now
        if not -_MAX_LATENESS < remaining <= MINUTE + _MAX_LATENESS:
            minute = minute_ending(now + _MIN_NOTICE)
        elif remaining <= 0:
            yield minute
            release_freed_memory()
            minute += MINUTE
        else:
            due = minute - listener.prepare(minute)
            pause = max(due - clock.now(), 0.0)
