"""Parsing `[sensor] source`."""

import re
from urllib.parse import urlsplit

import msgspec

from sunahead.core.errors import InputError

SOURCE_FORMS = (
    'Write "mqtt", "plc", "none", "modbus://HOST[:PORT]", or a serial port such as "/dev/ttyUSB0".'
)
_MODBUS_SCHEMES = ("modbus", "modbus-tcp", "modbus+tcp")


class SensorAddress(msgspec.Struct, frozen=True):
    """Where a sensor is.

    `kind` is mqtt, plc, none, modbus-tcp, modbus-rtu, or another URL's scheme with its "://".
    `place` is the host for Modbus TCP, and the serial port for Modbus RTU.
    """

    kind: str
    place: str = ""
    port: int = 502


def parse_source(source: str) -> SensorAddress:
    """Return the address that a `source` names."""
    if source.lower() in ("mqtt", "plc", "none"):
        return SensorAddress(source.lower())
    if re.fullmatch(r"/[^\0]+|COM\d+", source):
        return SensorAddress("modbus-rtu", source)
    try:
        parts = urlsplit(source)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
        plain = not (parts.path.strip("/") or parts.query or "@" in parts.netloc or " " in host)
        if parts.scheme in _MODBUS_SCHEMES and host and port != 0 and plain:
            return SensorAddress("modbus-tcp", host, port or 502)
        if parts.scheme and parts.scheme not in _MODBUS_SCHEMES and "://" in source:
            return SensorAddress(f"{parts.scheme}://")
    except ValueError:
        pass
    raise InputError(f"[sensor] source is not understood. {SOURCE_FORMS}")
