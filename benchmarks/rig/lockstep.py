"""The `sunahead` command, with a clock that another process moves.

Each wait is reported on standard output, and lasts until a `Tick` comes on standard input. All else
is the daemon as it is shipped.
"""

import os
import signal
import stat
import sys
import threading
import time

import msgspec

from sunahead.cli.main import main
from sunahead.daemon import system_clock

_FILE_EVENTS = ("os.rename", "os.remove", "os.truncate")
# The bytes that a simulated power cut takes from the end of a file that is not yet synced.
_TORN = 3


class Tick(msgspec.Struct):
    """A message that sets the daemon's clock until the next one comes."""

    now: float
    monotonic: float
    untrusted_reason: str | None = None
    patience: float = 60.0  # The real seconds for which a capture may hold the clock still.
    measurements: int = 0  # The readings that must arrive before the clock moves.
    die_at: int | None = None  # The daemon is killed at this file operation, counted from now.


class _Lockstep:
    """Stands in for `SystemClock`."""

    def __init__(self, _: object, stop: threading.Event) -> None:
        from sunahead.sensors.mqtt import MqttSensor

        self._stop, self._arrived = stop, threading.Semaphore(0)
        self._left: int | None = None
        self._tick = _next_tick()
        receive = MqttSensor.receive

        def counted(sensor: MqttSensor, topic: str, payload: bytes, retained: bool) -> None:
            receive(sensor, topic, payload, retained)
            self._arrived.release()

        MqttSensor.receive = counted  # type: ignore[method-assign, assignment]
        self._fsync, os.fsync = os.fsync, self._sync  # type: ignore[assignment]
        sys.addaudithook(self._audit)

    def now(self) -> float:
        return self._tick.now

    def monotonic(self) -> float:
        return self._tick.monotonic

    def untrusted_reason(self) -> str | None:
        return self._tick.untrusted_reason

    def wait(self, seconds: float) -> bool:
        if seconds:
            for thread in threading.enumerate():
                if thread.name == "camera":
                    thread.join(self._tick.patience)
            print(seconds, flush=True)
            tick = _next_tick()
            for _ in range(tick.measurements):
                self._arrived.acquire(timeout=30)
            self._tick, self._left = tick, tick.die_at or self._left
        return self._stop.is_set()

    def _audit(self, event: str, details: tuple[object, ...]) -> None:
        opens = event == "open" and bool({"w", "+"} & set(str(details[1])))
        if (opens and not isinstance(details[0], int)) or event in _FILE_EVENTS:
            self._operation(str(details[0]), None)

    def _sync(self, descriptor: int) -> None:
        self._operation(os.path.realpath(f"/proc/self/fd/{descriptor}"), descriptor)
        self._fsync(descriptor)

    def _operation(self, path: str, unsynced: int | None) -> None:
        """Count one file operation on the card, and kill the process if it is the chosen one.

        Dying before a sync also loses the file's last bytes, as a power cut would.
        """
        if self._left is not None and not path.startswith(os.environ["RUNTIME_DIRECTORY"]):
            self._left -= 1
            if self._left == 0:
                if unsynced is not None and stat.S_ISREG((file := os.fstat(unsynced)).st_mode):
                    os.ftruncate(unsynced, max(0, file.st_size - _TORN))
                time.sleep(0.5)  # the minute's forecast was handed over before the write began
                os.kill(os.getpid(), signal.SIGKILL)


def _next_tick() -> Tick:
    if not (line := sys.stdin.buffer.readline()):
        os._exit(1)
    return msgspec.json.decode(line, type=Tick)


if __name__ == "__main__":
    system_clock.SystemClock = _Lockstep  # type: ignore[misc, assignment]
    main()
