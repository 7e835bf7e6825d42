"""Starting the daemon afresh with changed settings, and undoing them if it does not start."""

import faulthandler
import logging
import os
import sys
import threading
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import NoReturn, Self

from sunahead.config.site_change import SiteChanges
from sunahead.core.errors import InputError
from sunahead.daemon import systemd

log = logging.getLogger(__name__)

# The seconds from the start to the end of the first cycle. Less would undo good settings on a small
# computer that is swapping, and more would lose more forecasts to a daemon that hangs.
TRIAL_SECONDS = 240.0
_GRACE_SECONDS = 30.0  # After this much longer, a process in which no thread can run is ended.


class Trial:
    """Guards a start of the daemon with a site file that the form has changed.

    The change is undone if the block raises, or if `after_cycle` is not called in time. If the
    process dies instead, the next start undoes it. `is_superseded` says whether a newer change
    waits for a restart.
    """

    def __init__(self, changes: SiteChanges) -> None:
        self._changes, self._guards = changes, ExitStack()
        self._is_on = self._is_unconfirmed = self.is_superseded = False

    @property
    def _content(self) -> bytes:
        """The site file that this process runs with, including a mask that was painted since."""
        return self._changes.working or b""

    def __enter__(self) -> Self:
        changes = self._changes
        with suppress(InputError):  # The check of the site file will name the cause.
            changes.working = changes.content()
        if (change := changes.latest()) and change.stage != "undone" and self._claim():
            if change.stage == "starting":
                changes.undo(self._content, "The daemon crashed or hung, or the power was cut.")
                changes.working = changes.content()
                self._guards.close()
            else:
                self._begin()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        self._guards.close()
        if not self._is_on:
            return
        if isinstance(error, InputError):
            self._fail(str(error))
        if isinstance(error, Exception):
            log.error("The daemon failed with the changed settings.", exc_info=error)
            self._fail(f"The daemon failed with {type(error).__name__}. Its log has the details.")
        self._changes.advance(self._content, "saved")  # It was stopped, which proves nothing.

    def after_cycle(self) -> bool:
        """Note that a cycle has ended, and return whether a saved change waits for a restart."""
        self._is_on = False
        self._guards.close()
        try:
            with self._changes.lock:
                change = self._changes.latest()
                is_saved = change is not None and change.stage == "saved"
                self.is_superseded = is_saved and self._changes.content() != self._content
                if self._is_unconfirmed or (is_saved and not self.is_superseded):
                    self._changes.confirm(self._content)
                    self._is_unconfirmed = False
        except InputError as error:
            log.warning("%s", error)
        return self.is_superseded

    def _claim(self) -> bool:
        """Lock the site file, so that a second daemon does not take this trial for a crash."""
        if sys.platform != "win32":
            import fcntl

            file = self._guards.enter_context(self._changes.config.open("rb"))
            with suppress(OSError):  # Not every file system has locks.
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    return False
        return True

    def _begin(self) -> None:
        self._is_on = self._is_unconfirmed = True
        try:
            self._changes.advance(self._content, "starting")
        except InputError as error:
            log.warning("%s", error)
        problem = f"The daemon made no forecast within {TRIAL_SECONDS:.0f} s."
        timer = threading.Timer(TRIAL_SECONDS, self._fail, [problem])
        timer.daemon = True
        timer.start()
        self._guards.callback(timer.cancel)
        faulthandler.dump_traceback_later(TRIAL_SECONDS + _GRACE_SECONDS, exit=True, file=2)
        self._guards.callback(faulthandler.cancel_dump_traceback_later)

    def _fail(self, problem: str) -> NoReturn:
        with self._changes.lock:
            self._changes.undo(self._content, problem)
        restart()


def restart() -> NoReturn:
    """Replace this process by a new run of its own command, with the same process id."""
    # This keeps systemd's watchdog off until the new process has had its time.
    microseconds = round(1e6 * (TRIAL_SECONDS + _GRACE_SECONDS))
    systemd.notify(f"EXTEND_TIMEOUT_USEC={microseconds}", status="Starting with changed settings")
    sys.stdout.flush()
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
