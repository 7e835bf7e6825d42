"""A real mosquitto on loopback."""

import getpass
import os
import socket
import subprocess
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self, TypeVar

from sunahead.config.broker import Broker

T = TypeVar("T")

# The kernel may offer a port again before its first taker has begun to listen on it.
_recent_ports: deque[int] = deque(maxlen=100)


def free_port() -> int:
    """Find a loopback port that nothing listens on, and that was not handed out lately."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = int(probe.getsockname()[1])
        if port not in _recent_ports:
            _recent_ports.append(port)
            return port


def eventually(condition: Callable[[], T], timeout: float = 60) -> T:
    """Poll a condition and return its first true value, or raise `TimeoutError`."""
    deadline, pause = time.monotonic() + timeout, 0.0005
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError("the condition never came true")
        time.sleep(pause := min(2 * pause, 0.02))
    return result


def listening(port: int) -> bool:
    """Say whether a loopback port takes connections."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """A broker that needs no login. `extra` is more configuration, such as another listener."""

    def __init__(self, folder: Path, extra: str = "") -> None:
        self.address = Broker("127.0.0.1", free_port())
        self.url, self._folder, self._extra = str(self.address), folder, extra
        self._where = ["-h", "127.0.0.1", "-p", str(self.address.port)]

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def start(self) -> None:
        """Start with nothing retained."""
        config = self._folder / "mosquitto.conf"
        config.write_text(
            f"per_listener_settings true\nuser {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"{self._extra}\nlistener {self.address.port} 127.0.0.1\nallow_anonymous true\n"
        )
        command = ["mosquitto", "-c", str(config)]
        own = {name: value for name, value in os.environ.items() if name != "NOTIFY_SOCKET"}
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=own)
        eventually(lambda: listening(self.address.port))

    def kill(self) -> None:
        """End the broker with SIGKILL."""
        self.process.kill()
        self.process.wait()

    def publish(self, topic: str, payload: str, *options: str) -> None:
        """Publish one message with mosquitto_pub."""
        command = ["mosquitto_pub", *self._where, "-q", "1", "-t", topic, "-m", payload, *options]
        subprocess.run(command, check=True)

    def retained(self, topic: str) -> str:
        """Return the message that a new subscriber gets, or "" if none comes in a second."""
        command = ["mosquitto_sub", *self._where, "-t", topic, "-C", "1", "-W", "1"]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    @contextmanager
    def subscriber(self, topic: str, *options: str) -> Iterator[Callable[[], list[str]]]:
        """Yields a function that returns the lines which mosquitto_sub has printed so far."""
        self.publish("ready", "ready", "-r")
        log = self._folder / f"subscriber-{time.monotonic_ns()}.txt"
        command = ["mosquitto_sub", *self._where, "-q", "1", "-t", topic, "-t", "ready", *options]
        with log.open("wb") as file, subprocess.Popen(command, stdout=file) as process:
            try:
                eventually(lambda: "ready\n" in log.read_text())
                yield lambda: [x for x in log.read_text().split("\n")[:-1] if "ready" not in x[-5:]]
            finally:
                process.kill()
