"""The check of the broker. It only listens, so a running daemon is undisturbed."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Self

import msgspec
from paho.mqtt.client import Client

from sunahead.config.broker import Broker
from sunahead.core.health import Health
from sunahead.core.horizon import VALID_FOR
from sunahead.core.times import from_iso
from sunahead.core.topics import Handler, topic
from sunahead.doctor.finding import Finding
from sunahead.outputs.client import new_client, subscribe

# The seconds to wait for the broker, which allow for TLS over a slow link.
_CONNECT_TIMEOUT = 6.0
# The seconds to wait for the retained health message, which a broker sends at once if it has one.
_RETAINED_TIMEOUT = 0.5


class BrokerListener:
    """A connection that publishes nothing. Entering it connects, and reads the daemon's health.

    `trouble` says why the connection failed, if it did. `health` is set only if it is recent enough
    to come from a daemon that is running now.
    """

    def __init__(self, broker: Broker, site_id: str) -> None:
        self._broker, self._client = broker, new_client(broker, "")
        self._health_topic = topic(site_id, "health")
        self.trouble: str | None = "it does not answer as an MQTT broker"
        self.health: Health | None = None

    def __enter__(self) -> Self:
        self._client.on_connect = self._on_connect
        try:
            self._client.connect(self._broker.host, self._broker.port)
        except (OSError, ValueError) as error:
            self.trouble = getattr(error, "strerror", None) or str(error)
        self.listen_until(self._client.is_connected, _CONNECT_TIMEOUT)
        self.subscribe({self._health_topic: self._on_health})
        self.listen_until(lambda: self.health is not None, _RETAINED_TIMEOUT)
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def subscribe(self, handlers: Mapping[str, Handler]) -> None:
        """Give each topic's messages to its handler, whenever `listen_until` runs."""
        subscribe(self._client, handlers)

    def listen_until(self, done: Callable[[], bool], seconds: float) -> bool:
        """Receive messages until `done`, for at most `seconds`. Return False if cut off."""
        deadline = time.monotonic() + seconds
        try:
            while not done() and time.monotonic() < deadline:
                if self._client.loop(0.05):
                    return False
        except (OSError, ValueError) as error:
            self.trouble = getattr(error, "strerror", None) or str(error)
            return False
        return True

    def _on_connect(self, _: Client, __: object, ___: object, reason: Any, ____: object) -> None:
        self.trouble = f"it refused: {reason}" if reason.is_failure else None

    def _on_health(self, payload: bytes, _retained: bool) -> None:
        self.health = _fresh_health(payload)


def check_broker(broker: Broker, traffic: BrokerListener) -> Finding:
    """Check that the broker was reached and accepted the site's login."""
    if traffic.trouble:
        refused = traffic.trouble.startswith("it refused")
        remedy = "Check [mqtt] username and its password." if refused else None
        remedy = remedy or "Check [mqtt] url and its certificates, the network, and that it runs."
        return Finding("broker", "fail", f"{broker}: {traffic.trouble}", remedy)
    daemon = "the daemon is publishing" if traffic.health else "no daemon is publishing there now"
    return Finding("broker", "ok", f"connected to {broker}; {daemon}")


def _fresh_health(payload: bytes) -> Health | None:
    """Decode a health message, or return None if it is unreadable or has expired."""
    with suppress(ValueError, RecursionError):
        health = msgspec.json.decode(payload, type=Health)
        if abs(time.time() - from_iso(health.issued_at)) < VALID_FOR:
            return health
    return None
