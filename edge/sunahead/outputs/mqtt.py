"""Publishing to an MQTT broker."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from sunahead.errors import InputError
from sunahead.outputs.address import Broker

log = logging.getLogger(__name__)

_KEEPALIVE = 20  # seconds, as are the rest
_RETRY_DELAYS = (0.5, 1, 2, 4, 8, 15)
_PATIENCE = 10.0
_FAREWELL = 2.0
_STALE_AFTER = 60.0  # by then the next forecast is due

Handler = Callable[[bytes, bool], None]  # takes a payload, and whether it was a retained one


def topic(site_id: str, name: str) -> str:
    """`sunahead/<site>/<name>`."""
    return f"sunahead/{site_id}/{name}"


class Connection:
    """Keeps one site connected, and its retained status true.

    paho would resend a dead connection's unacknowledged messages, however old, so each
    connection gets a new client, and only the newest message of a topic outlives an outage.
    """

    def __init__(
        self,
        broker: Broker,
        site_id: str,
        role: str,
        subscriptions: Mapping[str, Handler] | None = None,
    ) -> None:
        self._broker, self._site_id = broker, site_id
        # A fixed id takes over from the same daemon's dead connection, whose will then goes first.
        self._client_id = f"sunahead-{role}-{site_id}"
        self._subscriptions = subscriptions or {}
        self._lock = threading.Lock()
        self._client: Client | None = None
        self._newest: dict[str, tuple[bytes, float]] = {}
        self._trouble = "no answer"
        self._up, self._woken, self._closing = threading.Event(), threading.Event(), False
        self._thread = threading.Thread(target=self._keep_connected, name="mqtt", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._woken.set()
        self._thread.join(2 * _FAREWELL)

    def publish(self, name: str, payload: bytes) -> MQTTMessageInfo | None:
        """Send a retained message without waiting. It goes later if the broker is back in time."""
        with self._lock:
            self._newest[name] = payload, time.monotonic() + _STALE_AFTER
            return self._send(self._client, name, payload) if self._client else None

    def deliver(self, name: str, payload: bytes) -> None:
        """Send a retained message, and wait until the broker has it."""
        self.require()
        if not _acknowledged(self.publish(name, payload), _PATIENCE):
            raise InputError(f"{self._broker}: the broker stopped answering. Check that it runs.")

    def require(self) -> None:
        """Wait a few seconds for the broker, and fail if it is not there."""
        if not self._up.wait(_PATIENCE / 2):
            raise InputError(
                f"{self._broker}: cannot connect ({self._trouble}). "
                "Check the URL, and that the broker runs."
            )

    def _send(self, client: Client, name: str, payload: bytes) -> MQTTMessageInfo:
        return client.publish(topic(self._site_id, name), payload, qos=1, retain=True)

    def _keep_connected(self) -> None:
        failures = 0
        while not self._closing:
            if self._serve_one_connection():
                failures = 0
            if not self._closing:
                if not failures:
                    log.warning("No connection to %s (%s). Retrying.", self._broker, self._trouble)
                time.sleep(_RETRY_DELAYS[min(failures, len(_RETRY_DELAYS) - 1)])
                failures += 1

    def _serve_one_connection(self) -> bool:
        """Connect, and return once the connection has ended: whether it was ever up."""
        client = Client(CallbackAPIVersion.VERSION2, self._client_id, reconnect_on_failure=False)
        client.suppress_exceptions = True
        client.will_set(topic(self._site_id, "status"), b"offline", qos=1, retain=True)
        client.on_connect = self._connected
        client.on_disconnect = lambda *_: self._woken.set()
        client.on_socket_open = _send_at_once
        self._woken.clear()
        try:
            client.connect(self._broker.host, self._broker.port, _KEEPALIVE)
        except OSError as error:
            self._trouble = error.strerror or str(error)
            return False
        network = threading.Thread(target=self._pump, args=(client,), name="paho", daemon=True)
        network.start()
        if not self._closing:
            self._woken.wait()
        with self._lock:
            was_up, self._client = self._client is not None, None
            self._up.clear()
        if was_up and self._closing:
            _acknowledged(self._send(client, "status", b"offline"), _FAREWELL)
        elif was_up:
            self._trouble = "the connection was lost"
        client.disconnect()
        network.join(_FAREWELL)
        return was_up

    def _pump(self, client: Client) -> None:
        try:
            client.loop_forever()
        except Exception as error:  # such as a port on which something else than MQTT answers
            self._trouble = repr(error)
        finally:
            self._woken.set()

    def _connected(self, client: Client, _: object, __: object, reason: Any, ___: object) -> None:
        if reason.is_failure:
            self._trouble = f"the broker refused: {reason}"
            return
        for name, handle in self._subscriptions.items():
            client.message_callback_add(name, partial(_received, handle))
            client.subscribe(name)
        with self._lock:
            if self._closing:  # nothing would take an "online" back
                return
            self._send(client, "status", b"online")
            for name, (payload, stale_at) in self._newest.items():
                if time.monotonic() < stale_at:
                    self._send(client, name, payload)
            self._client = client
            self._up.set()
        log.info("Connected to %s.", self._broker)


def _received(handle: Handler, _: Client, __: object, message: MQTTMessage) -> None:
    handle(bytes(message.payload), bool(message.retain))


def _send_at_once(_: Client, __: object, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _acknowledged(sent: MQTTMessageInfo | None, timeout: float) -> bool:
    if sent is None or sent.rc != MQTTErrorCode.MQTT_ERR_SUCCESS:
        return False
    try:
        sent.wait_for_publish(timeout)
        return sent.is_published()
    except RuntimeError:  # the connection ended meanwhile
        return False
