"""What `[sensor] source` can name."""

import re
from dataclasses import dataclass
from typing import Literal
from urllib.parse import urlsplit

from sunahead.errors import InputError

_FORMS = 'Write "mqtt", "none", "modbus://HOST[:PORT]", or a serial port such as "/dev/ttyUSB0".'


@dataclass(frozen=True)
class SensorAddress:
    """`place` is a host for `tcp`, and a serial port for `rtu`."""

    kind: Literal["mqtt", "none", "tcp", "rtu"]
    place: str = ""
    port: int = 502


def parse_source(source: str) -> SensorAddress:
    """The address in a `source`."""
    if source.lower() == "mqtt":
        return SensorAddress("mqtt")
    if source.lower() == "none":
        return SensorAddress("none")
    if re.fullmatch(r"/[^\0]+|COM\d+", source):
        return SensorAddress("rtu", source)
    try:
        parts = urlsplit(source)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
        plain = not (parts.path.strip("/") or parts.query or "@" in parts.netloc or " " in host)
        if parts.scheme in ("modbus", "modbus-tcp", "modbus+tcp") and host and port != 0 and plain:
            return SensorAddress("tcp", host, port or 502)
    except ValueError:
        pass
    raise InputError(f"[sensor] source is not understood. {_FORMS}")
