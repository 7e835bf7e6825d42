"""Comparing the site's position with its time zone."""

import re
from datetime import datetime, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

from sunahead.calibration.places import Place, Slip, sign_slips, slips
from sunahead.config.site import Location

# Hours between a zone's standard time and solar time. Western China has three, the most on Earth.
_MAX_HOURS = 3.5
# Degrees of arc from the city that names a zone. Western China is the furthest again, at 38.
_MAX_DEGREES = 40.0
_NEAR_DEGREES = 12.0  # Any zone may be this large, so nearer than that no slip is looked for.
_NEARER = 3.0  # A slip explains a position if undoing it brings the city this many times nearer.


def zone_mismatch(location: Location, year: int) -> tuple[str, Slip | None] | None:
    """Say how the position and the time zone disagree, with any slip that would explain it.

    UTC is used everywhere, and so says nothing.
    """
    if location.timezone is None:
        return None
    stated, zone = Place.of(location), ZoneInfo(location.timezone)
    offsets = (datetime(year, month, 1, tzinfo=zone).utcoffset() for month in (1, 7))
    hours = min((offset or timedelta()) / timedelta(hours=1) for offset in offsets)

    def hours_off(place: Place) -> float:
        return abs((place.longitude / 15 - hours + 12) % 24 - 12)

    if city := _city_of(location.timezone):
        degrees = stated.degrees_to(city)
        is_far = degrees > _MAX_DEGREES or hours_off(stated) > _MAX_HOURS
        candidates = slips(stated) if is_far else sign_slips(stated)
        near = [slip for slip in candidates if slip.place.degrees_to(city) < degrees / _NEARER]
        if is_far or (near and degrees > _NEAR_DEGREES):
            found = f"it is {111 * degrees:,.0f} km from the city of {location.timezone}"
            return found, min(near, key=lambda slip: slip.place.degrees_to(city), default=None)
    elif hours and hours_off(stated) > _MAX_HOURS:
        found = f"its solar time is {hours_off(stated):.0f} hours from that of {location.timezone}"
        found += f", which is UTC{hours:+g}"
        return found, next((s for s in slips(stated) if hours_off(s.place) < _MAX_HOURS / 2), None)
    return None


def _city_of(zone: str) -> Place | None:
    """Return the place that the time zone database gives for a zone, to the minute of arc."""
    table = files("tzdata").joinpath("zoneinfo/zone.tab").read_text("utf-8")
    angles = r"([+-]\d\d)(\d\d)(?:\d\d)?([+-]\d{3})(\d\d)(?:\d\d)?"
    if not (row := re.search(rf"\t{angles}\t{re.escape(zone)}\s", table)):
        return None
    return Place(*(float(f"{row[n]}.{int(row[n + 1]) * 100 // 60:02}") for n in (1, 3)))
