"""The system's clock, and whether its time can be believed.

A Pi has no clock battery. It boots at the time that it last saved, which is plausible and wrong.
"""

import ctypes
import sys
import threading
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from sunahead.config.site import Trust
from sunahead.daemon.step_alarm import StepAlarm

# This is the start of 2024. A clock that shows an earlier time was never set.
_EARLIEST = 1704067200
# The system's time is taken to come from the real-time clock (RTC) if they agree to within this
# many seconds.
_RTC_TOLERANCE = 30
# adjtimex(2) returns this when the clock is not synchronized.
_TIME_ERROR = 5
# Where nothing announces that the clock has been set, it is looked at after this many seconds.
_LOOK_AGAIN = 10.0

_NOT_SYNCHRONIZED = (
    "it has not been synchronized since boot. Give the device an NTP server or a clock battery"
)


class SystemClock:
    """The real `Clock`. Its waits end when `stop` is set. `root` holds /run, /proc and /sys."""

    def __init__(self, trust: Trust, stop: threading.Event, root: Path = Path("/")) -> None:
        self._trust, self._stop, self._root = trust, stop, root
        self._trusted = trust == "always"

    def now(self) -> float:
        """Return the seconds since 1970."""
        return time.time()

    def monotonic(self) -> float:
        """Return the seconds on a clock that never steps."""
        return time.monotonic()

    def wait(self, seconds: float) -> bool:
        """Wait for at most `seconds`, and return whether the daemon is to stop.

        The wait ends early if the clock is stepped, or may have come to be trusted.
        """
        if self._alarm and self._trusted:
            self._alarm.wait(seconds)
            return self._stop.is_set()
        return self._stop.wait(min(seconds, _LOOK_AGAIN))

    @cached_property
    def _alarm(self) -> StepAlarm | None:
        with suppress(OSError):
            return StepAlarm(self._stop)
        return None

    def untrusted_reason(self) -> str | None:
        """Return why the time cannot be trusted, or None if it can.

        A clock that has once been set stays trusted, since it drifts only seconds a day.
        """
        if self._trust != "always" and self.now() < _EARLIEST:
            return _NOT_SYNCHRONIZED
        self._trusted = self._trusted or self._synchronized() or self._keeps_time_while_off()
        return None if self._trusted else _NOT_SYNCHRONIZED

    def _synchronized(self) -> bool:
        return (self._root / "run/systemd/timesync/synchronized").exists() or kernel_synchronized()

    def _keeps_time_while_off(self) -> bool:
        """Return whether this is a PC, a virtual machine, or a board with a running RTC."""
        if self._trust != "auto":
            return False
        if not (self._root / "proc/device-tree/model").exists():
            return True
        try:
            rtc_time = int((self._root / "sys/class/rtc/rtc0/since_epoch").read_text())
        except (OSError, ValueError):
            return False
        return abs(rtc_time - self.now()) <= _RTC_TOLERANCE


def kernel_synchronized() -> bool:
    """Return whether an NTP, PTP or GPS service has told Linux that it steers the clock."""
    if sys.platform != "linux":
        return False
    # An all-zero `struct timex` only reads the clock's state, and changes nothing.
    timex = ctypes.create_string_buffer(512)
    return bool(0 <= ctypes.CDLL(None).adjtimex(timex) < _TIME_ERROR)
