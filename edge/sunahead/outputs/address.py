"""Broker URLs."""

from dataclasses import dataclass
from urllib.parse import urlsplit

from sunahead.errors import InputError

_FORM = "Write it as mqtt://HOST or mqtt://HOST:PORT."


@dataclass(frozen=True)
class Broker:
    """Where an MQTT broker listens."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"mqtt://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def parse_broker(url: str) -> Broker:
    """The broker of an `mqtt://` URL. Errors never repeat the URL, which may hold a password."""
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"the broker's host or port is not valid. {_FORM}") from None
    if parts.scheme != "mqtt":
        raise InputError(f"the broker's URL must begin with mqtt://. {_FORM}")
    if "@" in parts.netloc:
        raise InputError(f"broker logins are not supported. {_FORM}")
    if not host or " " in host or port == 0 or parts.path.strip("/") or parts.query:
        raise InputError(f"the broker's URL needs a host, and nothing after the port. {_FORM}")
    return Broker(host, port or 1883)
