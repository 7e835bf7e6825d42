"""The check of the site's position, against its time zone and the daylight that is seen now."""

import math
import time
from collections.abc import Sequence

import numpy as np

from sunahead.calibration.places import Place, Slip, seen_from, slips
from sunahead.config.site import Site
from sunahead.core.arrays import Array
from sunahead.core.health import Health
from sunahead.core.reading import MeanReading
from sunahead.core.times import to_datetime
from sunahead.daemon.sensor_judge import value_text
from sunahead.doctor.finding import Finding, failure
from sunahead.doctor.time_zone import zone_mismatch
from sunahead.pipeline.daylight import (
    DARK,
    DARK_SKY,
    WELL_UP,
    is_too_bright,
    most_light,
    shows_daylight,
)
from sunahead.solar.clearsky_index import full_scale
from sunahead.solar.sun import Sun, SunTable

_CHECK = "position"
_FROM_A_MAP = "Check [site] latitude and longitude on a map; south and west are negative."
_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def check_position(
    site: Site,
    readings: Sequence[MeanReading] = (),
    rgb: Array | None = None,
    health: Health | None = None,
) -> Finding:
    """Check the position against its time zone, and against whichever witnesses are given.

    They are the sensors' latest means, a frame taken just now, and a running daemon's health.
    """
    table, now, stated = SunTable(site), time.time(), Place.of(site.location)
    sun = table.sun(now)
    where, mismatch = _in_words(sun), zone_mismatch(site.location, to_datetime(now).year)
    by_zone = [mismatch[1]] if mismatch and mismatch[1] else []
    # As in the daemon, a meter is asked only where there is no pyranometer.
    reading = min(readings, key=lambda one: one.quantity, default=None)
    share = reading.value / full_scale(reading.quantity, site.plant) if reading else math.nan
    if reading and is_too_bright(reading, table):
        lit = [
            slip
            for slip in slips(stated)
            if share < most_light(reading.quantity, _height_at(slip, sun, stated))
        ]
        remedy = f"{_remedy(by_zone or lit)} Then check the clock, and the sensor's unit and scale."
        remedy += " A battery behind the meter looks the same." * (reading.quantity == "power_kw")
        return Finding(
            _CHECK, "fail", f"the sensor reads {value_text(reading)}, but {where}", remedy
        )
    if not reading and rgb is not None and sun.vector[2] < DARK_SKY and shows_daylight(rgb):
        lit = [slip for slip in slips(stated) if _height_at(slip, sun, stated) > 0]
        remedy = f"{_remedy(by_zone or lit)} If it is night, a long exposure has misled this check."
        return Finding(_CHECK, "fail", f"the frame shows daylight, but {where}", remedy)
    if mismatch:
        remedy = f"{_remedy(by_zone)} If they are right, check [site] timezone."
        if by_zone or not (health and "position_suspect" in health.flags):
            return Finding(_CHECK, "fail" if by_zone else "warn", mismatch[0], remedy)
    if health and health.position and health.position.detail:
        return failure(_CHECK, f"the daemon says that {health.position.detail}", _FROM_A_MAP)
    if reading and abs(share) < DARK and sun.vector[2] > WELL_UP:
        found = f"the sensor reads {value_text(reading)}, but {where}"
        return Finding(
            _CHECK, "warn", found, f"If it is night, the position is wrong. {_FROM_A_MAP}"
        )
    return Finding(_CHECK, "ok", where)


def _in_words(sun: Sun) -> str:
    """Say where the sun should be, so that someone on site can look."""
    elevation = 90 - sun.apparent_zenith
    if elevation < 0:
        return f"the sun should now be {-elevation:.0f} deg below the horizon"
    direction = _COMPASS[round(sun.azimuth / 45) % 8]
    return f"the sun should now be {elevation:.0f} deg up in the {direction}"


def _height_at(slip: Slip, sun: Sun, stated: Place) -> float:
    """Return the sine of the sun's elevation at the place that a slip may have hidden."""
    return float(seen_from(np.array([sun.vector]), stated, *slip.place)[0, 2])


def _remedy(likely: Sequence[Slip]) -> str:
    """Suggest the first two slips, since one moment's light cannot choose among them."""
    guesses = ", or ".join(f"{slip.mistake} ({slip.place})" for slip in likely[:2])
    return f"{_FROM_A_MAP} Perhaps {guesses}." if guesses else _FROM_A_MAP
