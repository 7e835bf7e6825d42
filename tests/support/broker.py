"""A real mosquitto on loopback."""

import socket
import subprocess
import time
from contextlib import contextmanager

from sunahead.outputs.address import Broker


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(condition, timeout=30):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    def __init__(self, folder):
        self.address = Broker("127.0.0.1", free_port())
        self.url, self._folder = str(self.address), folder
        self._where = ["-h", "127.0.0.1", "-p", str(self.address.port)]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        config = self._folder / "mosquitto.conf"
        config.write_text(f"listener {self.address.port} 127.0.0.1\nallow_anonymous true\n")
        self.process = subprocess.Popen(["mosquitto", "-c", config], stderr=subprocess.DEVNULL)
        eventually(lambda: listening(self.address.port))

    def kill(self):
        self.process.kill()
        self.process.wait()

    def publish(self, topic, payload, *options):
        command = ["mosquitto_pub", *self._where, "-q", "1", "-t", topic, "-m", payload, *options]
        subprocess.run(command, check=True)

    def retained(self, topic):
        command = ["mosquitto_sub", *self._where, "-t", topic, "-C", "1", "-W", "1"]
        return subprocess.run(command, capture_output=True, text=True).stdout.strip()

    @contextmanager
    def subscriber(self, topic):
        """Yields a function that returns the payloads which mosquitto_sub has printed so far."""
        self.publish("ready", "ready", "-r")
        log = self._folder / f"subscriber-{time.monotonic_ns()}.txt"
        command = ["mosquitto_sub", *self._where, "-q", "1", "-t", topic, "-t", "ready"]
        with log.open("wb") as file, subprocess.Popen(command, stdout=file) as process:
            try:
                eventually(lambda: "ready\n" in log.read_text())
                yield lambda: [x for x in log.read_text().split("\n")[:-1] if x != "ready"]
            finally:
                process.kill()
