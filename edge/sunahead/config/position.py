"""Reading a position as people type it, or paste it from a map."""

import re
from typing import Literal, NamedTuple
from urllib.parse import unquote_plus

from sunahead.core.errors import InputError

Axis = Literal["latitude", "longitude"]

_MAX_LINK, _MAX_TEXT = 2048, 100  # In characters.
_LIMITS: dict[Axis, int] = {"latitude": 90, "longitude": 180}
_HEMISPHERES: dict[str, Axis] = {
    **dict.fromkeys("NS", "latitude"),
    **dict.fromkeys("EW", "longitude"),
}
# Phones and web pages have several marks each for minus, degrees, minutes and seconds.
_MARKS = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00ba\u02da", "°")
    | dict.fromkeys("\u2032\u2018\u2019\u00b4", "'")
    | dict.fromkeys("\u2033\u201c\u201d", '"')
    | dict.fromkeys("()[]", " ")
    # Invisible marks, mostly of the direction of writing, come along when text is copied.
    | dict.fromkeys("\u200b\u200e\u200f\u202a\u202b\u202c\u202d\u2066\u2068\u2069\ufeff", " ")
)
_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+])?(?P<degrees>{_NUMBER})"
    rf"(?: ?°|(?: ?° ?| )(?P<minutes>{_NUMBER})(?: ?'|(?: ?' ?| )(?P<seconds>{_NUMBER}) ?\"?)?)?"
    r" ?(?P<after>[NSEW])?"
)
_DECIMAL = r"([-+]?\d{1,3}(?:\.\d+)?)"
# Where links keep the latitude and the longitude. A marker comes before the middle of the view.
_IN_LINKS = (
    rf".*!3d{_DECIMAL}!4d{_DECIMAL}",  # Google's marker, which is the last of any places
    rf"mlat={_DECIMAL}&mlon={_DECIMAL}",  # OpenStreetMap's marker
    rf"(?:[?&](?:q|query|coordinate)=|/(?:place|search)/){_DECIMAL}, *{_DECIMAL}",
    rf"(?:[?&]ll=|/@|^geo:){_DECIMAL}, *{_DECIMAL}",
    rf"map=[\d.]+/{_DECIMAL}/{_DECIMAL}",
    rf"[?&]cp={_DECIMAL}~{_DECIMAL}",  # Bing
)


class _Angle(NamedTuple):
    degrees: float
    axis: Axis | None = None  # This is known if a letter names the hemisphere.


def parse_position(text: str, axis: Axis) -> dict[Axis, float]:
    """Return the degrees north and east in what was typed into the field for `axis`.

    The text may be one angle, a pair or a map's link. An angle may have a decimal comma, minutes
    and seconds, and N, S, E or W. Text that can be read in two ways is refused.
    """
    if re.search(r"://|^\s*geo:", text, re.IGNORECASE):
        found = _from_link(text.strip()[:_MAX_LINK])
    else:
        plain = " ".join(text.translate(_MARKS).replace("''", '"').upper().split())
        plain = plain.rstrip(",; ").removeprefix(", ")  # Half of a pair may come with its comma.
        if len(plain) <= _MAX_TEXT and (angle := _angle(plain)):
            if angle.axis not in (None, axis):
                raise InputError(f"This is a {angle.axis}. Put it in the other field.")
            found = {axis: angle.degrees}
        else:
            found = _from_pair(plain if len(plain) <= _MAX_TEXT else "")
    for name, degrees in found.items():
        if abs(degrees) > (limit := _LIMITS[name]):
            raise InputError(f"A {name} lies from -{limit} to {limit}, and this is {degrees:g}.")
    # Seven decimals are a centimetre. Adding 0 turns -0 into 0.
    return {name: round(degrees, 7) + 0.0 for name, degrees in found.items()}


def _from_link(link: str) -> dict[Axis, float]:
    # Yandex puts the longitude first, under the same names as the others.
    for pattern in () if "yandex." in link else _IN_LINKS:
        found = re.search(pattern, unquote_plus(link), re.IGNORECASE)
        # Two whole numbers are a placeholder, as in geo:0,0?q=Athens, or one decimal with a comma.
        if found and "." in found[1] + found[2]:
            return {"latitude": float(found[1]), "longitude": float(found[2])}
    raise InputError(
        "No position can be read from this link. On the map, press and hold the place, and copy "
        "the two numbers that appear."
    )


def _from_pair(text: str) -> dict[Axis, float]:
    """Try every place where the text can be cut in two, and take the only one that makes sense."""
    pairs = set()
    for cut in re.finditer(r" ?[,;/] ?| |(?<=[NSEW])|(?=[-NSEW])", text):
        halves = text[: cut.start()], text[cut.end() :]
        first, second = map(_angle, halves)
        # A bare whole number is more likely a part of the other angle, as in "37 58" or "37, 97".
        if first and second and not any(half.lstrip("-+").isdecimal() for half in halves):
            if first.axis == "longitude" or second.axis == "latitude":
                first, second = second, first
            if first.axis != "longitude" and second.axis != "latitude":
                pairs.add((first.degrees, second.degrees))
    if len(pairs) != 1:
        raise InputError("Write degrees, such as 37.97 or 37°58'12\"N, or paste from a map.")
    latitude, longitude = pairs.pop()
    return {"latitude": latitude, "longitude": longitude}


def _angle(text: str) -> _Angle | None:
    """Return the one angle that the text is, or None if it is anything else."""
    if not (found := _ANGLE.fullmatch(text)):
        return None
    letter = found["before"] or found["after"]
    written = [part for part in found.group("degrees", "minutes", "seconds") if part]
    parts = [float(part.replace(",", ".")) for part in written]
    if (
        (found["before"] and found["after"])
        or (letter and found["sign"])
        or (len(parts) > 1 and not (letter or "°" in text))
        or not all(part.isdecimal() for part in written[:-1])
        or any(part > 60 for part in parts[1:])  # A map may round 59.96 up to 60.0.
    ):
        return None
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    is_negative = found["sign"] == "-" or letter in ("S", "W")
    return _Angle(-degrees if is_negative else degrees, _HEMISPHERES.get(letter))
