"""Creating the paho client for one connection to a broker, and running it from one thread."""

import select
import socket
import ssl
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any, cast

from paho.mqtt.client import Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

from sunahead.config.broker import Broker
from sunahead.core.tls import client_context
from sunahead.core.topics import Handler
from sunahead.outputs.bounded_socket import BoundedSocket, BoundingContext

# A broker gives up on a silent client after 1.5 times this many seconds, so a dead daemon shows as
# offline before its next forecast is due.
KEEPALIVE = 20

# A connection is dropped when sent data goes unacknowledged for this long. Otherwise the kernel
# would resend a forecast all through an outage, and deliver it stale.
_UNACKNOWLEDGED_MS = 30_000
# paho is asked about its keep-alive this many seconds after that is due, so that it surely is.
_KEEPALIVE_MARGIN = 0.5


def new_client(broker: Broker, client_id: str) -> Client:
    """Return an unconnected client with the broker's login and TLS. It does not reconnect."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        protocol=MQTTv5 if broker.version5 else MQTTv311,
        reconnect_on_failure=False,
    )
    client.suppress_exceptions = True
    client.on_socket_open = _set_socket_options
    if broker.login:
        client.username_pw_set(broker.login.username, broker.login.password)
    tls = (broker.tls or client_context(None)) if broker.secure else None
    client.tls_set_context(cast(ssl.SSLContext, BoundingContext(tls)))
    return client


def subscribe(client: Client, handlers: Mapping[str, Handler]) -> None:
    """Subscribe to whole topics, and give each one's messages to its handler."""
    for name, handle in handlers.items():
        client.message_callback_add(name, partial(_on_message, handle))
        client.subscribe(name)


def socket_of(client: Client) -> BoundedSocket | None:
    """Return the socket of a client from `new_client`, or None once its connection has ended."""
    return cast(BoundedSocket | None, client.socket())


class Wakeup:
    """Lets any thread end another's wait in `exchange`."""

    def __init__(self) -> None:
        self.reader, self._writer = socket.socketpair()
        self.reader.setblocking(False)
        self._writer.setblocking(False)

    def set(self) -> None:
        """End the present wait, or else the next."""
        with suppress(OSError):  # The pair is full or closed, so nobody is waiting.
            self._writer.send(b"\0")

    def clear(self) -> None:
        """Let the next wait last."""
        with suppress(BlockingIOError):
            self.reader.recv(4096)

    def close(self) -> None:
        """Close the sockets."""
        self.reader.close()
        self._writer.close()


def exchange(client: Client, wakeup: Wakeup, timeout: float = KEEPALIVE) -> None:
    """Sleep until there is traffic, a wakeup or a keep-alive to send, and let paho handle it.

    This is one turn of what paho calls an external event loop. Its own loop wakes every second.
    """
    if not (link := socket_of(client)):
        return
    quiet_for = time.monotonic() - min(link.sent_at, link.received_at)
    timeout = min(timeout, max(KEEPALIVE - quiet_for, 0) + _KEEPALIVE_MARGIN)
    readable, writable, _ = select.select(
        [link.inner, wakeup.reader],
        [link.inner] if client.want_write() else [],
        [],
        0 if link.pending() else timeout,
    )
    if wakeup.reader in readable:
        wakeup.clear()
    if link.inner in readable or link.pending():
        client.loop_read()
    if writable:
        client.loop_write()
    client.loop_misc()


def _on_message(handle: Handler, _: Client, __: object, message: MQTTMessage) -> None:
    handle(bytes(message.payload), bool(message.retain))


def _set_socket_options(_: Client, __: object, link: Any) -> None:
    link.inner.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if option := getattr(socket, "TCP_USER_TIMEOUT", None):
        link.inner.setsockopt(socket.IPPROTO_TCP, option, _UNACKNOWLEDGED_MS)
