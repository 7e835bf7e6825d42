"""Sleeping until the system's clock is set, so that nothing has to wake to look at it."""

import ctypes
import os
import select
import sys
import threading
from contextlib import suppress

# These are constants of timerfd_create(2). The timer never expires, since its time is the latest
# that every system can hold. It only reports that it was cancelled by a step of the clock.
_CLOCK_REALTIME, _ABSOLUTE_TIME, _CANCEL_ON_SET = 0, 1, 2
_NEVER = 2 ** (8 * ctypes.sizeof(ctypes.c_long) - 1) - 1
_TimerSpec = ctypes.c_long * 4  # The interval and then the time, each in seconds and nanoseconds.


class StepAlarm:
    """A wait that ends early when the clock is stepped or `stop` is set.

    Making one raises `OSError` on a system that has no such timer, which is any but Linux.
    """

    def __init__(self, stop: threading.Event) -> None:
        if sys.platform != "linux":
            raise OSError("only Linux reports a step of the clock")
        libc = ctypes.CDLL(None)
        self._timer = libc.timerfd_create(_CLOCK_REALTIME, os.O_CLOEXEC | os.O_NONBLOCK)
        flags, never = _ABSOLUTE_TIME | _CANCEL_ON_SET, _TimerSpec(0, 0, _NEVER, 0)
        if self._timer < 0 or libc.timerfd_settime(self._timer, flags, never, None):
            raise OSError("the system refused a timer")
        self._stop, self._stopped = stop, os.eventfd(0)
        threading.Thread(target=self._pass_stop_on, name="stop", daemon=True).start()

    def wait(self, seconds: float) -> None:
        """Wait for at most `seconds`."""
        if self._timer in select.select([self._timer, self._stopped], [], [], seconds)[0]:
            with suppress(OSError):  # The read fails with ECANCELED, and the timer goes on.
                os.read(self._timer, 8)

    def _pass_stop_on(self) -> None:
        self._stop.wait()
        os.eventfd_write(self._stopped, 1)
