"""Noticing a twin: a daemon on another computer that publishes as the same site."""

import logging
import math
import os
import socket
from collections.abc import Callable

import msgspec

from sunahead.core.times import MINUTE
from sunahead.outputs.mqtt import Connection

log = logging.getLogger(__name__)

# A twin that has been silent this long is taken to be gone. That allows for two lost messages.
_GONE_AFTER = 3.5 * MINUTE
_MAX_NAME = 100  # The twin's name is cut to this many characters.


class _Sender(msgspec.Struct):
    """What a health message says of its sender. Only a live daemon has an uptime."""

    uptime_s: int | None = None
    host: str | None = None
    run_id: str | None = None


class TwinWatch:
    """Listens on the site's own health topic for messages that do not have this `run_id`."""

    def __init__(self, connection: Connection, monotonic: Callable[[], float]) -> None:
        self._connection, self._monotonic = connection, monotonic
        self.run_id = os.urandom(4).hex()
        self._leftover: bytes | None = None
        self._twin, self._heard_at = "", -math.inf

    @property
    def host(self) -> str:
        """This computer's name and address. Copies of one card have the same name."""
        address = self._connection.local_address
        return socket.gethostname() + (f" ({address})" if address else "")

    @property
    def trouble(self) -> str | None:
        """A sentence that names the twin, or None if there is none."""
        if self._monotonic() - self._heard_at > _GONE_AFTER:
            return None
        return f"a daemon on {self._twin} also publishes as this site. Stop one, or change its id"

    def hear(self, payload: bytes, retained: bool) -> None:
        """Take in a message from the health topic.

        One that was retained before the first connection is left from an earlier run. A later one
        is a twin's, which may have pushed this daemon off the broker just before it published.
        """
        if retained and self._connection.connections == 1:
            self._leftover = payload
        try:
            sender = msgspec.json.decode(payload, type=_Sender)
        except (ValueError, RecursionError):
            return
        if sender.run_id == self.run_id or sender.uptime_s is None or payload == self._leftover:
            return
        name = "".join(filter(str.isprintable, sender.host or "another computer"))[:_MAX_NAME]
        is_new = self.trouble is None
        self._twin, self._heard_at = name, self._monotonic()
        self._connection.make_room_for_twin()
        if is_new:
            log.warning("Two daemons are at work: %s.", self.trouble)
