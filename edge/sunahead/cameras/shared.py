"""A camera's one capture process, which forecasts take and which aiming may borrow in between."""

import math
import threading
from collections.abc import Callable

from sunahead.cameras.capture import Capture, Reply
from sunahead.cameras.job import Job

STUCK = "its driver is stuck in the kernel. Check the cable, and reboot."

# The seconds for which a killed process is waited for, before it counts as stuck.
_KILL_TIMEOUT = 1.0


class SharedCamera:
    """Starts a process when a shot is wanted, and keeps it until it fails or is closed.

    A local camera opens for one process only, so there is never a second. `free_until` is the time
    on the monotonic clock at which a forecast next needs it. Any thread may call the methods, and
    may hold `lock` to keep others out between two calls.
    """

    def __init__(self, monotonic: Callable[[], float]) -> None:
        self.monotonic, self.lock, self.free_until = monotonic, threading.RLock(), math.inf
        self._capture: Capture | None = None
        self._lent: Reply | None = None
        self._shut = False

    @property
    def warm(self) -> bool:
        """Whether a forecast's next capture will find the process running."""
        with self.lock:
            capture = self._capture
            return bool(capture and capture.alive and capture.pending in (None, self._lent))

    def take(self, job: Job) -> Reply | str:
        """Ask for a shot, in place of any that is under way, or else return what is wrong."""
        with self.lock:
            try:
                if (capture := self._capture) and (capture.pending or not capture.alive):
                    capture.kill()
                    if not capture.ended(_KILL_TIMEOUT):
                        return STUCK
                    self._capture = None
                self._capture = self._capture or Capture(job.kind, self.monotonic)
                return self._capture.request(job)
            except (OSError, RuntimeError) as error:
                return f"the capture process cannot start ({error})"

    def borrow(self, job: Job, seconds: float) -> Reply | str | None:
        """Ask for a shot that takes about `seconds`, or return None if a forecast is in the way."""
        with self.lock:
            capture = self._capture
            if capture and not capture.alive and not capture.ended():
                capture.kill()  # Waiting for its end would keep a forecast from the lock.
                return "it is being restarted."
            busy = self._shut or (capture and capture.pending)
            if busy or self.monotonic() + seconds > self.free_until:
                return None
            reply = self.take(job)
            self._lent = reply if isinstance(reply, Reply) else None
            return reply

    def reclaim(self, tolerance: float) -> None:
        """Kill a borrowed capture if its time is up, to within `tolerance` seconds."""
        with self.lock:
            if self._lent and self.monotonic() + tolerance >= self.free_until:
                self.cancel(self._lent)
                self._lent = None

    def cancel(self, reply: Reply) -> None:
        """Kill the process if it still owes this reply."""
        with self.lock:
            if self._capture and self._capture.pending is reply:
                self._capture.kill()

    def close(self, timeout: float = 0.0) -> None:
        """End an idle process to free its memory, and wait at most `timeout` seconds for that."""
        with self.lock:
            if (capture := self._capture) and not capture.pending:
                capture.close()
                self._capture, self._lent = None if capture.ended(timeout) else capture, None

    def shut(self) -> None:
        """End the process for good."""
        with self.lock:
            self._shut = True
            self.close(_KILL_TIMEOUT)
            if self._capture:
                self._capture.kill()
