"""Publishing to an MQTT broker."""

import logging
import math
import os
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from sunahead.config.broker import Broker
from sunahead.core.errors import InputError
from sunahead.core.horizon import VALID_FOR
from sunahead.core.times import Age
from sunahead.core.topics import Handler, topic
from sunahead.outputs.client import KEEPALIVE, Wakeup, exchange, new_client, socket_of, subscribe

log = logging.getLogger(__name__)

# All of these are in seconds. The last delay repeats, and is short enough to reconnect well within
# a minute.
_RETRY_DELAYS = (0.5, 1, 2, 4, 8, 15)
# A command waits this long for the broker to acknowledge a message, and half as long to connect.
_ACK_TIMEOUT = 10.0
# A stop waits only this long for the "offline" status to be acknowledged.
_CLOSE_TIMEOUT = 2.0
# An older message is not sent after an outage, since the next forecast is then due.
_STALE_AFTER = 60.0


@dataclass(frozen=True)
class _Message:
    """A retained message for the site's topic `name`."""

    name: str
    payload: bytes
    age: Age = lambda: 0.0
    acknowledged: threading.Event = field(default_factory=threading.Event)


class Connection:
    """Keeps one site connected to its broker, and keeps its retained status topic true.

    Only the connection's own thread touches paho, and its handlers run there. Any may publish.

    paho would resend a dead connection's unacknowledged messages, however old, so each connection
    gets a new client, and only the newest message of a topic outlives an outage.

    `subscriptions` maps whole topics to their handlers. `announcements` maps whole topics to
    retained messages that are sent at every connection. Both may be added to until the `with` block
    is entered. With `status=False`, the status topic is left to the site's daemon.

    `connections` counts those made so far, and `local_address` is this computer's in the latest.
    """

    def __init__(
        self,
        broker: Broker,
        site_id: str,
        role: str,
        subscriptions: Mapping[str, Handler] | None = None,
        announcements: Mapping[str, bytes] | None = None,
        *,
        status: bool = True,
    ) -> None:
        self._broker, self._site_id, self._has_status = broker, site_id, status
        # With a fixed id, the broker drops this daemon's dead connection when the new one comes, so
        # the old will ("offline") is published before the new "online".
        self._client_id = f"sunahead-{role}-{site_id}"
        self.subscriptions = dict(subscriptions or {})
        self.announcements = dict(announcements or {})
        self.connections, self.local_address = 0, ""
        self._lock = threading.Lock()  # It guards `_newest` and `_outbox`.
        self._newest: dict[str, _Message] = {}
        self._outbox: list[_Message] = []
        self._unacknowledged: dict[int, _Message] = {}  # These are by paho's message id.
        self._trouble, self._has_twin = "no answer", False
        self._connected, self._closing = threading.Event(), threading.Event()
        self._wakeup = Wakeup()
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._wakeup.set()
        self._thread.join(2 * _CLOSE_TIMEOUT)

    @property
    def trouble(self) -> str | None:
        """The reason why there is no connection, or None while there is one."""
        return None if self._connected.is_set() else self._trouble

    def publish(self, name: str, payload: bytes, age: Age | None = None) -> threading.Event:
        """Send a retained message on the site's topic `name`, without waiting.

        During an outage the message is kept, and is sent if the broker returns before it is stale.
        The event that is returned is set once the broker has it.
        """
        issued = time.monotonic()
        message = _Message(name, payload, age or (lambda: time.monotonic() - issued))
        with self._lock:
            self._newest[name] = message
            if self._connected.is_set():
                self._outbox.append(message)
                self._wakeup.set()
        return message.acknowledged

    def publish_and_wait(self, name: str, payload: bytes) -> None:
        """Send a retained message, and wait until the broker has it."""
        self.wait_until_connected()
        if not self.publish(name, payload).wait(_ACK_TIMEOUT):
            raise InputError(f"{self._broker}: the broker stopped answering. Check that it runs.")

    def wait_until_connected(self) -> None:
        """Wait a few seconds for the broker, and fail if it is not there."""
        if not self._connected.wait(_ACK_TIMEOUT / 2):
            raise InputError(
                f"{self._broker}: cannot connect ({self._trouble}). "
                "Check the URL, and that the broker runs."
            )

    def make_room_for_twin(self) -> None:
        """Stop competing for the client id with another daemon of this site.

        The broker drops one of the two whenever the other connects, and both then lose readings.
        Later connections get an id of their own. The status is repeated with each health message,
        since the twin's "offline" may replace it at any time.
        """
        if not self._has_twin:
            self._client_id, self._has_twin = f"{self._client_id}-{os.urandom(3).hex()}", True

    def _keep_connected(self) -> None:
        failures, logged_trouble = 0, None
        while not self._closing.is_set():
            before = self.connections
            try:
                self._serve_one_connection()
            except Exception as error:  # No error may end the retries.
                self._trouble = getattr(error, "strerror", None) or str(error) or repr(error)
            if self.connections > before:
                failures, logged_trouble = 0, None
            if not self._closing.is_set() and logged_trouble != self._trouble:
                logged_trouble = self._trouble
                log.warning("No connection to %s (%s). Retrying.", self._broker, self._trouble)
            self._closing.wait(_RETRY_DELAYS[min(failures, len(_RETRY_DELAYS) - 1)])
            failures += 1
        self._wakeup.close()

    def _serve_one_connection(self) -> None:
        """Connect, and pass messages both ways until the connection ends or is to close."""
        client = new_client(self._broker, self._client_id)
        if self._has_status:
            client.will_set(topic(self._site_id, "status"), b"offline", qos=1, retain=True)
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        self._unacknowledged.clear()
        client.connect(self._broker.host, self._broker.port, KEEPALIVE)
        self._trouble = "the broker hung up. Check TLS, the client certificate and the version"
        try:
            while client.socket() and not self._closing.is_set():
                exchange(client, self._wakeup)
                self._send_outbox(client)
            if client.socket() and self._connected.is_set():
                self._sign_off(client)
        finally:
            self._connected.clear()
            if link := client.socket():  # With no DISCONNECT, the broker publishes the will.
                link.close()

    def _sign_off(self, client: Client) -> None:
        """Send what is left and the status, wait briefly until the broker has them, and leave."""
        self._send_outbox(client)
        self._send_status(client, b"offline")
        deadline = time.monotonic() + _CLOSE_TIMEOUT
        while client.socket() and self._unacknowledged and time.monotonic() < deadline:
            exchange(client, self._wakeup, _CLOSE_TIMEOUT / 4)
        if not self._unacknowledged:
            client.disconnect()

    def _send_outbox(self, client: Client) -> None:
        if not self._connected.is_set():
            return
        with self._lock:
            messages, self._outbox = self._outbox, []
        for message in messages:
            self._send(client, message)
            if self._has_twin and message.name == "health":
                self._send_status(client, b"online")

    def _send_status(self, client: Client, status: bytes) -> None:
        if self._has_status:
            self._send(client, _Message("status", status))

    def _send(self, client: Client, message: _Message) -> None:
        """Send a message, unless it is stale. MQTT 5 forecasts get an expiry."""
        seconds, expiry = message.age(), None
        if message.name != "status" and not seconds < _STALE_AFTER:
            return
        if self._broker.version5 and message.name == "forecast":
            expiry = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
            expiry.MessageExpiryInterval = math.floor(VALID_FOR - max(seconds, 0))
        sent = client.publish(topic(self._site_id, message.name), message.payload, 1, True, expiry)
        self._unacknowledged[sent.mid] = message

    def _on_publish(self, _: Client, __: object, mid: int, *___: object) -> None:
        if message := self._unacknowledged.pop(mid, None):
            message.acknowledged.set()

    def _on_connect(self, client: Client, _: object, __: object, reason: Any, ___: object) -> None:
        """Subscribe, and send the status, the announcements and each topic's newest message."""
        if reason.is_failure or not (link := socket_of(client)):
            self._trouble = f"the broker refused: {reason}"
            return
        self.connections, self.local_address = self.connections + 1, link.inner.getsockname()[0]
        subscribe(client, self.subscriptions)
        self._send_status(client, b"online")
        for name, payload in self.announcements.items():
            client.publish(name, payload, qos=1, retain=True)
        with self._lock:
            self._outbox = list(self._newest.values())
            self._connected.set()
        self._trouble = "the connection was lost"
        log.info("Connected to %s.", self._broker)
