"""The root service through which the sandboxed daemon saves a few files on the boot partition.

systemd starts it when the daemon connects to its socket, and it ends when it is idle. It never
interprets what it writes. `sunahead.config.site_folder` is the other end, and gives the protocol.
"""

import socket
import sys
from contextlib import suppress
from pathlib import Path

from sunahead.config.site_folder import DONE, MASK, MODEL, REMOVE, SITE, write_file
from sunahead.core.errors import InputError
from sunahead.core.files import KIB, MIB

# The only files that the daemon may write, and the most bytes that each may have. device.toml is
# not among them, since its SSH key leads to root.
LIMITS = {
    **{f"{SITE}{suffix}": 64 * KIB for suffix in ("", ".bak", ".change", ".problem.txt")},
    **{f"site.{part}-{slot}.txt": 4 * KIB for part in ("mqtt", "camera") for slot in (1, 2, 3)},
    f"{MODEL}.problem.txt": 64 * KIB,
    MASK: 4 * MIB,
}
# On the root partition, whose journal makes a write there all or nothing.
PENDING_FOLDER = "var/lib/sunahead-card"

# Seconds. One save writes several files, and should pay for Python's start only once.
_IDLE_TIMEOUT = 10
_SYSTEMD_SOCKET = 3  # The first descriptor that systemd passes, as sd_listen_fds(3) says.


class CardWriter:
    """Writes files in `folder`, and keeps a copy of each in `pending` until it is on the card."""

    def __init__(self, folder: Path, pending: Path) -> None:
        self._folder, self._pending = folder, pending

    def serve(self, listener: socket.socket, idle_timeout: float) -> None:
        """Answer one request at a time, until none has come for `idle_timeout` seconds."""
        listener.settimeout(idle_timeout)
        with suppress(TimeoutError):
            while True:
                with listener.accept()[0] as channel, suppress(OSError):
                    channel.settimeout(_IDLE_TIMEOUT)
                    channel.sendall(self._answer(channel).encode())

    def recover(self) -> None:
        """Put back a file that a power cut destroyed while it was being replaced.

        The repair of FAT at boot leaves such a file empty or missing. One that has content is left
        alone, since it is the old version, the new one, or an edit made on a laptop since.
        """
        for name in LIMITS:
            if (copy := self._pending / name).exists():
                if not _has_content(self._folder / name):
                    write_file(self._folder / name, copy.read_bytes())
                write_file(copy, None)

    def _answer(self, channel: socket.socket) -> str:
        try:
            self._write(*_read_request(channel))
        except InputError as error:
            return str(error)
        except OSError as error:
            return f"the card cannot be written ({error.strerror or error})"
        return DONE

    def _write(self, name: str, content: bytes | None) -> None:
        write_file(self._pending / name, content, 0o600)
        try:
            write_file(self._folder / name, content)
        finally:
            write_file(self._pending / name, None)


def _read_request(channel: socket.socket) -> tuple[str, bytes | None]:
    """Return the name and content in a request, or refuse it before its content is read."""
    with channel.makefile("rb") as request:
        name, _, size = request.readline(100).decode("ascii", "replace").strip().rpartition(" ")
        if name not in LIMITS:
            raise InputError("the service may not write a file of that name on the card")
        if size == REMOVE:
            return name, None
        if not size.isdecimal() or int(size) > LIMITS[name]:
            raise InputError(f"it may have at most {LIMITS[name]:,} bytes")
        if len(content := request.read(int(size))) != int(size):
            raise InputError("the request was cut short")
        return name, content


def _has_content(path: Path) -> bool:
    try:
        return bool(path.read_bytes())
    except OSError:
        return False


if __name__ == "__main__":
    _writer = CardWriter(Path(sys.argv[1]), Path("/", PENDING_FOLDER))
    _writer.serve(socket.socket(fileno=_SYSTEMD_SOCKET), _IDLE_TIMEOUT)
