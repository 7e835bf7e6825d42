"""The `sunahead` command on a clock that runs by itself at many times real speed.

The clock goes on across the daemon's restarts. A site whose id is "raises", "hangs" or "dies" does
that in its first cycle.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

MORNING = 1780293600  # 2026-06-01T06:00:00Z
SPEED = 60


@contextmanager
def fast_sunahead(*arguments):
    """Yields the process. Its `log` is a file beside the site file, which is the third argument."""
    command = [sys.executable, "-m", __name__, *map(str, arguments)]
    environment = {**os.environ, "FAST_SINCE": str(time.monotonic())}
    log = Path(arguments[2]).with_name("daemon.log")
    with (
        log.open("ab") as file,
        subprocess.Popen(
            command, cwd=Path(__file__).parents[2], env=environment, stdout=file, stderr=file
        ) as process,
    ):
        process.log = log
        try:
            yield process
        finally:
            process.kill()
            print(log.read_text())


class _FastClock:
    def __init__(self, _, stop):
        self._stop, self._since = stop, float(os.environ["FAST_SINCE"])

    def now(self):
        return MORNING + SPEED * (time.monotonic() - self._since)

    monotonic = now

    def untrusted_reason(self):
        return None

    def wait(self, seconds):
        return self._stop.wait(seconds / SPEED)


def _main():
    from sunahead.cli.main import main
    from sunahead.daemon import system_clock, trial
    from sunahead.pipeline.engine import Engine

    step = Engine.step

    def faulty_step(engine, *arguments, **options):
        if engine.site.location.id == "raises":
            raise ZeroDivisionError
        if engine.site.location.id == "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        if engine.site.location.id == "hangs":
            for thread in threading.enumerate():  # The trial's time is up at once.
                if isinstance(thread, threading.Timer) and thread.interval == trial.TRIAL_SECONDS:
                    threading.Timer(0, thread.function, thread.args).start()
            threading.Event().wait()
        return step(engine, *arguments, **options)

    system_clock.SystemClock, Engine.step = _FastClock, faulty_step
    main()


if __name__ == "__main__":
    _main()
