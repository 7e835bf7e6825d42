"""The site's network: a namespace with no way out, and the servers that the guest finds in it."""

import ctypes
import socket
import struct
import subprocess
import threading
import time
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from benchmarks.guest.programs import run

# These are from the range that RFC 5737 keeps for documentation.
SERVERS, GUEST, STATIC_GUEST = "192.0.2.1", "192.0.2.10", "192.0.2.50"
DHCP_TIME_SERVER, CARD_TIME_SERVER = "192.0.2.123", "192.0.2.124"
TAP, MAC = "tap0", "52:54:00:00:00:10"
CAMERA_URL = f"http://{SERVERS}/snapshot.jpg"

_CLONE_NEWNET = 0x40000000
_SECONDS_FROM_1900_TO_1970 = 2_208_988_800


def isolate() -> None:
    """Move this thread, and all that it starts, to a network that has only the guest's cable."""
    if ctypes.CDLL(None).unshare(_CLONE_NEWNET):
        raise RuntimeError("no network namespace can be made. Run this as root.")
    run("ip", "link", "set", "lo", "up")
    run("ip", "tuntap", "add", TAP, "mode", "tap")
    for address in (SERVERS, DHCP_TIME_SERVER, CARD_TIME_SERVER):
        run("ip", "address", "add", f"{address}/24", "dev", TAP)
    run("ip", "link", "set", TAP, "up")


@contextmanager
def dhcp_server() -> Iterator[None]:
    """Give the guest its address and a time server, and neither a router nor a name server."""
    options = ["--no-daemon", "--conf-file=/dev/null", "--port=0", "--leasefile-ro", "--no-ping"]
    options += ["--dhcp-authoritative", f"--dhcp-range={GUEST},static,255.255.255.0"]
    options += [f"--dhcp-host={MAC},{GUEST}", "--dhcp-option=option:router"]
    options += [f"--dhcp-option=option:ntp-server,{DHCP_TIME_SERVER}"]
    with subprocess.Popen(["dnsmasq", *options], stderr=subprocess.DEVNULL) as server:
        try:
            yield
        finally:
            server.kill()


class Sky:
    """A recording that plays at its own pace, on the same date and hour of next year.

    The sun is then where the frames show it, and the time is later than any that the guest saved.
    """

    def __init__(self, recording: Path) -> None:
        self._frames = sorted(recording.glob("frames/*/*.jpg"))
        self._times = [_next_year(path.stem) for path in self._frames]
        rows = (recording / "measurements.csv").read_text().split()[1:]
        self._ghi = {_next_year(row.split(",")[0]) // 60: row.split(",")[1] for row in rows}
        self._offset = self._times[0] - time.time() // 60 * 60

    def now(self) -> float:
        """Return the site's true time, in seconds since 1970."""
        return time.time() + self._offset

    def frame(self) -> bytes:
        """Return the newest frame's file."""
        return self._frames[bisect_right(self._times, self.now()) - 1].read_bytes()

    def ghi(self) -> str | None:
        """Return the present minute's GHI in W/m², as it is written in the recording."""
        return self._ghi.get(self.now() // 60 + 1)


def _next_year(stamp: str) -> float:
    return datetime.fromisoformat(stamp).replace(year=datetime.now(UTC).year + 1).timestamp()


class TimeServer:
    """Serves the sky's time by SNTP (RFC 4330) at an address, while `answering` is true."""

    def __init__(self, address: str, sky: Sky) -> None:
        self.answering, self._sky = True, sky
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind((address, 123))
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while True:
            request, client = self._socket.recvfrom(512)
            now = struct.pack("!Q", int((self._sky.now() + _SECONDS_FROM_1900_TO_1970) * 2**32))
            # No leap second, version 4, a server, stratum 1, and a precision of a millisecond.
            header = struct.pack("!BBBb8x4s", 0b00_100_100, 1, request[2], -10, b"LOCL")
            if self.answering:
                self._socket.sendto(header + now + request[40:48] + now + now, client)


def serve_camera(sky: Sky) -> None:
    """Serve the sky's newest frame as a network camera's snapshot, until the process ends."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            with suppress(OSError):
                self.send_response(200)
                self.end_headers()
                self.wfile.write(sky.frame())

        def log_message(self, *_: object) -> None:
            pass

    server = ThreadingHTTPServer((SERVERS, 80), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()


def tls_listener(folder: Path, username: str, password: str) -> str:
    """Make a private CA as mosquitto-tls(7) shows, and return a listener's configuration.

    Such a CA has no key usage, which Python 3.13 refuses by default. It is `ca.crt` in `folder`.
    """
    (folder / "ip").write_text(f"subjectAltName=IP:{SERVERS}\n")
    new_key = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    for command in (
        f"req -new -x509 -days 3650 {new_key} -keyout ca.key -out ca.crt -subj /CN=ca",
        f"req -new {new_key} -keyout broker.key -out broker.csr -subj /CN=broker",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -out broker.crt -days 3650 -extfile ip",
    ):
        run("openssl", *command.split(), cwd=folder)
    run("mosquitto_passwd", "-b", "-c", folder / "logins", username, password)
    files = {"certfile": "broker.crt", "keyfile": "broker.key", "password_file": "logins"}
    lines = [f"{key} {folder / name}" for key, name in files.items()]
    return "\n".join([f"listener 8883 {SERVERS}", *lines])
