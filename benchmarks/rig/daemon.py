"""Running `sunahead run` and moving its clock."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec

from benchmarks.rig.lockstep import Tick

_ROOT = Path(__file__).parents[2]


class Daemon:
    """A `sunahead run` process whose clock the caller moves.

    Change `tick` to step the clock or to set up a fault. It is sent when time next passes.
    """

    def __init__(
        self,
        config: Path,
        start: float,
        options: Sequence[str] = (),
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self.tick, self.log = Tick(start, 0.0), config.with_name("daemon.log")
        self._arguments = ["run", "--config", str(config), *options]
        in_memory = {"RUNTIME_DIRECTORY": str(config.with_name("run"))}
        self._environment = {**os.environ, **in_memory, **(environment or {})}
        self._wanted: float | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def alive(self) -> bool:
        """Whether the daemon answered the last tick, and is now waiting for the next."""
        return self._wanted is not None

    def start(self) -> None:
        """Returns once the daemon waits for its first minute."""
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "benchmarks.rig.lockstep", *self._arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=_ROOT,
                env=self._environment,
            )
        self._exchange()
        if not self.alive:
            raise RuntimeError(f"the daemon did not start:\n{self.log.read_text()}")

    def run_until(self, now: float) -> None:
        """Let time pass. Returns once all that is due by then is done, or the daemon has died."""
        while (left := now - self.tick.now) > 0:
            step = min(left, self._wanted or left)
            self.tick.now = now if step == left else self.tick.now + step
            self.tick.monotonic += step
            if self.alive:
                self._exchange()

    def stop(self) -> int:
        """Send SIGTERM, and return the exit status."""
        self.process.send_signal(signal.SIGTERM)
        while self.alive:
            time.sleep(0.05)
            self._exchange()
        self.process.wait(60)
        self.kill()
        return self.process.returncode

    def kill(self) -> None:
        """End the daemon with SIGKILL."""
        with suppress(BrokenPipeError), self.process:
            self.process.kill()
        self._wanted = None

    def _exchange(self) -> None:
        """Send the tick, and read how many seconds the daemon wants to wait next."""
        assert self.process.stdin and self.process.stdout
        with suppress(BrokenPipeError):
            self.process.stdin.write(msgspec.json.encode(self.tick) + b"\n")
            self.process.stdin.flush()
        self.tick.measurements, self.tick.die_at = 0, None
        line = self.process.stdout.readline()
        self._wanted = float(line) if line else None
