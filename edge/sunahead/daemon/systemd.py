"""Readiness, status and the watchdog, as sd_notify(3) defines them. Without systemd, nothing."""

import logging
import os
import socket
from contextlib import suppress

log = logging.getLogger(__name__)

SHORTEST_WATCHDOG = 180  # seconds: the first cycle may take over a minute to come


def notify(*fields: str, status: str | None = None) -> None:
    """Send fields such as `READY=1`. It never waits and never fails."""
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    lines = [*fields, *([f"STATUS={' '.join(status.split())}"] if status else [])]
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        place = "\0" + address[1:] if address.startswith("@") else address
        channel.sendto("\n".join(lines).encode(errors="replace"), place)


def check_watchdog() -> None:
    """Only a finished cycle feeds the watchdog, so a short period would kill a sound daemon."""
    period = os.environ.get("WATCHDOG_USEC", "")
    ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    if ours and period.isdecimal() and int(period) < SHORTEST_WATCHDOG * 1_000_000:
        log.warning("The watchdog is fed once a minute. Set WatchdogSec=%d.", SHORTEST_WATCHDOG)
