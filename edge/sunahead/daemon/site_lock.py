"""Keeping a second daemon on this computer from one site's topics and files.

Each lock is a socket in Linux's abstract namespace. Unlike a file's, its name is the same for every
user, needs no writable folder, and is free again the moment that its process ends. Elsewhere, and
between containers, there is no lock, and `TwinWatch` reports the second daemon.
"""

import errno
import hashlib
import os
import socket
import struct
import sys
from contextlib import suppress
from pathlib import Path

from sunahead.config.broker import Broker
from sunahead.core.errors import InputError

_PREFIX = b"\0sunahead-lock/"
_CREDENTIALS = struct.Struct("iII")  # These are the process, user and group of unix(7)'s `ucred`.


def lock_site(site_id: str, broker: Broker, paths: list[Path]) -> None:
    """Hold the site's topics on its broker, and these files, for as long as this process lives.

    If another process holds any, that is an `InputError`. The locks outlast `os.execv`, and a later
    call gives up those that it no longer asks for.
    """
    if sys.platform != "linux":
        return
    host = broker.host.lower()
    is_here = host in ("localhost", "::1", socket.gethostname().lower()) or host.startswith("127.")
    topics = f"{site_id} {'localhost' if is_here else host} {broker.port}"
    wanted = {_lock_name(topics): f"publishes as {site_id!r} on {broker}"}
    wanted |= {_lock_name(os.path.realpath(path)): f"uses {path}" for path in paths}
    held = _held_locks()
    for name in held.keys() - wanted.keys():
        os.close(held[name])
    for name, what in wanted.items():
        if name not in held:
            _take(name, what)


def _lock_name(key: str) -> bytes:
    return _PREFIX + hashlib.sha256(os.fsencode(key)).hexdigest().encode()


def _take(name: bytes, what: str) -> None:
    """Take one lock. `what` says what its holder does, for the error."""
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(name)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise InputError(
                f"another daemon{_holder(name)} is already running, and {what}. Stop it first, as "
                "with: sudo systemctl stop sunahead. A second site needs its own id and files."
            ) from None
        lock.listen()  # This lets another daemon learn which process holds the lock.
        os.set_inheritable(lock.detach(), True)


def _holder(name: bytes) -> str:
    """Name the process that holds a lock, in brackets, or return nothing if that is not known."""
    with suppress(OSError), socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        probe.connect(name)
        answer = probe.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        if process := _CREDENTIALS.unpack(answer)[0]:
            return f" (process {process})"
    return ""


def _held_locks() -> dict[bytes, int]:
    """Return the descriptors of this process's locks by name, with those from before an exec."""
    held = {}
    for descriptor in [int(path.name) for path in Path("/proc/self/fd").glob("*")]:
        with suppress(OSError):  # Most descriptors are not sockets.
            candidate = socket.socket(fileno=descriptor)
            try:
                name = candidate.getsockname()
            finally:
                candidate.detach()
            if isinstance(name, bytes) and name.startswith(_PREFIX):
                held[name] = descriptor
    return held
