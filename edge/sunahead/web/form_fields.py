"""The keys that the settings form may change, and how each goes to and from a field's text.

No key here names a file or an environment variable, and an address can name only a network device,
a video device or a serial port.
"""

import re
import unicodedata
from collections.abc import Callable
from functools import partial
from ipaddress import ip_address
from typing import Any, NamedTuple

import msgspec

from sunahead.config.broker import parse_broker
from sunahead.config.control import SHARE_RANGES
from sunahead.config.plant import PvArray
from sunahead.config.position import Axis, parse_position
from sunahead.config.site import Mqtt, as_tuple
from sunahead.config.site_file import SECTIONS
from sunahead.core.errors import InputError
from sunahead.web.form_logins import HIDDEN, shown_address, shown_username

_MAX_TEXT = 1024  # In characters.
_CAMERA_SOURCE = re.compile(
    r"picamera2|/dev/video\d+|/dev/v4l/by-(id|path)/\w[\w.:+-]*|(?i:rtsps?|https?)://\S+"
)
_SENSOR_SOURCE = re.compile(
    r"mqtt|plc|none|(?i:modbus([-+]tcp)?)://\S+|COM\d+"
    r"|/dev/(tty[A-Z]{1,3}|serial)\d+|/dev/serial/by-(id|path)/\w[\w.:+-]*"
)
# A password with / ? or # in it, which would be read as a port and a path.
_UNCLEAR_LOGIN = re.compile(r"[\w+-]+://[^/?#@\[]*:(?!\d+[/?])[^/?#]*[/?#].*@")
_BOUNDS = {">=": "of at least", "<=": "of at most", ">": "above", "<": "below"}


def _as_text(value: Any) -> str:
    return format(value, ".12g") if isinstance(value, float) else str(value).strip()


class Field(NamedTuple):
    """`parse` turns a field's text into the key's value, and `show` turns that back into text.

    `absent` is the text for a key that the file lacks. An empty field removes its key.
    """

    parse: Callable[[str], object]
    show: Callable[[Any], str] = _as_text
    absent: str = ""
    required: bool = False


def plain_text(text: str) -> str:
    """Return typed text in its standard form, and refuse what no key can hold."""
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ").strip()
    if len(text) > _MAX_TEXT:
        raise InputError(f"This is too long. The limit is {_MAX_TEXT} characters.")
    if not text.isprintable():
        raise InputError("This has a line break or an invisible character in it. Type it again.")
    return text


def _number(text: str) -> float:
    text = plain_text(text).replace("\u2212", "-").removesuffix("°").rstrip()
    # The mark may stand between thousands. 9.875 is let through, as it has no other spelling.
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3}|\.\d\d0)", text):
        whole, decimal = re.sub("[.,]", "", text), float(text.replace(",", "."))
        raise InputError(f"This can be read in two ways. Write {whole} or {decimal:g}.")
    if re.fullmatch(r"0x[\da-f]{1,4}", text, re.IGNORECASE | re.ASCII):
        return int(text, 16)
    if not re.fullmatch(r"[-+]?(\d{1,12}([.,]\d*)?|[.,]\d+)([eE][-+]?\d\d?)?", text):
        raise InputError("Write a number, with no unit and nothing between its thousands.")
    number = float(text.replace(",", "."))
    return int(number) if number.is_integer() and abs(number) < 1e12 else number


def _percentage(least: float, most: float) -> Field:
    """Make a field in percent, for a key that is a share from `least` to `most`."""

    def parse(text: str) -> float:
        share = round(_number(text.strip().removesuffix("%")) / 100, 10)
        if not least <= share <= most:
            raise InputError(f"Give a percentage from {100 * least:g} to {100 * most:g}.")
        return share

    def show(value: Any) -> str:
        try:
            return _as_text(100 * float(str(value).replace(",", ".")))
        except ValueError:
            return str(value)

    return Field(parse, show)


def _switch(*, default: bool) -> Field:
    def parse(text: str) -> bool | None:
        return None if (is_on := text == "true") == default else is_on

    def show(value: Any) -> str:
        return "true" if str(value).lower() in ("true", "1", "yes", "on") else "false"

    return Field(parse, show, show(default))


def _names(text: str) -> str | list[str] | None:
    names = [name.strip() for name in plain_text(text).split(",") if name.strip()]
    return names if len(names) > 1 else next(iter(names), None)


def _show_names(value: Any) -> str:
    return ", ".join(map(str, as_tuple(tuple(value) if isinstance(value, list) else value)))


def _degrees(axis: Axis, text: str) -> float:
    return parse_position(text, axis)[axis]


def _whole_text(text: str) -> str:
    if HIDDEN in text:
        raise InputError(f"The part shown as {HIDDEN} may hold a secret. Type all of the text.")
    return plain_text(text)


def _address(text: str) -> str:
    # A field may start with a scheme in it, after which a whole address is then pasted.
    address = re.sub(r"^[\w+-]+://\s*(?=[\w+-]+://)", "", _whole_text(text))
    if _UNCLEAR_LOGIN.match(address):
        raise InputError(
            "It is unclear where the password in this address ends. Take the login out, and put "
            "it in the fields for the user and the password."
        )
    return address


def _source(allowed: re.Pattern[str], examples: str, text: str) -> str:
    if not allowed.fullmatch(source := _address(text)):
        raise InputError(f"Write it as {examples}. Other sources can be set in the site file.")
    return source


def _broker_url(text: str) -> str:
    url = url if "://" in (url := _address(text)) else f"mqtt://{url}"
    parse_broker(re.sub(r"://.*@", "://", url))
    return url


def _own_address(text: str) -> str:
    try:
        return str(ip_address(text.strip()))
    except ValueError:
        raise InputError("Write an address of this device, or 0.0.0.0 for all of them.") from None


_TEXT, _NUMBER, _NAMES = Field(plain_text), Field(_number), Field(_names, _show_names)
_USERNAME = Field(_whole_text, shown_username)
_CHOICE = Field(plain_text, lambda value: str(value).strip().lower())
_CAMERAS = "rtsp://HOST/PATH, http://HOST/PATH or /dev/video0"
_SENSORS = "modbus://HOST:PORT or /dev/ttyUSB0"

FIELDS: dict[str, dict[str, Field]] = {
    "site": {
        "id": Field(plain_text, required=True),
        "latitude": Field(partial(_degrees, "latitude"), required=True),
        "longitude": Field(partial(_degrees, "longitude"), required=True),
        "altitude": _NUMBER,
        "timezone": _TEXT,
    },
    "camera": {
        "source": Field(partial(_source, _CAMERA_SOURCE, _CAMERAS), shown_address, required=True),
        "username": _USERNAME,
        "interval": _NUMBER,
        "exposure_us": _NUMBER,
    },
    "plant": {"limit_kw": _NUMBER, "losses": _percentage(0, 0.99)},
    "plant.array": {
        "capacity_kw": Field(_number, required=True),
        **dict.fromkeys(("tilt", "azimuth", "max_angle", "gcr"), _NUMBER),
        "tracker": _switch(default=False),
        "backtrack": _switch(default=True),
    },
    "sensor": {
        "source": Field(
            partial(_source, _SENSOR_SOURCE, _SENSORS), shown_address, "mqtt", required=True
        ),
        **dict.fromkeys(("topic", "field"), _NAMES),
        "unit": _TEXT,
        "ignore_time": _switch(default=False),
        **dict.fromkeys(("preset", "type", "word_order", "parity"), _CHOICE),
        **dict.fromkeys(("scale", "device_id", "register", "function"), _NUMBER),
        **dict.fromkeys(("baudrate", "stopbits"), _NUMBER),
    },
    "mqtt": {
        "url": Field(_broker_url, shown_address, Mqtt().url),
        "username": _USERNAME,
        "home_assistant": _switch(default=False),
    },
    "control": {
        key: _percentage(*limits)._replace(required=key == "ramp_limit")
        for key, limits in SHARE_RANGES.items()
    },
    "modbus": {"host": Field(_own_address, absent="127.0.0.1"), "port": _NUMBER, "writers": _NAMES},
    "recording": {"quota_mb": _NUMBER},
}


def shown_values(table: str, values: dict[str, Any]) -> dict[str, str]:
    """Return the text of each of a table's fields."""
    return {
        key: field.show(values[key]) if key in values else field.absent
        for key, field in FIELDS[table].items()
    }


def fits(table: str, key: str, value: object) -> bool:
    """Return whether a value has the type and the range that the site file allows for a key."""
    return _misfit(table, key, value) is None


def parsed_value(table: str, key: str, text: str) -> object:
    """Return the value for a field's text, or None to leave its key out."""
    field = FIELDS[table][key]
    if not text.strip():
        if field.required:
            raise InputError("Fill this in.")
        return None
    if (value := field.parse(text)) is not None and (remedy := _misfit(table, key, value)):
        raise InputError(remedy)
    return value


def _misfit(table: str, key: str, value: object) -> str | None:
    """Return the remedy for a value that does not fit its key."""
    fields = msgspec.structs.fields(SECTIONS.get(table, PvArray))
    try:
        msgspec.convert(value, next(f.type for f in fields if f.name == key), strict=False)
    except msgspec.ValidationError as error:
        if length := re.search(r"`(str|array)` of length <= (\d+)", str(error)):
            return f"Use at most {length[2]} {'characters' if length[1] == 'str' else 'names'}."
        if bound := re.search(r"([<>]=?) (\S+)", str(error)):
            return f"Give a number {_BOUNDS[bound[1]]} {_as_text(float(bound[2]))}."
        if "Expected `int" in str(error):
            return "Give a whole number."
        return "This is not a value that it can have."
    return None
